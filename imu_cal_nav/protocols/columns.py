"""The names of the numbers on a line of text."""

import re
from collections.abc import Sequence

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import unknown_name

GYRO, ACCEL, MAGNETIC = ("gx", "gy", "gz"), ("ax", "ay", "az"), ("mx", "my", "mz")
IGNORED = "_"
NAMES = ("t", "count", "pps", *GYRO, *ACCEL, *MAGNETIC, "temperature", IGNORED)

_AXIS = re.compile(r"(a|acc|accel|g|gyr|gyro|m|mag)[_.]?([xyz])")
_SYNONYMS = {"time": "t", "timestamp": "t", "counter": "count", "temp": "temperature"}


def standard_name(word: str) -> str:
    """Return our name for the usual spellings, such as gx for gyro_x."""
    word = word.lower()
    if axis := _AXIS.fullmatch(word):
        return axis[1][0] + axis[2]
    return _SYNONYMS.get(word, word)


def _flaw(names: Sequence[str]) -> str:
    for name in names:
        if name not in NAMES:
            return f"{unknown_name('name', name, NAMES)} (write _ for a number to ignore)"
        if name != IGNORED and names.count(name) > 1:
            return f"{name} comes twice"
    needed = [*GYRO, *ACCEL]
    needed += MAGNETIC if set(MAGNETIC) & set(names) else ()
    needed += ["t"] if "pps" in names else []
    missing = [name for name in needed if name not in names]
    return f"{', '.join(missing)} must be among them" if missing else ""


def parse_columns(text: str) -> list[str]:
    """Read the `columns` setting."""
    names = [standard_name(word) for word in re.split(r"[,\s]+", text.strip())]
    if flaw := _flaw(names):
        raise InputError(f"columns: {flaw}")
    return names


def columns_from_labels(words: Sequence[str]) -> list[str] | None:
    """Read a device's own header or labels, if they name a gyro and an accelerometer."""
    names = [name if name in NAMES else IGNORED for name in map(standard_name, words)]
    return None if _flaw(names) else names
