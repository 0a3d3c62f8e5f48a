"""The liveliest stretch of an IMU recording on an even grid, and its acceleration without gravity.

Frame 0 is the sensor's frame at the start of the stretch, carried on by the gyro alone. It turns
slowly against east-north-up, so gravity is nearly constant in it and a band-pass removes that.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.arrays import interpolated
from imu_cal_nav.core.samples import LARGEST_READING, NS_PER_S, Floats, ImuSeries, Stamps

STEP_S = 0.05
ON_WHEELS = 0.6  # the least `pushed_share` of a ground vehicle
_LONGEST_S = 900.0
_BREAK_S = 5.0  # a longer silence, or a step back by as much, ends a stretch


@dataclass(frozen=True, eq=False)
class ImuTrack:
    """Means over steps of STEP_S, in the recording's own units."""

    start_ns: int
    gyro: Floats
    accel: Floats

    def seconds(self) -> Floats:
        """Return the middle of each step, from the start."""
        return (np.arange(len(self.gyro)) + 0.5) * STEP_S

    def attitude(self, gyro_bias: Floats | float = 0.0) -> Floats:
        """Return rot_0s in the middle of each step, shape (n, 3, 3)."""
        halves = Rotation.from_rotvec((self.gyro - gyro_bias) * STEP_S / 2).as_matrix()
        rot_0s = halves.copy()
        rot_0s[1:] = halves[:-1] @ halves[1:]
        reach = 1
        while reach < len(rot_0s):  # a running product, in log n passes
            rot_0s[reach:] = rot_0s[:-reach] @ rot_0s[reach:]
            reach *= 2
        return rot_0s

    def pushed_share(self) -> float:
        """Return the share of the acceleration that acts across the vehicle's own vertical.

        It is about 1 on wheels, 0.3 for a multirotor and 0 for a wing, which accelerate by tilting.
        """
        up = self.accel.mean(axis=0)
        across = np.cross(smoothed(self.accel, 0.5, 3.0), up / (np.linalg.norm(up) + 1e-12))
        whole = smoothed(rotated(self.attitude(), self.accel), 0.5, 3.0)
        return float((across**2).sum() / ((whole**2).sum() + 1e-12))

    def liveliness(self) -> float:
        """Return how much the acceleration changes from second to second, summed."""
        per_second = round(1 / STEP_S)
        whole = len(self.accel) // per_second * per_second
        means = self.accel[:whole].reshape(-1, per_second, 3).mean(axis=1)
        return float(np.sqrt(np.linalg.norm(np.diff(means, axis=0), axis=1)).sum())


class TrackBuilder:
    """Takes chunks of any length, and keeps one stretch of at most 15 minutes besides the last."""

    def __init__(self) -> None:
        self._best: ImuTrack | None = None
        self._start_ns = self._steps = 0
        self._last: Floats | None = None  # seconds, the six values, and their integrals
        self._integrals: list[Floats] = []

    def add(self, chunk: ImuSeries) -> None:
        """Take in samples, whatever their stamps do."""
        values = np.hstack([chunk.gyro, chunk.accel])
        sane = np.abs(values).max(axis=1) < LARGEST_READING
        stamps, values = chunk.stamp_ns[sane], values[sane]
        breaks = np.flatnonzero(np.abs(np.diff(stamps)) > _BREAK_S * NS_PER_S) + 1
        for start, end in zip([0, *breaks], [*breaks, len(stamps)], strict=True):
            while start < end:
                start += self._extend(stamps[start:end], values[start:end])

    def finish(self) -> ImuTrack | None:
        """Return the chosen stretch, or None if none lasts a quarter of a second."""
        if self._steps > 5:
            means = np.diff(np.concatenate(self._integrals), axis=0) / STEP_S
            track = ImuTrack(self._start_ns, means[:, :3], means[:, 3:])
            if self._best is None or track.liveliness() > self._best.liveliness():
                self._best = track
        self._last, self._integrals, self._steps = None, [], 0
        return self._best

    def _extend(self, stamps: Stamps, values: Floats) -> int:
        """Add unbroken samples to the stretch, and return how many it took."""
        first = (int(stamps[0]) - self._start_ns) / NS_PER_S
        if self._last is None or abs(first - self._last[0]) > _BREAK_S or first > _LONGEST_S:
            self.finish()
            self._start_ns = int(stamps[0])
            self._last = np.concatenate([[0.0], values[0], np.zeros(6)])
        times = np.concatenate([self._last[:1], (stamps - self._start_ns) / NS_PER_S])
        times = np.maximum.accumulate(times)
        count = int(np.searchsorted(times, _LONGEST_S, side="right"))
        times, values = times[:count], np.vstack([self._last[1:7], values])[:count]
        areas = (values[1:] + values[:-1]) / 2 * np.diff(times)[:, None]
        integrals = np.cumsum(np.vstack([self._last[7:], areas]), axis=0)
        edges = np.arange(self._steps, int(times[-1] / STEP_S) + 1, dtype=float) * STEP_S
        if len(edges):
            self._integrals.append(interpolated(edges, times, integrals))
        self._steps += len(edges)
        self._last = np.concatenate([times[-1:], values[-1], integrals[-1]])
        return count - 1


def smoothed(values: Floats, width_s: float, without_s: float = 0.0) -> Floats:
    """Smooth along the grid with a Gaussian. With `without_s`, take away the smoothing by that."""
    margin = int(4 * max(width_s, without_s) / STEP_S) + 1
    size = 1 << (len(values) + 2 * margin - 1).bit_length()
    columns = values.reshape(len(values), -1).T
    padded = np.pad(columns, ((0, 0), (margin, size - margin - len(values))), mode="edge")
    exponent = -2 * (np.pi * np.fft.rfftfreq(size, STEP_S)) ** 2
    gain = np.exp(exponent * width_s**2) - (np.exp(exponent * without_s**2) if without_s else 0)
    result = np.fft.irfft(np.fft.rfft(padded) * gain)[:, margin : margin + len(values)]
    return result.T.reshape(values.shape)


def rate_of(values: Floats) -> Floats:
    """Differentiate along the grid."""
    return np.gradient(values, STEP_S, axis=0)


def rotated(rotations: Floats, vectors: Floats) -> Floats:
    """Apply each rotation to its vector."""
    return (rotations @ vectors[..., None])[..., 0]
