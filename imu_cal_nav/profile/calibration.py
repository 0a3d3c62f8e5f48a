"""The deterministic part of a profile: one model for each triad.

    raw = (1 + scale(T)) ∘ (matrix · true) + bias + bias(T) + g_sensitivity · true acceleration

`true` is in SI. `raw` is in SI too, or in counts, which the matrix then converts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from imu_cal_nav.core.samples import Floats, ImuSeries

TRIADS = ("accel", "gyro")
SI_UNITS = {"accel": "m/s^2", "gyro": "rad/s"}
READABLE_UNITS = {"accel": ("m/s²", 1.0), "gyro": ("°/s", 180 / np.pi)}  # with factors from SI

_SI_TOLERANCE = 0.25

Vector = tuple[float, float, float]


def is_si(gain: float) -> bool:
    """Tell whether raw values with this gain were meant to be in SI."""
    return abs(gain - 1) < _SI_TOLERANCE


def _no_terms() -> Floats:
    return np.zeros((0, 3))


@dataclass(frozen=True, eq=False)
class TemperatureTerms:
    """Polynomials in (T − reference) without a constant, held at their ends outside the range."""

    reference: float  # °C, at which the triad's own matrix and bias hold
    range: tuple[float, float]  # °C
    bias: Floats = field(default_factory=_no_terms)  # (degree, 3), first power first; raw units
    scale: Floats = field(default_factory=_no_terms)  # (degree, 3), as a fraction
    uncertainty: dict[str, Floats] = field(default_factory=dict)  # 1σ, by the field's name
    method: str = ""
    source: str = ""

    def at(self, temperature: Any) -> tuple[Floats, Floats]:
        """Return the change of bias and the factor on scale, each (..., 3). NaN: no change."""
        offset = np.nan_to_num(np.clip(temperature, *self.range) - self.reference)[..., None]

        def polynomial(terms: Floats) -> Floats:
            return offset ** np.arange(1, len(terms) + 1) @ terms

        return polynomial(self.bias), 1 + polynomial(self.scale)


@dataclass(frozen=True, eq=False)
class Triad:
    """The errors of three accelerometers or three gyros. The default has none."""

    matrix: Floats = field(default_factory=lambda: np.eye(3))  # raw units per SI unit
    bias: Floats = field(default_factory=lambda: np.zeros(3))  # raw units
    g_sensitivity: Floats | None = None  # gyro only; raw units per m/s²
    temperature: TemperatureTerms | None = None
    counts: bool = False  # raw values are not in SI
    measured_at: float | None = None  # °C
    uncertainty: dict[str, Floats] = field(default_factory=dict)  # 1σ, by the field's name
    method: str = ""
    source: str = ""

    @cached_property
    def inverse(self) -> Floats:
        """The matrix that takes raw values, less their bias, to SI."""
        return np.linalg.inv(self.matrix).astype(float)

    @property
    def scale(self) -> Floats:
        """Each sensor's gain along its own axis."""
        return np.linalg.norm(self.matrix, axis=1)

    def correct(self, raw: Floats, temperature: Any = None, accel: Floats | None = None) -> Floats:
        """Return rows in SI. `accel` is the corrected acceleration of the same rows."""
        bias, factor = self._bias_and_factor(temperature, accel)
        return ((raw - bias) / factor) @ self.inverse.T

    def distort(self, true: Floats, temperature: Any = None, accel: Floats | None = None) -> Floats:
        """Invert `correct`."""
        bias, factor = self._bias_and_factor(temperature, accel)
        return true @ self.matrix.T * factor + bias

    def _bias_and_factor(self, temperature: Any, accel: Floats | None) -> tuple[Any, Any]:
        change: Any = 0.0
        factor: Any = 1.0
        if self.temperature is not None and temperature is not None:
            change, factor = self.temperature.at(temperature)
        if self.g_sensitivity is not None and accel is not None:
            change = change + accel @ self.g_sensitivity.T
        return self.bias + change, factor


@dataclass(frozen=True)
class Calibration:
    """Turns raw readings into SI and back. A triad that is None passes unchanged.

    Without a temperature, the terms that depend on it are left out.
    """

    accel: Triad | None = None
    gyro: Triad | None = None

    def triads(self) -> dict[str, Triad]:
        """Return the triads that are present, by name."""
        return {name: triad for name in TRIADS if (triad := getattr(self, name))}

    def updated(self, new: "Calibration") -> "Calibration":
        """Return this with the triads that `new` has in place of its own."""
        return replace(self, **new.triads())

    @property
    def uses_temperature(self) -> bool:
        """Whether any term depends on temperature."""
        return any(triad.temperature for triad in self.triads().values())

    def correct(self, raw: ImuSeries) -> ImuSeries:
        """Return the samples in SI with the errors removed."""
        accel = self.accel.correct(raw.accel, raw.temperature) if self.accel else raw.accel
        gyro = self.gyro.correct(raw.gyro, raw.temperature, accel) if self.gyro else raw.gyro
        return replace(raw, gyro=gyro, accel=accel)

    def distort(self, true: ImuSeries) -> ImuSeries:
        """Return what this IMU would read."""
        accel = self.accel.distort(true.accel, true.temperature) if self.accel else true.accel
        gyro = (
            self.gyro.distort(true.gyro, true.temperature, true.accel) if self.gyro else true.gyro
        )
        return replace(true, gyro=gyro, accel=accel)


class SampleCorrector:
    """`Calibration.correct` for one sample at a time, in floats: numpy would cost far more."""

    def __init__(self, calibration: Calibration | None) -> None:
        calibration = calibration or Calibration()
        gyro = calibration.gyro or Triad()
        self._accel = _SampleTriad(calibration.accel or Triad())
        self._gyro = _SampleTriad(gyro)
        self._g = () if gyro.g_sensitivity is None else tuple(gyro.g_sensitivity.ravel().tolist())

    def set_temperature(self, temperature: float) -> None:
        """Use this finite temperature, in °C, from now on."""
        self._accel.set_temperature(temperature)
        self._gyro.set_temperature(temperature)

    def correct(self, gyro: Sequence[float], accel: Sequence[float]) -> tuple[Vector, Vector]:
        """Return the corrected (gyro, accel)."""
        force = self._accel.correct(accel)
        if self._g:
            x, y, z = force
            xx, xy, xz, yx, yy, yz, zx, zy, zz = self._g
            gyro = (
                gyro[0] - (xx * x + xy * y + xz * z),
                gyro[1] - (yx * x + yy * y + yz * z),
                gyro[2] - (zx * x + zy * y + zz * z),
            )
        return self._gyro.correct(gyro), force


class _SampleTriad:
    def __init__(self, triad: Triad) -> None:
        self._inverse = tuple(triad.inverse.ravel().tolist())
        self._nominal = self._bias = tuple(triad.bias.tolist())
        self._factor: Sequence[float] = (1.0, 1.0, 1.0)
        self._terms = terms = triad.temperature
        if terms is not None:
            self._bias_terms = terms.bias[::-1].tolist()
            self._scale_terms = terms.scale[::-1].tolist()

    def set_temperature(self, temperature: float) -> None:
        if self._terms is not None:
            low, high = self._terms.range
            offset = min(max(temperature, low), high) - self._terms.reference
            self._bias = _horner(self._bias_terms, offset, self._nominal)
            self._factor = _horner(self._scale_terms, offset, (1.0, 1.0, 1.0))

    def correct(self, raw: Sequence[float]) -> Vector:
        xx, xy, xz, yx, yy, yz, zx, zy, zz = self._inverse
        bias_x, bias_y, bias_z = self._bias
        factor_x, factor_y, factor_z = self._factor
        x, y, z = raw
        x, y, z = (x - bias_x) / factor_x, (y - bias_y) / factor_y, (z - bias_z) / factor_z
        return xx * x + xy * y + xz * z, yx * x + yy * y + yz * z, zx * x + zy * y + zz * z


def _horner(highest_first: list[list[float]], offset: float, constant: Sequence[float]) -> Vector:
    x = y = z = 0.0
    for term_x, term_y, term_z in highest_first:
        x, y, z = (x + term_x) * offset, (y + term_y) * offset, (z + term_z) * offset
    return constant[0] + x, constant[1] + y, constant[2] + z
