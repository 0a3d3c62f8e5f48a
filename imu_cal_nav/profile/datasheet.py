"""Noise figures in the units that datasheets use, in and out."""

import re
from collections.abc import Mapping

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import unknown_name
from imu_cal_nav.core.units import DEGREE, FOOT
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.profile.noise import AxisNoise, NoiseModel, ProcessSpec

# Each unit as (SI value, (power of angle, power of length, power of time)).
_Dimension = tuple[float, float, float]
_ANGLE, _LENGTH, _TIME, _RATIO = (1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0, 0)
_BASE_UNITS: dict[str, tuple[float, _Dimension]] = {
    "rad": (1.0, _ANGLE),
    "deg": (DEGREE, _ANGLE),
    "arcsec": (DEGREE / 3600, _ANGLE),
    "dps": (DEGREE, (1, 0, -1)),
    "dph": (DEGREE / 3600, (1, 0, -1)),
    "m": (1.0, _LENGTH),
    "ft": (FOOT, _LENGTH),
    "g": (STANDARD_GRAVITY, (0, 1, -2)),
    "hz": (1.0, (0, 0, -1)),
    **dict.fromkeys(("s", "sec"), (1.0, _TIME)),
    "min": (60.0, _TIME),
    **dict.fromkeys(("h", "hr", "hour"), (3600.0, _TIME)),
    "ppm": (1e-6, _RATIO),
    "%": (1e-2, _RATIO),
}
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6}
_SPELLINGS = {"°": "deg", "º": "deg", "µ": "u", "μ": "u", "√": "sqrt", "²": "^2", "³": "^3"}
_FACTOR = re.compile(r"(sqrt|rt|root)?\(?([a-z%]+)\)?\^?(\d+(?:\.\d+)?)?")
_FIGURE = re.compile(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+(?:e[-+]?\d+)?)\s*(.*)", re.IGNORECASE)

# The unit in which each figure is shown. Any unit of the same dimension is read.
DATASHEET_UNITS = {
    "gyro": {
        "quantisation": "arcsec",
        "white": "°/√h",
        "bias_instability": "°/h",
        "correlation_time": "s",
        "random_walk": "°/h/√h",
        "ramp": "°/h²",
        "turn_on_bias": "°/h",
        "scale_error": "ppm",
    },
    "accel": {
        "quantisation": "mm/s",
        "white": "µg/√Hz",
        "bias_instability": "µg",
        "correlation_time": "s",
        "random_walk": "µg/√h",
        "ramp": "µg/h",
        "turn_on_bias": "mg",
        "scale_error": "ppm",
    },
}


def in_datasheet_units(sensor: str, field: str, value: float) -> float:
    """Convert a field of `AxisNoise` from SI to its unit in `DATASHEET_UNITS`."""
    return value / _parse_unit(DATASHEET_UNITS[sensor][field])[0]


def noise_from_datasheet(
    gyro: Mapping[str, str],
    accel: Mapping[str, str],
    temperature: float | None = None,
    source: str = "",
) -> NoiseModel:
    """Build a model from figures with units, by field name: {"white": "0.035 deg/sqrt(h)"}.

    A bias instability that comes with a correlation time is a Gauss-Markov process with that sigma.
    """
    g, a = _axis("gyro", gyro), _axis("accel", accel)
    return NoiseModel((g, g, g), (a, a, a), temperature, method="datasheet", source=source)


def _axis(sensor: str, figures: Mapping[str, str]) -> AxisNoise:
    values = {field: _figure(sensor, field, text) for field, text in figures.items()}
    if not values.get("white"):
        example = DATASHEET_UNITS[sensor]["white"]
        raise InputError(f"the {sensor}'s white noise is needed, in a unit such as {example}")
    processes = []
    if values.get("bias_instability") and values.get("correlation_time") and not values.get("ramp"):
        markov = {"sigma": values["bias_instability"], "tau": values["correlation_time"]}
        processes.append(ProcessSpec("gauss_markov", {**markov}))
        if values.get("random_walk"):
            processes.append(ProcessSpec("random_walk", {"K": values["random_walk"]}))
    return AxisNoise(**values, processes=tuple(processes))  # type: ignore[arg-type]


def _figure(sensor: str, field: str, text: str) -> float:
    units = DATASHEET_UNITS[sensor]
    if field not in units:
        raise InputError(unknown_name(f"{sensor} figure", field, units))
    match = _FIGURE.fullmatch(str(text))
    try:
        scale, dimension = _parse_unit(match[2] if match else "")
        if match and dimension == _parse_unit(units[field])[1] and float(match[1]) * scale < 1e9:
            return float(match[1]) * scale
    except (ValueError, ArithmeticError):
        pass
    raise InputError(
        f"{sensor} {field.replace('_', ' ')}: cannot read {text!r}; "
        f"give a number and a unit of the same kind as {units[field]}"
    )


def _parse_unit(unit: str) -> tuple[float, tuple[float, ...]]:
    """Read a unit followed by its divisors, such as "deg/h/sqrt(Hz)" or "m/s^1.5"."""
    for symbol, spelling in _SPELLINGS.items():
        unit = unit.replace(symbol, spelling)
    scale = 1.0
    dimension: tuple[float, ...] = (0.0, 0.0, 0.0)
    for place, factor in enumerate(unit.lower().replace(" ", "").split("/")):
        match = _FACTOR.fullmatch(factor)
        if match is None:
            raise ValueError(factor)
        power = float(match[3] or 1) * (0.5 if match[1] else 1.0) * (-1 if place else 1)
        size, base = _prefixed(match[2])
        scale *= size**power
        dimension = tuple(total + power * part for total, part in zip(dimension, base, strict=True))
    return scale, dimension


def _prefixed(name: str) -> tuple[float, _Dimension]:
    for prefix, multiple in _PREFIXES.items():
        if name.startswith(prefix) and name[len(prefix) :] in _BASE_UNITS:
            size, dimension = _BASE_UNITS[name[len(prefix) :]]
            return multiple * size, dimension
    raise ValueError(name)
