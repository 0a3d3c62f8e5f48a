"""A boat stays on the water: it heaves, but it does not climb.

Nothing is assumed of its level velocity, which sideslip and current turn away from its bow.
"""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.navigation.aids.declaration import Aid, Given, Noise
from imu_cal_nav.navigation.inertial.states import VELOCITY
from imu_cal_nav.navigation.records import Record

_CALM_HEAVE = 0.05  # m/s
_HEAVE = 0.3  # m/s, at first; it is learnt
_WAVE_TICKS = 20.0  # half the period of a short wave, over which heave keeps its sign


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    rows["residual"][0] = -given.ins["velocity_n"][2]
    rows["stated"][0], rows["extra"][0] = _HEAVE**2, _CALM_HEAVE**2
    rows["jacobian"][0, VELOCITY + 2] = 1.0


AID = Aid(
    name="afloat",
    description="A boat's heave averages out.",
    rows=("up (m/s)",),
    linearise=_linearise,
    enabled=lambda settings: settings.use_motion_model and settings.vehicle == "boat",
    assumption=True,
    noise=Noise(misfit_ticks=(_WAVE_TICKS,)),
    evidence=0.0,
    patience_s=math.inf,
)
