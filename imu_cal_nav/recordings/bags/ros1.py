"""ROS 1 bags of format 2.0 (wiki.ros.org/Bags/Format/2.0)."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Stamps
from imu_cal_nav.recordings.bags.chunked import Chunk, ChunkedFile, DamageError, numbers_at, read_at
from imu_cal_nav.recordings.bags.storage import Bytes, Topic, ros2_type

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _BAG_HEADER, _INDEX, _CHUNK, _CHUNK_INFO, _CONNECTION = (bytes([n]) for n in range(2, 8))
_INDEX_ENTRY_BYTES = 12


class Ros1File(ChunkedFile):
    """One .bag or .bag.active file."""

    def _chunks(self, file: BinaryIO) -> Iterator[Chunk]:
        at, chunk, closed = len(MAGIC), Chunk(0, 0), False
        while at < self._size:
            header_length = _number(read_at(file, at, 4))
            start = read_at(file, at + 4, header_length + 4)
            header, length = _fields(start[:-4]), _number(start[-4:])
            body = at + header_length + 8
            at = body + length
            if header["op"] == _CHUNK:
                # A chunk's length is filled in when it ends, so an open one runs to the file's end.
                at = min(at, self._size) if length else self._size
                chunk = Chunk(body, at - body, header["compression"].decode())
                yield chunk
            elif at > self._size:
                raise DamageError
            elif header["op"] == _INDEX:
                chunk.index[_number(header["conn"])] = body, length // _INDEX_ENTRY_BYTES
            elif header["op"] == _CONNECTION:
                self._register(header, read_at(file, body, length))
            closed = header["op"] == _CHUNK_INFO
        if not closed and chunk.start:
            raise DamageError

    def _walk(self, data: bytes) -> Iterator[tuple[int, int, int, int]]:
        at = 0
        while at < len(data):
            body = at + _number(data[at : at + 4]) + 8
            header, length = _fields(data[at + 4 : body - 4]), _number(data[body - 4 : body])
            at = body + length
            if at > len(data):
                raise DamageError
            if header["op"] == _MESSAGE:
                sec, nanosec = struct.unpack("<II", header["time"])
                yield _number(header["conn"]), sec * NS_PER_S + nanosec, body, length
            elif header["op"] == _CONNECTION:
                self._register(header, data[body:at])

    def _index(self, file: BinaryIO, entries: int) -> tuple[Stamps, Stamps]:
        table = np.frombuffer(file.read(entries * _INDEX_ENTRY_BYTES), "<u4").reshape(-1, 3)
        sec, nanosec, offsets = table.astype(np.int64).T
        return sec * NS_PER_S + nanosec, offsets

    def _payloads(self, data: Bytes, offsets: Stamps) -> tuple[Stamps, Stamps]:
        starts = offsets + numbers_at(data, offsets, "<u4") + 8
        return starts, numbers_at(data, starts - 4, "<u4")

    def _register(self, header: dict[str, bytes], record: bytes) -> None:
        fields = _fields(record)
        texts = header["topic"], fields["type"], fields.get("message_definition", b"")
        name, msgtype, definition = (text.decode(errors="replace") for text in texts)
        self._channels[_number(header["conn"])] = Topic(name, ros2_type(msgtype), "ros1")
        self.definitions[ros2_type(msgtype)] = definition


def _number(data: bytes) -> int:
    return int(struct.unpack("<I", data)[0])


def _fields(header: bytes) -> dict[str, bytes]:
    fields, at = {}, 0
    while at < len(header):
        end = at + 4 + _number(header[at : at + 4])
        name, equals, value = header[at + 4 : end].partition(b"=")
        if not equals:
            raise DamageError
        fields[name.decode()], at = value, end
    return fields
