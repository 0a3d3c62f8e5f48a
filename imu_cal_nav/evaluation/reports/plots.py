"""Figures in one style, made without pyplot so that they need no display."""

from typing import Any

from imu_cal_nav.core.errors import require

BLUE, ORANGE, GREEN, RED, GREY = "#1f66b0", "#e08214", "#2a9d6f", "#c9302c", "#8a949e"
AXIS_COLOURS = (BLUE, ORANGE, GREEN)  # x, y, z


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
