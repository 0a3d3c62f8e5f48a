"""What the aids of a GNSS receiver share: its fixes, its antenna and its delay."""

import math

import numpy as np

from imu_cal_nav.core.channels import Channel, Message, Topic
from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import FixSeries, Floats
from imu_cal_nav.geometry.earth import step_between
from imu_cal_nav.geometry.rotations import (
    add,
    cross,
    inverse,
    multiply,
    put_vector,
    quat_from_rotvec,
    rotate,
    scaled,
    vector_at,
)
from imu_cal_nav.navigation.aids.declaration import (
    NO_FIX,
    NOT_A_POSITION,
    POOR_FIX,
    STATUS_UNSET,
    VALID,
    Given,
    Noise,
    Setup,
)
from imu_cal_nav.navigation.inertial.kalman import add_to_row, unit
from imu_cal_nav.navigation.inertial.kinematics import (
    add_force_slopes,
    attitude,
    lever_arm_n,
    look_back,
)
from imu_cal_nav.navigation.inertial.states import (
    ATTITUDE,
    POSITION,
    VELOCITY,
)
from imu_cal_nav.navigation.records import Record, floats, record_type
from imu_cal_nav.navigation.vehicles import VEHICLE_PRIORS

MAX_DELAY_S = 0.6  # of the estimated delay, which the history of motion must span
# Phones and cheap receivers smooth their velocity, which then lags their fixes by up to a second.
MAX_VELOCITY_LAG_S = 1.2
FIX_ERROR_S = 60.0  # correlation time of the slow part of a fix's error
LEAST_INTERVAL_S = 0.04  # a receiver faster than 25 Hz only interpolates its own solutions
_LEAST_WHITE = 0.25  # of the stated variance
_DELAY_WALK = 0.002  # s/√s
_LAG_SPREAD = 2.0  # that lag is less sure than the delay of the fixes, by this factor
_LAG_WALK = 0.005  # s/√s: a receiver smooths its velocity more as its signal worsens
_STATUS_UNKNOWN = -2
_POLE = 89.99  # °: east and north mean nothing closer to it
_NULL_ISLAND = 1e-9  # °: a receiver at a cold start reports 0, 0
_HIGHEST = 1e6  # m
_STAMP_JITTER_S = 0.002
_HARMLESS = 0.05  # m: an error that no fix is rejected for
_DIAGONAL_KNOWN = 2  # a NavSatFix's position_covariance_type; 0 is unknown


def _decode(values: Floats, std: Floats) -> tuple[Floats, Floats]:
    return values[:, :4], np.where(values[:, 4:] == 0, np.nan, std)


def _encode(values: Floats, std: Floats) -> tuple[Floats, Floats]:
    return np.column_stack([values, _DIAGONAL_KNOWN * ~np.isnan(std).all(axis=1)]), std


FIXES = Channel(
    "fixes",
    "The antenna's position.",
    Topic(
        "fix",
        "gps/fix",
        "GNSS fix",
        "gps_link",
        ("fix", "gps/fix", "gnss/fix", "global_position/raw/fix", "navsat/fix", "gps", "gnss"),
        excluded="global_position/global|filter|origin|datum|home|goal|waypoint",
        doubtful=".+",
    ),
    (
        Message(
            "sensor_msgs/NavSatFix",
            ("latitude", "longitude", "altitude", "status.status", "position_covariance_type"),
            ("position_covariance.0", "position_covariance.4", "position_covariance.8"),
            _decode,
            _encode,
        ),
    ),
    series=FixSeries,
)
FIX_RECORD = record_type(
    ("accept_unknown_status", "?"),
    ("min_status",),
    ("max_std",),
    floats("antenna_offset_b", 3),  # from the first receiver's
)
# The least share leaves room for a receiver that is not quite as smooth as it has been.
FIX_NOISE = Noise(least=_LEAST_WHITE, least_unstated=1e-4, slow_s=FIX_ERROR_S, slow_rows=2)


def add_receiver_states(setup: Setup) -> None:
    """Add the errors of the antenna's place and of the two delays, as far as they are unknown."""
    settings = setup.settings
    lever_arm_std = settings.lever_arm_std
    if lever_arm_std is None and settings.antenna_position is None:
        lever_arm_std = VEHICLE_PRIORS[settings.vehicle].lever_arm_std
    if lever_arm_std:
        setup.add_states([lever_arm_std] * 3, shared="lever_arm", in_body=True)
    if settings.gnss_delay_std:
        setup.add_states(
            [settings.gnss_delay_std, _LAG_SPREAD * settings.gnss_delay_std],
            walk=[_DELAY_WALK, _LAG_WALK],
            shared="delay",
        )
    setup.set_delay(settings.gnss_delay)


def configure_fixes(setup: Setup) -> None:
    """Add the receiver's states, and fill in a FIX_RECORD."""
    add_receiver_states(setup)
    settings, own = setup.settings, setup.own
    own["accept_unknown_status"] = settings.accept_unknown_status
    own["min_status"], own["max_std"] = settings.gnss_min_status, settings.gnss_max_std or math.inf
    antennas = np.reshape(settings.extra_antenna_positions, (-1, 3))
    if 0 < setup.instance <= len(antennas):
        own["antenna_offset_b"] = antennas[setup.instance - 1] - (settings.antenna_position or 0.0)


@subkernel
def is_poor(status: float, std_e: float, std_n: float, min_status: float, max_std: float) -> bool:
    """Say whether a fix fails the user's gates. One that states no error passes the second."""
    return max(status, 0.0) < min_status or std_e > max_std or std_n > max_std


@subkernel
def fix_fault(lat: float, lon: float, status: float, accept_unknown_status: bool) -> int:
    """Return the reason to skip a fix, or VALID."""
    if status == _STATUS_UNKNOWN and not accept_unknown_status:
        return STATUS_UNSET
    if status < 0 and status != _STATUS_UNKNOWN:
        return NO_FIX
    if not (abs(lat) < _POLE and abs(lon) <= 360) or max(abs(lat), abs(lon)) < _NULL_ISLAND:
        return NOT_A_POSITION
    return VALID


@subkernel
def prepare_fix(own: Record, previous: Record, fix: Record) -> None:
    """Check a fix, and turn its degrees into radians."""
    value = fix["value"]
    fix["fault"] = fix_fault(value[0], value[1], value[3], own["accept_unknown_status"])
    poor = is_poor(value[3], fix["std"][0], fix["std"][1], own["min_status"], own["max_std"])
    if poor and fix["fault"] == VALID:
        fix["fault"] = POOR_FIX
    put_vector(fix["derived"], 0, vector_at(own["antenna_offset_b"], 0))
    value[0], value[1] = math.radians(value[0]), math.radians(value[1])
    if not abs(value[2]) < _HIGHEST:
        value[2] = math.nan


@subkernel
def linearise_fix(given: Given, fix: Record, rows: Record, first_axis: int, count: int) -> None:
    """Fill in some of east, north and up of the antenna, as it was when the fix was taken."""
    ins, layout = given.ins, given.layout
    if not given.scene["placed"]:
        return
    age = ins["time"] - fix["time"] + ins["state"][layout["at_delay"]]
    lever_n = add(lever_arm_n(ins, layout), rotate(attitude(ins), vector_at(fix["derived"], 0)))
    offset, change, _, turn = look_back(ins, lever_n, age)
    velocity = vector_at(ins["velocity_n"], 0)
    antenna_velocity = add(velocity, change)
    measured = step_between(vector_at(ins["place"], 0), vector_at(fix["value"], 0))
    quat_bn = inverse(multiply(quat_from_rotvec(turn), attitude(ins)))
    tilt_lever = add(offset, (0.0, 0.0, -ins["gravity_n"][2] * age * age / 2))
    for row in range(count):
        axis = first_axis + row
        along, slopes = unit(axis), rows["jacobian"][row]
        rows["residual"][row] = measured[axis] - offset[axis] + age * velocity[axis]
        rows["stated"][row] = fix["std"][row] ** 2
        rows["extra"][row] = (_STAMP_JITTER_S * antenna_velocity[axis]) ** 2
        rows["slack"] = max(rows["slack"], _HARMLESS**2, fix["std_stated"] * rows["stated"][row])
        slopes[POSITION + axis], slopes[VELOCITY + axis] = 1.0, -age
        slopes[layout["at_delay"]] = -antenna_velocity[axis]
        add_to_row(rows, row, ATTITUDE, cross(tilt_lever, along))
        add_force_slopes(rows, row, ins, layout, scaled(along, -age * age / 2))
        add_to_row(rows, row, layout["at_lever_arm"], rotate(quat_bn, along))
    rows["stale"] = fix["repeated"] and given.scene["clearly_moving"]
