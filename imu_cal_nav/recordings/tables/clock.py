"""Find a table's time: which column, in which unit, or from the sample rate."""

import math
from dataclasses import replace

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S, Floats
from imu_cal_nav.recordings import units
from imu_cal_nav.recordings.tables import dates
from imu_cal_nav.recordings.tables.columns import Columns
from imu_cal_nav.recordings.tables.stamps import Clock
from imu_cal_nav.recordings.tables.table import SAMPLE_CELLS, TimeColumn, as_numbers, rises_mostly

# The longest step that a sensor is expected to take. Units lie a factor of 1000 apart, so one
# of them always puts the step between this and a thousandth of it.
LONGEST_STEP_S = {"imu": 0.9, "fix": 35.0, "other": 3.5}

_ANOTHER_TOPIC = 5
_ROWS_COMPARED = 1500  # more than a second of most IMUs
_GLANCE = 10  # rows
_UNEVEN = 0.7  # of the usual step
_IN_BURSTS, _RARELY = 0.3, 0.1  # of the steps
_UNIT_NAMES = {9: "seconds", 6: "milliseconds", 3: "microseconds", 0: "nanoseconds"}
_CALENDAR_S = (9e8, 4.2e9)  # 1998 to 2103


class NoTimeError(InputError):
    """A table has no usable time. Work that needs none may read it again at any rate."""


def find_clock(columns: Columns, group: str, sensor: str) -> Clock:
    """Return the clock for one group of columns. `sensor` is a key of LONGEST_STEP_S."""
    table, request = columns.table, columns.request
    rate = (request.options.rate or table.rate) if sensor == "imu" else None
    candidates = _candidates(columns, group)
    if sensor == "imu":
        candidates = _steadiest_first(columns, candidates)
    problem = f"{table.place}: no time column"
    for index in candidates:
        cells, fraction = table.sample(index), _fraction(columns, index)
        times = {*cells, *(table.sample(fraction.column) if fraction else ())}
        if len(times) == 1 and len(cells) > (20 if sensor == "imu" else 1):
            problem = f"{table.place}: the time in column {columns.name(index)} does not advance"
            continue
        dated = bool(cells) and dates.is_moment(cells[0])
        if "clock" not in dates.parts(cells[0]) if dated else columns.role(index) == "date":
            continue
        if sensor == "imu" and _is_coarse(cells) and not fraction:
            if rate is not None:
                request.note(f"{table.place}: --rate replaces column {columns.name(index)}")
                break
            request.note(
                f"{table.place}: many rows share one time in column {columns.name(index)}; "
                "--rate HZ spaces them evenly"
            )
        rivals = [
            columns.name(other)
            for other in candidates
            if other != index and not (fraction and other == fraction.column)
            if {columns.role(other), columns.role(index)} <= {"t", "counted_time"}
        ]
        if rivals and "seconds_elapsed" not in rivals:
            request.note(
                f"{table.place}: the time is from {columns.name(index)}, not {', '.join(rivals)}; "
                "--columns changes that"
            )
        fractions = (fraction,) if fraction else ()
        if dated:
            calendar = _calendar(columns, index)
            return replace(calendar, columns=calendar.columns + fractions)
        power = 9 if fraction else _power(columns, index, sensor, rate)
        if power is None:
            request.note(f"{table.place}: --rate replaces column {columns.name(index)}")
            break
        return Clock((TimeColumn(index, power), *fractions))
    if not candidates and columns.indices("mx"):  # its readings need no time to be calibrated
        rate = request.options.rate or table.rate
    if rate is None:
        remedy = "give --rate HZ, or name one t" if sensor == "imu" else "name one t"
        raise NoTimeError(f"{problem}; {remedy} with --columns")
    if not request.options.rate:
        request.note(f"{table.place}: the rows are timed by the {rate:g} Hz that the file states")
    if table.counter is not None and rises_mostly(_times(columns, table.counter)):
        return Clock((TimeColumn(table.counter, 0),), rate, counts_samples=True)
    return Clock(rate=rate)


def _is_coarse(cells: list[str]) -> bool:
    return 4 * len(set(cells)) < len(cells)


def _times(columns: Columns, index: int, count: int = _ROWS_COMPARED) -> Floats:
    """Return a column's first rows as numbers; dates in seconds. Other text is NaN."""
    cells = columns.table.sample(index, count)
    if cells and dates.is_moment(cells[0]):
        stamps = [
            dates.nanoseconds(cell, "dmy") or dates.nanoseconds(cell, "mdy") for cell in cells
        ]
        return np.array(stamps, float) / NS_PER_S
    return as_numbers(cells)


def _fraction(columns: Columns, index: int) -> TimeColumn | None:
    """Return the column that holds the part of a second, if this one holds whole seconds."""
    if columns.role(index) == "seconds":
        for part in columns.indices("nanoseconds", columns.group(index)):
            return TimeColumn(part, 0)
    for other in (
        i for role in ("counted_time", "nanoseconds", "t") for i in columns.indices(role)
    ):
        power = units.factor("time", columns.unit(other))
        if other == index or power is None or power == 9:
            continue
        if np.any(_times(columns, index, _GLANCE) % 1):
            return None
        whole, part = _times(columns, index), _times(columns, other) * 10.0 ** (power - 9)
        if len(whole) != len(part) or not np.all((whole % 1 == 0) & (part >= 0) & (part < 1)):
            continue
        steps = np.diff(whole)
        if np.mean(steps <= 1) > 1 - _RARELY and np.array_equal(steps > 0, np.diff(part) < 0):
            return TimeColumn(other, int(power))
    return None


def _steadiest_first(columns: Columns, candidates: list[int]) -> list[int]:
    """Prefer a clock that tells the samples apart to one that is coarse or stamps in bursts."""
    filled = [index for index in candidates if columns.table.sample(index)]
    candidates = filled if filled or columns.table.counter is not None else candidates
    if len(candidates) < 2:
        return candidates
    first = candidates[0]
    for index in candidates:  # the column of whole seconds goes before its fraction
        if (fraction := _fraction(columns, index)) and first in (index, fraction.column):
            return [index, *(other for other in candidates if other != index)]
    # Other sensors' stamps are likely on the first clock, so for them bursts are the lesser evil.
    if _is_coarse(columns.table.sample(first)) or (
        not columns.request.aids
        and _uneven_share(_times(columns, first, SAMPLE_CELLS)) > _IN_BURSTS
    ):
        for index in candidates[1:]:
            times = _times(columns, index)
            is_count = not columns.unit(index) and _typical_step(times) == 1
            if rises_mostly(times) and _uneven_share(times) < _RARELY and not is_count:
                return [index, *(other for other in candidates if other != index)]
    return candidates


def _uneven_share(times: Floats) -> float:
    """Return the share of the steps that are far from the usual one."""
    step = _typical_step(times)
    return float(np.mean(~(np.abs(np.diff(times) - step) < _UNEVEN * step))) if step else 1.0


def _candidates(columns: Columns, group: str) -> list[int]:
    """List time columns, best first: a message's own stamp, then the table's."""
    roles = ("stamp", "seconds", "t", "counted_time", "date", "nanoseconds")
    found = [index for role in roles for index in columns.indices(role)]

    def rank(index: int) -> int:
        own, role = columns.group(index), columns.role(index)
        if own and f"{group}/".lower().startswith(f"{own}/".lower()):
            return 0
        if own.startswith("/"):
            return _ANOTHER_TOPIC
        if role == "stamp" or (role == "seconds" and columns.indices("nanoseconds", own)):
            return 1
        return 4 if role in ("date", "nanoseconds") else 2 + bool(own)

    def preference(index: int) -> tuple[int, bool, int, str]:
        """Break ties by name, so that the order of the columns does not matter."""
        name = columns.name(index).lower()
        return rank(index), "elapsed" in name, len(name), name

    fractions = columns.indices("nanoseconds") if columns.indices("seconds") else []
    usable = [index for index in found if rank(index) != _ANOTHER_TOPIC and index not in fractions]
    return sorted(usable, key=preference)


def _calendar(columns: Columns, index: int) -> Clock:
    table, request = columns.table, columns.request
    shown = dates.parts(table.sample(index)[0])
    indices = [index, *([] if "date" in shown else columns.indices("date")[:1])]
    cells = [cell for column in indices for cell in table.sample(column)]
    order = request.options.date_order or dates.order_shown(cells)
    if order is None:
        raise InputError(
            f"{table.place}: the date in {cells[-1]} reads as day/month and as month/day; "
            "give --date-order dmy or mdy"
        )
    daily = len(indices) == 1 and "date" not in shown
    if not daily and "zone" not in shown:
        request.note(f"{table.place}: dates have no time zone and are taken as UTC")
    return Clock(tuple(TimeColumn(column, 0, order) for column in indices), daily=daily)


def _power(columns: Columns, index: int, sensor: str, rate: float | None) -> int | None:
    """Return the power of ten from the column's unit to nanoseconds; None if --rate overrules."""
    table, request, name = columns.table, columns.request, columns.name(index)
    cells = table.sample(index)
    times = as_numbers(cells)
    times = times[np.isfinite(times)]
    step = _typical_step(times)
    falling = np.count_nonzero(np.diff(times) < 0) / max(len(times) - 1, 1)
    if falling > 0.8:
        raise InputError(f"{table.place}: column {name} runs backwards; sort the rows by time")
    if falling > 0.25 and len(times) > 10:
        if rate is not None:
            return None
        raise InputError(
            f"{table.place}: column {name} does not rise like a time; "
            "sort the rows by it, or name the true time with --columns"
        )
    stated = units.factor("time", columns.unit(index) or _exporter_unit(name))
    if stated is None and request.options.time_unit:
        stated = units.factor("time", request.options.time_unit)
    powers = list(_UNIT_NAMES) if stated is None else [int(stated)]
    if stated is None and columns.unit(index).lower() in ("min", "minutes", "h", "hours", "d"):
        raise InputError(f"{table.place}: column {name} must be in s, ms, µs or ns")
    steps = {power: step * 10.0 ** (power - 9) for power in powers}
    if rate is not None and step > 0:
        return next((power for power in powers if 0.5 < steps[power] * rate < 2), None)
    if stated is not None or not len(times):
        return powers[0]
    longest = LONGEST_STEP_S[sensor]
    for power in powers:
        dated = _CALENDAR_S[0] < np.median(times) * 10.0 ** (power - 9) < _CALENDAR_S[1]
        if dated and steps[power] < 6 * longest:
            return power
    if step < longest / 9:
        return 9
    # The standard table has nine decimals, which no smaller unit would need.
    standard = name == "t" and all(len(cell.partition(".")[2]) == 9 for cell in cells)
    if standard and step < 2 * longest:
        return 9
    if sensor == "imu" and math.isclose(step, 1, rel_tol=0.1):
        raise InputError(
            f"{table.place}: column {name} steps by 1, which may be seconds, milliseconds or "
            "a count of samples; give --time-unit s, --time-unit ms or --rate HZ"
        )
    power = next((power for power in powers if steps[power] < longest), 0)
    request.note(
        f"{table.place}: column {name} is taken as {_UNIT_NAMES[power]}, which gives "
        f"{1 / steps[power]:.4g} Hz; --time-unit changes that"
    )
    return power


def _exporter_unit(name: str) -> str:
    """Return the unit that `rostopic echo -p` or PlotJuggler always writes."""
    if name == "%time" or name.startswith("field."):
        return "ns"
    return "s" if name == "__time" else ""


def _typical_step(times: Floats) -> float:
    """Return the step between rows, unmoved by a gap, by bursts or by coarse stamps."""
    if len(times) < 2:
        return 0.0
    lag = max(1, min(16, len(times) // 4))
    step = float(np.median(np.abs(times[lag:] - times[:-lag]))) / lag
    return step or float(np.ptp(times)) / (len(times) - 1)
