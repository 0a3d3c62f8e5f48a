"""A table with one averaged row for each pose, as people keep in a spreadsheet."""

from collections.abc import Sequence

import numpy as np

from imu_cal_nav.calibration.holds import MAX_HOLDS, Holds, spinning
from imu_cal_nav.calibration.session import Session
from imu_cal_nav.core.samples import ImuSeries, concatenate

_JUMP = 0.1  # of the readings' range, from one row to the next: a new pose
_SAMPLES_IN_A_POSE = 16  # at least, in a recording; fewer rows between jumps are means
_LEAST_ERROR = 1e-5  # of the range. The rows show no noise, so the fit finds the rest of it
_LEAST_VARIANCE = 1e-30  # keeps the weights finite for a triad that is absent or constant


def as_pose_means(recordings: Sequence[ImuSeries]) -> tuple[Session, Holds] | None:
    """Return each row as a pose, or None if the rows are samples of a recording."""
    if not 0 < sum(map(len, recordings)) <= MAX_HOLDS:
        return None
    imu = concatenate(recordings)
    imu = imu[np.isfinite(imu.accel).all(axis=1)]
    if np.isfinite(imu.gyro).any():
        imu = imu[np.isfinite(imu.gyro).all(axis=1)]
    count = len(imu)
    if count < 2:
        return None
    span = np.ptp(imu.accel, axis=0).max()
    jumps = np.linalg.norm(np.diff(imu.accel, axis=0), axis=1) > _JUMP * span
    # Noise in one pose also fills its range in a step, but that range is small.
    moved = span > _JUMP * np.linalg.norm(imu.accel, axis=1).max()
    if not moved or np.count_nonzero(jumps) * _SAMPLES_IN_A_POSE < count:
        return None
    rows, gyro = np.arange(count), np.nan_to_num(imu.gyro)
    time, always = rows.astype(float), np.ones(count, bool)
    temperature = np.full(count, np.nan) if imu.temperature is None else imu.temperature
    variances = [(_LEAST_ERROR * np.ptp(part, axis=0).max()) ** 2 for part in (imu.accel, gyro)]
    accel_covariance, gyro_covariance = (
        np.tile((variance + _LEAST_VARIANCE) * np.eye(3), (count, 1, 1)) for variance in variances
    )
    noise = float(np.median(np.linalg.norm(gyro - np.median(gyro, axis=0), axis=1)))
    holds = Holds(
        start=rows,
        stop=rows + 1,
        time=time,
        duration=np.zeros(count),
        accel=imu.accel,
        gyro=gyro,
        accel_covariance=accel_covariance,
        gyro_covariance=gyro_covariance,
        accel_scatter=np.zeros(count),
        temperature=temperature,
        spinning=spinning(gyro, gyro, noise),
    )
    return Session(time, gyro, imu.accel, temperature, always, ~always, 1.0), holds
