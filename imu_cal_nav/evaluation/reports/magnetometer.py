"""What a magnetometer's calibration found: as a summary, as tables, as a figure and as a page."""

from pathlib import Path
from typing import Any

import numpy as np

from imu_cal_nav.calibration.magnetometer.result import MagnetometerResult
from imu_cal_nav.core.units import MICROTESLA
from imu_cal_nav.evaluation.reports.page import Page
from imu_cal_nav.evaluation.reports.plots import BLUE, GREY, RED, new_figure
from imu_cal_nav.evaluation.reports.profile_tables import magnetometer_table
from imu_cal_nav.evaluation.reports.tables import Table
from imu_cal_nav.profile.magnetometer_file import magnetometer_to_data

_MOST_POINTS = 4000


def summary(result: MagnetometerResult) -> dict[str, Any]:
    """Return plain data. Angles are in degrees."""
    found = result.alignment
    return {
        "method": "magnetometer",
        "readings": len(result.raw),
        "outliers": int(np.sum(~result.used)),
        "coverage": result.coverage,
        "spread": result.spreads(),
        "magnetometer": magnetometer_to_data(result.magnetometer),
        "alignment": found
        and {
            "rotation": found.rotation,
            "std": np.degrees(found.std),
            "dip": found.dip and np.degrees(found.dip),
            "delay": found.delay,
        },
        "notes": result.notes,
    }


def facts(result: MagnetometerResult) -> list[tuple[str, str]]:
    """Return what was used and how well it fits, by name."""
    planar, spreads = result.magnetometer.planar, result.spreads()
    pairs = [
        ("Method", "magnetometer" + ", planar" * planar),
        ("Readings", f"{len(result.raw):,}, of which {np.sum(~result.used):,} are outliers"),
        ("Coverage", f"{result.coverage:.0%} of the {'headings' if planar else 'directions'}"),
        (
            f"Spread of the {'horizontal ' * planar}strength",
            f"{spreads['before']:.2%} before, {spreads['after']:.2%} after, "
            f"{spreads['after_without_outliers']:.2%} without the outliers",
        ),
    ]
    if found := result.alignment:
        dip = "" if found.dip is None else f"; the field dips by {np.degrees(found.dip):.1f}°"
        pairs.append(("Rotation to the IMU", f"found to ± {np.degrees(found.std):.2f}°{dip}"))
    return pairs


def tables(result: MagnetometerResult) -> list[Table]:
    """Tabulate the parameters."""
    return [magnetometer_table(result.magnetometer)]


def figure(result: MagnetometerResult) -> Any:
    """Draw the readings from three sides, the directions covered, and the strength."""
    model, rows = result.magnetometer, slice(None, None, len(result.raw) // _MOST_POINTS + 1)
    raw, used = result.raw[rows] / model.gain / MICROTESLA, result.used[rows]
    field = result.corrected()[rows] / MICROTESLA
    picture, (sides, (directions, strength, spare)) = new_figure(2, 3, height=7.0, width=11.0)
    for panel, axes in zip(sides, ([0, 1], [0, 2], [1, 2]), strict=True):
        for label, values, colour in (("raw", raw, GREY), ("corrected", field, BLUE)):
            panel.plot(*values[used][:, axes].T, ".", color=colour, markersize=2, label=label)
        panel.set(xlabel=f"{'xyz'[axes[0]]} (µT)", ylabel=f"{'xyz'[axes[1]]} (µT)")
        panel.set_aspect("equal", adjustable="datalim")
    sides[0].legend(fontsize=8, markerscale=4)
    x, y, z = field[used].T
    angles = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    directions.plot(*angles, ".", color=BLUE, markersize=2)
    directions.set(title="Where the field pointed", xlim=(-180, 180), ylim=(-90, 90))
    directions.set(xlabel="From x towards y (°)", ylabel="Towards z (°)")
    spare.remove()
    strength.set_subplotspec(strength.get_gridspec()[1, 1:])
    size, order = model.strengths(field), np.arange(len(result.raw))[rows]
    for label, chosen, colour in (("used", used, BLUE), ("outliers", ~used, RED)):
        strength.plot(order[chosen], size[chosen], ".", color=colour, markersize=2, label=label)
    strength.set(title="Corrected strength", xlabel="Reading", ylabel="µT")
    strength.set_ylim(size[used].mean() + np.ptp(size[used]) * np.array([-1.5, 1.5]) + (0, 1e-6))
    strength.legend(fontsize=8, markerscale=4)
    return picture


def write_report(path: str | Path, result: MagnetometerResult, source: str) -> None:
    """Write everything as one page."""
    page = Page(f"Magnetometer calibration from {source}")
    page.facts(facts(result))
    page.notes(result.notes)
    for table in tables(result):
        table.add_to(page)
    page.figure(figure(result), "The readings before and after, their directions and strength.")
    page.write(path)
