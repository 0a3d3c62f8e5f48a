"""The horizontal position of the GNSS antenna."""

from dataclasses import dataclass

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.navigation.aids.declaration import (
    PLACE,
    Aid,
    Estimated,
    Found,
    Given,
    Setup,
    std_setting,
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
from imu_cal_nav.navigation.inertial.states import (
    ABSENT,
)
from imu_cal_nav.navigation.records import Record


@dataclass(frozen=True, kw_only=True)
class FixSettings(Settings):
    gnss_default_std: float = std_setting(
        2.5,
        "Horizontal error of a fix with no usable covariance, until it is learnt; twice this "
        "vertically.",
        "m",
    )
    gnss_min_std: float = std_setting(0.01, "Floor on the error that a fix reports.", "m")
    accept_unknown_status: bool = setting(
        bool, False, "Use fixes of status -2, for a driver that never sets the status."
    )
    gnss_min_status: int = setting(
        int, 0, "Skip fixes of a lower status: 1 is SBAS, 2 is RTK or DGPS.", low=0, high=2
    )
    gnss_max_std: float = setting(
        float,
        0.0,
        "Skip fixes that state a larger error east or north; 0 is off.",
        unit="m",
        low=0.0,
        high=10_000.0,
    )
    extra_antenna_positions: tuple[float, ...] = setting(
        float,
        (),
        "x, y and z in base_link of each further receiver's antenna. Not set: from /tf_static, "
        "else at the first.",
        unit="m",
        low=-100.0,
        high=100.0,
        length=0,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.extra_antenna_positions) % 3:
            raise InputError("extra_antenna_positions must hold three numbers for each antenna")


def _configure(setup: Setup) -> None:
    configure_fixes(setup)
    default = setup.settings.gnss_default_std
    setup.set_std([default, default, 2 * default], setup.settings.gnss_min_std)


@subkernel
def _linearise(own: Record, given: Given, fix: Record, rows: Record) -> None:
    linearise_fix(given, fix, rows, 0, 2)


def _estimates(found: Found) -> dict[str, Estimated]:
    settings, layout, estimates = found.settings, found.layout, {}
    if layout["at_delay"] != ABSENT:
        estimates["gnss_delay"] = found.states(layout["at_delay"], 1, settings.gnss_delay)
    if layout["at_lever_arm"] != ABSENT:
        given = settings.antenna_position or 0.0
        estimates["antenna_position"] = found.states(layout["at_lever_arm"], 3, given)
    return estimates


AID = Aid(
    name="gnss_position",
    description="The antenna's position east and north.",
    rows=("east (m)", "north (m)"),
    linearise=_linearise,
    record=FIX_RECORD,
    settings=FixSettings,
    configure=_configure,
    channel=FIXES,
    prepare=prepare_fix,
    least_interval=LEAST_INTERVAL_S,
    compared=2,
    from_receiver=True,
    observes=PLACE,
    noise=FIX_NOISE,
    estimates=_estimates,
)
