"""The magnetic field on three axes, with the Earth's field and the hard-iron offset estimated."""

import math
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.channels import Channel, Column, Message, Topic
from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats, MagneticSeries
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.geometry.rotations import (
    cross,
    dot,
    norm,
    put_vector,
    quat_at,
    rotate,
    scaled,
    subtract,
    vector_at,
)
from imu_cal_nav.navigation.aids.declaration import (
    HEADING,
    NOT_FINITE,
    WRONG_SIZE,
    Aid,
    Given,
    Setup,
)
from imu_cal_nav.navigation.aids.yaw import add_declination, declination_estimate
from imu_cal_nav.navigation.inertial.kalman import add_to_row, unit
from imu_cal_nav.navigation.inertial.kinematics import (
    rate_n,
)
from imu_cal_nav.navigation.inertial.states import (
    ATTITUDE,
)
from imu_cal_nav.navigation.records import Record, record_type

# Other figures here are in units of this field.
_EARTH_FIELD = 50e-6  # T
_WEAKEST, _STRONGEST = 0.1, 10.0
_DEFAULT_STD, _LEAST_STD = 0.03, 0.001
# The field is taken from the first reading, so hard iron, tilt and noise are its errors.
_FIELD_STD, _HARD_IRON_STD, _WALK = 0.1, 0.05, 3e-4
_LEAST_HARD_IRON_STD = 0.005  # a calibration ages, with temperature and with the load
_EVIDENCE = 2.5  # its lasting error is a state, so each reading counts in full in the bank
_HARD_IRON_REOPEN = 0.3  # a motor or a load has changed


@dataclass(frozen=True, kw_only=True)
class MagnetometerSettings(Settings):
    use_magnetometer: bool = setting(bool, False, "Use the magnetic field, in the IMU's axes.")


def _hard_iron_std(setup: Setup) -> Floats:
    """Return how much hard iron the profile's calibration may have left, on each axis."""
    calibration = setup.profile and setup.profile.magnetometer
    if not calibration or calibration.offset_std is None:
        return np.full(3, _HARD_IRON_STD)
    left = max(calibration.offset_std * calibration.strength / _EARTH_FIELD, _LEAST_HARD_IRON_STD)
    uncorrected = np.zeros(3) if calibration.vertical is None else calibration.vertical
    return np.hypot(left, _HARD_IRON_STD * uncorrected)


def _configure(setup: Setup) -> None:
    own = setup.own
    own["at_declination"] = add_declination(setup)
    own["at_field"] = setup.add_states([_FIELD_STD] * 2, walk=_WALK)  # level, then upward
    own["at_hard_iron"] = setup.add_states(_hard_iron_std(setup), _HARD_IRON_REOPEN, walk=_WALK)
    setup.set_std(_DEFAULT_STD, _LEAST_STD)


@subkernel
def _prepare(own: Record, previous: Record, reading: Record) -> None:
    strength = reading["derived"][0] = norm(vector_at(reading["value"], 0))
    put_vector(reading["value"], 0, scaled(vector_at(reading["value"], 0), 1 / _EARTH_FIELD))
    if not _WEAKEST < strength / _EARTH_FIELD < _STRONGEST:
        reading["fault"] = WRONG_SIZE if math.isfinite(strength) else NOT_FINITE


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    ins, at, at_iron = given.ins, own["at_field"], own["at_hard_iron"]
    state, quat_ns, field_s = ins["state"], quat_at(ins["quat_ns"], 0), reading["value"]
    if state[at] == 0:
        east, north, up = rotate(quat_ns, vector_at(field_s, 0))
        state[at], state[at + 1] = math.hypot(east, north), up
    # A filter that faces the wrong way would otherwise turn the Earth's field round instead.
    level, sign = abs(state[at]), math.copysign(1.0, state[at])
    declination = state[own["at_declination"]]
    north_n = math.sin(declination), math.cos(declination), 0.0
    field_n = level * north_n[0], level * north_n[1], state[at + 1]
    turned_since = scaled(rate_n(ins), ins["time"] - reading["time"])
    for axis in range(3):
        along, slopes = rotate(quat_ns, unit(axis)), rows["jacobian"][axis]
        along = subtract(along, cross(turned_since, along))
        rows["residual"][axis] = field_s[axis] - dot(along, field_n) - state[at_iron + axis]
        rows["stated"][axis] = reading["std"][axis] ** 2
        twist = cross(along, field_n)
        add_to_row(rows, axis, ATTITUDE, twist)
        slopes[at], slopes[at + 1], slopes[at_iron + axis] = (
            sign * dot(along, north_n),
            along[2],
            1.0,
        )
        slopes[own["at_declination"]] = twist[2]


AID = Aid(
    name="magnetometer",
    description="The Earth's field, with hard iron and the declination estimated.",
    rows=("x", "y", "z"),
    linearise=_linearise,
    record=record_type(("at_declination", "i8"), ("at_field", "i8"), ("at_hard_iron", "i8")),
    settings=MagnetometerSettings,
    enabled=lambda settings: settings.use_magnetometer,
    configure=_configure,
    channel=Channel(
        "magnetic_field",
        "With use_magnetometer.",
        Topic(
            "magnetic",
            "imu/mag",
            "magnetic field",
            "imu_link",
            ("imu/mag", "mag", "magnetic_field"),
            beside="imu",
        ),
        (Message("sensor_msgs/MagneticField", tuple(f"magnetic_field.{axis}" for axis in "xyz")),),
        tuple(Column(f"m{axis}", "magnetic") for axis in "xyz"),
        MagneticSeries,
    ),
    prepare=_prepare,
    least_interval=0.18,
    compared=3,
    observes=HEADING,
    evidence=_EVIDENCE,
    estimates=declination_estimate,
    explain=lambda value, innovation: "iron or a current nearby bends the field",
    wrong_size="the magnetometer reads {size:.3g} T, where the Earth's field is about 5e-05: have "
    "its driver give tesla, set mag_scale in the bridge, or calibrate it",
)
