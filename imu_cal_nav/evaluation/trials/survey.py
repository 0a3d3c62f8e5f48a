"""One run with every fix, which shows where outages can be tried and what to compare them with."""

from dataclasses import dataclass, replace

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S, Floats, Recording, Stamps, Trajectory, concatenate
from imu_cal_nav.evaluation.trials.reference import Errors, Reference, fused_track
from imu_cal_nav.evaluation.trials.tracks import Thinner
from imu_cal_nav.navigation.estimate import MODES
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.status import Status
from imu_cal_nav.navigation.timing.gnss_clock import on_imu_clock
from imu_cal_nav.profile.model import Profile

SETTLE_S = 30.0  # from finding the heading to the first outage
RECOVERY_S = 40.0  # from one outage to the next, or half the outage if that is longer
PLOT_ROWS = 4000

_STANDING_SPEED, _TAXIING_SPEED = 0.1, 4.0  # m/s
_POINTS = 60  # compared in each outage


@dataclass(frozen=True, eq=False)
class Window:
    """An outage to try, with its ends on the receiver's clock."""

    start_ns: int
    duration_s: float
    distance: float  # m travelled
    reference: Reference

    @property
    def end_ns(self) -> int:
        """When fixes return."""
        return self.start_ns + round(self.duration_s * NS_PER_S)


@dataclass(frozen=True, eq=False)
class Survey:
    """What a run with every fix found."""

    name: str
    settings: FusionSettings  # with what static transforms added
    status: Status
    notes: list[str]
    aid_log: Record
    track: Trajectory  # thinned for drawing
    origin_ns: int  # the first IMU stamp
    lateness_ns: int  # of the receiver's clock
    ready_ns: int  # on that clock, when the filter has settled
    fixes: Reference
    travelled: Floats  # m, at each of those fixes
    truth: Reference | None
    truth_errors: Errors | None  # once settled

    @property
    def least_speed(self) -> float:
        """Below this a vehicle stands, or a plane is on the ground, and an outage tells little."""
        return _TAXIING_SPEED if self.settings.vehicle == "plane" else _STANDING_SPEED

    def passes(
        self, duration_s: float, count: int, span_ns: tuple[int, int] | None = None
    ) -> list[list[Window]]:
        """Plan up to `count` staggered runs of outages, within a span of the IMU's time."""
        first_ns, last_ns = self.ready_ns, int(self.fixes.stamp_ns[-1])
        if span_ns:
            first_ns = max(span_ns[0] + self.lateness_ns, int(self.fixes.stamp_ns[0]))
            last_ns = min(span_ns[1] + self.lateness_ns, last_ns)
        period_ns = round((duration_s + max(RECOVERY_S, duration_s / 2)) * NS_PER_S)
        latest_ns = last_ns - round(duration_s * NS_PER_S)
        plans = []
        for index in range(count):
            starts = range(first_ns + period_ns * index // count, latest_ns + 1, period_ns)
            plans.append([w for start in starts if (w := self._window(start, duration_s))])
        return [windows for windows in plans if windows]

    def _window(self, start_ns: int, duration_s: float) -> Window | None:
        """Return nothing where the recording has an outage of its own, or the vehicle stands."""
        ends_ns = np.array([start_ns, start_ns + round(duration_s * NS_PER_S)])
        before, last = np.searchsorted(self.fixes.stamp_ns, ends_ns, side="right") - 1
        distance = float(self.travelled[last] - self.travelled[before])
        if distance < self.least_speed * duration_s:
            return None
        reference = self.fixes if self.truth is None else self.truth
        own_ends_ns = ends_ns - reference.is_truth * self.lateness_ns
        first, end = np.searchsorted(reference.stamp_ns, own_ends_ns, side="right")
        if first == end or not (
            _is_recent(self.fixes.stamp_ns, before, start_ns)
            and _is_recent(reference.stamp_ns, end - 1, own_ends_ns[1])
        ):
            return None
        rows = np.unique(np.linspace(end - 1, first, _POINTS).round().astype(int))
        return Window(start_ns, duration_s, distance, reference[rows])


def _is_recent(stamp_ns: Stamps, row: int, now_ns: int) -> bool:
    """Tell whether a row is no older than a few of the usual steps before it."""
    steps = np.diff(stamp_ns[max(row - 20, 0) : row + 1])
    usual_ns = np.median(steps) if len(steps) else 0
    return bool(now_ns - stamp_ns[row] <= max(2.5 * usual_ns, NS_PER_S / 2))


def in_memory(recording: Recording) -> Recording:
    """Read the IMU once, for many runs. The result can be sent to another process."""
    chunks = list(recording.imu_chunks())
    if not sum(map(len, chunks)):
        raise InputError(f"{recording.name}: there are no IMU samples")
    imu = concatenate(chunks)
    recording = replace(recording, second_imu_chunks=None)  # trials judge the first IMU
    return replace(recording, imu_chunks=(imu,).__iter__, imu_count_hint=len(imu))


def with_final_stamps(recording: Recording, settings: FusionSettings) -> Recording:
    """Mend GNSS stamps now, as the engine would, because fixes are withheld by their stamps."""
    imu = recording.imu()
    mended, notes = on_imu_clock(recording, settings, imu)
    chunks = (replace(imu, arrival_ns=None),).__iter__  # so that it is not done twice
    return replace(mended, imu_chunks=chunks, notes=[*recording.notes, *notes])


def survey(
    recording: Recording,
    settings: FusionSettings,
    profile: Profile | None,
    truth: Reference | None = None,
) -> Survey:
    """Fuse a recording with nothing withheld."""
    run, track = fused_track(recording, settings, profile)
    fixes, notes = Reference.from_fixes(run), [*recording.notes, *run.notes]
    if not len(fixes):
        cause = run.notes[0] if run.notes else "imu-cal-nav doctor may say why"
        raise InputError(f"{recording.name}: no fix was fused; {cause}")
    lateness_ns = fixes.lateness_ns(run)
    aligned = np.argmax(track.column("mode") == MODES.index("aided"))
    ready_ns = int(track.stamp_ns[aligned]) + round(SETTLE_S * NS_PER_S)
    speed = np.linalg.norm(track.select("vel_e", "vel_n", "vel_u"), axis=1)
    travelled = np.cumsum(speed * np.minimum(np.diff(track.seconds(), prepend=0.0), 1.0))
    rows = np.searchsorted(track.stamp_ns[:-1], fixes.stamp_ns - lateness_ns)
    truth_errors = None
    if truth is not None:
        truth = _overlapping(truth, track, recording.name)
        settled = truth[truth.stamp_ns >= ready_ns]
        truth_errors = (settled if len(settled) else truth).errors(run, track)
    thinner = Thinner(PLOT_ROWS)
    thinner.add(track)
    return Survey(
        name=recording.name,
        settings=run.settings,
        status=run.status,
        notes=notes,
        aid_log=run.aid_log,
        track=thinner.track(),
        origin_ns=int(next(recording.imu_chunks()).stamp_ns[0]),
        lateness_ns=lateness_ns,
        ready_ns=ready_ns + lateness_ns,
        fixes=fixes,
        travelled=travelled[rows],
        truth=truth,
        truth_errors=truth_errors,
    )


def _overlapping(truth: Reference, track: Trajectory, name: str) -> Reference:
    inside = (truth.stamp_ns >= track.stamp_ns[0]) & (truth.stamp_ns <= track.stamp_ns[-1])
    if not inside.any():
        raise InputError(
            f"{name}: the truth has no position between {track.stamp_ns[0] / NS_PER_S:.1f} and "
            f"{track.stamp_ns[-1] / NS_PER_S:.1f} s; it must be stamped on the IMU's clock"
        )
    return truth[inside]
