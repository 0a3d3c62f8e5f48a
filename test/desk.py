"""Recordings of an IMU at rest, with known noise."""

import numpy as np

from imu_cal_nav.core.samples import ImuSeries, Recording
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.noise.allan.term_fit import fit_axes
from imu_cal_nav.noise.allan.variance import AllanAccumulator
from imu_cal_nav.noise.models.synthesis import simulate_axis
from imu_cal_nav.profile.noise import AxisNoise, ProcessSpec

START_NS = 1_700_000_000_000_000_000
GYRO, ACCEL = AxisNoise(white=2e-4), AxisNoise(white=2e-3)


def markov(sigma, tau, kind="gauss_markov"):
    return (ProcessSpec(kind, {"sigma": sigma, "tau": tau}),)


def at_rest(seconds, rate=100.0, gyro=GYRO, accel=ACCEL, seed=0):
    """Return a level IMU's samples. Their arrays are the caller's to change."""
    count, rng = round(seconds * rate), np.random.default_rng(seed)
    values = np.column_stack(
        [simulate_axis(axis, count, 1 / rate, rng) for axis in (gyro,) * 3 + (accel,) * 3]
    )
    stamp_ns = START_NS + np.round(np.arange(count) * 1e9 / rate).astype(np.int64)
    return ImuSeries(stamp_ns, values[:, :3], values[:, 3:] + (0, 0, STANDARD_GRAVITY))


def recording_of(imu, chunk=7001):
    return Recording("desk", lambda: (imu[at : at + chunk] for at in range(0, len(imu), chunk)))


def curve_of(series, period):
    accumulator = AllanAccumulator(axes=1)
    accumulator.add(series[:, None])
    return accumulator.curves(period)[0]


def fit_terms(curve):
    return fit_axes([curve])[0]
