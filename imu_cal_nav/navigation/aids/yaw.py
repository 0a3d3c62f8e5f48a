"""What the aids that measure yaw share."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.geometry.rotations import (
    multiply,
    quat_from_rotvec,
    rotate,
    wrapped,
)
from imu_cal_nav.navigation.aids.declaration import (
    Estimated,
    Found,
    Setup,
)
from imu_cal_nav.navigation.inertial.kalman import add_to_row
from imu_cal_nav.navigation.inertial.kinematics import (
    attitude,
    look_back,
)
from imu_cal_nav.navigation.inertial.states import (
    ATTITUDE,
)
from imu_cal_nav.navigation.records import Record

LEAST_STD = 0.001  # rad
COMPASS_STD = math.radians(10.0)
_STEEPEST = 0.1  # cos² of the pitch beyond which yaw means nothing
_DECLINATION_STD = math.radians(10.0), math.radians(1.0)  # not set, and set
_DECLINATION_WALK = 1e-4  # rad/√s


def add_declination(setup: Setup) -> int:
    """Add the angle of magnetic north, east of true north."""
    given = setup.settings.declination_deg
    std, start = [_DECLINATION_STD[given is not None]], math.radians(given or 0.0)
    return setup.add_states(std, walk=_DECLINATION_WALK, start=start, shared="declination")


def declination_estimate(found: Found) -> dict[str, Estimated]:
    """Report it."""
    return {"declination_deg": found.states(found.own["at_declination"], unit=math.degrees(1))}


@subkernel
def linearise_yaw(ins: Record, yaw: float, std: float, age: float, rows: Record) -> None:
    """Fill in the yaw of base_link, as it was a moment ago."""
    turn = look_back(ins, (0.0, 0.0, 0.0), age)[3]
    x, y, z = rotate(multiply(quat_from_rotvec(turn), attitude(ins)), (1.0, 0.0, 0.0))
    level = x * x + y * y
    if level >= _STEEPEST:
        rows["residual"][0], rows["stated"][0] = wrapped(yaw - math.atan2(y, x)), std**2
        add_to_row(rows, 0, ATTITUDE, (-x * z / level, -y * z / level, 1.0))
