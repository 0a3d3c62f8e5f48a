"""The page that `fuse --report` writes. Its sections also serve the page of `evaluate`."""

from pathlib import Path

import numpy as np

from imu_cal_nav.core.arrays import runs
from imu_cal_nav.core.samples import Recording, Trajectory
from imu_cal_nav.evaluation.reports import figures
from imu_cal_nav.evaluation.reports.page import Page
from imu_cal_nav.evaluation.trials.innovations import AID_HEADER, aid_scores, tried
from imu_cal_nav.evaluation.trials.survey import PLOT_ROWS
from imu_cal_nav.evaluation.trials.tracks import Thinner
from imu_cal_nav.navigation.aids.catalogue import AIDS, FIX_AID
from imu_cal_nav.navigation.aids.declaration import REJECTED
from imu_cal_nav.navigation.estimate import MODES
from imu_cal_nav.navigation.offline.replay import FusionRun
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.status import Estimated, Status

_LISTED_REJECTIONS = 20
_OTHER_UNITS = {"wind": "m/s"}


class FuseReport:
    """Collects a trajectory of any length in bounded memory, then writes its page."""

    def __init__(self, recording: Recording, settings: FusionSettings) -> None:
        self._recording, self._settings = recording, settings
        self._thinner = Thinner(PLOT_ROWS)
        self._rows_by_mode = np.zeros(len(MODES))

    def add(self, chunk: Trajectory) -> None:
        """Take the next rows of the trajectory."""
        self._thinner.add(chunk)
        self._rows_by_mode += np.bincount(chunk.column("mode").astype(int), minlength=len(MODES))

    def write(self, path: str | Path, run: FusionRun) -> None:
        """Write the page, once the run has been read to its end."""
        track, page = self._thinner.track(), Page(f"Fusion of {self._recording.name}")
        origin_ns, shares = int(track.stamp_ns[0]), self._rows_by_mode / self._thinner.seen
        page.notes([*self._recording.notes, *run.notes])
        modes = [f"{mode} {share:.1%}" for mode, share in zip(MODES, shares, strict=True) if share]
        page.facts(
            [
                ("Estimates", f"{self._thinner.seen:,} over {np.ptp(track.seconds()):.1f} s"),
                ("Time in each mode", ", ".join(modes)),
                ("Resets", run.status.resets),
                ("Settings", describe_settings(self._settings)),
            ]
        )
        page.heading("Track")
        page.figure(
            figures.track_figure(track, tried(run.aid_log, FIX_AID)),
            "The path of base_link. A rejected fix that is far away is drawn at the edge.",
        )
        page.figure(
            figures.motion_figure(track, origin_ns),
            "The motion since the first estimate. Grey marks time without GNSS.",
        )
        page.figure(figures.uncertainty_figure(track, origin_ns), "The filter's own uncertainty.")
        add_filter_sections(page, track, run.status, run.aid_log, origin_ns)
        page.write(path)


def describe_settings(settings: FusionSettings) -> str:
    """List the settings that are not at their defaults."""
    changed = [f"{name}: {value}" for name, value in settings.changed().items()]
    return "; ".join(changed) or "the defaults"


def describe_estimate(name: str, estimate: Estimated) -> str:
    """Word an estimate with its σ and unit."""
    spec = FusionSettings.specs().get(name)
    pairs = zip(estimate.value, estimate.std, strict=True)
    text = ", ".join(f"{value:.3f} ± {std:.3f}" for value, std in pairs)
    return f"{text} {spec.unit if spec else _OTHER_UNITS.get(name, '')}".rstrip()


def add_filter_sections(
    page: Page, track: Trajectory, status: Status, log: Record, origin_ns: int
) -> None:
    """Add innovations, rejected fixes, biases and the other estimates."""
    page.heading("Innovations")
    page.text(
        "An innovation is a measurement less the filter's prediction of it. Nearly all should lie "
        "inside the band with no pattern, and their RMS should be about 1 σ."
    )
    scores = aid_scores([status], log)
    page.table(AID_HEADER, [(name, *score.values()) for name, score in scores.items()])
    for index, aid in enumerate(AIDS):
        if len(measurements := tried(log, index)):
            page.figure(
                figures.innovation_figure(measurements, origin_ns, aid.rows),
                f"Errors against {aid.name}, inside their 3σ band.",
            )
    _add_rejected_fixes(page, tried(log, FIX_AID), origin_ns)
    page.heading("Biases and other estimates")
    page.figure(figures.bias_figure(track, origin_ns), "Estimated biases, in the IMU's axes.")
    page.facts((name, describe_estimate(name, found)) for name, found in status.estimated.items())


def _add_rejected_fixes(page: Page, fixes: Record, origin_ns: int) -> None:
    page.heading("Rejected fixes")
    streaks = [fixes[a:b] for a, b in zip(*runs(fixes["outcome"] == REJECTED), strict=True)]
    page.text(f"{sum(map(len, streaks)) or 'None'} of {len(fixes)} fixes were rejected.")
    if len(streaks) > _LISTED_REJECTIONS:
        page.text(f"These are the {_LISTED_REJECTIONS} longest of {len(streaks)} runs of them.")
    rows = []
    for streak in sorted(streaks, key=len, reverse=True)[:_LISTED_REJECTIONS]:
        first, last = figures.since(streak["stamp_ns"][[0, -1]], origin_ns)
        offset = streak["innovation"][:, :2]
        sigmas = np.abs(offset / streak["innovation_std"][:, :2]).max()
        metres = np.linalg.norm(offset, axis=1).max()
        rows.append((f"{first:.2f}", f"{last:.2f}", len(streak), metres, sigmas))
    if rows:
        header = ("From (s)", "To (s)", "Fixes", "Furthest off (m)", "Furthest off (σ)")
        page.table(header, sorted(rows, key=lambda row: float(row[0])))
