"""Chooses the vehicle's motion model, and keeps an aircraft's from acting on the ground."""

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.aids.fixed_wing import fuse_fixed_wing
from imu_cal_nav.navigation.aids.no_sideslip import fuse_no_sideslip
from imu_cal_nav.navigation.aids.rotor_drag import fuse_rotor_drag
from imu_cal_nav.navigation.inertial.kalman import is_aided, rejected_for
from imu_cal_nav.navigation.layout import CAR, FIXED_WING, PLANE, ROTOR_DRAG, Record

_WING_CLEARANCE, _ROTOR_CLEARANCE = 5.0, 2.5  # m from the last rest: more than an arm can lift
_PATIENCE_S = 2.0
_WIND_DOUBT = 0.3**2  # (m/s)² added each tick


@kernel
def fuse_motion_model(nav: Record, cov: Floats, model: Record) -> None:
    """Fuse no-sideslip, fixed-wing aerodynamics or rotor drag."""
    if model["vehicle"] == CAR:
        fuse_no_sideslip(nav, cov, model)
    if model["vehicle"] <= CAR:
        return
    plane = model["vehicle"] == PLANE
    # A vehicle never seen at rest has a NaN here, and counts as flying.
    if not abs(nav["place"][2] - nav["rest_height"]) < (
        _WING_CLEARANCE if plane else _ROTOR_CLEARANCE
    ):
        nav["airborne"] = True
    if not (nav["airborne"] and nav["aligned"]):
        return
    if plane:
        fuse_fixed_wing(nav, cov, model)
    else:
        fuse_rotor_drag(nav, cov, model)
    if is_aided(nav) and rejected_for(nav, FIXED_WING if plane else ROTOR_DRAG) > _PATIENCE_S:
        nav["pending_variance"][model["at_wind"]] += _WIND_DOUBT
        nav["pending_variance"][model["at_wind"] + 1] += _WIND_DOUBT
