"""Telling a person when to hold the IMU still and when to turn it, as the samples arrive."""

import itertools
from collections.abc import Iterator

import numpy as np

from imu_cal_nav.calibration.coverage import FACE_NAMES, FACES, fit_sphere, missing_faces, same_pose
from imu_cal_nav.core.samples import NS_PER_S, Floats, ImuSeries, concatenate
from imu_cal_nav.geometry.directions import unit

MAX_POSES = 40

_BLOCK_S = 0.5
_MIN_BLOCK = 8  # samples
_HOLD_S = 3.0
_CALM = 5.0  # times the scatter of the quietest blocks
_TREMOR = 0.015  # of the reading, as in a steady hand
_ON_FACE = np.radians(30)
_DIRECTIONS = unit(np.array([d for d in itertools.product((1, 0, -1), repeat=3) if any(d)], float))


class Guide:
    """Feed it raw samples in any unit, and show the lines that it returns."""

    def __init__(self, poses: int = 18) -> None:
        self.done = False
        self._wanted = poses
        self._pending: ImuSeries | None = None
        self._scatter: list[Floats] = []  # of each block: accelerometers, gyro
        self._still: list[Floats] = []  # mean acceleration of each block since the last motion
        self._still_s = 0.0
        self._holding = False
        self._poses = np.zeros((0, 3))

    def add(self, samples: ImuSeries) -> list[str]:
        """Take the next samples."""
        lines = []
        for block in self._blocks(samples):
            if not self.done and (line := self._step(block)):
                lines.append(line)
        return lines

    def _blocks(self, samples: ImuSeries) -> Iterator[ImuSeries]:
        samples = samples[np.isfinite(samples.accel + samples.gyro).all(axis=1)]
        rest = concatenate([self._pending, samples]) if self._pending else samples
        while len(full := np.flatnonzero(np.abs(rest.seconds()[_MIN_BLOCK:]) >= _BLOCK_S)):
            yield rest[: _MIN_BLOCK + full[0]]
            rest = rest[_MIN_BLOCK + full[0] :]
        self._pending = rest

    def _step(self, block: ImuSeries) -> str | None:
        first = not self._scatter
        mean = block.accel.mean(axis=0)
        self._scatter.append(np.sqrt([block.accel.var(axis=0).sum(), block.gyro.var(axis=0).sum()]))
        noise = np.percentile(self._scatter, 10, axis=0)
        size = fit_sphere(self._poses).radius if len(self._poses) else np.linalg.norm(mean)
        limit = max(_CALM * noise[0], _TREMOR * float(size))
        # A turn about the vertical does not show in the accelerometers.
        gyro_limit = max(_CALM * noise[1], 0.1 * float(np.max(self._scatter, axis=0)[1]))
        moving = self._scatter[-1][0] > limit or self._scatter[-1][1] > gyro_limit + 1e-9
        if moving or (self._still and np.linalg.norm(mean - self._still[0]) > limit):
            was_holding = self._holding and self._still_s < _HOLD_S
            self._still, self._still_s, self._holding = [], 0.0, False
            return "It moved too soon. Put it down and let go." if was_holding else None
        self._still.append(mean)
        before = self._still_s
        self._still_s += min(float(np.ptp(block.stamp_ns)) / NS_PER_S, 1.0)
        if before < _HOLD_S <= self._still_s:
            return self._captured(np.mean(self._still, axis=0))
        if not self._holding and (first or len(self._still) > 1):
            self._holding = True
            return "HOLD still."
        return None

    def _captured(self, mean: Floats) -> str:
        before = self._count()
        self._poses = np.vstack([self._poses, mean])
        if self._count() <= before:
            self._poses = self._poses[:-1]
            return f"TURN further: that pose is there already. Next, {self._next()}."
        missing = missing_faces(self._up())
        faces = " ".join(f"[{'  ' if name in missing else name}]" for name in FACE_NAMES)
        state = f"{self._count()} of {self._wanted} poses, up so far {faces}"
        self.done = self._count() >= self._wanted and not missing
        if self.done:
            return f"DONE: {state}."
        return f"TURN it, in about 2 s: {state}. Next, {self._next()}."

    def _up(self) -> Floats:
        return fit_sphere(self._poses).directions(self._poses)

    def _count(self) -> int:
        if not len(self._poses):
            return 0
        if fit_sphere(self._poses).centre.any():
            return len(set(same_pose(self._up())))
        # Unsigned counts hide their directions until there are enough poses for a sphere.
        apart = np.linalg.norm(self._poses[:, None] - self._poses, axis=2)
        near = apart <= max(0.15 * apart.max(), 0.02 * np.linalg.norm(self._poses[0]))
        return len(set(np.argmax(near, axis=1)))

    def _next(self) -> str:
        """Name a face that is missing, else the edge or corner furthest from any pose so far."""
        up = self._up()
        if missing := missing_faces(up, _ON_FACE):
            # A quarter turn is easier than a half, and tells more about the gyro.
            return (
                min(missing, key=lambda name: abs(FACES[FACE_NAMES.index(name)] @ up[-1])) + " up"
            )
        furthest = _DIRECTIONS[np.argmin((_DIRECTIONS @ up.T).max(axis=1))]
        names = [name for name, face in zip(FACE_NAMES, FACES, strict=True) if face @ furthest > 0]
        return f"tilt it with {' and '.join(names)} up"
