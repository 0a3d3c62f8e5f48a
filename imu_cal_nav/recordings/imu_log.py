"""The Allan recorder's file, which stays readable wherever writing stops.

Little-endian throughout. A header (`MAGIC`, version and name length as uint32, then the frame's
name in UTF-8) is followed by blocks: `_MARK`, row count and CRC-32 of the rows as uint32, then rows
of `ROW`.
"""

import mmap
import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import ImuSeries, Recording

MAGIC = b"\x89IMULOG\n"
SUFFIX = ".imulog"
VERSION = 1
ROW = np.dtype([("stamp_ns", "<i8"), ("gyro", "<f8", 3), ("accel", "<f8", 3), ("celsius", "<f8")])
pack_row = struct.Struct("<q7d").pack  # stamp_ns, gyro, accel, temperature or NaN

_HEADER = struct.Struct("<8sII")
_MARK = b"\xa5BLK"
_BLOCK = struct.Struct("<4sII")
_CHUNK_ROWS = 1 << 16  # also the most in one block
_LONGEST_NAME = 4096  # bytes


class ImuLogWriter:
    """Appends to a new file. Raises FileExistsError rather than touch an old one."""

    def __init__(self, path: str | Path) -> None:
        self._file = Path(path).open("xb", buffering=0)  # noqa: SIM115

    def begin(self, frame_id: str) -> None:
        """Write the header, once, before any rows."""
        name = frame_id.encode()[:_LONGEST_NAME]
        self._write(_HEADER.pack(MAGIC, VERSION, len(name)) + name)

    def append(self, rows: Sequence[bytes]) -> None:
        """Write rows from `pack_row`, unbuffered, so that they survive a kill."""
        for start in range(0, len(rows), _CHUNK_ROWS):
            data = b"".join(rows[start : start + _CHUNK_ROWS])
            self._write(_BLOCK.pack(_MARK, len(data) // ROW.itemsize, zlib.crc32(data)) + data)

    def sync(self) -> None:
        """Wait until what was appended would survive a power loss too."""
        os.fsync(self._file.fileno())

    def close(self) -> None:
        """Close the file, which needs no ending."""
        self._file.close()

    def _write(self, data: bytes) -> None:
        while data:  # a disk that fills takes a part first and refuses the rest
            data = data[self._file.write(data) :]


def open_imu_log(path: str | Path) -> Recording:
    """Open a file for streaming. It may still be growing."""
    with Path(path).open("rb") as file:
        frame_id = _read_header(file, path)
        start, size = file.tell(), os.fstat(file.fileno()).st_size
    notes: list[str] = []

    def chunks() -> Iterator[ImuSeries]:
        pending, usable = bytearray(), start
        with Path(path).open("rb") as file:
            for rows in _blocks(file, start, size):
                pending += rows
                usable += _BLOCK.size + len(rows)
                if len(pending) >= _CHUNK_ROWS * ROW.itemsize:
                    yield series_of_rows(pending, frame_id)
                    pending = bytearray()
        if usable == start:
            raise InputError(f"{path}: the recording holds no samples")
        note = f"{path}: {size - usable} bytes are cut off or damaged; the rest was read"
        if usable < size and note not in notes:
            notes.append(note)
        if pending:
            yield series_of_rows(pending, frame_id)

    return Recording(Path(path).name, chunks, notes=notes, imu_count_hint=size // ROW.itemsize)


def series_of_rows(data: bytes | bytearray, frame_id: str = "") -> ImuSeries:
    """Convert joined rows from `pack_row`."""
    rows = np.frombuffer(data, ROW)
    stamp_ns, gyro, accel, celsius = (rows[name].copy() for name in ROW.names or ())
    temperature = None if np.isnan(celsius).all() else celsius
    return ImuSeries(stamp_ns, gyro, accel, temperature, frame_id=frame_id)


def _read_header(file: BinaryIO, path: str | Path) -> str:
    header = file.read(_HEADER.size)
    if len(header) < _HEADER.size and MAGIC.startswith(header[: len(MAGIC)]):
        raise InputError(f"{path}: the recording holds no samples")
    if not header.startswith(MAGIC):
        raise InputError(f"{path}: not a file of the Allan recorder")
    _, version, name_length = _HEADER.unpack(header)
    if version != VERSION:
        raise InputError(f"{path}: recorder file of version {version}; upgrade imu-cal-nav")
    return file.read(min(name_length, _LONGEST_NAME)).decode(errors="replace")


def _blocks(file: BinaryIO, at: int, size: int) -> Iterator[bytes]:
    """Yield the rows of each sound block, and step over damage to the next mark."""
    while 0 <= at <= size - _BLOCK.size:
        file.seek(at)
        mark, count, checksum = _BLOCK.unpack(file.read(_BLOCK.size))
        end = at + _BLOCK.size + count * ROW.itemsize
        if mark == _MARK and 0 < count <= _CHUNK_ROWS and end <= size:
            rows = file.read(count * ROW.itemsize)
            if zlib.crc32(rows) == checksum:
                yield rows
                at = end
                continue
        with mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ) as whole:
            at = whole.find(_MARK, at + 1)
