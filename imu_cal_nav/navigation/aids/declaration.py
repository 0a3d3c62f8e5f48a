"""What an aid declares, and what its kernels (core.jit) are given.

An aid says what was measured and how that depends on the states. Queueing, gating, learning its
noise, doubting it and reporting on it are done for it, in `timing` and `integrity`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from imu_cal_nav.core.channels import Channel
from imu_cal_nav.core.samples import NS_PER_S, Floats
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.navigation.inertial.kalman import MAX_ROWS
from imu_cal_nav.navigation.inertial.states import StateLayout
from imu_cal_nav.navigation.records import Record, floats, record_type
from imu_cal_nav.profile.model import Profile

VALUES = 6
SKIP_REASONS = (
    "IMU sample not finite",
    "IMU sample out of order",
    "no fix",
    "status never set",
    "not a position",
    "not finite",
    "too late",
    "ahead of the IMU",
    "wrong size",
    "below the gates on quality",
)
(
    IMU_NOT_FINITE,
    IMU_OUT_OF_ORDER,
    NO_FIX,
    STATUS_UNSET,
    NOT_A_POSITION,
    NOT_FINITE,
    TOO_LATE,
    TOO_EARLY,
    WRONG_SIZE,  # with the size in derived[0]
    POOR_FIX,
) = range(len(SKIP_REASONS))
VALID, DROPPED = -1, -2  # a dropped reading is not counted
UNUSED, FUSED, REJECTED = range(3)

MEASUREMENT = record_type(
    ("aid", "i8"),  # its place in the list of aids
    ("source", "i8"),  # its instance's place among those of this run
    ("stamp_ns", "i8"),  # when it was measured, on the IMU's clock
    ("known_ns", "i8"),  # it may shape the estimates of IMU samples from this stamp on
    ("time",),
    ("interval",),  # since the source's last; infinite for its first
    floats("value", VALUES),  # in the order of its channel; NaN in a component that is absent
    floats("std", MAX_ROWS),
    floats("derived", 4),  # the aid's own, from `prepare`
    ("fault", "i8"),
    ("std_stated", "?"),
    ("repeated", "?"),  # it has exactly the values of the last
    ("outcome", "i8"),
    floats("innovation", MAX_ROWS),
    floats("innovation_std", MAX_ROWS),
)

# What an aid bears on. That is reopened if it keeps disagreeing, and says whom it may have misled.
OWN_STATES, PLACE, HEIGHT, EARTH_VELOCITY, BODY_VELOCITY, HEADING = range(6)


def std_setting(default: float, description: str, unit: str) -> Any:
    """Declare a setting that is a standard deviation."""
    return setting(float, default, description, unit=unit, low=0.001, high=1000.0)


class Given(NamedTuple):
    """What `linearise` may read. It may write only its own record, its own states and the rows."""

    ins: Record  # inertial.mechanisation.INERTIAL
    layout: Record  # inertial.states.LAYOUT
    tick: Record  # timing.intake.TICK
    scene: Record  # integrity.scene.SCENE
    status: Record  # its own integrity.gating.STATUS


@dataclass(frozen=True)
class Noise:
    """How far the factor on an aid's `stated` variance may be learnt."""

    least: float = 1.0
    most: float = 25.0
    least_unstated: float | None = None  # where the std is only a default; None: `least`
    first: float = 1.0
    # Part of the error is Gauss-Markov over this time, and is given states.
    slow_s: float = 0.0
    slow_rows: int = 0  # from the first on
    # For a vehicle model: the ticks for which a misfit of each row lasts.
    misfit_ticks: tuple[float, ...] = ()


class Setup:
    """What `configure` fills in for one instance, before the run."""

    def __init__(
        self, settings: Any, profile: Profile | None, own: Record, plan: Record, states: StateLayout
    ) -> None:
        self.settings, self.profile, self.own = settings, profile, own
        self.instance = int(plan["instance"])
        self._plan, self._states = plan, states

    def add_states(self, std: ArrayLike, reopen: ArrayLike = 0.0, **options: Any) -> int:
        """As `StateLayout.add`. `reopen` is their σ if the aid keeps disagreeing."""
        first = self._states.add(std, **options)
        self._plan["reopen_variance"][first : first + np.size(std)] = np.square(reopen)
        return first

    def set_std(self, default: ArrayLike, least: float, largest: float = 1e4) -> None:
        """Say what stands in for an unusable std. Above `largest` a driver means "unknown"."""
        self._plan["default_std"] = np.resize(default, MAX_ROWS)
        self._plan["least_std"], self._plan["largest_std"] = least, largest

    def set_delay(self, seconds: float) -> None:
        """Say how much later a reading is stamped than an IMU sample of the same instant."""
        self._plan["delay_ns"] = round(seconds * NS_PER_S)


@dataclass(frozen=True)
class Estimated:
    """Something that the filter estimates on the way."""

    value: tuple[float, ...]
    std: tuple[float, ...]


class Found(NamedTuple):
    """What `estimates` may read."""

    settings: Any
    own: Record
    ins: Record
    layout: Record
    std: Floats  # of every state

    def states(self, at: int, count: int = 1, base: Any = 0.0, unit: float = 1.0) -> Estimated:
        """Return some states, in another unit and added to a base."""
        value = self.ins["state"][at : at + count] * unit + np.array(base)
        return Estimated(tuple(value.tolist()), tuple((self.std[at : at + count] * unit).tolist()))


@dataclass(frozen=True, kw_only=True)
class Aid:
    """One kind of measurement, or one assumption about the vehicle."""

    name: str
    description: str
    rows: tuple[str, ...]  # a label for each, with its unit; a ° is shown for radians
    # The kernel (own, given, reading, rows). It fills the rows, or leaves them out.
    linearise: Callable[..., None]
    record: np.dtype = record_type(("unused",))  # what each instance keeps, in each hypothesis
    settings: type[Settings] = Settings
    enabled: Callable[[Any], bool] = lambda settings: True
    configure: Callable[[Setup], None] = lambda setup: None

    # Its input. An assumption has none, and is tried each tick.
    channel: Channel | None = None
    assumption: bool = False
    # The kernel (own, previous, reading), run on arrival. It may convert it or set its fault.
    prepare: Callable[..., None] | None = None
    least_interval: float = 0.08  # s: errors are correlated, so faster data would claim too much
    compared: int = 1  # how many of the values must be equal in a repeated reading
    from_receiver: bool = False  # it is stamped on the GNSS receiver's clock
    needs_fix: bool = False  # it means nothing while the receiver reports no fix

    # How it is doubted; see docs/integrity.md.
    observes: int = OWN_STATES
    noise: Noise = Noise()
    evidence: float = 1.0  # its say in weighing hypotheses
    patience_s: float = 20.0  # how long a fault of it is thought to last; infinite: never doubted
    gate: float = math.inf  # σ, if narrower than the setting

    # What is said of it.
    estimates: Callable[[Found], Mapping[str, Estimated]] = lambda found: {}
    # The likely cause of a fault, from the worst reading and its innovation; "" for the usual.
    explain: Callable[[Floats, Floats], str] = lambda value, innovation: ""
    wrong_size: str = ""  # the remedy, with {size} for what was read
