"""Divides recordings into a part that tuning fits and a part that it is judged on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S, Recording, Series
from imu_cal_nav.evaluation.trials.outages import Outage, run_outages
from imu_cal_nav.evaluation.trials.survey import SETTLE_S, Survey, Window
from imu_cal_nav.evaluation.trials.workers import Workers
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.profile.model import Profile

FITTED_SHARE = 0.6  # of the distance travelled once the filter has settled

_FIT_PASSES, _JUDGE_PASSES = 4, 10
_AMPLE_S = 1500.0  # with more than this in all, fewer passes give outages enough
_LEAST_OUTAGES = 3.0  # laid end to end, in each part
_RUN_UP_S = 60.0  # the judged run starts afresh this long before its part, as a new drive would


@dataclass
class Part:
    """A stretch of every recording, and the runs of outages planned on it."""

    recordings: list[Recording] = field(default_factory=list)
    runs: list[tuple[Recording, list[Window]]] = field(default_factory=list)

    def add(self, stretch: Recording, with_run_up: Recording, plans: list[list[Window]]) -> None:
        """Include one recording's stretch, if it has room for outages."""
        self.recordings += [stretch] * bool(plans)
        self.runs += [(with_run_up, plan) for plan in plans]

    @property
    def independent(self) -> float:
        """How many outages' worth of time the windows cover, overlaps counted once."""
        total = 0.0
        for recording in dict.fromkeys(owner for owner, _ in self.runs):
            windows = [w for owner, plan in self.runs if owner is recording for w in plan]
            steps_s = np.diff(sorted(window.start_ns for window in windows)) / NS_PER_S
            total += 1 + np.minimum(steps_s / windows[0].duration_s, 1.0).sum()
        return total

    def outages(
        self, label: str, among: Sequence[FusionSettings], profile: Profile | None, workers: Workers
    ) -> list[list[Outage]]:
        """Return the outages of each of these settings."""
        jobs = [(r, settings, profile, plan) for settings in among for r, plan in self.runs]
        results = iter(workers(label, run_outages, jobs))
        return [[outage for _ in self.runs for outage in next(results)] for _ in among]


def split(
    recordings: Sequence[Recording],
    surveys: Sequence[Survey],
    settings: FusionSettings,
    outage_s: float | None,
) -> tuple[float, Part, Part]:
    """Return the outage length and the two parts. By default, take the longest that fits."""
    usual = (30.0, 10.0, 5.0) if settings.vehicle == "car" else (10.0, 5.0)
    usable_ns = [int(item.fixes.stamp_ns[-1]) - item.ready_ns for item in surveys]
    total_s = sum(max(span_ns, 0) for span_ns in usable_ns) / NS_PER_S
    fits, judges = (
        int(np.ceil(most * _AMPLE_S / max(total_s, _AMPLE_S)))
        for most in (_FIT_PASSES, _JUDGE_PASSES)
    )
    for duration_s in (outage_s,) if outage_s else usual:
        fitted, judged = Part(), Part()
        for recording, item in zip(recordings, surveys, strict=True):
            ready_ns, end_ns = item.ready_ns - item.lateness_ns, int(item.track.stamp_ns[-1])
            if ready_ns >= end_ns:
                continue
            cut_ns = _cut_ns(item)
            early = _between(recording, item, item.origin_ns, cut_ns)
            fitted.add(early, early, item.passes(duration_s, fits, (ready_ns, cut_ns)))
            judged.add(
                _between(recording, item, cut_ns, end_ns),
                _between(recording, item, _run_up_ns(item, cut_ns), end_ns),
                item.passes(duration_s, judges, (cut_ns, end_ns)),
            )
        if min(fitted.independent, judged.independent) >= _LEAST_OUTAGES:
            return duration_s, fitted, judged
    needed_s = SETTLE_S + (_LEAST_OUTAGES + 2) * max(duration_s, 10.0) / (1 - FITTED_SHARE)
    raise InputError(
        f"{surveys[0].name}: too short to fit on some outages of {duration_s:g} s and judge on "
        f"others; give about {needed_s:.0f} s in motion with fixes, or more recordings"
    )


def _cut_ns(item: Survey) -> int:
    """Divide by distance, so that a long wait at one end does not take a whole part."""
    ready = item.travelled[np.searchsorted(item.fixes.stamp_ns[:-1], item.ready_ns)]
    row = np.searchsorted(item.travelled[:-1], ready + FITTED_SHARE * (item.travelled[-1] - ready))
    return int(item.fixes.stamp_ns[row]) - item.lateness_ns


def _run_up_ns(item: Survey, cut_ns: int) -> int:
    """Return when to start so as to be moving for `_RUN_UP_S` before the cut."""
    before = item.track[item.track.stamp_ns <= cut_ns][::-1]
    speed = np.linalg.norm(before.select("vel_e", "vel_n", "vel_u"), axis=1)
    moving_s = np.cumsum((speed[1:] > item.least_speed) * -np.diff(before.seconds()))
    row = np.searchsorted(moving_s, _RUN_UP_S)
    return int(before.stamp_ns[row]) if row < len(moving_s) else item.origin_ns


def _between(recording: Recording, item: Survey, first_ns: int, last_ns: int) -> Recording:
    """Cut a stretch of the IMU's time out of a recording. Other aids have no effect outside it."""

    def cut(series: Series | None, late_ns: int) -> Any:
        if series is None:
            return None
        return series[
            (series.stamp_ns >= first_ns + late_ns) & (series.stamp_ns <= last_ns + late_ns)
        ]

    return replace(
        recording,
        imu_chunks=(cut(recording.imu(), 0),).__iter__,
        fixes=cut(recording.fixes, item.lateness_ns),
        gnss_velocity=cut(recording.gnss_velocity, item.lateness_ns),
    )
