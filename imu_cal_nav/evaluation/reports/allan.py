"""The plot and the report page of a noise analysis."""

from pathlib import Path
from typing import Any

import numpy as np

from imu_cal_nav.core.arrays import block_means
from imu_cal_nav.evaluation.reports.page import Page
from imu_cal_nav.evaluation.reports.plots import (
    AXIS_COLOURS,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    new_figure,
)
from imu_cal_nav.noise.allan.intervals import CONFIDENCE
from imu_cal_nav.noise.analysis import AxisResult, NoiseAnalysis
from imu_cal_nav.noise.models.ranking import drift_variance
from imu_cal_nav.noise.summary import SI_UNITS, process_text, term_table
from imu_cal_nav.profile.noise import AXES, TERM_FIELDS

_TERM_COLOURS = (GREY, GREEN, ORANGE, "#8e5bb5", "#8c5a3c")
_TRACE_POINTS = 600


def allan_figure(analysis: NoiseAnalysis) -> Any:
    """Return one log-log panel per axis with the measured curve and the fitted terms."""
    sensors = analysis.sensors()
    figure, panels = new_figure(
        len(sensors), 3, height=0.6 + 3.2 * len(sensors), width=11, sharex=True, squeeze=False
    )
    for row, (sensor, axes) in zip(panels, sensors.items(), strict=True):
        row[0].set_ylabel(f"Allan deviation, {SI_UNITS[sensor][2]}")
        for panel, axis in zip(row, axes, strict=True):
            panel.set_title(axis.name, fontsize=10)
            if axis.fit.terms.any():
                _draw_axis(panel, axis)
    for panel in panels[-1]:
        panel.set_xlabel("cluster time τ, s")
    legend = {line.get_label(): line for panel in figure.axes for line in panel.get_lines()}
    if legend:
        panels[-1][1].legend(
            legend.values(),
            legend.keys(),
            loc="upper center",
            bbox_to_anchor=(0.5, -0.2),
            ncol=len(legend),
            frameon=False,
            fontsize=9,
        ).set_in_layout(False)
        figure.supxlabel(" ", fontsize=16)  # room for the legend
    return figure


def _draw_axis(panel: Any, axis: AxisResult) -> None:
    fit, tau = axis.fit, axis.fit.curve.tau
    measured = np.sqrt(fit.curve.variance)
    panel.fill_between(tau, *fit.deviation_interval(), color=BLUE, alpha=0.15, linewidth=0)
    panel.loglog(tau, measured, ".", color=BLUE, markersize=4, label="measured")
    panel.loglog(tau, np.sqrt(fit.variance()), color="black", linewidth=1, label="fit")
    stored = fit.fast_variance(tau) + drift_variance(axis.chosen.processes, tau)
    panel.loglog(tau, np.sqrt(stored), ":", color=RED, linewidth=1.3, label="stored processes")
    parts = np.sqrt(fit.shape.basis(tau)) * fit.terms
    for symbol, part, colour in zip(TERM_FIELDS, parts.T, _TERM_COLOURS, strict=True):
        if part.any():
            panel.loglog(tau, part, "--", color=colour, linewidth=0.9, label=symbol)
    if fit.shape.sinusoids:
        periodic = np.sqrt(fit.shape.periodic(tau))
        panel.loglog(tau, periodic, color="#17a2b8", linewidth=0.6, label="sinusoids")
    panel.set_ylim(measured[measured > 0].min() / 3, measured.max() * 2)


def _trace_figure(analysis: NoiseAnalysis) -> Any:
    blocks, sensors = analysis.survey.blocks, analysis.sensors()
    size = max(len(blocks.time) // _TRACE_POINTS, 1)
    table = block_means(np.column_stack([blocks.time, blocks.temperature, blocks.mean]), size)
    rows = len(sensors) + bool(analysis.temperature)
    figure, panels = new_figure(rows, height=2.0 * rows, sharex=True, squeeze=False)
    for panel, sensor in zip(panels[:, 0], sensors, strict=False):
        levels = table[:, 2:5] if sensor == "gyro" else table[:, 5:]
        for name, level, colour in zip(AXES, levels.T, AXIS_COLOURS, strict=True):
            panel.plot(table[:, 0], level - np.median(level), color=colour, lw=0.7, label=name)
        for bump in analysis.survey.bumps[:_TRACE_POINTS]:
            panel.axvspan(bump.start, bump.end, color=RED, alpha=0.3)
        panel.set_ylabel(f"{sensor}, {SI_UNITS[sensor][2]}")
    panels[0, 0].legend(ncol=3, frameon=False, fontsize=9)
    if analysis.temperature:
        panels[-1, 0].plot(table[:, 0], table[:, 1], color=GREY)
        panels[-1, 0].set_ylabel("°C")
    panels[-1, 0].set_xlabel("time, s")
    return figure


def write_allan_report(path: str | Path, analysis: NoiseAnalysis, notes: list[str]) -> None:
    """Write one self-contained page."""
    curve, page = analysis.survey.curves[0], Page(f"Noise of {analysis.name}")
    page.facts(
        [
            ("samples", f"{curve.count:,}"),
            ("rate, Hz", 1 / curve.period),
            ("duration, s", curve.duration),
            ("temperature, °C", analysis.temperature and analysis.temperature.mean),
        ]
    )
    page.notes(notes)
    page.heading("Allan deviation")
    page.figure(allan_figure(analysis), f"The bands are {CONFIDENCE:.0%} confidence intervals.")
    page.heading("Terms")
    page.text(f"With {CONFIDENCE:.0%} intervals; < marks the upper bound of a term not seen.")
    for sensor, axes in analysis.sensors().items():
        header, *rows = term_table(sensor, axes)
        page.table(header, rows)
    page.heading("The recording")
    page.figure(_trace_figure(analysis), "Means about the median. Bumps are marked in red.")
    page.heading("Processes for the filter")
    page.text("The score is the misfit χ² plus a price for complexity. Parameters are in SI.")
    for axes in analysis.sensors().values():
        for axis in axes:
            page.table(
                [axis.name, "identified by", "states", "χ²", "score", "stored"],
                [
                    [process_text(c), c.method, c.states, c.chi_squared, c.score, mark]
                    for c in axis.candidates
                    for mark in ["yes" if c is axis.chosen else ""]
                ],
            )
    page.write(path)
