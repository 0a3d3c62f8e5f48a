"""MCAP files (mcap.dev/spec)."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from imu_cal_nav.core.samples import Stamps
from imu_cal_nav.recordings.bags.chunked import Chunk, ChunkedFile, DamageError, numbers_at, read_at
from imu_cal_nav.recordings.bags.storage import Bytes, Topic, ros2_type
from imu_cal_nav.recordings.source import Request

MAGIC = b"\x89MCAP0\r\n"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _MESSAGE_INDEX = range(2, 8)
_RECORD = struct.Struct("<BQ")  # kind, length
_MESSAGE_START = struct.Struct("<H4xq8x")  # channel, arrival
_CHUNK_START = struct.Struct("<24xII")  # checksum, length of the compression's name
_INDEX_START = struct.Struct("<HI")  # channel, bytes of entries
_INDEX_ENTRY_BYTES = 16
_RUN_BYTES = 1 << 20


class McapFile(ChunkedFile):
    """One MCAP file."""

    def __init__(self, path: Path, place: str, request: Request) -> None:
        self._schemas = {0: "(no schema)"}
        super().__init__(path, place, request)

    def _chunks(self, file: BinaryIO) -> Iterator[Chunk]:
        at, chunk = len(MAGIC), Chunk(0, 0)
        while True:
            kind, length = _RECORD.unpack(read_at(file, at, _RECORD.size))
            body = at + _RECORD.size
            at = body + length
            if kind == _FOOTER:
                return
            if kind == _CHUNK:
                checksum, name_length = _CHUNK_START.unpack(read_at(file, body, _CHUNK_START.size))
                compression = read_at(file, body + _CHUNK_START.size, name_length).decode()
                start = body + _CHUNK_START.size + name_length + 8
                size = max(min(at, self._size) - start, 0)
                chunk = Chunk(start, size, compression, checksum * (at <= self._size))
                yield chunk
            elif kind == 0 or at > self._size:
                raise DamageError
            elif kind == _MESSAGE_INDEX:
                channel, size = _INDEX_START.unpack(read_at(file, body, _INDEX_START.size))
                entries = min(size, length) // _INDEX_ENTRY_BYTES
                chunk.index[channel] = body + _INDEX_START.size, entries
            elif kind == _MESSAGE:  # a writer that makes no chunks
                start = body - _RECORD.size
                at = max(at, start + _run_of_messages(file, start))
                yield Chunk(start, at - start)
            elif kind in (_SCHEMA, _CHANNEL):
                self._register(kind, read_at(file, body, length))

    def _walk(self, data: bytes) -> Iterator[tuple[int, int, int, int]]:
        at, end = 0, len(data)
        while at < end:
            kind, length = _RECORD.unpack_from(data, at)
            body = at + _RECORD.size
            at = body + length
            if kind == 0 or at > end:
                raise DamageError
            if kind == _MESSAGE and length >= _MESSAGE_START.size:
                channel, arrival = _MESSAGE_START.unpack_from(data, body)
                yield channel, arrival, body + _MESSAGE_START.size, length - _MESSAGE_START.size
            elif kind in (_SCHEMA, _CHANNEL):
                self._register(kind, data[body:at])

    def _index(self, file: BinaryIO, entries: int) -> tuple[Stamps, Stamps]:
        table = np.frombuffer(file.read(entries * _INDEX_ENTRY_BYTES), "<i8").reshape(-1, 2)
        return table[:, 0], table[:, 1]

    def _payloads(self, data: Bytes, offsets: Stamps) -> tuple[Stamps, Stamps]:
        if np.any(data[offsets] != _MESSAGE):
            raise DamageError
        lengths = numbers_at(data, offsets + 1, "<i8")
        return offsets + _RECORD.size + _MESSAGE_START.size, lengths - _MESSAGE_START.size

    def _register(self, kind: int, record: bytes) -> None:
        key, schema = struct.unpack_from("<HH", record)
        if kind == _SCHEMA:
            name, after = _string(record, 2)
            self._schemas[key] = ros2_type(name)
            encoding, after = _string(record, after)
            if encoding in ("ros1msg", "ros2msg"):
                self.definitions[self._schemas[key]] = _string(record, after)[0]
        elif schema in self._schemas:
            name, after = _string(record, 4)
            self._channels[key] = Topic(name, self._schemas[schema], _string(record, after)[0])


def _string(record: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + struct.unpack_from("<I", record, at)[0]
    return record[at + 4 : end].decode(errors="replace"), end


def _run_of_messages(file: BinaryIO, start: int) -> int:
    """Return how many bytes of whole message records follow, up to about a megabyte."""
    file.seek(start)
    data = file.read(_RUN_BYTES)
    at, last = 0, len(data) - _RECORD.size
    while at <= last:
        kind, length = _RECORD.unpack_from(data, at)
        if kind == 0:  # the chunk's reader must see these zeros, to doubt the message before
            return at + _RECORD.size
        if kind != _MESSAGE or at + length > last:
            break
        at += _RECORD.size + length
    return at
