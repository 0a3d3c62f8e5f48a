"""A compiled writer of rows with fixed decimals."""

import numpy as np
from numpy.typing import NDArray

from imu_cal_nav.core.jit import compiles, kernel
from imu_cal_nav.core.samples import Floats, Stamps

_LINE_FEED, _MINUS, _POINT, _ZERO, _A, _N = b"\n-.0an"
_CELL_BYTES = 22  # a delimiter, a sign, a point and 19 digits
_LARGEST = 2.0**51  # from here on, the scaled number's last digit could differ from printf's
_PAIRS = np.frombuffer("".join(f"{n:02}" for n in range(100)).encode(), np.uint8).copy()
_POWERS = 10 ** np.arange(20, dtype=np.uint64)


def compiled_rows(
    stamp_ns: Stamps, values: Floats, decimals: Stamps, delimiter: str
) -> bytes | None:
    """Return the text, or None if nothing can be compiled or a number is too large."""
    if not compiles():
        return None
    text = np.empty(len(values) * (values.shape[1] + 1) * _CELL_BYTES, np.uint8)
    stamps, rows = np.ascontiguousarray(stamp_ns, np.int64), np.ascontiguousarray(values, float)
    size = _format(
        stamps, rows, decimals, np.power(10, decimals, dtype=float), ord(delimiter), text
    )
    return None if size < 0 else text.data[:size]  # type: ignore[return-value]


@kernel
def _format(
    stamp_ns: Stamps,
    values: Floats,
    decimals: Stamps,
    scales: Floats,
    delimiter: int,
    text: NDArray[np.uint8],
) -> int:
    """Fill `text` and return its length, or -1."""
    # Unsigned numbers divide faster, and as indices they spare the check for negative ones.
    at, one, two, ten, hundred = np.uint64(0), np.uint64(1), np.uint64(2), _POWERS[1], _POWERS[2]
    for row in range(len(stamp_ns)):
        for column in range(-1, values.shape[1]):
            if column < 0:
                negative, number, places = stamp_ns[row] < 0, np.uint64(abs(stamp_ns[row])), 9
            else:
                text[at] = delimiter
                at += one
                scaled = np.rint(values[row, column] * scales[column])
                if np.isnan(scaled):
                    text[at], text[at + one], text[at + two] = _N, _A, _N
                    at += one + two
                    continue
                if abs(scaled) >= _LARGEST:
                    return -1
                negative, number = scaled < 0, np.uint64(np.int64(abs(scaled)))
                places = decimals[column]
            text[at] = _MINUS
            at += np.uint64(negative)
            digits = places + 1
            while number >= _POWERS[digits]:
                digits += 1
            start = at
            at += np.uint64(digits + (places > 0))
            end = at
            for _ in range(places >> 1):
                rest = number // hundred
                pair = (number - rest * hundred) * two
                end -= two
                text[end], text[end + one] = _PAIRS[pair], _PAIRS[pair + one]
                number = rest
            if places & 1:
                end -= one
                text[end] = np.uint64(_ZERO) + number % ten
                number //= ten
            if places:
                end -= one
                text[end] = _POINT
            while end > start:
                end -= one
                text[end] = np.uint64(_ZERO) + number % ten
                number //= ten
        text[at] = _LINE_FEED
        at += one
    return np.int64(at)  # type: ignore[return-value]
