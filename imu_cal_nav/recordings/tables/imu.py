"""IMU samples from a table."""

from collections.abc import Iterator, Sequence

import numpy as np

from imu_cal_nav.core.arrays import unknown
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats, ImuSeries, Stamps
from imu_cal_nav.recordings import units
from imu_cal_nav.recordings.options import NO_TOPIC
from imu_cal_nav.recordings.source import TRIADS, ImuStream
from imu_cal_nav.recordings.tables.clock import find_clock
from imu_cal_nav.recordings.tables.columns import Columns
from imu_cal_nav.recordings.tables.stamps import Clock, Stamper
from imu_cal_nav.recordings.tables.table import FAILED, NO_STAMP, Block


def imu_streams(columns: Columns) -> list[ImuStream]:
    """Return one stream, or one for each triad where they fill different rows."""
    found = {triad: columns.find([triad[0] + axis for axis in "xyz"], "imu") for triad in TRIADS}
    triads = {triad: indices for triad, indices in found.items() if indices}
    if len(triads) == 2 and columns.table.alternate(triads["gyro"][0], triads["accel"][0]):
        return [_stream(columns, {triad: indices}) for triad, indices in triads.items()]
    return [_stream(columns, triads)] if triads else []


def timed_rows(
    columns: Columns, indices: Sequence[int], clock: Clock
) -> Iterator[tuple[Stamps, Floats]]:
    """Stream some columns with their stamps, which are NO_STAMP where the time is missing."""

    table, request = columns.table, columns.request

    def stamped(blocks: Iterator[Block]) -> Iterator[tuple[Stamps, Floats]]:
        stamper = Stamper(clock, lambda text: request.note(f"{table.place}: {text}"))
        for values, parts in blocks:
            if not clock.columns:  # a row of empty cells is no sample, and takes no time
                filled = ~np.isnan(values).all(axis=1)
                values, parts = values[filled], parts[filled]
            values[values == FAILED] = np.nan
            yield stamper.stamps(parts), values

    return stamped(table.blocks(indices, clock.columns))


def celsius(columns: Columns, index: int, values: Floats) -> Floats:
    """Convert a temperature column."""
    unit = units.simplified(columns.unit(index))
    unit = unit if unit.isascii() else unit[-1]  # a degree sign from another code page
    return values * (units.factor("temperature", unit) or 1) + units.CELSIUS_OFFSETS.get(unit, 0)


def _stream(columns: Columns, triads: dict[str, list[int]]) -> ImuStream:
    table = columns.table
    axes = [index for indices in triads.values() for index in indices]
    empty = [columns.name(index) for index in axes if not table.sample(index)]
    if len(empty) % 3 > 0:
        raise InputError(f"{table.place}: column {empty[0]} is empty")
    clock = find_clock(columns, columns.group(axes[0]), "imu")
    extras: dict[str, int] = {}
    for role in ("temperature", "qw", "qx", "qy", "qz", "orientation_variance"):
        if (index := columns.beside(role, axes[0])) is not None:
            extras[role] = index
    if columns.request.options.temperature_topic == NO_TOPIC:
        extras.pop("temperature", None)
    slots = {role: len(axes) + slot for slot, role in enumerate(extras)}

    def series(stamps: Stamps, values: Floats) -> ImuSeries:
        gyro = values[:, :3] if "gyro" in triads else unknown(len(stamps), 3)
        accel = values[:, len(axes) - 3 : len(axes)] if "accel" in triads else gyro * np.nan
        temperature = quat = None
        if "temperature" in slots:
            temperature = celsius(columns, extras["temperature"], values[:, slots["temperature"]])
        if all(f"q{axis}" in slots for axis in "wxyz"):
            quat = values[:, [slots[f"q{axis}"] for axis in "wxyz"]]
            if "orientation_variance" in slots:
                quat[values[:, slots["orientation_variance"]] == -1] = np.nan
            quat[~quat.any(axis=1)] = np.nan
        return ImuSeries(stamps, gyro, accel, temperature, quat)

    def complete(rows: Iterator[tuple[Stamps, Floats]]) -> Iterator[ImuSeries]:
        dropped = 0
        for stamps, values in rows:
            finite = np.isfinite(values[:, : len(axes)])
            if not finite.all() or (stamps == NO_STAMP).any():
                good = finite.all(axis=1) & (stamps != NO_STAMP)
                dropped += int(np.count_nonzero(finite.any(axis=1) & ~good))
                stamps, values = stamps[good], values[good]
            if len(stamps):
                yield series(stamps, values)
        if dropped:
            columns.request.note(f"{table.place}: {dropped} IMU rows lack a value and are left out")

    factors = {}
    for triad, indices in triads.items():
        stated = [columns.factor(index) for index in indices]
        if any(stated):  # a unit over one axis holds for all three
            factors[triad] = np.array([factor or max(filter(None, stated)) for factor in stated])
    wanted = [*axes, *extras.values()]
    return ImuStream(
        table.place,
        lambda: complete(timed_rows(columns, wanted, clock)),
        tuple(triads),
        table.row_count_hint,
        factors,
    )
