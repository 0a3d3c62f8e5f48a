"""The user's word on which way the vehicle faces."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.navigation.aids.declaration import (
    HEADING,
    Aid,
    Given,
    Noise,
)
from imu_cal_nav.navigation.aids.yaw import linearise_yaw
from imu_cal_nav.navigation.records import Record

_DEFAULT_STD, _LEAST_STD = math.radians(10.0), 0.01  # rad: it is judged by eye


@subkernel
def _linearise(own: Record, given: Given, hint: Record, rows: Record) -> None:
    linearise_yaw(
        given.ins, hint["value"][0], hint["std"][0], given.ins["time"] - hint["time"], rows
    )


AID = Aid(
    name="heading_hint",
    description="A rough yaw from the user.",
    rows=("yaw (°)",),
    linearise=_linearise,
    configure=lambda setup: setup.set_std(_DEFAULT_STD, _LEAST_STD),
    least_interval=0.0,
    observes=HEADING,
    noise=Noise(most=1.0),
    patience_s=math.inf,
)
