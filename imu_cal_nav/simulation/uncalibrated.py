"""The deterministic errors of a MEMS IMU as it leaves the factory, drawn at random."""

from dataclasses import replace

import numpy as np

from imu_cal_nav.profile.calibration import Calibration, TemperatureTerms, Triad
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import NoiseModel
from imu_cal_nav.simulation.bench import WARMUP_RANGE

# Each is 1σ.
_SCALE_ERROR = 0.02
_MISALIGNMENT = 0.01  # rad
_ACCEL_BIAS, _GYRO_BIAS = 0.2, 0.02  # m/s², rad/s
_BIAS_PER_DEGREE = (0.02, 2e-4)  # as a share of those: linear and quadratic
_REFERENCE_TEMPERATURE = 25.0  # °C


def uncalibrated(profile: Profile, seed: int, with_temperature: bool = False) -> Profile:
    """Return the profile with errors of scale, axes and bias that are the IMU's only such errors.

    The errors that a profile leaves to chance at each power-up are removed, so that a calibration
    can be compared with the result.
    """
    rng = np.random.default_rng([seed, 20])

    def triad(bias_std: float) -> Triad:
        spread = np.where(np.eye(3), _SCALE_ERROR, _MISALIGNMENT)
        matrix, bias = rng.normal(np.eye(3), spread), rng.normal(0.0, bias_std, 3)
        drift = rng.normal(0.0, np.outer(_BIAS_PER_DEGREE, [bias_std] * 3))
        terms = TemperatureTerms(_REFERENCE_TEMPERATURE, WARMUP_RANGE, bias=drift)
        return Triad(
            matrix, bias, temperature=terms if with_temperature else None, method="simulated"
        )

    accel, gyro = triad(_ACCEL_BIAS), triad(_GYRO_BIAS)
    # Poses cannot show how the whole IMU is turned, so the accelerometers define its frame.
    calibration = Calibration(replace(accel, matrix=np.triu(accel.matrix)), gyro)
    return replace(profile, calibration=calibration, noise=tuple(map(_repeatable, profile.noise)))


def _repeatable(model: NoiseModel) -> NoiseModel:
    axes = [replace(a, turn_on_bias=0.0, scale_error=0.0) for a in (*model.gyro, *model.accel)]
    return replace(model, gyro=(axes[0], axes[1], axes[2]), accel=(axes[3], axes[4], axes[5]))
