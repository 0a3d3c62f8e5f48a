"""A nine-axis IMU turned by hand or driven in circles, with known errors."""

import numpy as np
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.samples import ImuSeries, MagneticSeries

EARTH = np.array([0.0, 21e-6, -43e-6])  # east, north, up
GRAVITY = np.array([0.0, 0.0, 9.81])
HARD = np.array([25e-6, -40e-6, 60e-6])
SOFT = np.array([[1.12, 0.04, -0.03], [0.04, 0.9, 0.05], [-0.03, 0.05, 0.99]])
# As in an MPU-9250: x and y change places and z is reversed. The chip also sits 3° askew.
OTHER_AXES = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) @ (
    Rotation.from_rotvec(np.radians([2.0, -1.0, 2.0])).as_matrix()
)


def by_hand(seed=0, pauses=False):
    """With pauses, it rests for 2 s in every 6."""
    rates, phases = np.random.default_rng([seed, 1]).uniform((0.8, 0), (1.2, 6), (3, 2)).T
    rates = rates * (0.9, 0.37, 0.61)

    def attitude(t):
        if pauses:
            moving = np.minimum(t % 6, 4) / 4
            t = 6 * (t // 6 + moving - np.sin(2 * np.pi * moving) / (2 * np.pi))
        return Rotation.from_euler("ZYX", np.outer(t, rates) + np.sin(t[:, None] + phases))

    return attitude


def in_circles(tilt_deg=0.0, turns=2.0, seconds=60.0):
    def attitude(t):
        tilts = np.radians(tilt_deg) * np.sin(np.outer(t, (1.3, 2.1)))
        return Rotation.from_euler("ZYX", np.column_stack([t * turns * 2 * np.pi / seconds, tilts]))

    return attitude


def record(attitude, seed=0, matrix=SOFT, seconds=60.0, rate=25.0, noise=0.3e-6, delay=0.0):
    """Return the field and an uncalibrated IMU, whose accelerometers also feel the hand."""
    rng, t = np.random.default_rng([seed, 2]), np.arange(0, seconds, 1 / rate)
    stamp_ns, shape = np.round(t * 1e9).astype(np.int64), (len(t), 3)
    field = attitude(t - delay).inv().apply(EARTH) @ matrix.T + HARD + rng.normal(0, noise, shape)
    turning = (attitude(t - 1e-4).inv() * attitude(t + 1e-4)).as_rotvec() / 2e-4
    gyro = turning @ (np.eye(3) + rng.normal(0, 0.005, (3, 3))) + rng.normal(0, 0.02, 3)
    shaking = (
        0.4
        * np.sin(np.outer(t, rng.uniform(2, 6, 3)))
        * (np.linalg.norm(turning, axis=1, keepdims=True) > 1e-3)
    )
    accel = attitude(t).inv().apply(GRAVITY + shaking) + rng.normal(0, 0.1, 3)
    imu = ImuSeries(stamp_ns, gyro + rng.normal(0, 2e-3, shape), accel + rng.normal(0, 0.02, shape))
    return MagneticSeries(stamp_ns, field), imu


def heading_error(model, matrix=SOFT, tilt_deg=15.0, unit=1.0):
    """Return the worst error in degrees of a tilt-compensated heading, parked in many ways."""
    angles = np.random.default_rng(3).uniform(-1, 1, (200, 3)) * (180, tilt_deg, tilt_deg)
    raw = Rotation.from_euler("ZYX", angles, degrees=True).inv().apply(EARTH) @ matrix.T + HARD
    tilt = Rotation.from_euler("YX", angles[:, 1:], degrees=True)
    forward, left, _ = tilt.apply(model.correct(raw * unit)).T
    errors = np.degrees(np.arctan2(forward, left)) - angles[:, 0]
    return np.abs((errors + 180) % 360 - 180).max()
