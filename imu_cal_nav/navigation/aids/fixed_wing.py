"""A wing flies along its nose at a steady airspeed.

Sideslip and angle of attack are small, and follow the side force and the lift: each is a trim
angle plus a coefficient times force over airspeed squared. All are estimated with the wind.
"""

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.geometry.rotations import add, dot
from imu_cal_nav.navigation.aids.air import (
    GUST_TICKS,
    PATIENCE_S,
    add_wind_states,
    is_flying,
    wind_estimate,
)
from imu_cal_nav.navigation.aids.declaration import Aid, Given, Noise, Setup
from imu_cal_nav.navigation.inertial.kalman import unit
from imu_cal_nav.navigation.inertial.kinematics import (
    add_velocity_slopes,
    force_b,
    rate_b,
    velocity_b,
)
from imu_cal_nav.navigation.records import Record, record_type

_CLEARANCE = 5.0  # m
_LEAST_STD = 1.0  # m/s
_ROW_SHARE = (1.0, 2.0, 3.0)  # of that variance: the pilot works on lift and speed, not on sideslip
_STALL_SPEED = 6.0  # m/s, below that of any wing
_STALL_ANGLE = 0.6  # tangent of the flow angle
# Sideways and upwards.
_TRIM_STD, _TRIM_WALK = (0.1, 0.1), 1e-4  # rad, and rad/√s
_COMPLIANCE_STD, _ARM_STD = (5.0, 3.0), (0.5, 0.5)  # m
_AIRSPEED, _AIRSPEED_STD, _AIRSPEED_WALK = 20.0, 30.0, 2.0  # m/s, and m/s/√s


def _configure(setup: Setup) -> None:
    own = setup.own
    add_wind_states(setup)
    own["at_trim"] = setup.add_states(_TRIM_STD, walk=_TRIM_WALK)
    own["at_compliance"], own["at_arm"] = map(setup.add_states, (_COMPLIANCE_STD, _ARM_STD))
    own["at_airspeed"] = setup.add_states([_AIRSPEED_STD], walk=_AIRSPEED_WALK, start=_AIRSPEED)


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    ins, layout = given.ins, given.layout
    air, force, rate, state = velocity_b(ins, layout), force_b(ins), rate_b(ins), ins["state"]
    stalled = air[0] < _STALL_SPEED or abs(air[2]) > _STALL_ANGLE * air[0]
    if stalled or not is_flying(given.scene, _CLEARANCE):
        return
    for row in range(2):
        trim, gain, arm = own["at_trim"] + row, own["at_compliance"] + row, own["at_arm"] + row
        load, swing, slopes = force[1 + row] / air[0], rate[2 - row], rows["jacobian"][row]
        across = add(unit(1 + row), (-state[trim], 0.0, 0.0))
        rows["residual"][row] = state[gain] * load + state[arm] * swing - dot(across, air)
        along = add(across, (state[gain] * load / air[0], 0.0, 0.0))
        add_velocity_slopes(rows, row, ins, layout, along)
        slopes[trim], slopes[gain], slopes[arm] = -air[0], -load, -swing
    rows["residual"][2] = state[own["at_airspeed"]] - air[0]
    add_velocity_slopes(rows, 2, ins, layout, unit(0))
    rows["jacobian"][2, own["at_airspeed"]] = -1.0
    for row in range(3):
        rows["stated"][row], rows["extra"][row] = 1.0, _LEAST_STD**2 * _ROW_SHARE[row]


AID = Aid(
    name="fixed_wing",
    description="Small flow angles and a steady airspeed, with the wind estimated.",
    rows=("sideslip (m/s)", "lift (m/s)", "airspeed (m/s)"),
    linearise=_linearise,
    record=record_type(
        *((f"at_{name}", "i8") for name in ("trim", "compliance", "arm", "airspeed"))
    ),
    enabled=lambda settings: settings.use_motion_model and settings.vehicle == "plane",
    configure=_configure,
    assumption=True,
    noise=Noise(misfit_ticks=tuple(GUST_TICKS * share for share in _ROW_SHARE)),
    evidence=0.0,
    patience_s=PATIENCE_S,
    estimates=wind_estimate,
    explain=lambda value, innovation: "the wind changed, or it stalled",
)
