"""Bag files made of chunks with an index after each: MCAP and ROS 1.

They are read from the front, so that one whose end was never written gives all that it holds, and
through the index, so that thousands of messages are cut from a chunk in one array operation.
"""

import bz2
import itertools
import struct
import zlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from imu_cal_nav.core.errors import InputError, require
from imu_cal_nav.core.progress import Progress
from imu_cal_nav.core.samples import Stamps
from imu_cal_nav.recordings.bags.storage import Batch, Bytes, Topic, rows_at, zstd
from imu_cal_nav.recordings.source import Request

MAX_CHUNK_BYTES = 1 << 30


class DamageError(Exception):
    """Bytes that break the format."""


DAMAGE = (DamageError, struct.error, IndexError, KeyError, ValueError, OverflowError)


@dataclass
class Chunk:
    """Where a run of records lies in the file."""

    start: int
    size: int
    compression: str = ""
    checksum: int = 0  # CRC-32 of the unpacked bytes; 0 for none
    index: dict[int, tuple[int, int]] = field(default_factory=dict)  # channel: position, entries


class ChunkedFile(ABC):
    """The reading that both formats share."""

    def __init__(self, path: Path, place: str, request: Request) -> None:
        self._path, self._place, self._request = path, place, request
        self._size = path.stat().st_size
        self._channels: dict[int, Topic] = {}
        self.definitions: dict[str, str] = {}
        counts: Counter[int] = Counter()
        first_chunks: dict[int, Chunk] = {}
        with path.open("rb") as file:
            with Progress(f"indexing {path.name}", self._size) as progress:
                for chunk in self._sound_chunks(file):
                    progress.advance(chunk.size)
                    for channel, (_, entries) in chunk.index.items():
                        counts[channel] += entries
                        first_chunks.setdefault(channel, chunk)
                    if not chunk.index:
                        counts.update(m[0] for m in self._walked(self._unpacked(file, chunk)))
            # With no summary at the end, a channel is described in or before its first chunk.
            likely = {chunk.start: chunk for chunk in first_chunks.values()}.values()
            for chunk in itertools.chain(likely, self._sound_chunks(file)):
                if (+counts).keys() <= self._channels.keys():
                    break
                self._walked(self._unpacked(file, chunk))
        self.counts: dict[Topic, int] = Counter()
        for channel, count in counts.items():
            if channel in self._channels and count:
                self.counts[self._channels[channel]] += count

    @abstractmethod
    def _chunks(self, file: BinaryIO) -> Iterator[Chunk]:
        """Walk the file's outer records and register the channels among them.

        A chunk comes before its index, which is added to it. Raise DamageError for an early end.
        """

    @abstractmethod
    def _walk(self, data: bytes) -> Iterator[tuple[int, int, int, int]]:
        """Register a chunk's channels; yield each message's channel, arrival, start and size."""

    @abstractmethod
    def _index(self, file: BinaryIO, entries: int) -> tuple[Stamps, Stamps]:
        """Read the arrival times and record offsets of one index."""

    @abstractmethod
    def _payloads(self, data: Bytes, offsets: Stamps) -> tuple[Stamps, Stamps]:
        """Return the start and size of the messages in the records at those offsets."""

    def batches(self, topics: Collection[Topic]) -> Iterator[tuple[Topic, Batch]]:
        """Stream the messages of those topics, each topic in the order of recording."""
        wanted = {channel for channel, topic in self._channels.items() if topic in topics}
        with self._path.open("rb") as file:
            for chunk in self._sound_chunks(file):
                if chunk.index and wanted.isdisjoint(chunk.index):
                    continue
                data = self._unpacked(file, chunk)
                for topic, found in self._located(file, chunk, data, topics).items():
                    arrivals, starts, sizes = found[:, np.argsort(found[1])]
                    if np.all(sizes == sizes[0]):
                        rows = rows_at(np.frombuffer(data, np.uint8), starts, int(sizes[0]))
                        yield topic, Batch(rows.ravel(), sizes, arrivals)
                    else:
                        spans = zip(starts.tolist(), (starts + sizes).tolist(), strict=True)
                        yield topic, Batch.of([data[a:b] for a, b in spans], arrivals)

    def _located(
        self, file: BinaryIO, chunk: Chunk, data: bytes, topics: Collection[Topic]
    ) -> dict[Topic, Stamps]:
        """Return rows of arrival, start and size for each topic in the chunk."""
        parts: dict[Topic, list[Any]] = {}
        try:
            for channel, (position, entries) in chunk.index.items():
                if entries and self._channels.get(channel) in topics:
                    file.seek(position)
                    arrivals, offsets = self._index(file, entries)
                    starts, sizes = self._payloads(np.frombuffer(data, np.uint8), offsets)
                    if np.any((offsets < 0) | (sizes < 0) | (sizes > len(data) - starts)):
                        raise DamageError
                    parts.setdefault(self._channels[channel], []).append((arrivals, starts, sizes))
        except DAMAGE:
            chunk.index.clear()
        if not chunk.index:
            parts = {}
            messages = np.array(self._walked(data), np.int64).reshape(-1, 4).T
            for channel, topic in self._channels.items():
                if topic in topics and (own := messages[0] == channel).any():
                    parts.setdefault(topic, []).append(messages[1:, own])
        return {topic: np.hstack([np.array(p) for p in found]) for topic, found in parts.items()}

    def _sound_chunks(self, file: BinaryIO) -> Iterator[Chunk]:
        """Yield each chunk once its index is known to be whole."""
        last = None
        try:
            for chunk in self._chunks(file):
                if last:
                    yield last
                last = chunk
        except DAMAGE:
            unread = self._size - (last.start + last.size if last else 0)
            lost = f", but not its last {unread:,} bytes" if unread > 1 << 20 else ""
            self._request.note(
                f"{self._place}: the file was not closed, is cut short or is damaged; "
                f"the messages up to that point are read{lost}"
            )
            if last:
                last.index.clear()
        if last:
            yield last

    def _walked(self, data: bytes) -> list[tuple[int, int, int, int]]:
        messages: list[tuple[int, int, int, int]] = []
        try:
            messages.extend(self._walk(data))
        except DAMAGE:
            self._note_damaged_chunk()
            # A power loss leaves zeros, which may have begun within the message before.
            if messages and data.startswith(bytes(4), sum(messages[-1][2:])):
                messages.pop()
        return messages

    def _unpacked(self, file: BinaryIO, chunk: Chunk) -> bytes:
        """Return a chunk's records: as many as there are if it is cut, none if it is damaged."""
        if chunk.size > MAX_CHUNK_BYTES:
            raise self._too_large()
        file.seek(chunk.start)
        data = file.read(chunk.size)
        if chunk.compression not in ("", "none"):
            data = self._decompressed(data, chunk.compression)
        if chunk.checksum and zlib.crc32(data) != chunk.checksum:
            self._note_damaged_chunk()
            return b""
        return data

    def _decompressed(self, data: bytes, compression: str) -> bytes:
        pieces: list[bytes] = []
        total, decompressor = 0, self._decompressor(compression)
        try:
            while True:
                pieces.append(decompressor.decompress(data, 1 << 22))
                total += len(pieces[-1])
                data = (decompressor.unused_data or b"") if decompressor.eof else b""
                if total > MAX_CHUNK_BYTES or not (data or (pieces[-1] and not decompressor.eof)):
                    break
                if data:  # another frame follows
                    decompressor = self._decompressor(compression)
        except (OSError, RuntimeError, zstd().ZstdError):
            self._note_damaged_chunk()
            return b""
        if total > MAX_CHUNK_BYTES:
            raise self._too_large()
        return b"".join(pieces)

    def _decompressor(self, compression: str) -> Any:
        if compression == "bz2":
            return bz2.BZ2Decompressor()
        if compression == "lz4":
            return require("lz4.frame", "Reading a compressed bag").LZ4FrameDecompressor()
        if compression == "zstd":
            return zstd().ZstdDecompressor()
        raise InputError(f"{self._place}: unknown compression '{compression[:20]}'")

    def _too_large(self) -> InputError:
        return InputError(f"{self._place}: a chunk is over the limit of {MAX_CHUNK_BYTES:,} bytes")

    def _note_damaged_chunk(self) -> None:
        self._request.note(f"{self._place}: messages in a cut or damaged chunk are missing")


def numbers_at(data: Bytes, offsets: Stamps, dtype: str) -> Stamps:
    """Read one integer at each offset."""
    return rows_at(data, offsets, np.dtype(dtype).itemsize).view(dtype)[:, 0].astype(np.int64)


def read_at(file: BinaryIO, position: int, size: int) -> bytes:
    """Read a small record whole."""
    file.seek(position)
    data = file.read(size) if size < 1 << 26 else b""
    if len(data) < size:
        raise DamageError
    return data
