"""What every kind of table offers to the code that gives its columns a meaning."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from imu_cal_nav.core.samples import Floats, Stamps
from imu_cal_nav.recordings.tables import numbers

NO_STAMP = np.iinfo(np.int64).min
MAX_STAMP = 9 * 10**18
FAILED = np.inf  # a cell with a spreadsheet's error: unlike an empty one, its row took time
SAMPLE_CELLS = 200
_MOSTLY = 0.9  # of the steps


class TimeColumn(NamedTuple):
    """A column to read as whole nanoseconds, with no detour through floats."""

    column: int
    power: int = 9  # of ten, from the column's unit to nanoseconds
    date_order: str | None = None  # set where the cells are dates or times of day


class Block(NamedTuple):
    """Consecutive rows. An empty cell is NaN or NO_STAMP."""

    values: Floats  # (n, columns asked for)
    stamps: Stamps  # (n, time columns asked for)


class Table(Protocol):
    """Rows of cells, streamed in blocks."""

    place: str
    names: list[str] | None
    width: int
    row_count_hint: int | None
    rate: float | None  # Hz, where the file states one
    counter: int | None  # the column that counts the samples, where one is known to

    def sample(self, column: int, count: int = SAMPLE_CELLS) -> list[str]:
        """Return a column's first filled cells: numbers as Python writes them, or other text."""

    def alternate(self, first: int, second: int) -> bool:
        """Tell whether two columns mostly fill different rows."""

    def blocks(self, columns: Sequence[int], times: Sequence[TimeColumn]) -> Iterator[Block]:
        """Read those columns from the first row on."""


def as_numbers(cells: Sequence[str]) -> Floats:
    """Convert what `Table.sample` gave. Text is NaN."""
    return np.array([numbers.value(cell, numbers.POINT) for cell in cells])


def rises_mostly(values: Floats) -> bool:
    """Tell whether a column rises as a time or a count does."""
    return len(values) > 1 and bool(np.mean(np.diff(values) > 0) > _MOSTLY)
