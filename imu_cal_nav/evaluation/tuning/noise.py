"""Searches for the noise levels that give the least drift with an honest uncertainty."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.statistics import rms
from imu_cal_nav.evaluation.trials.outages import Outage
from imu_cal_nav.evaluation.trials.survey import Survey
from imu_cal_nav.navigation.aids.catalogue import FIX_AID
from imu_cal_nav.navigation.settings import FusionSettings

# Gives the outages of each of several settings. The text names the work in the progress line.
Trial = Callable[[str, Sequence[FusionSettings]], list[list[Outage]]]

TOLERATED_DISHONESTY = float(np.log(1.5))

_IMU_LEVELS = ("gyro_noise_scale", "accel_noise_scale", "gyro_drift_scale", "accel_drift_scale")
_MOTION_AIDS = {"no_sideslip", "rotor_drag", "fixed_wing"}
_STARTS = np.log([1.0, 4.0, 16.0, 64.0])  # of both white noises
_STEPS = np.log([4.0, 2.5, 1.6])
# A few outages are easily overfitted, so a factor of four must earn 4 % of the drift.
_RESTRAINT = 0.02
_HONESTY = 0.2  # a σ that is wrong by a factor of two costs as much as 10 % of the drift
_RASHNESS = 2.0  # a σ that is too small is worse than drift, and must outweigh the restraint
_LEAST_ERROR = 0.02  # m


def noise_levels(surveys: Sequence[Survey]) -> list[str]:
    """Return the settings of noise that have a say on these recordings."""
    names = list(_IMU_LEVELS)
    if any(_MOTION_AIDS & set(item.status.aids) for item in surveys):
        names.append("motion_model_noise_scale")
    for item in surveys:
        fixes = item.aid_log[item.aid_log["aid"] == FIX_AID]
        if np.mean(fixes["std"][:, 0] == item.settings.gnss_default_std) > 0.5:
            return [*names, "gnss_default_std"]
    return names


def log_drifts(outages: Sequence[Outage]) -> Floats:
    """Return the logarithm of each outage's final error, in which ratios are differences."""
    return np.log(np.hypot([outage.horizontal[-1] for outage in outages], _LEAST_ERROR))


def dishonesty(outages: Sequence[Outage]) -> float:
    """Return the logarithm of the factor by which the errors exceed the σ claimed for them."""
    return 0.5 * float(np.log(np.mean([outage.chi_squared for outage in outages]) / 2 + 1e-6))


def _cost(outages: Sequence[Outage]) -> float:
    """Weigh the RMS, which the worst outages rule, equally with the typical outage."""
    logs, excess = log_drifts(outages), dishonesty(outages)
    drift = float(np.log(rms(np.exp(logs))) + logs.mean()) / 2
    rash = max(excess, 0.0)
    return drift + _HONESTY * excess**2 + _RASHNESS * rash**2


def fit_noise(settings: FusionSettings, names: Sequence[str], trial: Trial) -> dict[str, float]:
    """Return the levels that should change.

    This is a pattern search on their logarithms. Unlike scipy's local methods it tries a whole
    round at once, which keeps many cores busy, and it is not misled by the steps that gates cause.
    """

    batches = itertools.count(1)

    def changes(point: Floats) -> dict[str, Any]:
        specs, found = settings.specs(), {}
        for name, factor in zip(names, np.exp(point), strict=True):
            level = np.clip(getattr(settings, name) * factor, specs[name].low, specs[name].high)
            if abs(factor - 1) > 0.1:
                found[name] = float(f"{level:.2g}")
        return found

    def costs(points: Floats) -> Floats:
        label = f"fitting noise, step {next(batches)} of {1 + 2 * len(_STEPS)}"
        results = trial(label, [replace(settings, **changes(point)) for point in points])
        measured = np.nan_to_num([_cost(outages) for outages in results], nan=np.inf)
        return measured + _RESTRAINT * np.sum(points**2, axis=1)

    # With far too little noise the filter rejects good fixes, and small steps lead nowhere.
    starts: Floats = np.outer(_STARTS, np.isin(names, _IMU_LEVELS[:2]).astype(float))
    found = costs(starts)
    best, least = starts[found.argmin()], found.min()
    for step in _STEPS:
        moves = step * np.eye(len(names))
        singles = best + np.vstack([moves, -moves])
        single_costs = costs(singles)
        up, down = single_costs.reshape(2, -1)
        together = step * np.where(up < down, 1.0, -1.0) * (np.minimum(up, down) < least)
        # Scaling all levels alike mends σ and leaves the drift, which no single move does.
        joint = best + np.array([together, together / 2, moves.sum(0) / 2, -moves.sum(0) / 2])
        points, found = np.vstack([singles, joint]), np.append(single_costs, costs(joint))
        if found.min() < least:
            best, least = points[found.argmin()], found.min()
    return changes(best)
