"""Fits settings to the first part of each recording, and judges them on the rest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Recording
from imu_cal_nav.evaluation.trials.evaluate import named_notes
from imu_cal_nav.evaluation.trials.outages import Outage, Score, score
from imu_cal_nav.evaluation.trials.survey import (
    in_memory,
    survey,
    with_final_stamps,
)
from imu_cal_nav.evaluation.trials.workers import Workers
from imu_cal_nav.evaluation.tuning.geometry import confirms, fit_geometry
from imu_cal_nav.evaluation.tuning.noise import (
    TOLERATED_DISHONESTY,
    dishonesty,
    fit_noise,
    log_drifts,
    noise_levels,
)
from imu_cal_nav.evaluation.tuning.split import split
from imu_cal_nav.navigation.offline.clock_offset import estimate_clock_offset
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.status import Estimated
from imu_cal_nav.profile.model import Profile

START, GEOMETRY, GEOMETRY_AND_NOISE = "start", "geometry", "geometry_and_noise"

_FAR_OFFSET_S = 0.4  # nearly as far as the filter's own estimate of the delay reaches
_TIE = 1.1


@dataclass(frozen=True)
class Tuning:
    """The outcome. Scores are on the outages that were not fitted."""

    outage_s: float
    chosen: str  # a key of `scores`
    changes: dict[str, Any]  # to the settings that were given
    scores: dict[str, Score]  # of the start, and of each candidate that differs from it
    measured: dict[str, Estimated]
    noise: dict[str, float]  # the best levels on the fitted part, adopted or not
    notes: list[str]


def tune(
    recordings: Sequence[Recording],
    settings: FusionSettings,
    profile: Profile | None,
    workers: Workers,
    outage_s: float | None = None,
) -> Tuning:
    """Find settings that beat the given ones on outages of this length, if there are any."""
    loaded = [in_memory(recording) for recording in recordings]
    clock, notes = _far_clock_offset(loaded, settings, workers)
    start = replace(settings, **clock)
    loaded = [with_final_stamps(recording, start) for recording in loaded]
    surveys = workers("fusing", survey, [(recording, start, profile) for recording in loaded])
    outage_s, fitted, judged = split(loaded, surveys, start, outage_s)

    geometry = fit_geometry(fitted.recordings, start, profile, workers)
    noise = fit_noise(
        # Not waiting for delayed fixes saves a third of the time, and leaves outages as they are.
        replace(start, **geometry.changes, max_latency=0.0),
        noise_levels(surveys),
        lambda label, among: fitted.outages(label, among, profile, workers),
    )
    candidates: dict[str, dict[str, Any]] = {START: {}}
    if geometry.changes:
        candidates[GEOMETRY] = geometry.changes
    if noise:
        candidates[GEOMETRY_AND_NOISE] = {**geometry.changes, **noise}
    among = [replace(start, **changes) for changes in candidates.values()]
    results = dict(zip(candidates, judged.outages("judging", among, profile, workers), strict=True))
    chosen = verdict(
        results,
        judged.independent**-0.5,
        lambda: confirms(judged.recordings, geometry, start, profile, workers),
    )
    return Tuning(
        outage_s,
        chosen,
        changes={**clock, **candidates[chosen]},
        scores={name: score(outages) for name, outages in results.items()},
        measured=geometry.measured,
        noise=noise,
        notes=[*notes, *named_notes(surveys), *geometry.notes],
    )


def verdict(
    results: Mapping[str, Sequence[Outage]], margin: float, confirmed: Callable[[], bool]
) -> str:
    """Choose among candidates by their held-out outages.

    Noise is searched for, so it must win by more than chance. Geometry is measured, and the filter
    soon learns it by itself, so a tie in drift is settled by measuring it again.
    """
    chosen = START
    if GEOMETRY in results and (
        _beats(results[GEOMETRY], results[START], 0.0)
        or (_ties(results[GEOMETRY], results[START]) and confirmed())
    ):
        chosen = GEOMETRY
    noise = results.get(GEOMETRY_AND_NOISE)
    if noise and all(_beats(noise, results[name], margin) for name in (START, chosen)):
        return GEOMETRY_AND_NOISE
    return chosen


def _beats(challenger: Sequence[Outage], holder: Sequence[Outage], margin: float) -> bool:
    """Tell whether the same outages end with less drift, and with a σ that is as honest.

    The mean gain must exceed `margin` times the scatter of the gains, unless the challenger also
    mends a σ that was far too small.
    """
    before, after = dishonesty(holder), dishonesty(challenger)
    if score(challenger).rms_m >= score(holder).rms_m or after > max(before, TOLERATED_DISHONESTY):
        return False
    gains = log_drifts(holder) - log_drifts(challenger)
    mends = max(after, 0.0) < before - TOLERATED_DISHONESTY
    return bool(not margin or mends or gains.mean() > margin * gains.std())


def _ties(challenger: Sequence[Outage], holder: Sequence[Outage]) -> bool:
    """Tell whether the challenger drifts hardly more than the holder does, or expects to.

    Over a few outages the holder may be lucky, and then beats even the true geometry.
    """
    held = score(holder)
    return score(challenger).rms_m <= _TIE * max(held.rms_m, held.sigma_m)


def _far_clock_offset(
    recordings: Sequence[Recording], settings: FusionSettings, workers: Workers
) -> tuple[dict[str, Any], list[str]]:
    """Find a delay too long for the filter to estimate, without which nothing can be compared."""
    found = workers("comparing clocks", estimate_clock_offset, [(r,) for r in recordings])
    offsets = [offset for offset in found if offset is not None]
    if not offsets or max(abs(o - settings.gnss_delay) for o in offsets) < _FAR_OFFSET_S:
        return {}, []
    if np.ptp(offsets) > 2 * _FAR_OFFSET_S:
        raise InputError(
            f"the recordings' GNSS clocks are from {min(offsets):.1f} to {max(offsets):.1f} s off "
            "their IMU's, so no one gnss_delay serves them all; tune them apart"
        )
    delay = round(float(np.median(offsets)), 2)
    note = f"fixes are stamped {delay:g} s later than the IMU, so all trials start from that delay"
    return {"gnss_delay": delay}, [note]
