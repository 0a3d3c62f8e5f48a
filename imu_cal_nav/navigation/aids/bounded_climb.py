"""With fixes that have no height the vertical channel diverges; assume that climbs average out."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.navigation.aids.declaration import (
    Aid,
    Given,
)
from imu_cal_nav.navigation.inertial.states import (
    VELOCITY,
)
from imu_cal_nav.navigation.records import Record

_CLIMB_STD = 7.0  # m/s, of one tick


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    if given.scene["aided"] and not given.scene["height_heard"]:
        rows["residual"][0], rows["extra"][0] = -given.ins["velocity_n"][2], _CLIMB_STD**2
        rows["jacobian"][0, VELOCITY + 2] = 1.0


AID = Aid(
    name="bounded_climb",
    description="Climbs average out, where the fixes have no height.",
    rows=("up (m/s)",),
    linearise=_linearise,
    assumption=True,
    evidence=0.0,
    patience_s=math.inf,
)
