"""Write a trajectory as a GeoJSON line (RFC 7946), for maps."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Trajectory
from imu_cal_nav.recordings.tables.writer import output_file

_STEP_NS = NS_PER_S // 10  # map viewers choke on a point for every IMU sample


def write_geojson(path: Path, chunks: Iterable[Trajectory]) -> None:
    """Write ten points a second and the last one. The line is cut where it crosses ±180°."""
    parts, slot, last = [np.empty((0, 4))], -1, np.empty((0, 4))
    for chunk in chunks:
        chunk = chunk[np.isfinite(chunk.select("lat", "lon")).all(axis=1)]
        if len(chunk):
            slots = chunk.stamp_ns // _STEP_NS
            points = np.column_stack([chunk.stamp_ns / NS_PER_S, chunk.select("lon", "lat", "alt")])
            first_in_slot = np.diff(slots, prepend=slot) != 0
            parts.append(points[first_in_slot])
            slot, last = int(slots[-1]), points[:0] if first_in_slot[-1] else points[-1:]
    points = np.vstack([*parts, last])
    coordinates = np.column_stack([points[:, 1:3].round(9), points[:, 3].round(4)])
    if not np.isfinite(coordinates).all():
        coordinates = coordinates[:, :2]
    crossings = np.flatnonzero(np.abs(np.diff(coordinates[:, 0])) > 180) + 1
    # A line needs two points.
    lines = [line.tolist() * (1 + (len(line) == 1)) for line in np.split(coordinates, crossings)]
    features = []
    if len(points):
        kind, shape = ("LineString", lines[0]) if len(lines) == 1 else ("MultiLineString", lines)
        span = {"start_time_s": points[0, 0], "end_time_s": points[-1, 0]}
        geometry = {"type": kind, "coordinates": shape}
        features.append({"type": "Feature", "properties": span, "geometry": geometry})
    with output_file(path) as file:
        file.write(json.dumps({"type": "FeatureCollection", "features": features}).encode() + b"\n")
