"""Axis maps: which of a device's axes, with which sign, becomes x, y and z."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from imu_cal_nav.core.errors import InputError

UNCHANGED = "x,y,z"


class AxisMap(NamedTuple):
    """Output axis k is `signs[k]` times the device's axis `sources[k]`."""

    sources: tuple[int, ...]
    signs: tuple[float, ...]

    @classmethod
    def parse(cls, name: str, text: str) -> "AxisMap":
        """Read a map such as "y,-x,z". A mirror is allowed: it mends a left-handed device."""
        words = re.split(r"[,\s]+", text.strip().lower())
        letters = [word[1:] if word[:1] in ("+", "-") else word for word in words]
        if sorted(letters) != ["x", "y", "z"]:
            raise InputError(
                f"{name} must name x, y and z once each, such as 'x,-y,-z', not {text!r}"
            )
        signs = tuple(-1.0 if word[0] == "-" else 1.0 for word in words)
        return cls(tuple("xyz".index(letter) for letter in letters), signs)

    def __str__(self) -> str:
        pairs = zip(self.sources, self.signs, strict=True)
        return ",".join("-" * (sign < 0) + "xyz"[source] for source, sign in pairs)

    def apply(self, vector: Sequence[float]) -> tuple[float, float, float]:
        """Return a vector in the new axes."""
        (i, j, k), (a, b, c) = self
        return a * vector[i], b * vector[j], c * vector[k]

    def apply_to_covariance(self, matrix: Sequence[float]) -> list[float]:
        """Return a 3×3 covariance, given by rows, in the new axes."""
        pairs = list(zip(self.sources, self.signs, strict=True))
        return [a * b * matrix[3 * i + j] for i, a in pairs for j, b in pairs]
