"""Tables in which the rows of several IMUs take turns."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.text import decode, is_compressed, wide_encoding
from imu_cal_nav.recordings.dialects.rewriting import lines_of, rewritten
from imu_cal_nav.recordings.source import Request
from imu_cal_nav.recordings.tables import numbers
from imu_cal_nav.recordings.tables.layout import split
from imu_cal_nav.recordings.tables.names import recognise
from imu_cal_nav.recordings.tables.text_table import TextTable

_DEVICE = re.compile(
    r"(?:device|imu|node|sensor)[ _-]?(?:name|id|no|nr|number|index|address|addr|tag)\W*[^ -~]*"
    r"|device|imu|mac(?:[ _]?address)?",
    re.IGNORECASE,
)
_MOST_DEVICES = 32
_STRAY_ROWS = 2  # as a total, which a short file shows at both ends
_TAIL_BYTES = 1 << 14
_ROWS_COMPARED = 200
_ROWS_OF_A_DEVICE = 10  # among those, at least; a column with more values is a measurement
_TAKING_TURNS = 0.3  # of the rows differ from the one before in a column that is not named so
_APART = 3.0  # and the readings then jump by this many times their step within one device


def one_device(table: TextTable, request: Request) -> TextTable:
    """Return the rows of the device that --imu-topic names, or refuse to mix several."""
    roles = [column and column.role for column in map(recognise, table.names or ())]
    axis = next((roles.index(role) for role in ("ax", "gx", "mx") if role in roles), None)
    if axis is None or not table.names:
        return table
    triad = [i for i, role in enumerate(roles) if role and re.fullmatch("[agm][xyz]", role)]
    for column, name in enumerate(table.names):
        if _DEVICE.fullmatch(name):
            devices = _named_devices(table, column, axis)
        else:
            devices = [] if roles[column] else _alternating(table, column, triad)
        if 1 < len(devices) <= _MOST_DEVICES:
            return _chosen(table, column, devices, request)
    return table


def _label(cells: list[str], column: int, axis: int) -> str:
    """Return the device of a row that holds a reading."""
    holds_one = max(column, axis) < len(cells) and numbers.is_number(cells[axis])
    return numbers.tidy(cells[column]) if holds_one else ""


def _named_devices(table: TextTable, column: int, axis: int) -> list[str]:
    """Return the values of a column at the file's start and end, since one may follow another."""
    rows = [*table.head, *(split(line, table.layout.delimiter) for line in _last_lines(table.path))]
    if len({row[column] for row in rows if column < len(row)}) < 2:
        return []
    found = Counter(_label(row, column, axis) for row in rows)
    return sorted(name for name, count in found.items() if name and count > _STRAY_ROWS)


def _last_lines(path: Path) -> list[str]:
    with path.open("rb") as file:
        if is_compressed(path) or wide_encoding(file.read(_TAIL_BYTES)):
            return []
        file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
        return decode(file.read()).splitlines()[1:]


def _alternating(table: TextTable, column: int, triads: list[int]) -> list[str]:
    """Return a column's values if the readings show that they stand for devices."""
    rows = [row for row in table.head[:_ROWS_COMPARED] if len(row) > max(column, *triads)]
    labels = np.array([row[column].strip() for row in rows])
    names, switches = sorted(set(labels.tolist())), labels[1:] != labels[:-1]
    if not 1 < len(names) < len(rows) / _ROWS_OF_A_DEVICE or switches.mean() < _TAKING_TURNS:
        return []
    values = np.array([[numbers.value(row[i], numbers.EITHER) for i in triads] for row in rows])
    if not np.isfinite(values).all():
        return []
    within = np.vstack([np.diff(values[labels == name], axis=0) for name in names])
    between = np.diff(values, axis=0)[switches]
    usual, jump = (np.median(np.abs(steps), axis=0) for steps in (within, between))
    return list(map(numbers.tidy, names)) if np.any((jump > _APART * usual) & (usual > 0)) else []


def _chosen(table: TextTable, column: int, devices: list[str], request: Request) -> TextTable:
    wanted, title = request.options.imu_topic, (table.names or [])[column]
    fitting = [name for name in devices if name == wanted]
    fitting = fitting or [name for name in devices if wanted and wanted in name]
    if len(fitting) != 1:
        raise InputError(
            f"{table.place}: column {title} shows several devices: {', '.join(devices)}; "
            "choose one with --imu-topic"
        )
    others = set(devices) - set(fitting)
    request.note(f"{table.place}: the rows of {fitting[0]}, not {', '.join(sorted(others))}")

    def lines() -> Iterator[str]:
        """Other devices' lines go blank, so that messages keep their line numbers."""
        for line in lines_of(table.path, request):
            cells = split(line, table.layout.delimiter)
            yield "\n" if column < len(cells) and numbers.tidy(cells[column]) in others else line

    own = rewritten(Path(table.place), lines(), request, table.layout)
    own.names, own.rate, own.counter = table.names, table.rate, table.counter
    return own
