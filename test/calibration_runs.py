"""Simulated calibration sessions with known errors, and comparisons with those errors."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from imu_cal_nav.calibration.procedure import calibrate
from imu_cal_nav.calibration.settings import CalibrationSettings
from imu_cal_nav.core.samples import ImuSeries
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.profile.calibration import Calibration, Triad
from imu_cal_nav.simulation import bench
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation

LATITUDE = 48.0
ORIGIN = (LATITUDE, 11.0, 0.0)
SCHEDULE = Path(__file__).resolve().parents[1] / "config" / "table_schedule.yaml"
# Per √Hz, then the bias instability and its correlation time: Unsal and Demirbas, Table III.
GYRO_NOISE = (np.radians(0.0015), np.radians(0.005), 15.0)
ACCEL_NOISE = (0.00027 * STANDARD_GRAVITY, 0.0005 * STANDARD_GRAVITY, 1.0)


def sensor(seed=0, counts=False):
    """Return errors like those of a consumer part, in the frame that multi-position finds."""
    rng = np.random.default_rng([seed, 99])
    accel = Triad(np.eye(3) + np.triu(rng.normal(0, 0.01, (3, 3))), rng.normal(0, 0.2, 3))
    gyro = Triad(np.eye(3) + rng.normal(0, 0.01, (3, 3)), rng.normal(0, 0.02, 3))
    if counts:
        accel = Triad(accel.matrix * 420, accel.bias * 420 + 32768, counts=True)
        gyro = Triad(gyro.matrix * 3750, gyro.bias * 3750 + 32768, counts=True)
    return Calibration(accel, gyro)


@functools.cache
def ideal(motion="poses", duration=140.0, rate=50.0, **shape):
    """Return what a perfect IMU reads during a motion of `simulation.bench`."""
    path = getattr(bench, motion)(duration, origin=ORIGIN, **shape)
    return Simulation(path, Sensors(imu_rate=rate, gnss_rate=0), PRESETS["perfect"]).recording.imu()


def noisy(imu, seed=0, gyro=(2e-4, 5e-5, 100.0), accel=(2e-3, 5e-4, 100.0)):
    """Add white noise and a Gauss-Markov bias, each given as in `GYRO_NOISE`."""
    rng = np.random.default_rng([seed, 98])
    dt = imu.seconds()[1]

    def errors(white, sigma, tau):
        keep = np.exp(-dt / tau)
        drive = rng.normal(0, sigma * np.sqrt(1 - keep**2), (len(imu), 3))
        drive[0] = rng.normal(0, sigma, 3)
        return lfilter([1], [1, -keep], drive, axis=0) + rng.normal(0, white / dt**0.5, drive.shape)

    return replace(imu, gyro=imu.gyro + errors(*gyro), accel=imu.accel + errors(*accel))


def stepped(up, rate=None, hold=5.0, hz=50.0, gravity=STANDARD_GRAVITY):
    """Return constant steps end to end, with no motion between them."""
    count = round(hold * hz)
    accel = np.repeat(gravity * np.asarray(up, float), count, axis=0)
    gyro = 0 * accel if rate is None else np.repeat(rate, count, axis=0)
    return ImuSeries(np.round(np.arange(len(accel)) / hz * 1e9).astype(np.int64), gyro, accel)


def fitted(*recordings, old=None, **settings):
    """Calibrate at `LATITUDE`, unless gravity is given."""
    place = {} if "gravity" in settings else {"latitude": LATITUDE}
    return calibrate(recordings, CalibrationSettings(**place | settings), old)


def errors(found, true):
    """Return the largest error of a triad's matrix as a fraction, and of its bias in SI."""
    gain = true.scale.mean()
    matrix, bias = found.matrix - true.matrix, found.bias - true.bias
    return np.abs(matrix).max() / gain, np.abs(bias).max() / gain


def in_sigmas(found, true, part):
    """Return the errors of the estimated elements over their claimed standard deviations."""
    std = found.uncertainty[part]
    return (getattr(found, part) - getattr(true, part))[std > 0] / std[std > 0]
