"""Motions on a desk: rest for noise analysis; poses, faces and a warm-up for calibration."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.simulation.motion import DEFAULT_ORIGIN, Motion, Origin, ease, scripted

WARMUP_RANGE = (5.0, 55.0)  # °C

# Roll and pitch that turn +z, −z, +y, −y, +x and −x up.
_FACES_DEG = ((0, 0), (180, 0), (90, 0), (-90, 0), (0, -90), (0, 90))


def rest(duration_s: float, seed: int = 0, origin: Origin = DEFAULT_ORIGIN) -> Motion:
    """Stand level, facing a random way."""
    yaw = np.random.default_rng([seed, 4]).uniform(-np.pi, np.pi)
    return replace(scripted(duration_s, rpy=lambda t: (0, 0, yaw), origin=origin), name="rest")


def warmup(duration_s: float, seed: int = 0, origin: Origin = DEFAULT_ORIGIN) -> Motion:
    """Rest while the temperature crosses `WARMUP_RANGE`, ever more slowly."""
    cold, warm = WARMUP_RANGE

    def temperature(t: Floats) -> Floats:
        return cold + (warm - cold) * np.expm1(-2 * t / duration_s) / np.expm1(-2)

    return replace(rest(duration_s, seed, origin), name="warmup", temperature=temperature)


def faces(duration_s: float, seed: int = 0, origin: Origin = DEFAULT_ORIGIN) -> Motion:
    """Rest on each of six faces, and turn once counter-clockwise with +z, +y and +x up.

    The duration is shared evenly among ten rests and the nine moves between them.
    """
    yaw = np.random.default_rng([seed, 6]).uniform(-np.pi, np.pi)
    stops = []
    for index, tilt in enumerate(np.radians(_FACES_DEG)):
        stops.append((*tilt, yaw))
        if index % 2 == 0:
            yaw += 2 * np.pi
            stops.append((*tilt, yaw))
    stops.append((0.0, 0.0, yaw))
    step_s = duration_s / (2 * len(stops) - 1)

    def rpy(t: Floats) -> Floats:
        starts = step_s * np.arange(1, 2 * len(stops) - 1, 2)
        done = np.column_stack([ease(t, start, start + step_s) for start in starts])
        return (stops[0] + done @ np.diff(stops, axis=0)).T

    return replace(scripted(duration_s, rpy=lambda t: list(rpy(t)), origin=origin), name="faces")


def poses(
    duration_s: float,
    seed: int = 0,
    origin: Origin = DEFAULT_ORIGIN,
    rest_s: float = 20.0,
    hold_s: float = 4.0,
    turn_s: float = 2.5,
) -> Motion:
    """Rest level, then again and again lift the IMU, turn it and put it down in a new pose."""
    rng = np.random.default_rng([seed, 5])
    period = turn_s + hold_s
    turns = max(1, int((duration_s - rest_s) / period))
    held = _spread_poses(turns + 1, rng)
    steps = (held[:-1].inv() * held[1:]).as_rotvec()
    wobbles = rng.normal(0, 0.15, (turns, 3))  # a hand does not turn about one fixed axis
    lifts = rng.uniform((-0.03, -0.03, 0.03), (0.03, 0.03, 0.1), (turns, 3))

    def progress(t: Floats) -> tuple[NDArray[np.int_], Floats, Floats]:
        turn = np.clip((t - rest_s) // period, 0, turns - 1).astype(int)
        done = ease(t - rest_s - turn * period, 0.0, turn_s)[:, None]
        return turn, done, 4 * done * (1 - done)

    def position(t: Floats) -> Floats:
        turn, _, lifted = progress(t)
        return lifts[turn] * lifted

    def attitude(t: Floats) -> Rotation:
        turn, done, lifted = progress(t)
        return held[turn] * Rotation.from_rotvec(steps[turn] * done + wobbles[turn] * lifted)

    return Motion(duration_s, position, attitude, origin, name="poses")


def _spread_poses(count: int, rng: np.random.Generator) -> Rotation:
    """Return poses whose up directions cover the sphere evenly, the level one first."""
    order = np.append(0, 1 + rng.permutation(count - 1))
    tilt = np.arccos(1 - 2 * order / (count - 0.5))
    golden_angle = np.pi * (3 - np.sqrt(5))
    yaw = rng.uniform(-np.pi, np.pi, count)
    return Rotation.from_euler("zyz", np.column_stack([order * golden_angle, tilt, yaw]))
