"""Zero velocity and zero rate, only when the vehicle is truly at rest.

Wheels that read zero say so. Without them a quiet IMU is not enough, as steady cruise is quiet
too. The estimate must also be sharp enough to tell rest from motion and must agree with rest;
once it has disagreed, only GNSS or a jolt reopens the question, however unsure it grows.
"""

import math
from dataclasses import dataclass

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.geometry.rotations import (
    cross,
    dot,
    norm,
    quat_at,
    rotate,
    vector_at,
)
from imu_cal_nav.navigation.aids.declaration import (
    BODY_VELOCITY,
    Aid,
    Given,
    Setup,
)
from imu_cal_nav.navigation.inertial.kalman import AT_REST, add_to_row, unit
from imu_cal_nav.navigation.inertial.kinematics import (
    add_bias_slopes,
)
from imu_cal_nav.navigation.inertial.states import (
    ATTITUDE,
    TICK_S,
    VELOCITY,
)
from imu_cal_nav.navigation.records import Record, record_type
from imu_cal_nav.navigation.timing.intake import QUIET_FORCE, QUIET_RATE
from imu_cal_nav.navigation.vehicles import VEHICLE_PRIORS

_VELOCITY_STD = 0.02  # m/s: rocking on the suspension
_LARGEST_SPEED_STD = 0.7  # m/s
_NEARLY_QUIET, _SLOW = 0.5, 0.4  # of the limits of quiet, and m/s
_STOPPED = 0.05  # m/s
AGREEMENT = 3.5  # σ
_STEADY_TURN_S = 4.0  # no turn on the spot stays steady for longer
_EXPECTED_RATE = 0.005  # rad/s: so near to the estimated bias, a reading is no such turn
_ROTOR_VIBRATION = 0.3**2  # (m/s²)²: an aircraft that shakes this much may be flying
_CONTRAST = 3.0  # between the variances of vibration on the move and at rest
_VIBRATION_WEIGHT = 0.02  # of one tick
_SENSOR_NOISE = 0.08  # m/s²: less may be the sensor's own
_LEAST_RATE_VARIANCE = 1e-18  # a perfect gyro must not divide by zero


@dataclass(frozen=True, kw_only=True)
class RestSettings(Settings):
    use_rest_updates: bool = setting(bool, True, "Use zero velocity and zero rate at rest.")


def _configure(setup: Setup) -> None:
    setup.own["wheeled"] = VEHICLE_PRIORS[setup.settings.vehicle].wheeled


@subkernel
def _shakes_as_in_motion(own: Record, given: Given, speed: float) -> bool:
    """Compare the vibration with what this vehicle has shown at rest and on the move."""
    scene, vibration = given.scene, given.tick["vibration"]
    shaking = (vibration[3] + vibration[4] + vibration[5]) / 3
    if scene["at_rest"]:
        own["resting_vibration"] += _VIBRATION_WEIGHT * (shaking - own["resting_vibration"])
    elif speed > AGREEMENT * scene["velocity_std"] + _STOPPED:
        own["moving_vibration"] += _VIBRATION_WEIGHT * (shaking - own["moving_vibration"])
    usual = _CONTRAST * own["resting_vibration"], own["moving_vibration"] / _CONTRAST
    seen_to_stand = scene["aided"] and max(speed, scene["velocity_std"]) < _STOPPED
    return bool(shaking > max(usual[0], usual[1], _SENSOR_NOISE**2) and not seen_to_stand)


@subkernel
def _seems_at_rest(own: Record, given: Given) -> bool:
    """Judge by the IMU and the estimate alone."""
    tick, scene, speed = given.tick, given.scene, norm(vector_at(given.ins["velocity_n"], 0))
    unrest = max(tick["unrest"][0] / QUIET_RATE, tick["unrest"][1] / QUIET_FORCE)
    may_hover = not own["wheeled"] and tick["vibration"][5] > _ROTOR_VIBRATION
    shakes = _shakes_as_in_motion(own, given, speed)
    if unrest > 1 or may_hover or shakes or tick["stalled_s"] > 0:
        own["cruising"] = False
        return False
    if not (scene["placed"] or scene["velocity_known"]):
        return True  # odom has nothing else to start from, and the first fix checks it
    # A slow roll can be nearly as quiet as rest, so then the estimate must be slow as well.
    if (unrest > _NEARLY_QUIET and speed > _SLOW) or scene["velocity_std"] > _LARGEST_SPEED_STD:
        return False
    if speed > AGREEMENT * math.hypot(scene["velocity_std"], _VELOCITY_STD):
        own["cruising"] = True
    elif scene["aided"] and speed < max(_STOPPED, scene["velocity_std"]):
        own["cruising"] = False
    return not own["cruising"]


@subkernel
def _may_be_turning(own: Record, given: Given) -> bool:
    """A gentle turn on the spot would be learnt as the gyro's bias, which is hard to undo."""
    unexpected = norm(vector_at(given.ins["mean_rate_s"], 0)) > _EXPECTED_RATE
    has_moved = given.scene["last_moving_time"] > -math.inf
    return bool(unexpected and has_moved and own["standing_s"] < _STEADY_TURN_S)


@subkernel
def linearise_zero_rate(given: Given, rows: Record, first_row: int) -> None:
    """The gyros read the Earth's rotation alone, which lets good ones find north."""
    ins, seen = given.ins, given.tick["unrest"][0] ** 2
    quat_ns, earth_rate = quat_at(ins["quat_ns"], 0), vector_at(ins["earth_rate_n"], 0)
    for axis in range(3 if given.tick["stalled_s"] == 0 else 0):
        row, along_n = first_row + axis, rotate(quat_ns, unit(axis))
        rows["residual"][row] = dot(along_n, earth_rate) - ins["mean_rate_s"][axis]
        bench = given.scene["bench_rate_variance"][axis]
        rows["extra"][row] = max(bench, seen) + _LEAST_RATE_VARIANCE
        add_bias_slopes(rows, row, ins, given.layout, unit(axis))
        add_to_row(rows, row, ATTITUDE, cross(earth_rate, along_n))


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    standing = not given.scene["said_moving"] and _seems_at_rest(own, given)
    own["standing_s"] = own["standing_s"] + TICK_S if standing else 0.0
    vouched = given.scene["said_still"] and not given.scene["said_moving"]
    if not (vouched or (standing and not _may_be_turning(own, given))):
        return
    for axis in range(3):
        rows["residual"][axis], rows["extra"][axis] = (
            -given.ins["velocity_n"][axis],
            _VELOCITY_STD**2,
        )
        rows["jacobian"][axis, VELOCITY + axis] = 1.0
    linearise_zero_rate(given, rows, 3)
    rows["motion"] = AT_REST


AID = Aid(
    name="rest",
    description="Zero velocity and zero rate.",
    rows=("east (m/s)", "north (m/s)", "up (m/s)", "x (°/s)", "y (°/s)", "z (°/s)"),
    linearise=_linearise,
    record=record_type(
        ("wheeled", "?"),
        ("cruising", "?"),
        ("standing_s",),  # quiet, and slow by the estimate
        ("resting_vibration",),
        ("moving_vibration",),
    ),
    settings=RestSettings,
    enabled=lambda s: s.use_rest_updates and not VEHICLE_PRIORS[s.vehicle].drifts,
    configure=_configure,
    assumption=True,
    observes=BODY_VELOCITY,
    evidence=0.0,
    patience_s=math.inf,
    gate=AGREEMENT,
    explain=lambda value, innovation: "the vehicle creeps too smoothly for the IMU to feel",
)
