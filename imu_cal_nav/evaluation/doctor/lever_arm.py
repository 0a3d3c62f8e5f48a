"""The antenna's offset from the IMU, as the motion shows it, against the one that is set."""

import numpy as np
from scipy.spatial.transform import Rotation

from imu_cal_nav.evaluation.doctor.findings import Report
from imu_cal_nav.navigation.offline.motion_match import Fitted
from imu_cal_nav.navigation.settings import FusionSettings

_SIGNIFICANT = 3.0  # σ
_HARMLESS_M = 0.1
_SHOWN_M = 0.5  # the largest σ that says anything about a vehicle
_ASKEW_SHARE = 0.1  # of the arm that is set, for a mounting that is a few degrees off


def check_lever_arm(arm: Fitted | None, settings: FusionSettings, report: Report) -> None:
    """Fusion learns an arm that is not set, and holds one that is, so a wrong one is a problem."""
    if arm is None:
        return
    rpy_deg = settings.imu_rpy_deg or (0, 0, 0)
    rot_bs = Rotation.from_euler("xyz", rpy_deg, degrees=True).as_matrix()
    set_b = np.subtract(settings.antenna_position or (0, 0, 0), settings.imu_position or (0, 0, 0))
    set_s = rot_bs.T @ set_b
    report.measured |= {"lever_arm_m": arm.value.tolist(), "lever_arm_std_m": arm.std.tolist()}
    harmless = _HARMLESS_M + _ASKEW_SHARE * np.linalg.norm(set_s)
    differs = np.abs(arm.value - set_s) > harmless + _SIGNIFICANT * arm.std
    shown = np.flatnonzero(differs | (arm.std < _SHOWN_M))
    if not len(shown):
        report.ok("lever arm", "it does not show; that takes tight turns and good fixes")
        return
    parts = ", ".join(f"{'xyz'[i]} {arm.value[i]:+.2f} ± {arm.std[i]:.2f}" for i in shown)
    text = f"in the IMU's axes the antenna is at {parts} m"
    if not differs.any():
        report.ok("lever arm", text)
    elif settings.antenna_position is None:
        report.note("lever arm", f"{text}; measure it and set antenna_position, or run tune")
    else:
        given = ", ".join(f"{'xyz'[i]} {set_s[i]:+.2f}" for i in np.flatnonzero(differs))
        (report.note if settings.lever_arm_std else report.problem)(
            "lever arm",
            f"{text}, but the settings put it at {given} m; measure antenna_position and "
            "imu_position again",
        )
