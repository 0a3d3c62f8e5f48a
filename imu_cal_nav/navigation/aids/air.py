"""What the aerodynamic models share."""

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.navigation.aids.declaration import Estimated, Found, Setup
from imu_cal_nav.navigation.records import Record

PATIENCE_S = 2.0  # a model that keeps missing has met another wind
GUST_TICKS = 12.0  # for which a misfit lasts: the vehicle soon moves with a gust
_WIND_STD, _WIND_WALK, _WIND_REOPEN = 4.0, 0.1, 2.0  # m/s, and m/s/√s


def add_wind_states(setup: Setup) -> None:
    """Add the wind east and north."""
    setup.add_states([_WIND_STD] * 2, _WIND_REOPEN, walk=_WIND_WALK, shared="wind")


def wind_estimate(found: Found) -> dict[str, Estimated]:
    """Report it."""
    return {"wind": found.states(found.layout["at_wind"], 2)}


@subkernel
def is_flying(scene: Record, clearance: float) -> bool:
    """Say whether it is further from its last rest than an arm can lift, with the heading known."""
    return bool(scene["models_apply"] and scene["aligned"] and scene["climbed"] > clearance)
