"""A profile as tables in the units that people read, for the terminal and the page alike."""

from typing import Any

import numpy as np

from imu_cal_nav.evaluation.reports.tables import Table
from imu_cal_nav.profile.calibration import READABLE_UNITS, Calibration, Triad
from imu_cal_nav.profile.datasheet import DATASHEET_UNITS, in_datasheet_units
from imu_cal_nav.profile.magnetometer import Magnetometer
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AXES, NoiseModel

_TITLES = {"accel": "Accelerometers", "gyro": "Gyro"}


def profile_tables(profile: Profile) -> list[Table]:
    """Tabulate every part that is present."""
    noise = [_noise(model) for model in profile.noise]
    field = [magnetometer_table(profile.magnetometer)] if profile.magnetometer else []
    return [*calibration_tables(profile.calibration or Calibration()), *field, *noise]


def calibration_tables(calibration: Calibration) -> list[Table]:
    """Tabulate each triad, and its terms in temperature."""
    tables = []
    for name, triad in calibration.triads().items():
        if triad.method or not triad.temperature or triad.bias.any():
            tables.append(_triad(name, triad))
        if triad.temperature:
            tables.append(_temperature(name, triad))
    return tables


def magnetometer_table(model: Magnetometer) -> Table:
    """Tabulate hard iron, and the matrix without its unit."""
    unit, factor = ("raw units", 1.0) if model.counts else ("µT", 1e6)
    rows = [_row(f"Hard iron ({unit})", model.bias, model.uncertainty.get("bias"), factor)]
    std = model.uncertainty.get("matrix", np.zeros((3, 3)))
    rows += [
        _row(f"Response to {axis}", model.matrix[:, i], std[:, i], 1 / model.gain)
        for i, axis in enumerate(AXES)
    ]
    if model.vertical is not None and np.abs(model.vertical).max() == 1:
        unknown = 1 + int(np.argmax(np.abs(model.vertical)))
        rows = [(*row[:unknown], "–", *row[unknown + 1 :]) for row in rows]
        del rows[unknown]
    facts = (
        "planar, only while level" if model.planar else model.method,
        f"{model.strength * 1e6:.1f} µT{' horizontal' * model.planar}",
        f"{model.gain * model.strength:.5g} raw units" if model.counts else "",
        "turned to the IMU's axes" if model.aligned else "axes as the IMU's",
    )
    return Table(_title("Magnetometer", *facts, model.source), ("Sensor", *AXES), rows)


def _title(subject: str, *facts: Any) -> str:
    known = ", ".join(fact for fact in facts if fact)
    return f"{subject}: {known}" if known else subject


def _row(label: str, values: Any, std: Any, factor: Any = 1.0) -> tuple[str, ...]:
    """Show each value to the digits that its uncertainty warrants."""
    spread = np.zeros(3) if std is None else std * factor
    cells = []
    for value, sigma in zip(values * factor + 0.0, spread, strict=True):
        digits = max(0, 1 - int(np.floor(np.log10(sigma)))) if sigma else 0
        if sigma and digits <= 6:
            cells.append(f"{value:.{digits}f} ± {sigma:.{digits}f}")
        else:
            cells.append(f"{value:.2e} ± {sigma:.1e}" if sigma else f"{value:.6g}")
    return (label, *cells)


def _raw_unit(name: str, triad: Triad) -> tuple[str, float]:
    return ("counts", 1.0) if triad.counts else READABLE_UNITS[name]


def _triad(name: str, triad: Triad) -> Table:
    unit, factor = _raw_unit(name, triad)
    std, scale = triad.uncertainty.get("matrix", np.zeros((3, 3))), triad.scale
    if triad.counts:
        si_unit, si_factor = READABLE_UNITS[name]
        rows = [_row(f"Scale (counts per {si_unit})", scale, np.diag(std), 1 / si_factor)]
    else:
        rows = [_row("Scale error (%)", scale - 1, np.diag(std), 100)]
    for column, axis in enumerate(AXES):
        _, *cells = _row("", triad.matrix[:, column], std[:, column], 1000 / scale)
        if triad.matrix[column, column] > 0.7 * scale[column]:
            cells[column] = "–"
        rows.append((f"Lean towards {axis} (mrad)", *cells))
    rows.append(_row(f"Bias ({unit})", triad.bias, triad.uncertainty.get("bias"), factor))
    if triad.g_sensitivity is not None:
        std = triad.uncertainty.get("g_sensitivity", np.zeros((3, 3)))
        rows += [
            _row(
                f"Bias from {axis} ({unit} per m/s²)", triad.g_sensitivity[:, i], std[:, i], factor
            )
            for i, axis in enumerate(AXES)
        ]
    at = "" if triad.measured_at is None else f"at {triad.measured_at:.1f} °C"
    return Table(_title(_TITLES[name], triad.method, at, triad.source), ("Sensor", *AXES), rows)


def _temperature(name: str, triad: Triad) -> Table:
    terms = triad.temperature
    assert terms is not None
    rows = []
    for part, (unit, factor) in {"bias": _raw_unit(name, triad), "scale": ("ppm", 1e6)}.items():
        values = getattr(terms, part)
        std = terms.uncertainty.get(part, ())
        for index, row in enumerate(values):
            label = f"{part.title()} ({unit} per °C{' ²³⁴⁵'[index].strip()})"
            rows.append(_row(label, row, std[index] if index < len(std) else None, factor))
    span = f"{terms.range[0]:.1f} to {terms.range[1]:.1f} °C about {terms.reference:.1f} °C"
    title = _title(f"{_TITLES[name]} in temperature", terms.method, span, terms.source)
    return Table(title, ("Sensor", *AXES), rows)


def _noise(model: NoiseModel) -> Table:
    rows = []
    for sensor, units in DATASHEET_UNITS.items():
        for term, unit in units.items():
            values = [getattr(axis, term) for axis in getattr(model, sensor)]
            if any(values):
                shown = [in_datasheet_units(sensor, term, v) if v else None for v in values]
                rows.append((f"{sensor.title()} {term.replace('_', ' ')} ({unit})", *shown))
    at = "" if model.temperature is None else f"at {model.temperature:.1f} °C"
    rate = f"{model.rate:.4g} Hz" if model.rate else ""
    return Table(_title("Noise", model.method, at, rate, model.source), ("Term", *AXES), rows)
