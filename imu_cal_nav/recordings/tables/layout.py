"""Find the delimiter, header and first row of a text table from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings import units
from imu_cal_nav.recordings.tables import dates, numbers
from imu_cal_nav.recordings.tables.names import recognise

SPACE = " "  # any run of blanks and tabs
COMMENT = re.compile(rf"""^[ \t]*"?(?!{numbers.ERROR})(?:#|%|//)""", re.MULTILINE)

MAX_COLUMNS = 10_000

_DELIMITERS = (";", "\t", ",", "|", SPACE)
_DIGIT = re.compile(r"\d(?!!)")  # but not that of #DIV/0!
_TRIAL_CELLS = 400
_MAX_TITLE_LINES = 1000
_MAX_TITLE_CELLS = 10_000
_NAME_WITH_UNIT = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s{0,3}[(\[][^)\]]{0,40}[)\]])?')


@dataclass(frozen=True)
class Layout:
    """How a text table is written."""

    delimiter: str
    names: list[str] | None  # None without a header
    width: int
    first_row: int  # lines before the data


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line."""
    if '"' not in line:
        return line.split(None if delimiter == SPACE else delimiter)
    if delimiter == SPACE:
        line = line.replace("\t", SPACE).strip()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell past the module's size limit
        return line.split(delimiter)


def count_lines(data: bytes) -> int:
    """Count line feeds, several times faster than bytes.count."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def is_value(cell: str) -> bool:
    """Tell a number or a date from a word."""
    return numbers.is_number(cell) or dates.is_moment(cell)


def find_layout(lines: list[str], place: str, with_aids: bool = False) -> Layout:
    """Work out the layout, or say why the text is no table."""
    if any(len(line) > MAX_COLUMNS < max(map(line.count, ";\t,|")) for line in lines):
        raise InputError(f"{place}: a line has over the limit of {MAX_COLUMNS:,} columns")
    rows = [line for line in lines if not COMMENT.match(line) and _DIGIT.search(line)]
    trials = {delimiter: _trial(rows, delimiter) for delimiter in _DELIMITERS}
    best = max(score for score, _ in trials.values())
    if best == 0:
        cause = "has no rows of numbers" if any(map(str.strip, lines)) else "is empty"
        raise InputError(f"{place}: the file {cause}")
    # Tabs that only align the columns are read as blanks.
    layouts = [
        _with_header(lines, delimiter, width, place, with_aids)
        for delimiter, (score, width) in trials.items()
        if score == best or (delimiter == SPACE and trials["\t"][0] == best and score > 0)
    ]
    found = [layout for layout in layouts if isinstance(layout, Layout)]
    if found and found[0].names is None and found[0].delimiter == SPACE and trials["\t"][0]:
        # Blanks within a cell, as in a date, can outscore the tabs that the header agrees with.
        by_tabs = _with_header(lines, "\t", trials["\t"][1], place, with_aids)
        if isinstance(by_tabs, Layout) and by_tabs.names:
            return by_tabs
    if found:
        return found[0]
    raise InputError(str(layouts[0]))


def _trial(rows: list[str], delimiter: str) -> tuple[float, int]:
    """Return the values per line that the delimiter gives, and the usual number of cells."""
    values: Counter[int] = Counter()
    cells_seen = lines_seen = 0
    # From the end, away from the titles. The very last line may be cut off.
    for line in reversed(rows[:-1] if len(rows) > 3 else rows):
        cells = split(line, delimiter)[: MAX_COLUMNS + 1]
        values[len(cells)] += sum(map(is_value, cells)) if len(cells) > 1 else 0
        cells_seen, lines_seen = cells_seen + len(cells), lines_seen + 1
        if lines_seen >= 20 or (cells_seen > _TRIAL_CELLS and lines_seen >= 3):
            break
    if not values:
        return 0, 0
    width = values.most_common(1)[0][0]
    # Blanks also split a date from its time, which must not count in their favour.
    handicap = 1.01 if delimiter == SPACE and width > 2 else 0
    return max(sum(values.values()) / lines_seen - handicap, 0), width


def _with_header(
    lines: list[str], delimiter: str, width: int, place: str, with_aids: bool
) -> Layout | str:
    """Return the layout for this delimiter, or what speaks against it."""
    header_at, names, known = -1, [""], 1
    data_at, run, cells_seen = None, 0, 0
    if width > MAX_COLUMNS:
        return f"{place}: a line has over the limit of {MAX_COLUMNS:,} columns"
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        cells = [] if COMMENT.match(line) else split(line, delimiter)
        if cells_seen > _MAX_TITLE_CELLS:
            break
        cells_seen += sum(map(bool, cells))
        filled = [cell for cell in cells if cell.strip()]
        values = sum(map(is_value, filled))
        if len(cells) == width and values >= 2 and 2 * values > len(filled):
            data_at, run = index if data_at is None else data_at, run + 1
            if run == 3:
                break
            continue
        for mark in dict.fromkeys((delimiter, *_DELIMITERS)):
            found = _names(line, mark)
            fits = len(_trimmed(found)) <= width <= len(found) + 1
            if not fits and (mark != delimiter or len(found) > 2 * width + 20):
                continue
            count = sum(recognise(name, with_aids) is not None for name in found)
            # A sentence in a title may mention columns; it is no header unless it has their number.
            if (count > known and (fits or (mark == delimiter and 2 * count > len(found)))) or (
                count == known > 1 and fits and mark == delimiter and data_at is None
            ):
                header_at, names, known = index, found, count
                data_at, run = None, 0
    if header_at < 0:
        if data_at is None:
            return f"{place}: found no header and no rows of numbers in the first lines"
        return _without_known_names(lines, delimiter, width, data_at)
    first_row = header_at + 1
    if first_row < len(lines) and is_unit_row(below := _names(lines[first_row], delimiter)):
        below = [cell.strip("()[] ") for cell in below] + [""] * len(names)
        names = [
            f"{n} [{u}]" if u.strip("-") and f"({u})" not in n else n
            for n, u in zip(names, below, strict=False)
        ]
        first_row += 1
    rows = [split(line, delimiter) for line in lines[first_row : first_row + 50]]
    rows = [row for row in rows if len(row) == width and any(map(is_value, row))]
    if delimiter == SPACE and len(names) == width - 1 and rows:
        for index, cell in enumerate(rows[0][:-1]):
            if dates.parts(cell) == {"date"}:  # one name stands over a date and its time
                names.insert(index, "date")
    filled_width = max((len(_trimmed(row)) for row in rows), default=width)
    if filled_width > len(names):
        hint = "; decimal commas need another delimiter" if delimiter == "," else ""
        return (
            f"{place}: line {header_at + 1} names {len(names)} columns, but the rows have "
            f"{filled_width}{hint}; mend the header, or remove it and give --columns"
        )
    names = names[: max(len(_trimmed(names)), filled_width)]
    if len(names) > width and delimiter in (SPACE, "\t") and any(map(recognise, names[width:])):
        return (
            f"{place}: line {header_at + 1} names {len(names)} columns, but the rows have "
            f"{width}; mend the header, or remove it and give --columns"
        )
    return Layout(delimiter, names, len(names), first_row)


def _without_known_names(lines: list[str], delimiter: str, width: int, data_at: int) -> Layout:
    rows = [split(line, delimiter) for line in lines[data_at : data_at + 200]]
    width = max(len(_trimmed(row)) for row in rows if len(row) == width)
    above = _trimmed(_names(lines[data_at - 1], delimiter)) if data_at else []
    has_header = len(above) == width and not any(map(is_value, above))
    return Layout(delimiter, above if has_header else None, width, data_at)


def _names(line: str, delimiter: str) -> list[str]:
    text = re.sub(r"^\s*(?:#+|%(?!time,)|//) *", "", line)
    if delimiter == SPACE:
        return [name.strip('"') for name in _NAME_WITH_UNIT.findall(text)]
    return [numbers.tidy(name) for name in split(text, delimiter)]


def is_unit_row(cells: list[str]) -> bool:
    """Tell a line of units, which some programs put under the names."""
    filled = [units.simplified(cell) for cell in cells if cell.strip("- ")]
    known = sum(any(unit in table for table in units.FACTORS.values()) for unit in filled)
    return 2 * known > len(filled) and not any(map(is_value, cells))


def _trimmed(cells: list[str]) -> list[str]:
    """Drop the empty cells that delimiters at the end of a line leave."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return cells[:count]
