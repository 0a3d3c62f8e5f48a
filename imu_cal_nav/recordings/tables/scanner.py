"""A compiled parser for clean blocks of a table. It declines whatever needs a closer look."""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from imu_cal_nav.core.jit import compiles, kernel
from imu_cal_nav.core.samples import Floats, Stamps
from imu_cal_nav.recordings.tables.layout import count_lines
from imu_cal_nav.recordings.tables.table import MAX_STAMP, NO_STAMP, Block, TimeColumn

_TAB, _LINE_FEED, _BLANK, _QUOTE, _HASH, _PERCENT, _PLUS, _MINUS, _SLASH, _ZERO = b'\t\n "#%+-/0'
_A, _E, _N = b"aen"
_LOWER_CASE = 0x20
_SKIPPED, _NUMBER = -2, -1  # kinds of column; a time column's kind is its power of ten
_MAX_POWER = 60
_FULL = 9 * 10**17  # a mantissa from here on has no room for another digit

_EXACT_POWERS = [Fraction(10) ** power for power in range(-_MAX_POWER, _MAX_POWER + 1)]
# Each power of ten as the sum of two doubles, for numbers with more digits than one can hold.
_POWER_HIGH = np.array([float(power) for power in _EXACT_POWERS])
_POWER_LOW = np.array([float(power - Fraction(float(power))) for power in _EXACT_POWERS])
_WHOLE_POWERS = 10 ** np.arange(19, dtype=np.int64)


def scanner(
    delimiter: str, decimal: str, width: int, columns: Sequence[int], times: Sequence[TimeColumn]
) -> Callable[[bytes], Block | None] | None:
    """Return a function from whole lines to a block, or None where nothing can be compiled."""
    if not compiles() or delimiter in decimal:
        return None
    kinds, slots = np.full(width, _SKIPPED), np.zeros(width, np.int64)
    for slot, column in enumerate(columns):
        kinds[column], slots[column] = _NUMBER, slot
    for slot, time in enumerate(times):
        kinds[time.column], slots[time.column] = time.power, slot

    def scan(data: bytes) -> Block | None:
        text = np.frombuffer(data, np.uint8)
        lines = count_lines(data)
        values, stamps = np.empty((lines, len(columns))), np.empty((lines, len(times)), np.int64)
        rows = _scan(text, ord(delimiter), ord(decimal[0]), kinds, slots, values, stamps)
        return None if rows < 0 else Block(values[:rows], stamps[:rows])

    return scan


@kernel
def _halves(value: float) -> tuple[float, float]:
    """Split a double into two whose products are exact (Dekker, 1971)."""
    spread = 134217729.0 * value
    high = spread - (spread - value)
    return high, value - high


@kernel
def _scaled(mantissa: int, power: int) -> float:
    """Return mantissa · 10^power, rounded as Python's float() rounds it."""
    high = float(mantissa)
    if mantissa < 2**53 and -22 <= power <= 0:
        return high / _POWER_HIGH[_MAX_POWER - power]
    low = float(mantissa - int(high))
    scale, scale_low = _POWER_HIGH[_MAX_POWER + power], _POWER_LOW[_MAX_POWER + power]
    product = high * scale
    a, b = _halves(high)
    c, d = _halves(scale)
    error = ((a * c - product) + a * d + b * c) + b * d
    return product + (error + (high * scale_low + low * scale))


@kernel
def _scan(
    text: NDArray[np.uint8],
    delimiter: int,
    decimal: int,
    kinds: Stamps,
    slots: Stamps,
    values: Floats,
    stamps: Stamps,
) -> int:
    """Fill the arrays and return the number of rows, or -1. The text ends with a line feed."""
    one = np.uint64(1)  # an unsigned index spares the check for negative ones
    at, row, width = np.uint64(0), 0, len(kinds)
    spaced = delimiter == _BLANK
    while at < np.uint64(len(text)):
        while text[at] == _BLANK:
            at += one
        if text[at] == _LINE_FEED:
            at += one
            continue
        if text[at] == _HASH or text[at] == _PERCENT or text[at] == _SLASH:
            return -1
        for column in range(width):
            while text[at] == _BLANK or (spaced and text[at] == _TAB):
                at += one
            if spaced and text[at] == _LINE_FEED:
                return -1
            kind = kinds[column]
            if kind == _SKIPPED:
                while text[at] != delimiter and text[at] != _LINE_FEED:
                    if text[at] == _QUOTE or (spaced and text[at] == _TAB):
                        return -1
                    at += one
            else:
                start, negative = at, text[at] == _MINUS
                if negative or text[at] == _PLUS:
                    at += one
                mantissa, power, digits, fraction = 0, 0, 0, 0
                while True:
                    digit = int(np.int64(text[at])) - _ZERO
                    if 0 <= digit <= 9:
                        digits += 1
                        if mantissa < _FULL:
                            mantissa = mantissa * 10 + digit
                            power -= fraction
                        else:
                            power += 1 - fraction
                    elif text[at] == decimal and fraction == 0:
                        fraction = 1
                    else:
                        break
                    at += one
                if digits == 0:
                    if text[at] | _LOWER_CASE == _N and text[at + one] | _LOWER_CASE == _A:
                        if text[at + one + one] | _LOWER_CASE != _N:
                            return -1
                        at += one + one + one
                    elif at != start:
                        return -1
                elif text[at] | _LOWER_CASE == _E:
                    at += one
                    sign = -1 if text[at] == _MINUS else 1
                    if text[at] == _MINUS or text[at] == _PLUS:
                        at += one
                    start, exponent = at, 0
                    while _ZERO <= text[at] <= _ZERO + 9 and exponent < 1000:
                        exponent = exponent * 10 + int(np.int64(text[at]) - _ZERO)
                        at += one
                    if at == start:
                        return -1
                    power += sign * exponent
                if abs(power) > _MAX_POWER:
                    return -1
                if kind == _NUMBER:
                    number = _scaled(mantissa, power) if digits else np.nan
                    values[row, slots[column]] = -number if negative else number
                elif digits == 0:
                    stamps[row, slots[column]] = NO_STAMP
                else:
                    power += kind
                    if abs(power) > 18:
                        return -1
                    step = _WHOLE_POWERS[abs(power)]
                    if power < 0:
                        mantissa = (mantissa + step // 2) // step
                    elif float(mantissa) * step > MAX_STAMP:
                        return -1
                    else:
                        mantissa *= step
                    stamps[row, slots[column]] = -mantissa if negative else mantissa
            if spaced:
                if text[at] != _BLANK and text[at] != _TAB and text[at] != _LINE_FEED:
                    return -1
            elif column < width - 1:
                while text[at] == _BLANK:
                    at += one
                if text[at] != delimiter:
                    return -1
                at += one
        while text[at] == _BLANK or text[at] == _TAB or text[at] == delimiter:
            at += one
        if text[at] != _LINE_FEED:
            return -1
        at += one
        row += 1
    return row
