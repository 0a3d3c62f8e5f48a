"""Drift and consistency of one set of settings, over recordings and outage lengths."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S, Recording, Trajectory, concatenate
from imu_cal_nav.core.statistics import rms
from imu_cal_nav.evaluation.trials.innovations import aid_scores
from imu_cal_nav.evaluation.trials.outages import Outage, run_outages, score
from imu_cal_nav.evaluation.trials.reference import Errors, Reference
from imu_cal_nav.evaluation.trials.survey import (
    SETTLE_S,
    Survey,
    in_memory,
    survey,
    with_final_stamps,
)
from imu_cal_nav.evaluation.trials.workers import Workers
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.profile.model import Profile

DURATIONS_S = (10.0, 30.0, 60.0, 120.0, 300.0, 600.0)
ERROR_NAMES = ("east", "north", "up", "vel_e", "vel_n", "vel_u", "roll", "pitch", "yaw")
_PASSES = 4


@dataclass(frozen=True, eq=False)
class Pass:
    """One run of one recording with outages of one length."""

    survey: Survey
    duration_s: float
    outages: list[Outage]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Everything that was measured."""

    surveys: list[Survey]
    passes: list[Pass]
    notes: list[str]

    def by_duration(self, only: Survey | None = None) -> dict[float, list[Outage]]:
        """Return the outages of each length, of all recordings or of one."""
        found: dict[float, list[Outage]] = {}
        for item in self.passes:
            if only in (None, item.survey):
                found.setdefault(item.duration_s, []).extend(item.outages)
        return found

    def summary(self) -> dict[str, Any]:
        """Return plain data: the figures of all recordings together, then of each."""
        recordings = [
            {"name": item.name, "resets": item.status.resets, **self._figures(item)}
            for item in self.surveys
        ]
        return {**self._figures(None), "recordings": recordings, "notes": self.notes}

    def _figures(self, only: Survey | None) -> dict[str, Any]:
        surveys = [only] if only else self.surveys
        aided = [item.truth_errors for item in surveys if item.truth_errors is not None]
        log, rows = np.concatenate([item.aid_log for item in surveys]), []
        for duration_s, outages in self.by_duration(only).items():
            ends = concatenate([outage.errors[-1:] for outage in outages])
            against_truth = {"truth": _against_truth(ends)} if aided else {}
            rows.append({"outage_s": duration_s, **asdict(score(outages)), **against_truth})
        return {
            "outages": rows,
            "aids": aid_scores([item.status for item in surveys], log),
            **({"truth": _against_truth(concatenate(aided))} if aided else {}),
        }


def _against_truth(errors: Errors) -> dict[str, dict[str, float]]:
    size = np.abs(errors.error)
    inside = np.where(np.isnan(size), np.nan, size <= 3 * errors.std)
    columns = {
        "rms": rms(size),
        "max": np.fmax.reduce(size),
        "inside_3_sigma": rms(inside) ** 2,  # the mean of ones and zeros
    }
    return {key: dict(zip(ERROR_NAMES, v.tolist(), strict=True)) for key, v in columns.items()}


def evaluate(
    recordings: Sequence[Recording],
    settings: FusionSettings,
    profile: Profile | None,
    workers: Workers,
    *,
    durations_s: Sequence[float] = (),
    span_s: tuple[float, float] | None = None,
    truths: Sequence[Trajectory] = (),
) -> Evaluation:
    """Try outages of these lengths, or of the usual ones that fit. `truths`: one per recording."""
    loaded = [with_final_stamps(in_memory(recording), settings) for recording in recordings]
    references = map(Reference.from_truth, truths) if truths else [None] * len(loaded)
    jobs = [(r, settings, profile, truth) for r, truth in zip(loaded, references, strict=True)]
    surveys = workers("fusing", survey, jobs)
    plans = [
        (recording, item, duration_s, windows)
        for duration_s in sorted(set(durations_s or DURATIONS_S))
        for recording, item in zip(loaded, surveys, strict=True)
        for windows in item.passes(duration_s, _PASSES, _span_ns(item, span_s))
    ]
    missing = sorted(set(durations_s or DURATIONS_S[:1]) - {plan[2] for plan in plans})
    notes = [_no_room(duration_s, surveys) for duration_s in missing]
    if not plans and not truths:
        raise InputError(f"{surveys[0].name}: {notes[0]}")
    trials = [(recording, settings, profile, windows) for recording, _, _, windows in plans]
    results = workers("withholding fixes", run_outages, trials)
    passes = [Pass(plan[1], plan[2], found) for plan, found in zip(plans, results, strict=True)]
    return Evaluation(surveys, passes, named_notes(surveys) + notes)


def named_notes(surveys: Sequence[Survey]) -> list[str]:
    """Return the notes of all runs, each with its recording's name if there are several."""
    several = len({item.name for item in surveys}) > 1
    return [f"{s.name}: {note}" if several else note for s in surveys for note in s.notes]


def _span_ns(item: Survey, span_s: tuple[float, float] | None) -> tuple[int, int] | None:
    if span_s is None:
        return None
    first_ns, last_ns = (item.origin_ns + round(seconds * NS_PER_S) for seconds in span_s)
    return first_ns, last_ns


def _no_room(duration_s: float, surveys: Sequence[Survey]) -> str:
    usable_s = max(int(item.fixes.stamp_ns[-1]) - item.ready_ns for item in surveys) / NS_PER_S
    return (
        f"no room for an outage of {duration_s:g} s: it needs that long in motion with fixes, and "
        f"{max(usable_s, 0):.0f} s remain {SETTLE_S:g} s after the heading is found; record for "
        "longer, or choose --outage and --span"
    )
