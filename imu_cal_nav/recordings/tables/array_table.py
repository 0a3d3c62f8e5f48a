"""A NumPy .npy or .npz file as a table."""

import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings.source import CHUNK_ROWS
from imu_cal_nav.recordings.tables.table import MAX_STAMP, NO_STAMP, SAMPLE_CELLS, Block, TimeColumn

MAX_UNPACKED_BYTES = 4 << 30


class ArrayTable:
    """One matrix with an optional `scale` and `rate_hz`, or arrays named like columns."""

    counter: int | None = None

    def __init__(self, path: Path) -> None:
        self.place = str(path)
        arrays = _load(path)
        rate, scale = arrays.pop("rate_hz", None), arrays.pop("scale", np.ones(1))
        rows = max((len(array) for array in arrays.values() if array.ndim in (1, 2)), default=0)
        arrays = {name: a for name, a in arrays.items() if a.ndim in (1, 2) and len(a) == rows}
        self._columns: list[Any] = []
        names: list[str] = []
        for name, array in arrays.items():
            self._columns += [array] if array.ndim == 1 else list(array.T[:1000])
            if array.ndim == 1 or array.shape[1] == 3:
                names += [name] if array.ndim == 1 else [f"{name}_{axis}" for axis in "xyz"]
        self.width = len(self._columns)
        self.names = names if len(names) == self.width and len(arrays) > 1 else None
        self.row_count_hint: int | None = rows
        if not rows or not self.width or scale.size not in (1, self.width):
            raise InputError(
                f"{path}: expected rows of numbers, and a scale for each column if any"
            )
        if rate is not None and not (rate.size == 1 and 0 < rate.item() < np.inf):
            raise InputError(f"{path}: rate_hz must be one positive number")
        self.rate = None if rate is None else float(rate.item())
        self._scale = np.broadcast_to(scale.ravel(), self.width)

    def sample(self, column: int, count: int = SAMPLE_CELLS) -> list[str]:
        """Return a column's first numbers."""
        values = self._read(column, slice(count))
        return [repr(value) for value in values[np.isfinite(values)].tolist()]

    def alternate(self, first: int, second: int) -> bool:
        """Tell whether two columns mostly fill different rows."""
        empty = [np.isnan(self._read(column, slice(CHUNK_ROWS))) for column in (first, second)]
        return bool(np.sum(empty[0] ^ empty[1]) > np.sum(~empty[0] & ~empty[1]))

    def blocks(self, columns: Sequence[int], times: Sequence[TimeColumn]) -> Iterator[Block]:
        """Read those columns from the first row on."""
        for start in range(0, len(self._columns[0]), CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            values = np.column_stack([self._read(column, rows) for column in columns])
            stamps = np.full((len(values), len(times)), NO_STAMP)
            for slot, time in enumerate(times):
                cells, unit = self._read(time.column, rows), 10**time.power
                known = np.abs(cells) < MAX_STAMP / unit
                whole = cells[known].astype(np.int64)  # apart from the fraction, to lose no digit
                fraction = np.rint((cells[known] - whole) * unit) if cells.dtype.kind == "f" else 0
                stamps[known, slot] = whole * unit + np.asarray(fraction, np.int64)
            yield Block(values.astype(float), stamps)

    def _read(self, column: int, rows: slice) -> Any:
        values = self._columns[column][rows]
        if values.dtype.kind == "f":
            values = values.astype(float)
        return values if self._scale[column] == 1 else values * float(self._scale[column])


def _load(path: Path) -> dict[str, Any]:
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if sum(item.file_size for item in archive.infolist()) > MAX_UNPACKED_BYTES:
                    raise InputError(f"{path}: unpacks to over {MAX_UNPACKED_BYTES >> 30} GiB")
            with np.load(path) as stored:
                arrays = {name: np.asarray(stored[name]) for name in stored.files}
        else:
            array = np.load(path, mmap_mode="r")
            fields = array.dtype.names
            arrays = {name: array[name] for name in fields} if fields else {"": array}
    except (ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: cannot be read as NumPy arrays of numbers: {error}") from error
    return {name: array for name, array in arrays.items() if array.dtype.kind in "iuf"}
