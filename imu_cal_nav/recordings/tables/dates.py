"""Dates and times of day as nanoseconds since 1970. One with no zone is taken as UTC."""

import datetime
import functools
import re
from collections.abc import Iterable

from imu_cal_nav.core.samples import NS_PER_S

NS_PER_DAY = 86_400 * NS_PER_S

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MOMENT = re.compile(
    r"(?:(?P<date>\d{1,4}(?P<mark>[-/. ])(?:\d\d?|[a-z]{3,9})(?P=mark)\d{1,4}"
    r"|[a-z]{3,9} \d\d?,? \d{4})(?:[t_]|,?\s+|$))?"
    r"(?:(?P<clock>\d+:\d\d?:\d\d?|\d+:\d\d)(?:[.,](?P<fraction>\d+)|:(?P<ms>\d{1,3}))?"
    r"\s*(?P<half>[ap]m)?"
    r"\s*(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?)?",
    re.ASCII,
)


def _match(cell: str) -> re.Match[str] | None:
    text = cell.strip().strip("'\"").lower().replace("\u202f", " ")
    match = _MOMENT.fullmatch(text) if 0 < len(text) < 64 else None
    # 1.234.567 is a number with grouped digits.
    return None if match and re.fullmatch(r"\d+\.\d+\.(\d|\d{3})", text) else match


def is_moment(cell: str) -> bool:
    """Tell whether the cell looks like a date, a time of day or both."""
    return _match(cell) is not None


def parts(cell: str) -> set[str]:
    """Return which of date, clock and zone the cell has."""
    match = _match(cell)
    return {name for name in ("date", "clock", "zone") if match and match[name]}


def order_shown(cells: Iterable[str]) -> str | None:
    """Return dmy or mdy, or None where the dates read both ways with different results."""
    doubtful = False
    for match in filter(None, map(_match, cells)):
        numeric = re.fullmatch(r"(\d\d?)[-/ ](\d\d?)[-/ ]\d+", match["date"] or "")
        if numeric:
            first, second = map(int, numeric.groups())
            if max(first, second) > 12:
                return "dmy" if first > 12 else "mdy"
            doubtful |= first != second
    return None if doubtful else "dmy"


def nanoseconds(cell: str, order: str) -> int | None:
    """Return the stamp, or None if the cell is no valid date or time."""
    match = _match(cell)
    days = None if match is None else _days(match["date"], order) if match["date"] else 0
    if match is None or days is None:
        return None
    fields = [int(part) for part in (match["clock"] or "0:00:00").split(":")]
    if len(fields) == 2:  # 34:18.5 is minutes and seconds, 19:34 hours and minutes
        fields = [0, *fields] if match["fraction"] else [*fields, 0]
    hours, minutes, seconds = fields
    if minutes > 59 or seconds > 60 or hours > (24 if match["date"] else 9999):
        return None
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"] == "pm")
    if offset := re.search(r"([+-])(\d\d):?(\d\d)?", match["zone"] or ""):
        minutes -= int(f"{offset[1]}1") * (int(offset[2]) * 60 + int(offset[3] or 0))
    fraction = int((match["fraction"] or (match["ms"] or "").zfill(3))[:9].ljust(9, "0"))
    return days * NS_PER_DAY + ((hours * 60 + minutes) * 60 + seconds) * NS_PER_S + fraction


@functools.lru_cache(maxsize=64)
def _days(text: str, order: str) -> int | None:
    first, second, third = re.findall(r"\d+|[a-z]+", text)
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit() and "." not in text):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        date = datetime.date(int(year) + 2000 * (len(year) == 2), number, int(day))
    except ValueError:
        return None
    return (date - datetime.date(1970, 1, 1)).days if 1700 < date.year < 2250 else None
