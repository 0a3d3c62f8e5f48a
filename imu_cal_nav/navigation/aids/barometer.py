"""Barometric height, with its offset and scale against the ellipsoid estimated."""

import math
from dataclasses import dataclass

from imu_cal_nav.core.channels import Channel, Column, Message, Topic
from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import ScalarSeries
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.navigation.aids.declaration import (
    WRONG_SIZE,
    Aid,
    Given,
    Setup,
)
from imu_cal_nav.navigation.inertial.states import (
    POSITION,
    VELOCITY,
)
from imu_cal_nav.navigation.records import Record, record_type

_LOWEST, _HIGHEST = 5e3, 1.2e5  # Pa
# The standard atmosphere's lowest layer.
_SEA_LEVEL, _SCALE_HEIGHT, _EXPONENT = 101325.0, 44330.8, 0.190263  # Pa, m
_DEFAULT_STD, _LEAST_STD = 0.5, 0.2  # m
_OFFSET_STD, _OFFSET_WALK = 100.0, 0.05  # m and m/√s: it follows the weather
_SCALE_STD = 0.03  # from the air's temperature


@dataclass(frozen=True, kw_only=True)
class BarometerSettings(Settings):
    use_barometer: bool = setting(bool, True, "Use air pressure where there is one.")


def _configure(setup: Setup) -> None:
    setup.own["at_offset"] = setup.add_states([_OFFSET_STD], _OFFSET_STD, walk=_OFFSET_WALK)
    setup.own["at_scale"], setup.own["origin"] = setup.add_states([_SCALE_STD]), math.nan
    setup.set_std(_DEFAULT_STD, _LEAST_STD)


@subkernel
def _prepare(own: Record, previous: Record, reading: Record) -> None:
    """Turn pascals into metres."""
    pressure = reading["derived"][0] = reading["value"][0]
    if _LOWEST < pressure < _HIGHEST:
        ratio = (pressure / _SEA_LEVEL) ** _EXPONENT
        reading["std"][0] *= _SCALE_HEIGHT * _EXPONENT * ratio / pressure
        reading["value"][0] = _SCALE_HEIGHT * (1 - ratio)
    elif math.isfinite(pressure):
        reading["fault"] = WRONG_SIZE


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    if not given.scene["placed"]:
        return
    ins, offset, scale = given.ins, own["at_offset"], own["at_scale"]
    state, age, measured = ins["state"], ins["time"] - reading["time"], reading["value"][0]
    height = ins["place"][2] - age * ins["velocity_n"][2]
    if math.isnan(own["origin"]):
        state[offset], own["origin"] = measured - height, measured
    climb, slopes = measured - own["origin"], rows["jacobian"][0]
    rows["residual"][0] = measured - height - state[offset] - state[scale] * climb
    rows["stated"][0] = reading["std"][0] ** 2
    slopes[POSITION + 2], slopes[VELOCITY + 2], slopes[offset], slopes[scale] = (
        1.0,
        -age,
        1.0,
        climb,
    )


AID = Aid(
    name="barometer",
    description="Height by air pressure, with its offset and scale estimated.",
    rows=("height (m)",),
    linearise=_linearise,
    record=record_type(("at_offset", "i8"), ("at_scale", "i8"), ("origin",)),
    settings=BarometerSettings,
    enabled=lambda settings: settings.use_barometer,
    configure=_configure,
    channel=Channel(
        "pressure",
        "Static air pressure.",
        Topic(
            "pressure",
            "imu/pressure",
            "pressure",
            "imu_link",
            ("imu/pressure", "static_pressure", "pressure"),
            excluded="diff|differential|dynamic|pitot|water|depth|tire|tyre",
            beside="imu",
        ),
        (Message("sensor_msgs/FluidPressure", ("fluid_pressure",), ("variance",)),),
        (Column("pressure", "pressure", "std_pressure"),),
        ScalarSeries,
    ),
    prepare=_prepare,
    least_interval=0.18,
    compared=0,
    evidence=0.0,
    patience_s=5.0,
    explain=lambda value, innovation: "a door shut or a fan started",
    wrong_size="the barometer reads {size:.3g} Pa, where air has about 1e+05: have its driver "
    "give pascals",
)
