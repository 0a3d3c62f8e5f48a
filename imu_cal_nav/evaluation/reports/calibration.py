"""What a calibration found: as a summary, as tables, as a figure and as a page."""

from pathlib import Path
from typing import Any

import numpy as np

from imu_cal_nav.calibration.coverage import FACE_NAMES, FACES
from imu_cal_nav.calibration.result import Residuals, Result
from imu_cal_nav.evaluation.reports.page import Page
from imu_cal_nav.evaluation.reports.plots import AXIS_COLOURS, BLUE, GREY, ORANGE, new_figure, style
from imu_cal_nav.evaluation.reports.profile_tables import calibration_tables
from imu_cal_nav.evaluation.reports.tables import Table
from imu_cal_nav.geometry.directions import unit
from imu_cal_nav.profile.calibration_file import calibration_to_data

_MOST_POINTS = 6000  # of a signal


def summary(result: Result) -> dict[str, Any]:
    """Return plain data."""
    return {
        "method": result.method,
        "gravity": result.gravity,
        "poses": None if result.poses is None else len(result.poses),
        "calibration": calibration_to_data(result.calibration),
        "residuals": [item.summary() for item in result.residuals()],
        "statistics": {name: fit.statistics for name, fit in result.fits.items()},
        "unobserved": {name: fit.unobserved for name, fit in result.fits.items()},
        "notes": list(dict.fromkeys(result.all_notes())),
    }


def facts(result: Result) -> list[tuple[str, str]]:
    """Return what was used, by name."""
    pairs = [("Method", result.method)]
    if result.poses is not None:
        seconds = result.poses.duration.sum()
        pairs.append(
            ("Poses", f"{len(result.poses)}" + f", {seconds:.0f} s in all" * bool(seconds))
        )
    if result.gravity:
        pairs.append(("Gravity", f"{result.gravity:.5f} m/s²"))
    for name, fit in result.fits.items():
        known = {key: value for key, value in fit.statistics.items() if np.isfinite(value)}
        if known:
            words = (f"{key.replace('_', ' ')} {value:.3g}" for key, value in known.items())
            pairs.append((f"Fit of the {name}", ", ".join(words)))
    return pairs


def tables(result: Result) -> list[Table]:
    """Tabulate the parameters and the residuals."""
    rows = [
        (f"{name[0].upper()}{name[1:]} ({unit})", *figures)
        for name, unit, *figures in (item.summary().values() for item in result.residuals())
    ]
    header = ("Of", "Count", "Before", "After", "Left out of the fit")
    return [*calibration_tables(result.calibration), Table("RMS residuals", header, rows)]


def figure(result: Result) -> Any:
    """Draw the recording with what was used of it, the directions covered, and the residuals."""
    residuals = result.residuals()
    cover = result.gravity is not None and result.poses is not None
    columns = 3 if len(residuals) > 4 else 2
    top = int(result.session is not None)
    rows = top + -(-(len(residuals) + cover) // columns)
    picture, only = new_figure(height=2.9 * rows, width=11.0)
    only.remove()
    grid = picture.add_gridspec(rows, columns)
    cells = (grid[top + i // columns, i % columns] for i in range(len(residuals) + cover))
    if top:
        _recording(picture.add_subplot(grid[0, :]), result)
    if cover:
        _coverage(picture.add_subplot(next(cells)), result)
    for cell, item in zip(cells, residuals, strict=True):
        _residuals(picture.add_subplot(cell), item)
    for panel in picture.axes:
        style(panel)
    return picture


def write_report(path: str | Path, result: Result, source: str) -> None:
    """Write everything as one page."""
    page = Page(f"Calibration from {source}")
    page.facts(facts(result))
    page.notes(result.all_notes())
    for table in tables(result):
        table.add_to(page)
    page.figure(figure(result), "The recording, and the residuals before and after calibration.")
    page.write(path)


def _recording(panel: Any, result: Result) -> None:
    session, poses = result.session, result.poses
    assert session is not None
    rows = slice(None, None, len(session.time) // _MOST_POINTS + 1)
    if result.method == "temperature":
        panel.plot(session.time[rows], session.temperature[rows], color=BLUE)
        panel.set(xlabel="Time (s)", ylabel="Temperature (°C)")
        return
    assert poses is not None
    for values, axis, colour in zip(session.accel[rows].T, "xyz", AXIS_COLOURS, strict=True):
        panel.plot(session.time[rows], values, color=colour, linewidth=0.8, label=axis)
    for start, stop in zip(session.time[poses.start], session.time[poses.stop - 1], strict=True):
        panel.axvspan(start, stop, color=GREY, alpha=0.2, linewidth=0)
    panel.set(xlabel="Time (s); poses are shaded", ylabel="Raw acceleration")
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _coverage(panel: Any, result: Result) -> None:
    assert result.poses is not None

    def angles(up: Any) -> Any:
        return np.degrees([np.arctan2(up[:, 1], up[:, 0]), np.arcsin(up[:, 2])])

    panel.scatter(
        *angles(unit(result.fits["accel"].triad.correct(result.poses.accel))), c=BLUE, s=16
    )
    for name, place in zip(FACE_NAMES, angles(FACES).T, strict=True):
        panel.annotate(name, place, color=GREY, xytext=(5, 3), textcoords="offset points")
    panel.set(title="Which way was up", xlim=(-195, 205), ylim=(-105, 110))
    panel.set(xlabel="From x towards y (°)", ylabel="Towards z (°)")
    panel.set(xticks=range(-180, 181, 90), yticks=range(-90, 91, 45))


def _residuals(panel: Any, item: Residuals) -> None:
    """Against temperature where there is one; else by size, on a scale that shows before too."""
    many = len(item.after) > 200
    place = np.arange(1, len(item.after) + 1) if item.temperature is None else item.temperature
    series = [("before", item.before, GREY, "."), ("after", item.after, BLUE, ".")]
    if not many:
        series.append(("left out", item.left_out, ORANGE, "x"))
    for label, values, colour, marker in series:
        shown = values if item.temperature is not None else np.maximum(np.abs(values), 1e-6)
        size = 1.5 if many else 5
        panel.plot(place, shown, marker, color=colour, markersize=size, label=label)
    if item.temperature is None:
        panel.set_yscale("log")
        panel.xaxis.get_major_locator().set_params(integer=True)
    panel.set(title=item.name[0].upper() + item.name[1:], ylabel=f"Error ({item.unit})")
    panel.set_xlabel("In order of time" if item.temperature is None else "Temperature (°C)")
    panel.legend(fontsize=8, markerscale=4 if many else 1)
