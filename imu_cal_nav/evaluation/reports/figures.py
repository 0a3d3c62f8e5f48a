"""The figures of one run of the filter. Times are seconds since `origin_ns`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from imu_cal_nav.core.samples import BIAS_COLUMNS, NS_PER_S, Floats, Stamps, Trajectory
from imu_cal_nav.evaluation.reports.plots import AXIS_COLOURS, BLUE, GREY, ORANGE, RED, new_figure
from imu_cal_nav.evaluation.trials.tracks import geodetic
from imu_cal_nav.geometry import wgs84
from imu_cal_nav.navigation.aids.declaration import REJECTED
from imu_cal_nav.navigation.estimate import MODES
from imu_cal_nav.navigation.records import Record

_DOTS = 6000  # drawn of any one kind
_BAND = "#cfe0f3"


def since(stamp_ns: Stamps, origin_ns: int) -> Floats:
    """Return seconds since an origin."""
    return (stamp_ns - origin_ns) / NS_PER_S


def east_north(place: Sequence[Floats] | Floats, track: Trajectory) -> Floats:
    """Return (latitude, longitude, …) in radians as two rows of metres from a track's start."""
    lat, lon, alt = (column[0] for column in geodetic(track))
    return wgs84.geodetic_to_enu((place[0], place[1], alt), (lat, lon, alt))[:, :2].T


def legend(panel: Any, **options: Any) -> None:
    """Put the key above the axes, where it hides nothing."""
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1, "ncol": 6}
    panel.legend(frameon=False, fontsize=9, **place | options)


def as_map(panel: Any) -> None:
    """Label axes as east and north, at one scale."""
    panel.set(xlabel="east (m)", ylabel="north (m)")
    panel.set_aspect("equal", adjustable="datalim")
    legend(panel)


def band(panel: Any, t: Floats, std: Floats) -> None:
    """Shade ±3σ."""
    panel.fill_between(t, -3 * std, 3 * std, color=_BAND, linewidth=0, label="±3σ")


def _some(rows: Any) -> Any:
    return rows[:: len(rows) // _DOTS + 1]


def _unaided(track: Trajectory) -> Any:
    return track.column("mode") >= MODES.index("coasting")


def track_figure(track: Trajectory, fixes: Record, drifts: Sequence[Floats] = ()) -> Any:
    """Draw the track from above with its fixes, and the places of `drifts` during outages."""
    figure, panel = new_figure(height=6.5)
    path, rejected = east_north(geodetic(track), track), fixes["outcome"] == REJECTED
    used = east_north(_some(fixes[~rejected])["value"].T, track)
    panel.plot(*used, ".", color=GREY, markersize=4, label="fixes")
    panel.plot(*path, color=BLUE, linewidth=1, label="estimate")
    if _unaided(track).any():
        panel.plot(*np.where(_unaided(track), path, np.nan), color=ORANGE, label="without GNSS")
    for index, place in enumerate(drifts):
        drift, label = east_north(place.T, track), None if index else "GNSS withheld"
        panel.plot(*drift, "-o", color=ORANGE, markevery=[-1], markersize=4, label=label)
    panel.plot(*path[:, 0], "s", color="#1c2530", label="start")
    if rejected.any():
        # One wild fix must not shrink the track to a dot.
        reach = max(np.ptp(path, axis=1).max() / 4, 100.0)
        wild = east_north(_some(fixes[rejected])["value"].T, track).T
        wild = np.clip(wild, path.min(axis=1) - reach, path.max(axis=1) + reach)
        panel.plot(*wild.T, "x", color=RED, label="rejected fixes")
    as_map(panel)
    return figure


def innovation_figure(rows: Record, origin_ns: int, labels: Sequence[str]) -> Any:
    """Draw one aid's innovations inside the 3σ that the filter expected of them."""
    present = [i for i in range(len(labels)) if np.isfinite(rows["innovation"][:, i]).any()]
    count = max(len(present), 1)
    figure, panels = new_figure(count, height=0.8 + 1.4 * count, sharex=True, squeeze=False)
    rejected = rows["outcome"] == REJECTED
    fused, refused, every = _some(rows[~rejected]), _some(rows[rejected]), _some(rows)
    for axis, panel in zip(present, panels[:, 0], strict=False):
        unit = np.degrees(1) if "°" in labels[axis] else 1.0
        t, std = since(every["stamp_ns"], origin_ns), every["innovation_std"][:, axis] * unit
        gap = np.diff(t, append=t[-1]) > 5 * np.median(np.diff(t, prepend=t[0] - 1))
        band(panel, t, np.where(gap, np.nan, std))
        values = fused["innovation"][:, axis] * unit
        panel.plot(since(fused["stamp_ns"], origin_ns), values, ".", markersize=2, label="fused")
        limit = 1.5 * max(3 * np.nanpercentile(std, 90), 1e-6)
        if len(refused):
            values = np.clip(refused["innovation"][:, axis] * unit, -0.95 * limit, 0.95 * limit)
            t = since(refused["stamp_ns"], origin_ns)
            panel.plot(t, values, "x", color=RED, markersize=4, label="rejected")
        panel.set(ylabel=labels[axis], ylim=(-limit, limit))
    legend(panels[0, 0])
    panels[-1, 0].set_xlabel("time (s)")
    return figure


def _timelines(track: Trajectory, origin_ns: int, panels: dict[str, dict[str, Floats]]) -> Any:
    figure, axes = new_figure(len(panels), height=0.5 + 1.8 * len(panels), sharex=True)
    t = since(track.stamp_ns, origin_ns)
    for panel, (label, lines) in zip(axes, panels.items(), strict=True):
        for (name, values), colour in zip(lines.items(), AXIS_COLOURS, strict=False):
            panel.plot(t, values, color=colour, linewidth=1, label=name)
        shade = {"color": GREY, "alpha": 0.2, "linewidth": 0}
        panel.fill_between(t, 0, 1, _unaided(track), transform=panel.get_xaxis_transform(), **shade)
        panel.set_ylabel(label)
        legend(panel)
    axes[-1].set_xlabel("time (s)")
    return figure


def _lines(track: Trajectory, names: Sequence[str], *columns: str) -> dict[str, Floats]:
    return dict(zip(names, track.select(*columns).T, strict=True))


def motion_figure(track: Trajectory, origin_ns: int) -> Any:
    """Draw velocity, height and attitude."""
    yaw = track.column("yaw")
    panels = {
        "velocity (m/s)": _lines(track, ("east", "north", "up"), "vel_e", "vel_n", "vel_u"),
        "height (m)": {"above the ellipsoid": track.column("alt")},
        "tilt (°)": _lines(track, ("roll", "pitch"), "roll", "pitch"),
        "yaw (°)": {"from east": np.where(np.abs(np.diff(yaw, prepend=0)) > 180, np.nan, yaw)},
    }
    return _timelines(track, origin_ns, panels)


def uncertainty_figure(track: Trajectory, origin_ns: int) -> Any:
    """Draw the filter's own σ of position and attitude."""
    panels = {
        "position σ (m)": _lines(track, ("east", "north", "up"), "std_e", "std_n", "std_u"),
        "attitude σ (°)": _lines(
            track, ("roll", "pitch", "yaw"), "std_roll", "std_pitch", "std_yaw"
        ),
    }
    figure = _timelines(track, origin_ns, panels)
    for panel in figure.axes:
        panel.set_yscale("log")
    return figure


def bias_figure(track: Trajectory, origin_ns: int) -> Any:
    """Draw the estimated biases."""
    biases = track.select(*BIAS_COLUMNS).T
    panels = {
        "gyro (°/s)": dict(zip("xyz", np.degrees(biases[:3]), strict=True)),
        "accel. (m/s²)": dict(zip("xyz", biases[3:], strict=True)),
    }
    return _timelines(track, origin_ns, panels)
