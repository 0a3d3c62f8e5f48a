"""The height of the GNSS antenna. It is doubted apart from the position, as it errs more often."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.navigation.aids.declaration import (
    DROPPED,
    HEIGHT,
    Aid,
    Given,
    Setup,
)
from imu_cal_nav.navigation.aids.receiver import (
    FIX_NOISE,
    FIX_RECORD,
    FIXES,
    LEAST_INTERVAL_S,
    configure_fixes,
    linearise_fix,
    prepare_fix,
)
from imu_cal_nav.navigation.records import Record

_UP = 2


def _configure(setup: Setup) -> None:
    configure_fixes(setup)
    setup.set_std(2 * setup.settings.gnss_default_std, setup.settings.gnss_min_std)


@subkernel
def _prepare(own: Record, previous: Record, fix: Record) -> None:
    prepare_fix(own, previous, fix)
    fix["std"][0] = fix["std"][_UP]
    if math.isnan(fix["value"][_UP]):
        fix["fault"] = DROPPED


@subkernel
def _linearise(own: Record, given: Given, fix: Record, rows: Record) -> None:
    linearise_fix(given, fix, rows, _UP, 1)


AID = Aid(
    name="gnss_height",
    description="The antenna's height, where a fix has one.",
    rows=("up (m)",),
    linearise=_linearise,
    record=FIX_RECORD,
    configure=_configure,
    channel=FIXES,
    prepare=_prepare,
    least_interval=LEAST_INTERVAL_S,
    compared=3,
    from_receiver=True,
    observes=HEIGHT,
    noise=FIX_NOISE,
)
