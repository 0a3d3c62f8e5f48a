"""What a column holds, from its name: `AccelX`, `imu.gyro.x`, `w_RS_S_x [rad s^-1]`, `time_ms`."""

import functools
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from imu_cal_nav.recordings import units
from imu_cal_nav.recordings.channels import declared_channels


class Column(NamedTuple):
    """A recognised column."""

    role: str  # its name in the standard tables
    quantity: str  # a key of units.FACTORS, or empty for a plain number
    unit: str  # as written, or empty
    group: str  # the topic or other prefix that sets it apart from columns of the same role


_GYRO = (
    "g|w|ω|gyr|gyro|gyros|gyroscope|gyro_?rate|omega|rate|rot(?:ation)?_?rate"
    "|ang(?:ular)?_?(?:vel|velocity|rate|speed)|w_rs_s"
)
_ACCEL = (
    "a|f|acc|accl|acce|accel|accelero|accelerometer|acceleration|specific_?force"
    "|lin(?:ear)?_?(?:acc|accel|acceleration)|a_rs_s"
)
_MAGNETIC = "m|mag|magn|magnet|magnetometer|magnetic(?:_?field)?|compass"
_STD = "(?:std|sd|sigma|stdev)"
_VELOCITY = "(?:v|vel|velocity)"
_DIRECTIONS = {"e": "(?:e|east)", "n": "(?:n|north)", "u": "(?:u|up)"}
_TIME = (
    "t|ts|time|times|time_?stamps?|stamp|date_?time|utc|gpst|epoch|unix|zeit|tow|sow|elapsed"
    "|seconds_elapsed|time_?(?:of_week|utc|unix|gps|boot|since_start)|(?:unix|gps|utc|sys)time"
)
_FILLER = "raw|uncal|uncalibrated|cal|calibrated|data|value|meas|measured|body|axis|b|utc|gps"
# Words that make a column something else: gyro_bias_x is no rate, and free_acc_x lacks gravity.
_OTHER_THINGS = re.compile(
    r"(?:^|_)(?:bias|b|std|sd|sigma|var|cov|err|error|offset|delta|d|free|user|gravity|angular|ang"
    r"|cmd|setpoint|target|min|max|mean|cpu|battery|motor|diff|differential)_$"
)


def _triad(letter: str, quantity: str, words: str) -> list[tuple[str, str, str]]:
    long_words = re.sub(r"^(?:.\|)+", "", words)  # one letter is too little beside a digit
    rows = []
    for index, axis in enumerate("xyz"):
        after = rf"(?:{words})(?:_?\d)?(?:_(?:{_FILLER}))?_?{axis}"
        before = rf"{axis}(?:_axis)?_?(?:{long_words})"
        indexed = rf"(?:{long_words})(?:_(?:rad|m_s2|ga))?_{index}"
        rows.append((f"{letter}{axis}", quantity, f"{after}|{before}|{indexed}"))
    return rows


# Role, quantity, and a pattern for the name in lower case with underscores between its words.
_ROLES = [
    ("seconds", "time", "(?:header_)?stamp_secs?|secs?|seconds"),
    ("nanoseconds", "time", "(?:header_)?stamp_n(?:ano)?secs?|n(?:ano)?secs?|nanoseconds"),
    ("stamp", "time", "header_stamp"),
    ("t", "time", _TIME),
    ("counted_time", "time", "millis|milliseconds|micros|microseconds|nanos|ms|us|ns|msec|usec"),
    ("date", "", "date|datum"),
    *((f"q{axis}", "", f"(?:q|quat|quaternion|orientation)_?{axis}") for axis in "wxyz"),
    *_triad("g", "gyro", _GYRO),
    *_triad("a", "accel", _ACCEL),
    *_triad("m", "magnetic", _MAGNETIC),
    ("temperature", "temperature", "temp|temperature|temperatur"),
    ("lat", "angle", "lat|latitude"),
    ("lon", "angle", "lon|lng|long|longitude"),
    ("alt_ellipsoid", "length", "(?:alt|altitude|height)_ellipsoid|ellipsoid(?:al)?_height"),
    ("alt", "length", "alt|altitude|height|elevation|ele|hgt|^h"),
    *((f"std_vel_{d}", "speed", f"{_STD}_?{_VELOCITY}_?{w}") for d, w in _DIRECTIONS.items()),
    *((f"std_{d}", "length", f"{_STD}_?{w}|{w}_{_STD}") for d, w in _DIRECTIONS.items()),
    *((f"vel_{d}", "speed", f"{_VELOCITY}_?{w}|{w}_{_VELOCITY}") for d, w in _DIRECTIONS.items()),
    ("vel_d", "speed", f"{_VELOCITY}_?(?:d|down)"),
    ("std_h", "length", "h_?acc|eph|horizontal_accuracy|^accuracy"),
    ("std_v", "length", "v_?acc|epv|vertical_accuracy"),
    *((f"var_{d}", "", f"position_covariance_?(?:{4 * i}|{i}_{i})") for i, d in enumerate("enu")),
    ("covariance_type", "", "position_covariance_type"),
    ("orientation_variance", "", "orientation_covariance_?(?:0|0_0)"),
    ("status", "", "status_status|status"),
    ("fix_type", "", "fix_?type"),
    ("quality", "", "fix_?quality|quality|^fix"),
    ("std_wheel_speed", "speed", "std_wheel_speed"),
    ("wheel_speed", "speed", "wheel_?speed"),
    ("std_heading", "angle", "std_heading"),
    ("heading_enu", "angle", "heading_enu"),
    ("std_pressure", "pressure", "std_pressure"),
    ("pressure", "pressure", "fluid_pressure|pressure|baro"),
    *((f"twist_{axis}", "speed", f"twist(?:_twist)?_linear_{axis}") for axis in "xyz"),
    ("speed", "speed", "ground_?speed|speed|sog|^velocity"),
    ("course", "angle", "course|cog|bearing|direction"),
    *((angle, "angle", f"^{angle}") for angle in ("roll", "pitch", "yaw")),
    *((axis, "", f"^{axis}") for axis in "xyz"),
]
_BRACKETED_UNIT = re.compile(r"(.*?\S)\s*[(\[{]\s*(?![\d;, ]+[)\]}])(.*?)\s*[)\]}]\s*$")
_CAMEL_HUMP = re.compile(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_LONGEST_NAME = 200


def _declared_roles() -> list[tuple[str, str, str]]:
    """Return the aids' columns that have no other spellings. Longer names come first."""
    columns = [column for channel in declared_channels() for column in channel.columns]
    names = {n: column.quantity for column in columns for n in (column.std, column.name) if n}
    known = {role for role, _, _ in _ROLES}
    return [(n, names[n], n) for n in sorted(names.keys() - known, key=len, reverse=True)]


@functools.cache
def _patterns(with_aids: bool) -> list[tuple[str, str, re.Pattern[str]]]:
    return [
        (role, quantity, re.compile(rf"(?<![^_])(?:{pattern})(?![^_])"))
        for role, quantity, pattern in (*(_declared_roles() if with_aids else ()), *_ROLES)
    ]


@functools.lru_cache(maxsize=4096)
def recognise(name: str, with_aids: bool = False) -> Column | None:
    """Return what a column of that name holds, or None if it is nothing that is read."""
    if len(name) > _LONGEST_NAME:
        return None
    text, unit = name.strip().strip("'\"").lstrip("#% "), ""
    if bracketed := _BRACKETED_UNIT.match(text):
        text, unit = bracketed.groups()
    text = unicodedata.normalize("NFKC", re.sub("[°º˚]", " deg ", text))
    for spaced in dict.fromkeys((_CAMEL_HUMP.sub("_", text), text)):
        words = re.sub(r"[\W_]+", "_", spaced.lower()).strip("_")
        for role, quantity, pattern in _patterns(with_aids):
            for match in pattern.finditer(words):
                prefix, suffix = words[: match.start()], words[match.end() + 1 :]
                suffix = suffix.removeprefix("in_")
                is_unit = bool(quantity) and units.factor(quantity, suffix) is not None
                if suffix and not is_unit and not re.fullmatch(_FILLER, suffix):
                    continue
                if _OTHER_THINGS.search(prefix) or (role == "counted_time" and prefix):
                    continue
                if role in ("seconds", "nanoseconds", "counted_time"):
                    if prefix and "stamp" not in match[0]:
                        continue  # time_sec is a time with its unit
                    unit = match[0].rpartition("_")[2]
                if match[0] == "t" and units.factor("temperature", unit) is not None:
                    return Column("temperature", "temperature", unit, _group(text, prefix))
                group = _group(text, prefix) + ("" if is_unit or not suffix else f" {suffix}")
                return Column(role, quantity, unit or (suffix if is_unit else ""), group.strip())
    return None


def roles_of(names: Iterable[str] | None) -> set[str]:
    """Return the roles of those names that are recognised."""
    return {column.role for column in map(recognise, names or ()) if column}


def _group(text: str, prefix: str) -> str:
    """Return the start of the name as it was written, so that it can be matched with a topic."""
    letters = r"[\W_]*".join(map(re.escape, prefix.replace("_", "")))
    match = re.match(rf"[\W_]*{letters}", text, re.IGNORECASE) if prefix else None
    return match[0] if match else prefix.rstrip("_")
