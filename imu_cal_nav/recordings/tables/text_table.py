"""Read the rows of a text table: compiled where a long file is clean, cell by cell where not."""

import itertools
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Stamps
from imu_cal_nav.core.text import BLOCK_BYTES, decode, line_blocks
from imu_cal_nav.recordings.source import Request
from imu_cal_nav.recordings.tables import dates, numbers
from imu_cal_nav.recordings.tables.layout import (
    COMMENT,
    Layout,
    count_lines,
    find_layout,
    is_unit_row,
    is_value,
    split,
)
from imu_cal_nav.recordings.tables.names import recognise
from imu_cal_nav.recordings.tables.table import (
    FAILED,
    MAX_STAMP,
    NO_STAMP,
    SAMPLE_CELLS,
    Block,
    TimeColumn,
)

# Below this size, loading the compiled scanner takes longer than it saves. Most of that
# is the import of numba.
COMPILE_FROM_BYTES = 3 * BLOCK_BYTES

_SUMMARY = re.compile(
    r"(?:grand )?total|sum|summe|mean|average|min|max|std(?:ev)?:?", re.IGNORECASE
)
_SUMMARY_LINE = re.compile(rb"\n(?:%s)\b" % _SUMMARY.pattern.encode(), re.IGNORECASE)
_TAIL_BYTES = 8000
_HEAD_LINES = 2000
_EXACT_IN_FLOAT = 2.0**50
_Scanner = Callable[[bytes], Block | None]


class TextTable:
    """A delimited text file."""

    rate: float | None = None
    counter: int | None = None

    def __init__(
        self, path: Path, request: Request, layout: Layout | None = None, place: str = ""
    ) -> None:
        self.place = place or str(path)
        self.path, self._request = path, request
        start = b"".join(itertools.islice(line_blocks(path, []), 2))
        lines = _lines(b"\n".join(start.split(b"\n", _HEAD_LINES)[:_HEAD_LINES]))
        self.layout = layout or find_layout(lines, self.place, request.aids)
        self.names, self.width = self.layout.names, self.layout.width
        self.titles = lines[: self.layout.first_row]
        self._failed: set[int] = set()  # the lines with a spreadsheet's errors
        rows = (
            split(line, self.layout.delimiter)
            for line in lines[self.layout.first_row :]
            if not COMMENT.match(line)
        )
        self.head = [row for row in rows if any(map(is_value, row))]
        self._decimal = self._decimal_mark()
        size = path.stat().st_size
        worthwhile = COMPILE_FROM_BYTES // 10 if "numba" in sys.modules else COMPILE_FROM_BYTES
        self._long = size > worthwhile or len(start) > max(size, BLOCK_BYTES)
        self.row_count_hint: int | None = None
        if len(start) <= size:  # else it is compressed
            self.row_count_hint = round(size * count_lines(start) / max(len(start), 1))

    def sample(self, column: int, count: int = SAMPLE_CELLS) -> list[str]:
        """Return a column's first filled cells: numbers as Python writes them, or other text."""
        cells = (row[column] for row in self.head if column < len(row))
        texts = (numbers.plain(cell, self._decimal) or numbers.tidy(cell) for cell in cells if cell)
        return list(itertools.islice((text for text in texts if text != "nan"), count))

    def alternate(self, first: int, second: int) -> bool:
        """Tell whether two columns mostly fill different rows."""
        filled = [
            sum(
                row[column][-1:].isdigit()
                or numbers.tidy(row[column]).lower() not in numbers.MISSING
                for column in (first, second)
            )
            for row in self.head
            if max(first, second) < len(row)
        ]
        return filled.count(1) > filled.count(2)

    def blocks(self, columns: Sequence[int], times: Sequence[TimeColumn]) -> Iterator[Block]:
        """Read those columns from the first row on."""
        scan = None
        if self._long and not any(time.date_order for time in times):
            from imu_cal_nav.recordings.tables.scanner import scanner

            scan = scanner(self.layout.delimiter, self._decimal, self.width, columns, times)
        return self._blocks(columns, times, scan)

    def _blocks(
        self, columns: Sequence[int], times: Sequence[TimeColumn], scan: _Scanner | None
    ) -> Iterator[Block]:
        damage: list[str] = []
        line, previous = 1, b""
        used = [*columns, *(time.column for time in times)]
        for data in line_blocks(self.path, damage):
            if line <= self.layout.first_row:
                *titles, data = data.split(b"\n", self.layout.first_row + 1 - line)
                line += len(titles)
            if not data or not (data.endswith(b"\n") or self._is_whole(data, previous, line, used)):
                continue
            block = None
            if not _SUMMARY_LINE.search(data[-_TAIL_BYTES:]):  # its word may be in an unused column
                block = scan(data) if scan and data.endswith(b"\n") else None
                block = block or self._parse_clean(data, columns, times)
            yield block or self._parse(data, line, columns, times)
            line, previous = line + count_lines(data), data
        if self._failed:
            damage.append(
                f"{self.place}: {len(self._failed)} rows hold a spreadsheet's errors, such as "
                f"#DIV/0!, first line {min(self._failed)}; they are left out, and leave a gap"
            )
        for note in damage:
            self._request.note(note)

    def _decimal_mark(self) -> str:
        chosen = self._request.options.decimal
        if chosen is not None:
            return numbers.POINT if chosen == "point" else numbers.COMMA
        cells = itertools.chain.from_iterable(self.head[:: len(self.head) // 40 + 1])
        mark, doubtful = numbers.decimal_mark(cells, self.layout.delimiter)
        if doubtful is not None:
            raise InputError(
                f"{self.place}: the mark in {doubtful} may set off decimals or thousands; "
                "give --decimal comma or --decimal point"
            )
        return mark

    def _is_whole(self, data: bytes, previous: bytes, line: int, used: list[int]) -> bool:
        """Judge a last line that has no line feed: a logger may have stopped within a number."""
        delimiter = self.layout.delimiter
        cells = split(decode(data), delimiter)
        above = [split(text, delimiter) for text in _lines(previous[-20_000:])[1:]]
        above = [row for row in above if len(row) >= len(cells) and any(map(is_value, row))]
        if COMMENT.match(decode(data)) or not above:
            return True
        last = len(cells) - 1
        whole = len(cells) >= min(map(len, above))
        if whole and last in used:
            lengths = [_written_length(row[last]) for row in above]
            length = _written_length(cells[last])
            whole = length >= min(lengths) and numbers.plain(cells[last], self._decimal) is not None
            whole = whole or (dates.is_moment(cells[last]) and length >= min(lengths))
            if whole and length < sorted(lengths)[len(lengths) // 2]:
                self._request.note(
                    f"{self.place}: line {line} has no line ending, so its last number may be cut"
                )
        if not whole and data.strip():
            self._request.note(f"{self.place}: line {line}, the last, is cut off and left out")
        return whole

    def _parse_clean(
        self, data: bytes, columns: Sequence[int], times: Sequence[TimeColumn]
    ) -> Block | None:
        """Convert whole columns at once, or return None if any line needs a closer look."""
        text = decode(data)
        grouped = self._decimal == numbers.COMMA and numbers.POINT in text
        commented = any(mark in text for mark in "#%/") and COMMENT.search(text)
        if grouped or commented or '"' in text or any(time.date_order for time in times):
            return None
        if self._decimal != numbers.POINT and self.layout.delimiter != numbers.COMMA:
            text = text.replace(numbers.COMMA, numbers.POINT)
        rows = [split(line, self.layout.delimiter) for line in text.split("\n") if line]
        if set(map(len, rows)) != {self.width}:
            return None
        try:
            return _block(rows, columns, times)
        except (ValueError, ArithmeticError):
            return None

    def _parse(
        self, data: bytes, first_line: int, columns: Sequence[int], times: Sequence[TimeColumn]
    ) -> Block:
        orders = {time.column: time.date_order for time in times}
        powers = {time.column: time.power for time in times}
        used = [*columns, *orders]
        # Cells may be left off the end of a row only where the table's first rows do the same.
        shortest = min(self.width, self._usual_shortest_row())
        lines = _lines(data.removesuffix(b"\n"))
        rows = []
        for number, line in enumerate(lines, first_line):
            cells = [] if COMMENT.match(line) else split(line, self.layout.delimiter)
            where = f"{self.place}: line {number}"
            if not any(map(is_value, cells)) and not any(map(numbers.is_error, cells)):
                self._pass_over(cells, where)
                continue
            if _SUMMARY.fullmatch(cells[0].strip()):
                self._request.note(f"{self.place}: rows that sum up the others are left out")
                continue
            if len(cells) < shortest or any(map(str.strip, cells[self.width :])):
                if len(cells) < shortest and self._is_last_row(number):
                    self._request.note(f"{where}, the last, is cut off and left out")
                    continue
                raise InputError(
                    f"{where} has {len(cells)} cells where the table has {self.width}; "
                    "mend or remove that line"
                )
            cells += [""] * (self.width - len(cells))
            suspect = "#" in line or "Err:" in line
            for column in used:
                if suspect and numbers.is_error(cells[column]):
                    self._failed.add(number)
                    cells[column] = "nan" if column in powers else str(FAILED)
                    continue
                cells[column] = self._cell(cells, column, orders.get(column), where)
                if (
                    column in powers
                    and abs(float(cells[column])) * 10 ** powers[column] > MAX_STAMP
                ):
                    raise InputError(f"{where}: the time {cells[column]} is out of range")
            rows.append(cells)
        return _block(rows, columns, times)

    def _pass_over(self, cells: list[str], where: str) -> None:
        """Check a line without numbers. Files joined end to end repeat their header."""
        found = [recognise(numbers.tidy(cell)) for cell in cells]
        if self.names and sum(map(bool, found)) >= 3 and not is_unit_row(cells):
            pairs = zip(found, map(recognise, self.names), strict=False)
            if any(
                own and (not usual or own.role != usual.role or own.unit not in ("", usual.unit))
                for own, usual in pairs
            ):
                raise InputError(f"{where} is a header unlike the first; split the file there")
        elif any(map(str.strip, cells)):
            self._request.note(f"{self.place}: lines of text among the rows are left out")

    def _cell(self, cells: list[str], column: int, date_order: str | None, where: str) -> str:
        text = numbers.plain(cells[column], self._decimal)
        if date_order and text != "nan":
            stamp = dates.nanoseconds(cells[column], date_order)
            text = None if stamp is None else str(stamp)
        if text is None:
            name = self.names[column] if self.names else str(column + 1)
            kind = "a date or time" if date_order else "a number"
            raise InputError(
                f"{where}, column {name}: '{cells[column].strip()[:40]}' is not {kind}; "
                "mend or empty that cell"
            )
        return text

    def _usual_shortest_row(self) -> int:
        lengths = sorted(map(len, self.head))
        return lengths[len(lengths) // 4] if len(lengths) > 3 else self.width

    def _is_last_row(self, number: int) -> bool:
        lines = (line for data in line_blocks(self.path, []) for line in data.splitlines())
        return not any(line.strip() for line in itertools.islice(lines, number, None))


def _lines(data: bytes) -> list[str]:
    """Decode lines. A quoted cell that spans several stays on its first; the others go blank."""
    lines = decode(data).split("\n")
    if b'"' not in data:
        return lines
    for start, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(?:^|[,;\t|])"[^"]*$', line):
            following = enumerate(lines[start + 1 : start + 5], start + 1)
            end = next((index for index, text in following if text.count('"') % 2), start)
            if end > start and not re.search(r'(?:^|[,;\t|])"[^",;\t|][^"]*$', lines[end]):
                lines[start : end + 1] = [" ".join(lines[start : end + 1]), *[""] * (end - start)]
    return lines


def _written_length(cell: str) -> int:
    """Count the characters from the decimal mark on, or the digits of a whole number."""
    text = cell.strip().lstrip("+-")
    mark = max(text.rfind("."), text.rfind(","))
    return len(text) if mark < 0 else 100 + len(text) - mark


def _block(rows: list[list[str]], columns: Sequence[int], times: Sequence[TimeColumn]) -> Block:
    block = Block(np.empty((len(rows), len(columns))), np.empty((len(rows), len(times)), np.int64))
    for slot, column in enumerate(columns):
        block.values[:, slot] = [float(row[column] or "nan") for row in rows]
    for slot, time in enumerate(times):
        block.stamps[:, slot] = _stamps([row[time.column] or "nan" for row in rows], time.power)
    return block


def _stamps(cells: list[str], power: int) -> Stamps:
    scaled = np.array([float(cell) for cell in cells]) * 10.0**power
    if np.any(np.abs(scaled) > MAX_STAMP):
        raise OverflowError
    stamps = np.full(len(cells), NO_STAMP)
    small = np.abs(scaled) < _EXACT_IN_FLOAT
    stamps[small] = np.rint(scaled[small])
    large = np.flatnonzero(np.abs(scaled) >= _EXACT_IN_FLOAT)
    stamps[large] = [round(Decimal(cells[row]).scaleb(power)) for row in large.tolist()]
    return stamps
