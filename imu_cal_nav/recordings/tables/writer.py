"""Write rows of a stamp and numbers as text, behind the work that produces them."""

import gzip
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from imu_cal_nav.core.files import atomic_path
from imu_cal_nav.core.samples import NS_PER_S, Floats, Stamps

# Below this, loading the compiled formatter takes longer than it saves.
COMPILE_FROM_CELLS = 200_000

_PIECE_ROWS = 2048  # their text stays in the processor's cache
_MOST_WAITING = 4  # chunks; they differ in size, so with one the producer would often stand idle
_FLUSH_BYTES = 1 << 23
_EXACT = 2.0**51  # below it, a double tells halves apart, so rounding to a whole number holds


@contextmanager
def output_file(path: str | Path) -> Iterator[IO[bytes] | gzip.GzipFile]:
    """Open a file that appears only when it is whole, compressed if its name ends in .gz."""
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        if Path(path).suffix.lower() != ".gz":
            yield file
            return
        with gzip.GzipFile(fileobj=file, mode="wb", compresslevel=3, mtime=0) as packed:
            yield packed


def write_rows(
    path: str | Path,
    header: str,
    decimals: Sequence[int],
    chunks: Iterable[tuple[Stamps, Floats]],
    delimiter: str = ",",
) -> int:
    """Write a header line, then seconds with nine decimals and the values. Return the row count."""
    places = np.array(decimals, np.int64)
    compiled: Callable[..., bytes | None] | None = None
    count = 0
    with output_file(path) as file, ThreadPoolExecutor(1) as writer:
        sink = _Sink(file, places, delimiter)
        waiting = deque([writer.submit(file.write, f"{header}\n".encode())])
        for stamp_ns, values in chunks:
            count += len(stamp_ns)
            if compiled is None and count * len(places) >= COMPILE_FROM_CELLS:
                from imu_cal_nav.recordings.tables.formatter import compiled_rows as compiled
            copies = stamp_ns.copy(), values.copy()  # the producer may fill its arrays again
            waiting.append(writer.submit(sink.write, *copies, compiled))
            if len(waiting) > _MOST_WAITING:
                waiting.popleft().result()
        for write in waiting:
            write.result()
    return count


class _Sink:
    def __init__(self, file: Any, places: Stamps, delimiter: str) -> None:
        self._file, self._places, self._delimiter = file, places, delimiter
        self._written = self._flushed = 0

    def write(self, stamp_ns: Stamps, values: Floats, compiled: Callable[..., Any] | None) -> int:
        for start in range(0, len(stamp_ns), _PIECE_ROWS):
            rows = slice(start, start + _PIECE_ROWS)
            piece = stamp_ns[rows], values[rows], self._places, self._delimiter
            self._written += self._file.write((compiled and compiled(*piece)) or plain_rows(*piece))
        if self._written - self._flushed > _FLUSH_BYTES and hasattr(os, "posix_fadvise"):
            # This starts the disk's work now; otherwise the final fsync would wait for all of it.
            with suppress(OSError):
                os.posix_fadvise(self._file.fileno(), self._flushed, 0, os.POSIX_FADV_DONTNEED)
            self._flushed = self._written
        return self._written


def plain_rows(stamp_ns: Stamps, values: Floats, decimals: Stamps, delimiter: str) -> bytes:
    """Return the same text as the compiled formatter, for numbers of any size."""
    scales = 10.0**decimals
    with np.errstate(over="ignore"):
        scaled = np.rint(values * scales)
    rounded = np.where(np.abs(scaled) < _EXACT, scaled / scales + 0.0, values)  # no negative zero
    pattern = delimiter.join(["%s%d.%09d", *(f"%.{places}f" for places in decimals)]) + "\n"
    return "".join(
        pattern % ("-" * (stamp < 0), *divmod(abs(stamp), NS_PER_S), *row)
        for stamp, row in zip(stamp_ns.tolist(), rounded.tolist(), strict=True)
    ).encode()
