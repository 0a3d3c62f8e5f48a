"""The interface of a protocol, and the search for its frames in a stream of bytes."""

import re
import struct
from abc import ABC, abstractmethod
from functools import reduce
from itertools import accumulate
from operator import xor
from typing import ClassVar

from imu_cal_nav.protocols.readings import Reading
from imu_cal_nav.protocols.settings import DeviceSettings

NEED_MORE, NO_FRAME = 0, -1
_LONGEST_START = 8  # bytes that a START pattern may need before it matches


class Protocol(ABC):
    """The frames of one family of devices. An instance serves one stream."""

    START: ClassVar[re.Pattern[bytes]]  # where a frame may begin
    LINE_END: ClassVar[bytes] = b""  # supplied at the stream's end, if a checksum makes that safe
    advice = ""  # what to do if its frames hold no measurements
    takes_corrections = False

    def __init__(self, settings: DeviceSettings) -> None:
        self.settings = settings
        self.arrival_ns = 0  # of the frame being read
        self.is_certain = False  # a frame has left no doubt that the stream is in this protocol
        self.notes: dict[str, str] = {}  # what the user should know, by subject

    @abstractmethod
    def measure(self, data: bytes, start: int) -> int:
        """Return the length of the frame that may begin here, NO_FRAME or NEED_MORE.

        Reading past the end of the data counts as NEED_MORE. Every length has a small bound.
        """

    @abstractmethod
    def intact(self, frame: bytes) -> bool:
        """Say whether the checksum holds."""

    @abstractmethod
    def read(self, frame: bytes) -> list[Reading] | None:
        """Interpret an intact frame. Return None if it is foreign after all.

        A malformed one may raise anything in `MALFORMED`.
        """

    def finish(self) -> list[Reading]:
        """Return what was held back for frames that will now not come."""
        return []

    def requests(self, now_s: float, imu_rate: float) -> bytes:
        """Return what a live device should be sent now. Nothing may change its stored settings."""
        return b""

    def corrections(self, rtcm: bytes) -> bytes:
        """Return RTCM in the form that the device takes."""
        return rtcm


MALFORMED = (ValueError, IndexError, ArithmeticError, struct.error)


class Framer:
    """Finds one protocol's frames however the bytes are cut, holding less than one frame."""

    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol
        self.frames = self.frame_bytes = self.errors = 0
        self.pending = b""
        self._offset = 0  # of `pending` in the stream
        self._damaged_until = 0

    def feed(self, data: bytes, arrival_ns: int = 0, last: bool = False) -> list[Reading]:
        """Return the readings that these bytes complete. With `last`, the stream ends here."""
        data = self.pending + data + (self.protocol.LINE_END if last else b"")
        readings: list[Reading] = []
        self.protocol.arrival_ns = arrival_ns
        search, measure, position = self.protocol.START.search, self.protocol.measure, 0
        while match := search(data, position):
            position = match.start()
            try:
                length = measure(data, position)
            except (IndexError, struct.error):
                length = NEED_MORE
            if length == NEED_MORE or position + length > len(data):
                if not last:
                    break
                length = NO_FRAME  # a false start may hide whole frames behind it
            if length == NO_FRAME:
                position += 1
            else:
                frame = data[position : position + length]
                position += self._take(frame, self._offset + position, readings)
        else:
            position = len(data) if last else max(position, len(data) - _LONGEST_START)
        self.pending, self._offset = data[position:], self._offset + position
        if last:
            self._offset -= len(self.protocol.LINE_END)
            readings += self._placed(self.protocol.finish(), self._offset)
        return readings

    def _take(self, frame: bytes, offset: int, readings: list[Reading]) -> int:
        """Check and read a candidate, and return by how much to move on."""
        if not self.protocol.intact(frame):
            if offset >= self._damaged_until:  # false starts within a damaged frame are not news
                self.errors += 1
                self._damaged_until = offset + len(frame)
            return 1
        self._damaged_until = 0
        try:
            found = self.protocol.read(frame)
        except MALFORMED:
            self.errors += 1
            return len(frame)
        if found is not None:
            self.frames += 1
            self.frame_bytes += len(frame)
            readings += self._placed(found, offset)
        return len(frame)

    def _placed(self, readings: list[Reading], offset: int) -> list[Reading]:
        for reading in readings:
            reading.offset = offset
            reading.arrival_ns = reading.arrival_ns or self.protocol.arrival_ns
        return readings


def fletcher(data: bytes) -> bytes:
    """Return the two running sums that end a MIP or UBX frame."""
    return bytes((sum(data) & 255, sum(accumulate(data)) & 255))


def exclusive_or(data: bytes) -> int:
    """Return the checksum of an NMEA-style sentence from the bytes between $ and *."""
    return reduce(xor, data, 0)


_SENTENCE = re.compile(rb"\$[^$*\x00-\x1f\x7f-\xff]{0,400}(?:(\*[0-9A-Fa-fX]{0,4})([\r\n \t]?))?")


def measure_sentence(data: bytes, start: int) -> int:
    """Measure `$...*checksum` as `Protocol.measure` does, up to the first byte of its line end."""
    match = _SENTENCE.match(data, start)
    assert match is not None  # `start` is at a $
    if match.group(2):
        return match.end() - start
    return NEED_MORE if match.end() == len(data) else NO_FRAME
