"""A gyro bias larger than fusion expects of an IMU that has no profile."""

import numpy as np

from imu_cal_nav.evaluation.doctor.findings import Report
from imu_cal_nav.evaluation.doctor.units import rates_at_rest
from imu_cal_nav.navigation.offline.imu_track import ImuTrack
from imu_cal_nav.navigation.offline.motion_match import Fitted
from imu_cal_nav.navigation.vehicles import UNKNOWN_MEMS

_EXPECTED = UNKNOWN_MEMS.gyro[0].turn_on_bias  # rad/s, 1σ
_BEYOND_LEARNING = 3.0  # times that
_SIGNIFICANT = 2.0  # σ
_FEWEST_SECONDS = 5


def check_gyro_bias(track: ImuTrack, fitted: Fitted | None, report: Report) -> None:
    """Take the bias from the match with GNSS, or else from rest, which a steady turn mimics."""
    basis = "by the motion"
    if fitted is None:
        if len(rates := rates_at_rest(track)) < _FEWEST_SECONDS:
            return
        # The quartiles span zero if a slow vehicle's turns are among these seconds.
        low, middle, high = np.percentile(rates, [25, 50, 75], axis=0)
        fitted, basis = Fitted(middle, high - low), "at rest, unless it was turning steadily"
    report.measured["gyro_bias"] = fitted.value.tolist()
    least = np.abs(fitted.value) - _SIGNIFICANT * fitted.std
    if least.max() > _EXPECTED:
        large = np.flatnonzero(least > _EXPECTED)
        parts = ", ".join(f"{'xyz'[axis]} {fitted.value[axis]:+.2f}" for axis in large)
        (report.problem if least.max() > _BEYOND_LEARNING * _EXPECTED else report.note)(
            "bias",
            f"the gyro's bias is large, {parts} rad/s {basis}; run imu-cal-nav calibrate, and use "
            "its profile",
        )
