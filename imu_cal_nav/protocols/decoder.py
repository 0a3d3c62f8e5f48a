"""Bytes to readings, in a given protocol or in the one that the bytes turn out to be."""

import importlib.util
from collections import deque
from operator import attrgetter

from imu_cal_nav.core.errors import MissingDependencyError
from imu_cal_nav.protocols.bno08x import Bno08xRvc
from imu_cal_nav.protocols.framing import Framer, Protocol
from imu_cal_nav.protocols.gx2 import Gx2
from imu_cal_nav.protocols.mavlink import Mavlink
from imu_cal_nav.protocols.mip import Mip
from imu_cal_nav.protocols.nmea import Nmea
from imu_cal_nav.protocols.readings import Reading
from imu_cal_nav.protocols.settings import DeviceSettings
from imu_cal_nav.protocols.text import Text
from imu_cal_nav.protocols.ubx import Ubx
from imu_cal_nav.protocols.vectornav import VectorNav
from imu_cal_nav.protocols.witmotion import WitMotion
from imu_cal_nav.protocols.xsens import Xsens

_TYPES: dict[str, type[Protocol]] = {
    "text": Text,
    "vectornav": VectorNav,
    "xsens": Xsens,
    "mip": Mip,
    "3dm-gx2": Gx2,
    "witmotion": WitMotion,
    "mavlink": Mavlink,
    "ubx": Ubx,
    "bno08x-rvc": Bno08xRvc,
}
# Candidates are judged at fixed places in the stream, so that how it is cut makes no difference.
_JUDGE_EVERY = 128
# Noise passes an 8-bit checksum now and then, but not this often within so few bytes.
_FRAMES_TO_WIN, _WITHIN_BYTES = 4, 16_384
_MOST_HELD = 256
_SAME_EPOCH_NS = 5_000_000


class _Candidate:
    """A protocol on trial, with the readings that it would have given."""

    def __init__(self, framer: Framer) -> None:
        self.framer = framer
        self.held: deque[Reading] = deque(maxlen=_MOST_HELD)
        self._history = deque([(0, 0)], maxlen=_WITHIN_BYTES // _JUDGE_EVERY)

    def recent(self) -> tuple[int, int]:
        """Return the frames and their bytes in the last stretch of the stream."""
        self._history.append((self.framer.frames, self.framer.frame_bytes))
        frames, size = self._history[0]
        return self.framer.frames - frames, self.framer.frame_bytes - size


class Decoder:
    """One stream. NMEA is read beside any other protocol, as devices and loggers mix them."""

    def __init__(self, settings: DeviceSettings) -> None:
        self.name: str | None = "text" if settings.columns else settings.protocol
        self.byte_count = 0
        self._candidates: dict[str, _Candidate] = {}
        self._main: Framer | None = None
        self._nmea = Framer(Nmea(settings))
        self._missing = [] if importlib.util.find_spec("pynmeagps") else ["pynmeagps"]
        self._main_has_fixes = False
        self._last_nmea_ns: int | None = None
        if self.name == "auto":
            self.name = None
            for name, kind in _TYPES.items():
                try:
                    self._candidates[name] = _Candidate(Framer(kind(settings)))
                except MissingDependencyError:
                    self._missing.append("pymavlink")
        elif self.name != "nmea":
            self._main = Framer(_TYPES[self.name](settings))
        self._reads_nmea = self.name == "nmea" or "pynmeagps" not in self._missing

    @property
    def protocol(self) -> str | None:
        """The protocol in use, or None while none is recognised."""
        return self.name or ("nmea" if self._nmea.frames else None)

    @property
    def device(self) -> Protocol | None:
        """What reads the stream and speaks to the device, once that is known."""
        if self._main:
            return self._main.protocol
        return self._nmea.protocol if self.protocol else None

    def counts(self) -> dict[str, int]:
        """Return the bytes read, the good frames, and the frames that failed their checks."""
        framers = [self._main, self._nmea] if self._main else [self._nmea]
        return {
            "bytes": self.byte_count,
            "frames": sum(framer.frames for framer in framers),
            "checksum_errors": sum(framer.errors for framer in framers),
        }

    def notes(self) -> dict[str, str]:
        """Return what the protocol has to tell the user, by subject."""
        return dict(self._main.protocol.notes) if self._main else {}

    def join_midway(self) -> None:
        """Distrust the next line of text: it has no checksum to show that its start is missing."""
        if text := self._text():
            text.within_line = True

    def hint(self) -> str:
        """Say what would help when nothing is recognised, if the bytes show that."""
        text = self._text()
        if text and text.unused_width:
            return (
                f"these are lines of {text.unused_width} numbers: name each of them in columns, "
                "such as t,gx,gy,gz,ax,ay,az"
            )
        if self._missing and self.name is None:
            return f"for NMEA and MAVLink, pip install {' '.join(self._missing)}"
        return ""

    def feed(self, data: bytes, arrival_ns: int = 0, last: bool = False) -> list[Reading]:
        """Return the readings that these bytes complete. With `last`, the stream breaks here."""
        from_nmea = self._nmea.feed(data, arrival_ns, last) if self._reads_nmea else []
        readings: list[Reading] = []
        position = 0
        while self._candidates and position < len(data):
            room = _JUDGE_EVERY - self.byte_count % _JUDGE_EVERY
            piece = data[position : position + room]
            position += len(piece)
            readings = self._try(piece, arrival_ns, last=False)
        if self._main:
            self.byte_count += len(data) - position
            readings += self._main.feed(data[position:], arrival_ns, last)
        elif last and self._candidates:
            readings = self._try(b"", arrival_ns, last=True)
        elif not self._candidates:
            self.byte_count += len(data)
        return self._merged(readings, from_nmea)

    def _text(self) -> Text | None:
        framer = self._candidates["text"].framer if self._candidates else self._main
        return framer.protocol if framer and isinstance(framer.protocol, Text) else None

    def _try(self, piece: bytes, arrival_ns: int, last: bool) -> list[Reading]:
        """Feed every candidate. Once one wins, return all that it has read so far."""
        self.byte_count += len(piece)
        for candidate in self._candidates.values():
            candidate.held += candidate.framer.feed(piece, arrival_ns, last)
        for name, candidate in self._candidates.items():
            if candidate.framer.protocol.is_certain:
                return self._choose(name)
        if self.byte_count % _JUDGE_EVERY and not last:
            return []
        sizes = {}
        for name, candidate in self._candidates.items():
            frames, size = candidate.recent()
            if frames >= _FRAMES_TO_WIN or (last and 2 * size > self.byte_count):
                sizes[name] = size
        return self._choose(max(sizes, key=sizes.__getitem__)) if sizes else []

    def _choose(self, name: str) -> list[Reading]:
        self.name = name
        winner, self._candidates = self._candidates[name], {}
        self._main = winner.framer
        return list(winner.held)

    def _merged(self, readings: list[Reading], from_nmea: list[Reading]) -> list[Reading]:
        """Put both in stream order. A device's binary fixes, which say more, replace its NMEA."""
        if self._main_has_fixes:
            return readings + [reading for reading in from_nmea if not reading.fix]
        if not (from_nmea or any(reading.fix for reading in readings)):
            return readings
        textual = set(map(id, from_nmea))
        merged = []
        for reading in sorted(readings + from_nmea, key=attrgetter("offset")):
            if reading.fix and id(reading) in textual:
                if self._main_has_fixes:
                    continue
                self._last_nmea_ns = reading.utc_ns
            elif reading.fix:
                self._main_has_fixes = True
                if self._repeats_nmea(reading):
                    continue
            merged.append(reading)
        return merged

    def _repeats_nmea(self, reading: Reading) -> bool:
        if reading.utc_ns is None or self._last_nmea_ns is None:
            return False
        return reading.utc_ns < self._last_nmea_ns + _SAME_EPOCH_NS
