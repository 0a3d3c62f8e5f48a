"""Runs the filter with GNSS withheld, and sums up how far it drifts and how well it knows that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Floats, Recording
from imu_cal_nav.core.statistics import rms
from imu_cal_nav.evaluation.trials.reference import Errors, fused_track
from imu_cal_nav.evaluation.trials.survey import Window
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.timing.gnss_clock import from_receivers
from imu_cal_nav.profile.model import Profile

CHI_SQUARED_95 = 5.991  # two degrees of freedom
# GNSS stays hidden a little past the last comparison, so that the next fix cannot help it.
_GUARD_NS = 3 * NS_PER_S // 10


@dataclass(frozen=True, eq=False)
class Outage:
    """The errors during one window."""

    window: Window
    errors: Errors

    @property
    def horizontal(self) -> Floats:
        """The horizontal error at each comparison."""
        return np.linalg.norm(self.errors.error[:, :2], axis=1)

    @property
    def sigma(self) -> Floats:
        """The RMS horizontal error that the filter expects at each comparison."""
        return np.linalg.norm(self.errors.std[:, :2], axis=1)

    @property
    def chi_squared(self) -> float:
        """The squared horizontal error at the end, in units of the filter's and reference's σ."""
        errors = self.errors
        variance = errors.std[-1, :2] ** 2 + errors.reference_std[-1, :2] ** 2
        return float(np.sum(errors.error[-1, :2] ** 2 / variance))


@dataclass(frozen=True)
class Score:
    """The horizontal error at the end of several outages."""

    outages: int
    rms_m: float
    median_m: float
    max_m: float
    sigma_m: float  # the RMS error that the filter expects
    inside_95: float  # the share of outages that end inside the filter's 95 % ellipse
    percent_of_distance: float
    vertical_rms_m: float


def score(outages: Sequence[Outage]) -> Score:
    """Sum up outages of one length."""
    drift = np.array([outage.horizontal[-1] for outage in outages])
    return Score(
        outages=len(outages),
        rms_m=float(rms(drift)),
        median_m=float(np.median(drift)),
        max_m=float(drift.max()),
        sigma_m=float(rms([outage.sigma[-1] for outage in outages])),
        inside_95=float(np.mean([outage.chi_squared <= CHI_SQUARED_95 for outage in outages])),
        percent_of_distance=float(100 * drift.sum() / sum(o.window.distance for o in outages)),
        vertical_rms_m=float(rms([outage.errors.error[-1, 2] for outage in outages])),
    )


def run_outages(
    recording: Recording, settings: FusionSettings, profile: Profile | None, windows: list[Window]
) -> list[Outage]:
    """Fuse a recording that is in memory, with all that GNSS receivers give hidden in windows."""
    edges = [ns for w in windows for ns in (w.start_ns, w.end_ns + _GUARD_NS)]
    shown = {
        name: series[np.searchsorted(edges, series.stamp_ns) % 2 == 0]
        for name, series in from_receivers(recording).items()
    }
    run, track = fused_track(recording.with_series(shown), settings, profile)
    return [Outage(window, window.reference.errors(run, track)) for window in windows]
