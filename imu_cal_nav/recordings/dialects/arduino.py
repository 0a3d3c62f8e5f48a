"""What a sketch prints, as a serial monitor saves it: labels, and the IDE's stamps before them."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Floats
from imu_cal_nav.recordings.dialects.headers import TIME_ROLES, dialects_of, renamed
from imu_cal_nav.recordings.dialects.labels import labelled
from imu_cal_nav.recordings.dialects.rewriting import comma_layout, lines_of, rewritten
from imu_cal_nav.recordings.source import Request
from imu_cal_nav.recordings.tables import dates
from imu_cal_nav.recordings.tables.layout import COMMENT, is_value, split
from imu_cal_nav.recordings.tables.names import roles_of
from imu_cal_nav.recordings.tables.text_table import TextTable

_STAMP = re.compile(r'\s*"?\[?(\d\d:\d\d:\d\d[.,:]\d{3})(?:\]|\s*-?>)\s?')
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|\x00")  # colours, and the NULs of a port that opens
_HEAD_LINES = 400
_MANY = 0.1  # of the lines; a sample may take several, with empty ones between
_PAUSE_S, _PAUSE_STEPS = 1.0, 3  # a pause is longer than both: seconds, and usual steps
_ROWS_AVERAGED = 400


def is_serial_output(start: str) -> bool:
    """Tell lines that are stamped, or that label the axes of a sensor."""
    lines = start.split("\n", _HEAD_LINES)[:_HEAD_LINES]
    return _is_stamped(lines) or bool(_labels(lines))


def read_serial_output(path: Path, start: str, request: Request) -> TextTable:
    """Return one row for each sample. The IDE's stamps time them, unless the sketch does."""
    head = start.split("\n", _HEAD_LINES)[:_HEAD_LINES]
    if names := _labels(head):
        times: list[str] = []
        table = rewritten(path, _rows(path, names, times, request), request, comma_layout(names))
    else:
        table = rewritten(path, (_parts(line)[1] for line in lines_of(path, request)), request)
        times = [_parts(line)[0] for line in lines_of(path, request)]
    return _with_stamps(table, times, request) if _is_stamped(head) else table


def _parts(line: str) -> tuple[str, str]:
    line = _INVISIBLE.sub("", line) if "\x1b" in line or "\0" in line else line
    match = _STAMP.match(line)
    return (match[1], line[match.end() :]) if match else ("", line)


def _is_stamped(lines: list[str]) -> bool:
    return sum(_STAMP.match(line) is not None for line in lines) > _MANY * len(lines)


def _roles(names: list[str]) -> set[str]:
    names = next((renamed(names, dialect)[0] for dialect in dialects_of(names)), names)
    return roles_of(names)


def _labels(lines: list[str]) -> list[str]:
    """Return the labels that come again and again, if a triad is among them."""
    texts = (_parts(line)[1] for line in lines if not COMMENT.match(line))
    candidates = (text for text in texts if re.search(r"""[A-Za-z)\]"']\s*[:=]""", text))
    counts = Counter(name for text in candidates for name in labelled(text))
    names = [name for name, count in counts.items() if count > max(1, _MANY * len(lines))]
    if sorted(name[:2].strip().lower() for name in names) == ["x", "y", "z"]:
        return names  # the file's name or the command says which sensor
    roles = _roles(names)
    return names if any({f"{sensor}{axis}" for axis in "xyz"} <= roles for sensor in "agm") else []


def _rows(path: Path, names: list[str], times: list[str], request: Request) -> Iterator[str]:
    """Join lines until a label comes again. Append each row's stamp to `times`."""
    sample: dict[str, str] = {}
    known, line = set(names), "\n"
    for line in lines_of(path, request):
        stamp, text = _parts(line)
        values = {} if COMMENT.match(text) else labelled(text)
        values = {name: value for name, value in values.items() if name in known}
        if values.keys() & sample.keys() - {"time"}:
            yield ",".join(sample.get(name, "") for name in names) + "\n"
            sample = {}
        times += [stamp] if values and not sample else []
        sample = values | sample
    # Without its line feed, the table judges whether the last number was cut.
    yield ",".join(sample.get(name, "") for name in names) + "\n" * line.endswith("\n")


def _with_stamps(table: TextTable, times: list[str], request: Request) -> TextTable:
    """Put a time before each row; `times` has one for each of the table's lines."""
    layout, names = table.layout, table.names
    for text in request.column_lists:
        if text.count(",") + 1 == table.width:
            names = text.split(",")
            request.used_columns.append(text)
            break
    if names is None or _roles(names) & TIME_ROLES:
        table.names = names
        return table
    rows = [
        index >= layout.first_row
        and bool(time)
        and any(map(is_value, split(line, layout.delimiter)))
        for index, (time, line) in enumerate(
            zip(times, lines_of(table.path, request), strict=False)
        )
    ]
    stamps = [dates.nanoseconds(time, "dmy") or 0 for time in itertools.compress(times, rows)]
    even = iter(_evenly(np.unwrap(np.array(stamps, float), period=dates.NS_PER_DAY)).tolist())
    request.note(
        f"{table.place}: the serial monitor stamps lines in bursts; they are spaced evenly"
    )
    lines = (
        f"{round(next(even))}{layout.delimiter}{line}" if is_row else "\n"
        for is_row, line in zip(rows, lines_of(table.path, request), strict=False)
    )
    layout = replace(layout, names=["t [ns]", *names], width=layout.width + 1)
    return rewritten(Path(table.place), lines, request, layout)


def _evenly(stamps: Floats) -> Floats:
    """Follow the mean of each few hundred stamps, in each stretch between pauses."""
    steps = np.diff(stamps)
    longest = max(_PAUSE_S * NS_PER_S, _PAUSE_STEPS * np.median(steps)) if len(steps) else 0.0
    stretches = np.split(stamps, np.flatnonzero(np.abs(steps) > longest) + 1)
    return np.concatenate([_smoothed(part) if len(part) > 2 else part for part in stretches])


def _smoothed(stamps: Floats) -> Floats:
    rows = np.arange(len(stamps))
    groups = np.array_split(rows, len(rows) // _ROWS_AVERAGED + 2)
    knots, means = np.array([(group.mean(), stamps[group].mean()) for group in groups]).T
    period = (means[-1] - means[0]) / (knots[-1] - knots[0])
    return rows * period + np.interp(rows, knots, means - knots * period)
