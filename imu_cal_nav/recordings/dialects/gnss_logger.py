"""Android's GnssLogger: each line begins with its kind, and a comment names each kind's columns."""

import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings.dialects.rewriting import lines_of, rewritten
from imu_cal_nav.recordings.source import Request, Source
from imu_cal_nav.recordings.tables import numbers
from imu_cal_nav.recordings.tables.layout import Layout, split
from imu_cal_nav.recordings.tables.reader import read_table

_HEADER = re.compile(
    r'^"?# ?(?:Fix"?([,;\t])"?Provider|(?:Uncal)?(?:Accel|Gyro)"?([,;\t])"?utcTimeMillis)',
    re.MULTILINE,
)
_UTC = "utcTimeMillis|UnixTimeMillis|.UTC.TimeInMs"
_SINCE_BOOT = "elapsedRealtimeNanos"
_NS_PER_MS = 1_000_000


def _triad(kind: str, letter: str, unit: str) -> dict[str, str]:
    return {f"{letter}{axis} [{unit}]": f"(Uncal)?{kind}{axis.upper()}.*" for axis in "xyz"}


# For each sensor, its kinds of line, best first, and the pattern of each column that is read.
# The phone's own estimates of bias, which stand beside the uncalibrated values, are not applied.
_SENSORS = {
    ("UncalGyro", "Gyro"): _triad("Gyro", "g", "rad/s"),
    ("UncalAccel", "Accel"): _triad("Accel", "a", "m/s2"),
    ("UncalMag", "Mag"): _triad("Mag", "m", "uT"),
    ("Fix",): {
        "lat": "Latitude.*",
        "lon": "Longitude.*",
        "alt": "Altitude.*",
        "std_h": "Accuracy.*",
        "std_v": "VerticalAccuracy.*",
        "speed [m/s]": "Speed(Mps)?",
        "course": "BearingDegrees",
    },
}


def is_gnss_logger(start: str) -> bool:
    """Tell its header."""
    return _HEADER.search(start) is not None


def read_gnss_logger(path: Path, start: str, request: Request) -> Source:
    """Read the sensors and the receiver's own fixes, on the boot clock set to UTC once."""
    log, source = _Log(path, start, request), Source(str(path))
    for kinds, columns in _SENSORS.items():
        wanted = request.aids or kinds[-1] in ("Gyro", "Accel")
        kind = next((kind for kind in kinds if wanted and next(log.rows(kind, columns), "")), None)
        if kind is None:
            continue
        if kind != kinds[0]:
            request.note(f"{path}: no {kinds[0]} lines; the phone has removed the bias from {kind}")
        layout = Layout("\t", ["t [ns]", *columns], len(columns) + 1, 0)
        found = read_table(rewritten(path, log.rows(kind, columns), request, layout), request)
        source.imu += found.imu
        source.aids |= found.aids
    source.lacks = "only GNSS" if source.aids or not request.aids else "no sensor line or GPS fix"
    return source


class _Log:
    def __init__(self, path: Path, start: str, request: Request) -> None:
        match = _HEADER.search(start)
        assert match is not None
        self._path, self._request, self._delimiter = path, request, match[1] or match[2]
        comments = (line.replace("#", "", 1) for line in start.split("\n") if "#" in line[:2])
        headers = ([cell.strip() for cell in split(line, self._delimiter)] for line in comments)
        self._headers = {names[0]: names for names in headers if names}
        self._boot_ns: int | None = None  # UTC at the phone's start

    def rows(self, kind: str, columns: dict[str, str]) -> Iterator[str]:
        """Yield the lines of one kind as rows of a stamp and those columns."""
        utc, boot, provider, *places = (
            self._column(kind, name) for name in (_UTC, _SINCE_BOOT, "Provider", *columns.values())
        )
        width = len(self._headers.get(kind, ()))
        for number, line in enumerate(lines_of(self._path, self._request) if width else (), 1):
            if kind not in line[: len(kind) + 2]:
                continue
            cells = [cell.strip() for cell in split(line, self._delimiter)]
            if cells[0] != kind:
                continue
            if not line.endswith("\n") and len(cells) <= max(utc, boot, *places) + 1:
                self._request.note(f"{self._path}: line {number}, the last, may be cut; left out")
                continue
            cells += [""] * width
            if provider > 0 and cells[provider].lower() != "gps":
                self._request.note(f"{self._path}: fixes of providers other than GPS are left out")
                continue
            stamp = self._stamp(cells[utc], cells[boot], number)
            yield "\t".join([stamp, *(cells[place] for place in places)]) + "\n"

    def _column(self, kind: str, pattern: str) -> int:
        """Return a column's index. That of an absent one is −1, where each row has a blank."""
        names = enumerate(self._headers.get(kind, ()))
        return next((i for i, name in names if i and re.fullmatch(pattern, name)), -1)

    def _stamp(self, utc: str, since_boot: str, number: int) -> str:
        """The boot clock times the measurement itself; UTC is coarse and may be set."""
        utc_ms, boot_ns = (self._whole(cell, number) for cell in (utc, since_boot))
        if utc_ms is None:
            return ""
        if not boot_ns:
            return str(utc_ms * _NS_PER_MS)
        if self._boot_ns is None:
            self._boot_ns = utc_ms * _NS_PER_MS - boot_ns
        return str(self._boot_ns + boot_ns)

    def _whole(self, cell: str, number: int) -> int | None:
        if cell.isdecimal():
            return int(cell)
        text = numbers.plain(cell, numbers.POINT) or numbers.plain(cell, numbers.COMMA)
        if text is None or not (text == "nan" or abs(float(text)) < 2**63):
            raise InputError(f"{self._path}: line {number}: '{cell[:40]}' is not a time")
        return None if text == "nan" else round(Decimal(text))
