"""The page that `evaluate --report` writes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from imu_cal_nav.core.statistics import rms
from imu_cal_nav.evaluation.reports import figures
from imu_cal_nav.evaluation.reports.fuse import add_filter_sections, describe_settings
from imu_cal_nav.evaluation.reports.page import Page
from imu_cal_nav.evaluation.reports.plots import BLUE, GREY, ORANGE, new_figure
from imu_cal_nav.evaluation.reports.tables import ERROR_LABELS, score_table, summary_tables
from imu_cal_nav.evaluation.trials.evaluate import Evaluation, Pass
from imu_cal_nav.evaluation.trials.innovations import tried
from imu_cal_nav.evaluation.trials.outages import Outage
from imu_cal_nav.evaluation.trials.reference import Errors
from imu_cal_nav.evaluation.trials.survey import PLOT_ROWS, Survey
from imu_cal_nav.navigation.aids.catalogue import FIX_AID

DRAWN_RECORDINGS = 5
_DRAWN_CURVES = 200
_DRAWN_OUTAGE_S = 30.0  # or the nearest length that was tried


def write_report(path: str | Path, evaluation: Evaluation) -> None:
    """Write the figures of all recordings together, then draw the first few one by one."""
    surveys, summary = evaluation.surveys, evaluation.summary()
    several = len(surveys) > 1
    page = Page(f"Outages in {f'{len(surveys)} recordings' if several else surveys[0].name}")
    page.notes(evaluation.notes)
    page.facts([("Settings", describe_settings(surveys[0].settings))])
    page.text(
        "GNSS was withheld in windows. The filter is honest if the error it claims is near the "
        "RMS, and about 0.95 of the outages end inside its 95 % ellipse."
    )
    for index, table in enumerate(summary_tables(summary)[:-1]):
        table.add_to(page)
        if index == 0 and evaluation.passes:
            page.figure(_drift_figure(evaluation.by_duration()), "How the horizontal error grows.")
    if several:
        rows = [
            (f"{item['name']}, {row['outage_s']:g} s", row)
            for item in summary["recordings"]
            for row in item["outages"]
        ]
        score_table("Each recording", "Recording, outage", rows).add_to(page)
    if len(surveys) > DRAWN_RECORDINGS:
        page.text(f"The first {DRAWN_RECORDINGS} recordings are drawn below.")
    for item in surveys[:DRAWN_RECORDINGS]:
        _add_recording(page, item, [p for p in evaluation.passes if p.survey is item])
    page.write(path)


def _add_recording(page: Page, item: Survey, passes: Sequence[Pass]) -> None:
    page.heading(f"Track and errors of {item.name}")
    drawn = min(passes, key=lambda p: abs(p.duration_s - _DRAWN_OUTAGE_S), default=None)
    during = [outage.errors for outage in drawn.outages] if drawn else []
    fixes = tried(item.aid_log, FIX_AID)
    which = f"one run of {drawn.duration_s:g} s outages" if drawn else "no outages"
    page.figure(
        figures.track_figure(item.track, fixes, [errors.place for errors in during]),
        f"The track with every fix, and {which}.",
    )
    if during:
        page.figure(
            _error_figure(during, item.origin_ns),
            f"Errors during {which}, inside the 3σ of the filter and the reference together.",
        )
    if (aided := item.truth_errors) is not None:
        page.figure(
            _error_figure([aided[:: len(aided) // PLOT_ROWS + 1]], item.origin_ns),
            "Errors against the truth with nothing withheld, inside their 3σ bands.",
        )
    add_filter_sections(page, item.track, item.status, item.aid_log, item.origin_ns)


def _drift_figure(by_duration: dict[float, list[Outage]]) -> Any:
    columns = min(len(by_duration), 3)
    rows = -(-len(by_duration) // columns)
    figure, panels = new_figure(rows, columns, height=0.4 + 2.8 * rows, squeeze=False)
    for panel, (duration_s, outages) in zip(panels.flat, by_duration.items(), strict=False):
        grid = np.linspace(0, duration_s, 61)[1:]
        times = [o.errors.seconds() + duration_s - o.errors.seconds()[-1] for o in outages]
        pairs = list(zip(times, outages, strict=True))
        drift = np.array([np.interp(grid, t, outage.horizontal) for t, outage in pairs])
        sigma = np.array([np.interp(grid, t, outage.sigma) for t, outage in pairs])
        each = panel.plot(grid, drift[:_DRAWN_CURVES].T, color=GREY, linewidth=0.5, alpha=0.7)
        each[0].set_label("each outage")
        panel.plot(grid, rms(drift), color=ORANGE, linewidth=2, label="RMS")
        panel.plot(grid, rms(sigma), "--", color=BLUE, linewidth=2, label="claimed")
        panel.set(xlabel="time without GNSS (s)", xlim=(0, duration_s), ylim=(0, None))
    for panel in panels.flat[len(by_duration) :]:
        panel.remove()
    for panel in panels[:, 0]:
        panel.set_ylabel("horizontal error (m)")
    panels[0, 0].legend(frameon=False, fontsize=9, loc="upper left")
    return figure


def _error_figure(stretches: Sequence[Errors], origin_ns: int) -> Any:
    """Draw position errors, with velocity and attitude beside them where the reference has any."""
    known = np.isfinite(np.vstack([errors.error for errors in stretches]))
    groups = [first for first in (0, 3, 6) if known[:, first : first + 3].any()]
    figure, panels = new_figure(3, len(groups), height=5.5, sharex=True, squeeze=False)
    for index, errors in enumerate(stretches):
        t, std = figures.since(errors.stamp_ns, origin_ns), errors.std.copy()
        std[:, :3] = np.hypot(std[:, :3], errors.reference_std)
        for (axis, group), panel in np.ndenumerate(panels):
            column = groups[group] + axis
            figures.band(panel, t, std[:, column])
            panel.plot(t, errors.error[:, column], color=BLUE, linewidth=1, label="error")
            panel.set_ylabel(ERROR_LABELS[column])
        if index == 0:
            figures.legend(panels[0, 0])
    for panel in panels[-1]:
        panel.set_xlabel("time (s)")
    return figure
