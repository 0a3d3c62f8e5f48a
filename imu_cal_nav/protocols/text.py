"""Lines of numbers, as a microcontroller prints them, with or without labels."""

import re
from operator import itemgetter

from imu_cal_nav.core.units import MICROTESLA
from imu_cal_nav.protocols import columns
from imu_cal_nav.protocols.framing import NEED_MORE, Protocol, exclusive_or
from imu_cal_nav.protocols.readings import Reading, Unwrapper, times
from imu_cal_nav.protocols.settings import NS_PER_TIME_UNIT, DeviceSettings
from imu_cal_nav.protocols.units import Units

_LONGEST_LINE = 1024
_LINE_END = re.compile(rb"\r\n?|\n")
_TO_SPACES = bytes.maketrans(b',;:=|"[](){}<>', b" " * 14)
_LABEL = re.compile(rb"(?!(?:nan|inf|ovf)$)[A-Za-z$#_\xc2][!-~\x80-\xbf]*", re.IGNORECASE)
_CHECKED = re.compile(rb"\$(.*)\*([0-9A-Fa-f]{2})\s*")
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_RANGES = (2**8, 2**16, 2**24, 2**32)


class Text(Protocol):
    """Words are ignored, and a line must hold exactly one number for each column."""

    START = re.compile(rb"(?s).")

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self.within_line = False  # the start of this line was not seen, so its numbers are suspect
        self.unused_width = 0  # how many numbers the last line had that fitted no columns
        self._units = Units(settings)
        self._tick_ns = NS_PER_TIME_UNIT[settings.time_unit]
        self._clock = Unwrapper(*(size * self._tick_ns for size in _RANGES[1:]))
        self._counter = Unwrapper(*_RANGES)
        self._width = 0
        if settings.columns:
            self._use(columns.parse_columns(settings.columns))

    def _use(self, names: list[str]) -> None:
        self._width = len(names)
        self._index = {name: place for place, name in enumerate(names)}
        self._gyro = itemgetter(*(self._index[name] for name in columns.GYRO))
        self._accel = itemgetter(*(self._index[name] for name in columns.ACCEL))

    def measure(self, data: bytes, start: int) -> int:
        """Take everything up to the line's end, so that no tail of a line passes for a line."""
        if end := _LINE_END.search(data, start, start + _LONGEST_LINE):
            return end.start() + 1 - start
        return _LONGEST_LINE if len(data) - start >= _LONGEST_LINE else NEED_MORE

    def intact(self, frame: bytes) -> bool:
        """Leave the optional checksum to `read`, which discards whole lines."""
        return True

    def read(self, frame: bytes) -> list[Reading] | None:
        """Read a line of numbers, or learn the columns from a header."""
        partial, self.within_line = self.within_line, frame[-1] not in b"\r\n"
        if partial or self.within_line or len(frame) == 1 or frame.startswith((b"$G", b"$P")):
            return None
        if checked := _CHECKED.fullmatch(frame):
            frame = checked[1]
            if exclusive_or(frame) != int(checked[2], 16):
                raise ValueError("wrong checksum")
        words = frame.removeprefix(_BYTE_ORDER_MARK).translate(_TO_SPACES).split()
        try:
            values = list(map(float, words))
        except ValueError:
            words = self._without_labels(words)
            values = list(map(float, words))
        if len(values) == self._width > 0:
            return [self._reading(words, values)]
        if len(values) >= len(columns.GYRO + columns.ACCEL):
            self.unused_width = len(values)
        if self._width and len(values) > 1:
            raise ValueError("wrong number of values")
        return None

    def _without_labels(self, words: list[bytes]) -> list[bytes]:
        labels = [word for word in words if _LABEL.fullmatch(word)]
        if not self._width:
            names = [label.lstrip(b"#").decode("latin-1") for label in labels if label != b"#"]
            if found := columns.columns_from_labels(names):
                self._use(found)
        return [word for word in words if word not in labels]

    def _reading(self, words: list[bytes], values: list[float]) -> Reading:
        index = self._index
        reading = self._units.reading(self._gyro(values), self._accel(values))
        if "t" in index:
            now = self._nanoseconds(words[index["t"]])
            reading.clock_ns = self._clock(now)
            # Until its first pulse a sketch prints 0, and just after a wrap the pulse is "later".
            if "pps" in index and 0 < (pulse := self._nanoseconds(words[index["pps"]])) <= now:
                reading.pulse_ns = reading.clock_ns - (now - pulse)
        if "count" in index:
            reading.counter = self._counter(int(values[index["count"]]))
        if "temperature" in index:
            reading.temperature = values[index["temperature"]]
        if "mx" in index:
            field = [values[index[name]] for name in columns.MAGNETIC]
            reading.magnetic_field = times(field, self.settings.mag_scale or MICROTESLA)
        return reading

    def _nanoseconds(self, word: bytes) -> int:
        """Convert without a float of the whole, which would round Unix time."""
        whole, _, fraction = word.partition(b".")
        if whole.isdigit() and (fraction.isdigit() or not fraction):
            return int(whole) * self._tick_ns + round(float(b"0." + fraction) * self._tick_ns)
        return round(float(word) * self._tick_ns)
