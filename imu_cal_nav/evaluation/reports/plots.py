"""Figures in one style, made without pyplot so that they need no display."""

from pathlib import Path
from typing import Any

from imu_cal_nav.core.errors import InputError, require
from imu_cal_nav.core.files import atomic_path

BLUE, ORANGE, GREEN, RED, GREY = "#1f66b0", "#e08214", "#2a9d6f", "#c9302c", "#8a949e"
AXIS_COLOURS = (BLUE, ORANGE, GREEN)  # x, y, z
PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_DPI = 120


def new_figure(
    rows: int = 1, columns: int = 1, *, height: float = 3.5, width: float = 10.0, **subplots: Any
) -> tuple[Any, Any]:
    """Return a figure, sized in inches, and its axes as `Figure.subplots` gives them."""
    figure = require("matplotlib.figure", "drawing").Figure(
        figsize=(width, height), constrained_layout=True
    )
    axes = figure.subplots(rows, columns, **subplots)
    for panel in figure.axes:
        style(panel)
    return figure, axes


def style(panel: Any) -> None:
    """Give axes a light grid and no box."""
    panel.grid(color="#e4e8ec", linewidth=0.7)
    panel.set_axisbelow(True)
    panel.spines[["top", "right"]].set_visible(False)
    panel.tick_params(labelsize=9)


def check_plot_name(path: str) -> None:
    """Refuse, before long work, a name that tells no format."""
    if Path(path).suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"{path}: for a plot, end the name with {' or '.join(PLOT_SUFFIXES)}")


def save_plot(path: str | Path, figure: Any) -> None:
    """Write a figure atomically."""
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=_DPI)
