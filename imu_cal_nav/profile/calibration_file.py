"""The `calibration:` section of imu.yaml."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.settings import Spec
from imu_cal_nav.core.yaml_io import checked_mapping
from imu_cal_nav.profile.calibration import SI_UNITS, TRIADS, Calibration, TemperatureTerms, Triad

MAX_DEGREE = 5  # of the polynomials in temperature

_MAX_CONDITION = 1e4
_NUMBER = Spec(float, 0.0, "", low=-1e15, high=1e15)
_CELSIUS = Spec(float, 0.0, "", unit="°C", low=-273.15, high=1e6)  # it may be in counts too
LABELS = ("method", "source")
_TRIAD_SHAPES = {"matrix": (3, 3), "bias": (3,), "g_sensitivity": (3, 3)}
_TEMPERATURE_SHAPES = {"bias": (-1, 3), "scale": (-1, 3)}

Shape = tuple[int, ...]


def calibration_from_data(data: Any, where: str) -> Calibration | None:
    """Check and convert loaded YAML. `where` starts each message."""
    if data is None:
        return None
    triads = checked_mapping(data, where, TRIADS)
    found = {k: _triad(v, f"{where}.{k}", k) for k, v in triads.items() if v is not None}
    return Calibration(**found) if found else None


def calibration_to_data(calibration: Calibration) -> dict[str, Any]:
    """Return plain data for YAML."""
    return {name: _triad_data(name, triad) for name, triad in calibration.triads().items()}


def checked_array(data: Any, where: str, shape: Shape) -> Floats:
    """Return nested lists of finite numbers in a given shape. −1 rows: one for each power."""

    def fits(value: Any, rest: Shape) -> bool:
        if not rest:
            return not isinstance(value, list | tuple | Mapping)
        if not isinstance(value, list | tuple):
            return False
        right = len(value) <= MAX_DEGREE if rest[0] < 0 else len(value) == rest[0]
        return right and all(fits(item, rest[1:]) for item in value)

    if not fits(data, shape):
        rows = f"up to {MAX_DEGREE}" if shape[0] < 0 else shape[0]
        wanted = f"{rows} rows of {shape[1]}" if len(shape) > 1 else f"a list of {rows}"
        raise InputError(f"{where} has the wrong shape: it must be {wanted} numbers")
    items = np.array(data, dtype=object).ravel()
    return np.array([_NUMBER.checked(where, item) for item in items]).reshape(shape)


def checked_matrix(matrix: Floats, where: str) -> Floats:
    """Return a matrix that can be inverted."""
    sizes = np.linalg.svd(matrix, compute_uv=False)
    if not sizes[-1] > max(sizes[0] / _MAX_CONDITION, 1e-15):
        raise InputError(f"{where} is singular: it needs three independent axes, one in each row")
    return matrix


def _checked_fields(
    data: Mapping[str, Any], where: str, shapes: Mapping[str, Shape]
) -> dict[str, Any]:
    """Read the arrays, their uncertainties and the labels that all parts share."""
    spread = checked_mapping(data.get("uncertainty") or {}, f"{where}.uncertainty", shapes)
    uncertainty = {
        key: checked_array(value, f"{where}.uncertainty.{key}", shapes[key])
        for key, value in spread.items()
    }
    for key, values in uncertainty.items():
        if np.any(values < 0):
            raise InputError(f"{where}.uncertainty.{key} must not be negative")
    return {
        **{k: checked_array(data[k], f"{where}.{k}", shapes[k]) for k in shapes if k in data},
        **{k: checked_label(data.get(k), f"{where}.{k}") for k in LABELS},
        "uncertainty": uncertainty,
    }


def checked_sensor(
    data: Mapping[str, Any], where: str, shapes: Mapping[str, Shape], si_unit: str
) -> dict[str, Any]:
    """Read a triad's or a magnetometer's arrays, labels and units."""
    values = _checked_fields(data, where, shapes)
    units = Spec(str, "", "", choices=(si_unit, "counts"))
    values["counts"] = units.checked(f"{where}.units", data.get("units", si_unit)) == "counts"
    if "matrix" in values:
        checked_matrix(values["matrix"], f"{where}.matrix")
    elif values["counts"]:
        raise InputError(f"{where}: the key 'matrix' is missing; it converts counts to SI")
    return values


def checked_label(value: Any, where: str) -> str:
    """Return free text. A serial number typed without quotes is text too."""
    if isinstance(value, list | Mapping):
        raise InputError(f"{where} must be text")
    return "" if value is None else str(value)


def _triad(data: Any, where: str, name: str) -> Triad:
    shapes = {k: v for k, v in _TRIAD_SHAPES.items() if name == "gyro" or k != "g_sensitivity"}
    known = (*LABELS, "units", "measured_at", *shapes, "uncertainty", "temperature")
    data = checked_mapping(data, where, known)
    values = checked_sensor(data, where, shapes, SI_UNITS[name])
    if data.get("measured_at") is not None:
        values["measured_at"] = _CELSIUS.checked(f"{where}.measured_at", data["measured_at"])
    if data.get("temperature") is not None:
        values["temperature"] = _temperature(data["temperature"], f"{where}.temperature")
    return Triad(**values)


def _temperature(data: Any, where: str) -> TemperatureTerms:
    required = ("reference", "range")
    known = (*LABELS, *required, *_TEMPERATURE_SHAPES, "uncertainty")
    data = checked_mapping(data, where, known, required)
    ends = checked_array(data["range"], f"{where}.range", (2,)).tolist()
    low, high = (_CELSIUS.checked(f"{where}.range", end) for end in ends)
    if low > high:
        raise InputError(f"{where}.range must give the lower temperature first")
    reference = _CELSIUS.checked(f"{where}.reference", data["reference"])
    terms = TemperatureTerms(
        reference, (low, high), **_checked_fields(data, where, _TEMPERATURE_SHAPES)
    )
    factor = terms.at(np.linspace(low, high, 200))[1]
    if factor.min() < 0.5 or factor.max() > 2:
        raise InputError(
            f"{where}.scale halves or doubles the scale within the range; "
            "its terms are fractions per °C, not ppm or per cent"
        )
    return terms


def fields_data(part: Any, shapes: Mapping[str, Shape]) -> dict[str, Any]:
    """Return a part's arrays and their uncertainties as lists."""
    arrays = {key: getattr(part, key) for key in shapes}
    data = {k: rounded(v, 12) for k, v in arrays.items() if v is not None and np.size(v)}
    if part.uncertainty:
        data["uncertainty"] = {key: rounded(v, 3) for key, v in part.uncertainty.items()}
    return data


def labels_data(part: Any) -> dict[str, str]:
    """Return a part's method and source, where it has them."""
    return {key: getattr(part, key) for key in LABELS if getattr(part, key)}


def _triad_data(name: str, triad: Triad) -> dict[str, Any]:
    data: dict[str, Any] = {
        **labels_data(triad),
        "units": "counts" if triad.counts else SI_UNITS[name],
    }
    if triad.measured_at is not None:
        data["measured_at"] = rounded(triad.measured_at, 12)
    data.update(fields_data(triad, _TRIAD_SHAPES))
    if terms := triad.temperature:
        data["temperature"] = {
            **labels_data(terms),
            "reference": rounded(terms.reference, 12),
            "range": rounded(terms.range, 12),
            **fields_data(terms, _TEMPERATURE_SHAPES),
        }
    return data


def rounded(values: Any, digits: int) -> Any:
    """Return a number, or nested lists of them, to so many significant digits."""
    if np.ndim(values):
        return [rounded(value, digits) for value in values]
    return float(f"{values:.{digits}g}") + 0.0  # without negative zeros
