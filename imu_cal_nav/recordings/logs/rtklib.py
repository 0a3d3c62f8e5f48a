"""RTKLIB solution files (.pos), which Emlid's receivers also write as .LLH."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from imu_cal_nav.core.arrays import stated
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S, FixSeries, Floats, Stamps, VelocitySeries
from imu_cal_nav.geometry.wgs84 import ecef_to_geodetic, rot_ne
from imu_cal_nav.protocols.gnss import GPS_EPOCH_NS, WEEK_S, gps_lead_s
from imu_cal_nav.recordings.source import Request, Source
from imu_cal_nav.recordings.tables.layout import COMMENT, SPACE, Layout, split
from imu_cal_nav.recordings.tables.table import NO_STAMP, TimeColumn
from imu_cal_nav.recordings.tables.text_table import TextTable

_HEADER = re.compile(r"^% *(GPST|UTC|JST)\b.*(?:latitude\(|x-ecef|e-baseline).*", re.MULTILINE)
_ROW = re.compile(
    r"^(?:\d{4}/\d\d/\d\d \d\d:\d\d:|\d{4} +)[\d.]+(?:\s+-?[\d.]+){13,}", re.MULTILINE
)
_FLOAT = 2
# NavSatStatus by Q: none, fixed, float, SBAS, DGPS, single, PPP, dead reckoning.
_STATUS = np.array([-1, 2, 2, 1, 1, 0, 1, -1], np.int8)


def is_rtklib(path: Path, start: str) -> bool:
    """Tell a solution by its header, or by its suffix and rows."""
    by_suffix = {".pos", ".llh"} & set(map(str.lower, path.suffixes)) and _ROW.search(start)
    return bool(_HEADER.search(start) or by_suffix)


def read_rtklib(path: Path, start: str, request: Request) -> Source:
    """Read latitude and longitude, in degrees or with minutes and seconds, or Earth-fixed axes."""
    header = _HEADER.search(start)
    names = header[0] if header else ""
    if "e-baseline" in names or "height=Tokyo" in start:
        raise InputError(f"{path}: write the solution as WGS84 lat/lon/height or x/y/z-ecef")
    if "/geodetic" in start:
        request.note(f"{path}: the heights are above the geoid, not above the ellipsoid")
    stamp_ns, values = _rows(path, start, request)
    scale = header[1] if header else "GPST"
    if scale == "GPST":
        lead = np.array([gps_lead_s(time_ns) for time_ns in stamp_ns.tolist()], np.int64)
        stamp_ns = stamp_ns - lead * NS_PER_S
        request.note(
            f"{path}: GPS time is turned into Unix time (UTC), which is {lead[0]} s behind"
        )
    elif scale == "JST":
        stamp_ns = stamp_ns - 9 * 3600 * NS_PER_S
    if "latitude(d'" in names:
        angles = [np.abs(values[:, i : i + 3]) @ (1, 1 / 60, 1 / 3600) for i in (0, 3)]
        values = np.column_stack([*np.copysign(angles, values[:, [0, 3]].T), values[:, 6:]])
    if values.shape[1] < 11:
        raise InputError(f"{path}: the rows are shorter than those of an RTKLIB solution")
    if count := int((values[:, 3] == _FLOAT).sum()):
        request.note(
            f"{path}: {count} of {len(values)} are float solutions, which often claim too much"
        )
    return Source(str(path), aids=_series(stamp_ns, values, "x-ecef" in names), lacks="only GNSS")


def _rows(path: Path, start: str, request: Request) -> tuple[Stamps, Floats]:
    lines = [line for line in start.split("\n") if line.strip() and not COMMENT.match(line)]
    if not lines:
        raise InputError(f"{path}: the file holds no solutions")
    delimiter = next((mark for mark in ",;" if mark in lines[0]), SPACE)
    cells = split(lines[0], delimiter)
    table = TextTable(path, request, Layout(delimiter, None, len(cells), 0))
    by_week = "/" not in cells[0]
    count = 1 if ":" in cells[0] else 2
    times = [TimeColumn(i) if by_week else TimeColumn(i, 0, "dmy") for i in range(count)]
    blocks = list(table.blocks(range(count, len(cells)), times))
    values, parts = (np.concatenate(arrays) for arrays in zip(*blocks, strict=True))
    known = (parts != NO_STAMP).all(axis=1)
    if by_week:
        parts[:, 0] = parts[:, 0] * WEEK_S + GPS_EPOCH_NS
    return parts.sum(axis=1)[known], values[known]


def _series(stamp_ns: Stamps, values: Floats, earth_fixed: bool) -> dict[str, Any]:
    """Columns: position, Q, satellites, 6 deviations, age, ratio, then velocity, 6 deviations."""
    lat, lon, alt = values[:, :3].T.copy()
    rotation = np.array([[[0.0, 1, 0], [1, 0, 0], [0, 0, 1]]])  # the file has north before east
    if earth_fixed:
        lat, lon, alt = ecef_to_geodetic(values[:, :3])
        rotation, lat, lon = rot_ne(lat, lon), np.degrees(lat), np.degrees(lon)
    status = _STATUS[np.nan_to_num(values[:, 3]).astype(int).clip(0, 7)]
    aids: dict[str, Any] = {
        "fixes": FixSeries(stamp_ns, lat, lon, alt, _std(values[:, 5:11], rotation), status)
    }
    if values.shape[1] >= 22 and values[:, 13:22].any():
        velocity = (rotation @ values[:, 13:16, None])[..., 0]
        series = VelocitySeries(stamp_ns, velocity, _std(values[:, 16:22], rotation))
        aids["gnss_velocity"] = series[status >= 0]
    return aids


def _std(roots: Floats, rotation: Floats) -> Floats:
    """Return east, north and up from the signed square roots of a covariance's six elements."""
    covariance = (roots * np.abs(roots))[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]
    variance = np.diagonal(rotation @ covariance @ rotation.swapaxes(1, 2), axis1=1, axis2=2)
    return np.sqrt(stated(variance))
