"""Programs whose tables need only other column names."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from imu_cal_nav.recordings.tables import numbers
from imu_cal_nav.recordings.tables.names import recognise, roles_of
from imu_cal_nav.recordings.tables.table import as_numbers
from imu_cal_nav.recordings.tables.text_table import TextTable

TIME_ROLES = {"t", "stamp", "seconds", "counted_time"}
_RATE_IN_TITLE = re.compile(
    r"(?:(?:sampl[a-z]*|update|output)[ _]?(?:rate|frequency)|^\W*fs)(?: ?[(\[]hz[)\]])?"
    r"[\s:=,;\"]+(\d+(?:[.,]\d+)?)\s*(?:hz|[\s,;\"]*$)",
    re.IGNORECASE,
)
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_DOT_STEP = 4000  # ticks; MTi steps of this size would mean 2.5 Hz, and the DOT's 120 Hz is 8333


@dataclass(frozen=True)
class Dialect:
    """Patterns match a whole name in any case and spacing, with or without a unit in brackets."""

    program: str  # for the reader of this file
    marks: tuple[str, ...]  # each must match some column
    renames: dict[str, str]  # of several that give one name, the first wins; "" hides a column
    hides_others: bool = False
    applies: Callable[[TextTable], bool] = lambda _: True
    counter: str = ""  # the column that counts samples, where there is a rate but no time
    reversed_accel: bool = False
    notes: dict[str, str] = field(default_factory=dict)  # by the pattern that was used


def _steps_in_microseconds(table: TextTable) -> bool:
    cells = table.sample(_matching("SampleTimeFine", table.names or [])[0])
    steps = np.diff(as_numbers(cells))
    return len(steps) > 0 and bool(np.median(steps) > _DOT_STEP)


_XSENS_DATES = "UTC_.*|Year|Month|Day|Second"
_XSENS_FIELD = {"Mag_([XYZ])": r"m\1 [50uT]"}
_FUSED_RATE = "motionRotationRate([XYZ])"
_PHYPHOX_ACCURACY = r"Vertical Accuracy \(.?[°º˚\ufffd]\)"  # in any code page
DIALECTS = (
    Dialect(
        "SensorLog",
        ("accelerometerAccelerationX|gyroRotationX|motionRotationRateX",),
        {
            "gyroTimestamp_sinceReboot": "t [s]",
            "motionTimestamp_sinceReboot": "t [s]",
            "accelerometerTimestamp_sinceReboot": "t [s]",
            "loggingTime": "t [s]",
            "gyroRotation([XYZ])": r"g\1 [rad/s]",
            _FUSED_RATE: r"g\1 [rad/s]",
            "accelerometerAcceleration([XYZ])": r"a\1 [g]",
            "magnetometer([XYZ])": r"m\1 [uT]",
            "location(Latitude|Longitude|Altitude|HorizontalAccuracy|VerticalAccuracy)": r"\1",
            "locationSpeed": "speed [m/s]",
            "locationCourse": "course",
            "altimeterPressure": "pressure [kPa]",
            "(t|time|timestamp)": r"\1",
        },
        hides_others=True,
        reversed_accel=True,
        notes={_FUSED_RATE: "there is no raw gyro, and iOS has already removed the bias from this"},
    ),
    Dialect(
        "Xsens DOT",
        ("PacketCounter", "SampleTimeFine"),
        {"SampleTimeFine": "t [us]", "Gyr_([XYZ])": r"g\1 [deg/s]", **_XSENS_FIELD},
        applies=_steps_in_microseconds,
    ),
    Dialect(
        "Xsens MT Manager",
        ("(Packet)?Counter|SampleTimeFine", "(Acc|Gyr|Mag)_X"),
        {"SampleTimeFine": "t [100us]", _XSENS_DATES: "", **_XSENS_FIELD},
        counter="(Packet)?Counter",
    ),
    Dialect("WitMotion", ("AsX",), {"As([XYZ])": r"g\1 [deg/s]", "H([XYZ])": r"m\1"}),
    Dialect("Kalibr", ("omega_x", "alpha_x"), {"alpha_([xyz])": r"a\1"}),
    Dialect(
        "MPU-6050 sketch",
        ("AcX|GyX",),
        {"Ac([XYZ])": r"a\1", "Gy([XYZ])": r"g\1", "Tmp": "temperature"},
    ),
    Dialect(
        "Adafruit sketch",
        (r"Rotation X \[rad/s\]",),
        {r"Rotation ([XYZ]) \[rad/s\]": r"g\1 [rad/s]"},
    ),
    Dialect(
        "phyphox, which labels these metres as degrees",
        (r"Horizontal Accuracy \(m\)", _PHYPHOX_ACCURACY),
        {_PHYPHOX_ACCURACY: "vertical_accuracy [m]"},
    ),
    Dialect("gettimeofday", ("tv_sec",), {"tv_([un]?sec)": r"\1"}),
)


def _fields(name: str, axes: str) -> list[str]:
    return [*(f"{name}.{axis}" for axis in axes), *(f"{name}_covariance{i}" for i in range(9))]


# `ros2 topic echo --csv` writes no header: a stamp and a frame, then these.
_ROS2_HEADER = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]
_ROS2_MESSAGES = (
    [
        *_fields("orientation", "xyzw"),
        *_fields("angular_velocity", "xyz"),
        *_fields("linear_acceleration", "xyz"),
    ],
    _fields("magnetic_field", "xyz"),
    [
        *("status.status", "status.service", "latitude", "longitude", "altitude"),
        *_fields("position", ""),
        "position_covariance_type",
    ],
)


def _pattern(name: str) -> re.Pattern[str]:
    return re.compile(rf"(?:{_squeezed(name)})(?P<unit>[(\[].*[)\]])?", re.IGNORECASE)


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_]", "", name.translate(_WIDE_BRACKETS))


def _matching(name: str, names: list[str]) -> list[int]:
    pattern = _pattern(name)
    return [index for index, text in enumerate(names) if pattern.fullmatch(_squeezed(text))]


def names_time_and_sensor(start: str) -> bool:
    """Tell a table that needs no decoder, though it may keep the raw sentences in a column."""
    roles = roles_of(re.split("[,;\t]", start.lstrip().partition("\n")[0]))
    return bool(roles & TIME_ROLES) and ({"gx", "ax"} <= roles or {"lat", "lon"} <= roles)


def dialects_of(names: list[str]) -> list[Dialect]:
    """Return the dialects whose marks are among these names, best first."""
    return [each for each in DIALECTS if all(_matching(mark, names) for mark in each.marks)]


def renamed(names: list[str], dialect: Dialect) -> tuple[list[str], list[str]]:
    """Return the names in our words, and the notes. A unit that the file states is kept."""
    result, notes = [""] * len(names) if dialect.hides_others else list(names), []
    given: set[str] = set()
    for old, template in dialect.renames.items():
        for index, match in enumerate(map(_pattern(old).fullmatch, map(_squeezed, names))):
            if match is None:
                continue
            new, _, unit = match.expand(template).lower().partition(" ")
            if new in given:
                result[index] = ""
                continue
            given.add(new)
            unit = unit or ("" if dialect.hides_others else match["unit"] or "")
            result[index] = f"{new} {unit}".strip()
            notes += [dialect.notes[old]] if old in dialect.notes else []
    return result, notes


def translate(table: TextTable) -> tuple[Dialect | None, list[str]]:
    """Give a table our column names, and the rate in its titles. Return its dialect, and notes."""
    names = table.names or _ros2_names(table)
    notes: list[str] = []
    dialect = next((each for each in dialects_of(names or []) if each.applies(table)), None)
    if names and dialect:
        counters = _matching(dialect.counter, names) if dialect.counter else []
        table.counter = counters[0] if counters else None
        names, notes = renamed(names, dialect)
    table.names = names
    columns = enumerate(map(recognise, names or ()))
    if not any(column and column.role in TIME_ROLES and table.sample(i) for i, column in columns):
        rates = (match[1] for line in table.titles if (match := _RATE_IN_TITLE.search(line)))
        table.rate = float(next(rates, "0").replace(",", ".")) or None
    return dialect, notes


def _ros2_names(table: TextTable) -> list[str] | None:
    """Return the names of a table without a header that `ros2 topic echo --csv` wrote."""
    for fields in _ROS2_MESSAGES:
        if table.width == len(_ROS2_HEADER + fields):
            sec, nanosec, frame = map(table.sample, range(3))
            is_stamp = all(numbers.value(cell, numbers.POINT) % 1 == 0 for cell in sec + nanosec)
            if is_stamp and len(set(frame)) <= 2 and not any(map(numbers.is_number, frame)):
                return _ROS2_HEADER + fields
    return None
