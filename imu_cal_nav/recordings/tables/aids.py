"""GNSS and the other aids from a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from imu_cal_nav.core.arrays import stated, unknown
from imu_cal_nav.core.channels import Channel
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import (
    FixSeries,
    Floats,
    ScalarSeries,
    Series,
    Stamps,
    VelocitySeries,
)
from imu_cal_nav.recordings import units
from imu_cal_nav.recordings.channels import declared_channels
from imu_cal_nav.recordings.options import NO_TOPIC
from imu_cal_nav.recordings.source import Thinner
from imu_cal_nav.recordings.tables.clock import find_clock
from imu_cal_nav.recordings.tables.columns import Columns
from imu_cal_nav.recordings.tables.imu import celsius, timed_rows
from imu_cal_nav.recordings.tables.table import NO_STAMP

_FIX_EXTRAS = (
    *("alt", "alt_ellipsoid", "std_e", "std_n", "std_u", "std_h", "std_v"),
    *("var_e", "var_n", "var_u", "covariance_type", "status", "fix_type", "quality"),
)
_VELOCITY_EXTRAS = ("vel_u", "vel_d", "std_vel_e", "std_vel_n", "std_vel_u")
# Without a unit, the Earth's field and atmosphere tell it: the usual size, and the factors in use.
_BY_SIZE = {
    "magnetic": (5e-5, (1, 1e-4, 1e-6, 1e-7, 1e-9)),
    "pressure": (9e4, (1, 1e2, 1e3, 1e5)),
}


class _Rows:
    """The rows of one sensor by role, in the units of the standard tables."""

    def __init__(
        self,
        columns: Columns,
        needed: list[int],
        extras: Sequence[str],
        kind: str,
        beside_imu: bool,
    ) -> None:
        optional = (columns.beside(role, needed[0]) for role in extras)
        self.indices = {columns.role(i): i for i in [*needed, *optional] if i is not None}
        group = columns.group(needed[0])
        beside_imu = beside_imu and not group.startswith("/")  # a topic has rows of its own
        clock = find_clock(columns, group, "imu" if beside_imu else kind)
        parts = [(np.empty(0, np.int64), np.empty((0, len(self.indices))))]
        thinner = Thinner(f"{columns.table.place}: {columns.name(needed[0])}", columns.request)
        previous = unknown(1, len(needed))
        for stamps, values in timed_rows(columns, list(self.indices.values()), clock):
            main = values[:, : len(needed)]
            keep = ~np.isnan(main).all(axis=1)
            if np.any(keep & (stamps == NO_STAMP)):
                columns.request.note(f"{columns.table.place}: rows with no time are left out")
            keep &= stamps != NO_STAMP
            if beside_imu and len(main):  # loggers repeat a slow sensor's value on every IMU row
                keep &= (main != np.vstack([previous, main[:-1]])).any(axis=1)
                previous = main[-1:]
            thinned = thinner.keep(stamps[keep]) if kind == "other" else slice(None)
            parts.append((stamps[keep][thinned], values[keep][thinned]))
        self.stamps: Stamps = np.concatenate([stamps for stamps, _ in parts])
        self._values = np.concatenate([values for _, values in parts])
        self._columns = columns

    def raw(self, role: str) -> Floats:
        """Return a column as it is written."""
        return self._values[:, list(self.indices).index(role)]

    def get(self, *roles: str) -> Floats:
        """Return the first of these columns that exists, or NaN."""
        for role in roles:
            if role in self.indices:
                return self.raw(role) * (self._columns.factor(self.indices[role]) or 1.0)
        return unknown(len(self.stamps))

    def stack(self, *roles: str) -> Floats:
        """Return columns side by side."""
        return np.column_stack([self.get(role) for role in roles])


def table_aids(columns: Columns, beside_imu: bool) -> dict[str, Any]:
    """Return the aids that the table holds, by the name of their channel."""
    aids: dict[str, Any] = {}
    if position := columns.find(("lat", "lon"), "fix"):
        aids["fixes"] = _fixes(_Rows(columns, position, _FIX_EXTRAS, "fix", beside_imu), columns)
    if velocity := columns.find(("vel_e", "vel_n"), "velocity"):
        rows = _Rows(columns, velocity, _VELOCITY_EXTRAS, "fix", beside_imu)
        up = rows.get("vel_u") if "vel_u" in rows.indices else -rows.get("vel_d")
        aids["gnss_velocity"] = VelocitySeries(
            rows.stamps,
            np.column_stack([rows.stack("vel_e", "vel_n"), up]),
            rows.stack("std_vel_e", "std_vel_n", "std_vel_u"),
        )
    elif twist := columns.exported_twist("velocity"):
        rows = _Rows(columns, twist, (), "fix", beside_imu=False)
        enu = rows.stack("twist_x", "twist_y", "twist_z")
        aids["gnss_velocity"] = VelocitySeries(rows.stamps, enu, unknown(len(enu), 3))
    elif position and columns.request.options.velocity_topic != NO_TOPIC:
        aids["gnss_velocity"] = _velocity_from_course(columns, position[0], beside_imu)
    if twist := columns.exported_twist("wheel"):
        rows = _Rows(columns, twist[:1], (), "other", beside_imu=False)
        aids["wheel_speed"] = ScalarSeries(rows.stamps, *rows.stack("twist_x", "std_twist").T)
    for channel in declared_channels():
        names = [column.name for column in channel.columns]
        if names and (found := columns.find(names, channel.topic.option)):
            aids[channel.name] = _declared(channel, columns, found, beside_imu)
    return {name: series for name, series in aids.items() if series is not None and len(series)}


def _declared(channel: Channel, columns: Columns, found: list[int], beside_imu: bool) -> Series:
    """Read the columns that an aid declares."""
    names, quantity = [column.name for column in channel.columns], channel.columns[0].quantity
    std_names = [column.std for column in channel.columns]
    held = beside_imu and not channel.repeats_count
    rows = _Rows(columns, found, list(filter(None, std_names)), "other", held)
    scale: Any = np.array([column.to_si for column in channel.columns])
    if quantity in _BY_SIZE and units.factor(quantity, columns.unit(found[0])) is None:
        values = np.column_stack([rows.raw(name) for name in names])
        scale = _factor_by_size(quantity, np.linalg.norm(values, axis=1), columns)
    else:
        values = rows.stack(*names)
    return channel.series.of(rows.stamps, values * scale, rows.stack(*std_names) * scale)


def table_temperature(columns: Columns) -> ScalarSeries | None:
    """Return a temperature that has rows of its own."""
    found = columns.find(("temperature",), "temperature")
    if not found:
        return None
    rows = _Rows(columns, found, (), "fix", beside_imu=False)
    values = celsius(columns, found[0], rows.raw("temperature"))
    return ScalarSeries(rows.stamps, values, unknown(len(values))) if len(values) else None


def _fixes(rows: _Rows, columns: Columns) -> FixSeries:
    lat, lon = rows.get("lat"), rows.get("lon")
    outside = (np.abs(lat) > 90) | (np.abs(lon) > 360)
    if 2 * np.count_nonzero(outside) > np.count_nonzero(lat):
        first = int(np.argmax(outside))
        raise InputError(
            f"{columns.table.place}: latitude {lat[first]:.10g} and longitude {lon[first]:.10g} "
            "are out of range; they must be decimal degrees, and not swapped"
        )
    lon = np.where((lon > 180) & (lon <= 360), lon - 360, lon)
    std = np.column_stack(
        [rows.get("std_e", "std_h"), rows.get("std_n", "std_h"), rows.get("std_u", "std_v")]
    )
    if "var_e" in rows.indices:
        std = np.sqrt(stated(rows.stack("var_e", "var_n", "var_u")))
        std[rows.get("covariance_type") == 0] = np.nan
    std[std < 0] = np.nan  # phones write -1 for what they do not know
    status = np.clip(np.nan_to_num(rows.get("status")), -2, 2).astype(np.int8)
    status[(rows.get("fix_type") < 2) | (rows.get("quality") == 0)] = -1
    return FixSeries(rows.stamps, lat, lon, rows.get("alt_ellipsoid", "alt"), std, status)


def _velocity_from_course(columns: Columns, anchor: int, beside_imu: bool) -> VelocitySeries | None:
    speed, course = columns.beside("speed", anchor), columns.beside("course", anchor)
    if speed is None or course is None:
        return None
    # Knots and km/h are as common as m/s. Sensor Logger, which has this column, writes m/s.
    if not columns.unit(speed) and "seconds_elapsed" not in columns.names:
        columns.request.note(
            f"{columns.table.place}: column {columns.name(speed)} has no unit and is not used; "
            "name it like speed[m/s] to use it"
        )
        return None
    rows = _Rows(columns, [speed, course], (), "fix", beside_imu)
    size, angle = rows.get("speed"), np.radians(rows.get("course"))
    velocity = np.column_stack([size * np.sin(angle), size * np.cos(angle), size * np.nan])
    # Phones write -1 for what they do not know, and Android a course of exactly 0.
    known = (size >= 0) & (angle > 0)
    return VelocitySeries(rows.stamps, velocity, unknown(len(size), 3))[known]


def _factor_by_size(quantity: str, sizes: Floats, columns: Columns) -> float:
    usual, factors = _BY_SIZE[quantity]
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return 1.0
    size = float(np.median(sizes))
    factor = min(factors, key=lambda factor: abs(np.log(size * factor / usual)))
    if factor != 1:
        columns.request.note(
            f"{columns.table.place}: the {quantity} columns have no known unit; "
            f"from their size, 1 is taken as {factor:g} {'Pa' if quantity == 'pressure' else 'T'}"
        )
    return factor
