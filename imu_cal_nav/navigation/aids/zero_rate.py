"""A dead quiet IMU does not turn, whatever a receiver that has just started says of the velocity.

Without this, such a receiver's errors are learnt as gyro bias before rest can be recognised.
"""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.geometry.rotations import (
    norm,
    vector_at,
)
from imu_cal_nav.navigation.aids.declaration import (
    Aid,
    Given,
)
from imu_cal_nav.navigation.aids.rest import AGREEMENT, linearise_zero_rate
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.vehicles import VEHICLE_PRIORS

_QUIET_RATE, _QUIET_FORCE = 0.003, 0.02  # rad/s and m/s², between means of one tick
_FASTEST = 3.0  # m/s: a vehicle in a steady bend can be as quiet


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    tick, scene = given.tick, given.scene
    quiet = tick["unrest"][0] < _QUIET_RATE and tick["unrest"][1] < _QUIET_FORCE
    slow = norm(vector_at(given.ins["velocity_n"], 0)) < _FASTEST and not scene["said_moving"]
    if quiet and slow and not (scene["at_rest"] or scene["aligned"]):
        linearise_zero_rate(given, rows, 0)


AID = Aid(
    name="zero_rate",
    description="Zero rate while the IMU is dead quiet and the heading is not found.",
    rows=("x (°/s)", "y (°/s)", "z (°/s)"),
    linearise=_linearise,
    enabled=lambda s: s.use_rest_updates and not VEHICLE_PRIORS[s.vehicle].drifts,
    assumption=True,
    evidence=0.0,
    patience_s=math.inf,
    gate=AGREEMENT,
)
