"""Bias against temperature, from an IMU that rests while it warms or cools.

In one pose a change of scale cannot be told from a change of bias. Sweeps with an axis up and
down separate the two for that accelerometer.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from imu_cal_nav.calibration.coverage import least_move
from imu_cal_nav.calibration.holds import Holds
from imu_cal_nav.calibration.linear import solver
from imu_cal_nav.calibration.result import Fit, Residuals
from imu_cal_nav.calibration.session import Session
from imu_cal_nav.core.arrays import Indices
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.profile.calibration import (
    READABLE_UNITS,
    Calibration,
    TemperatureTerms,
    Triad,
    is_si,
)
from imu_cal_nav.profile.calibration_file import MAX_DEGREE

MIN_SPAN = 5.0  # °C
ROOM = 25.0  # °C

_SPAN_FOR_DEGREE = (12.0, 25.0, 60.0)  # °C needed for the second, third and fourth power
_MAX_SLOPE = 0.002  # of gravity per °C
_BLOCKS = 2000
_MEDIAN_BLOCKS = 5
_FOLDS = 5
_STRETCHES = 40  # of time, dealt out to the folds in turn


@dataclass(frozen=True, eq=False)
class _Blocks:
    """Means over short, equal stretches of rest."""

    temperature: Floats
    place: Indices
    accel: Floats
    gyro: Floats


def degree_for(span: float) -> int:
    """Return the degree of polynomial that a range of temperature can carry."""
    return 1 + int(np.searchsorted(_SPAN_FOR_DEGREE, span, side="right"))


def places(session: Session, holds: Holds) -> Indices:
    """Number the holds by where the IMU lay: a jump from one to the next is a move."""
    reach = np.minimum(holds.stop - holds.start, max(8, round(1 / session.period)))
    heads = [session.accel[i : i + n].mean(axis=0) for i, n in zip(holds.start, reach, strict=True)]
    tails = [session.accel[i - n : i].mean(axis=0) for i, n in zip(holds.stop, reach, strict=True)]
    jumps = np.linalg.norm(np.array(heads)[1:] - np.array(tails)[:-1], axis=1)
    # Between recordings, the temperature may have changed the bias too.
    warming = np.abs(
        session.temperature[holds.start[1:]] - session.temperature[holds.stop[:-1] - 1]
    )
    size = np.linalg.norm(holds.accel, axis=1).max()
    thermal = size * np.minimum(_MAX_SLOPE * np.nan_to_num(warming), 0.2)
    return np.append(0, np.cumsum(jumps > least_move(holds) + thermal))


def spans_at_rest(session: Session, holds: Holds) -> Floats:
    """Return by how much the temperature changed in each place; one zero if it is not known."""
    holds = holds[np.isfinite(holds.temperature)]
    if not len(holds):
        return np.zeros(1)
    blocks = _blocks(session, holds)
    if len(blocks.place) < _STRETCHES:
        return np.zeros(1)
    return np.array([np.ptp(blocks.temperature[blocks.place == p]) for p in set(blocks.place)])


def from_sweep(
    session: Session, holds: Holds, old: Calibration, degree: int | None
) -> dict[str, Fit]:
    """Add temperature terms to an earlier calibration, or to none."""
    span = float(spans_at_rest(session, holds).max())
    if span < MIN_SPAN:
        found = (
            f"it changes by only {span:.1f} °C at rest"
            if span
            else "no change of it was recorded for long enough"
        )
        raise InputError(
            f"a sweep needs the temperature to change by {MIN_SPAN:g} °C or more, but {found}; "
            "record the IMU and its temperature while it warms up or cools down"
        )
    blocks = _blocks(session, holds[np.isfinite(holds.temperature)])
    accel = old.accel or Triad()
    force = accel.correct(blocks.accel)
    if not is_si(float(np.median(np.linalg.norm(force, axis=1))) / STANDARD_GRAVITY):
        raise InputError(
            "the accelerometers do not read gravity in m/s²; give --accel-unit, or calibrate "
            "from poses into the same profile first"
        )
    levels = np.diff(np.sort(blocks.temperature)) > MIN_SPAN / 2
    spread_out = len(np.unique(np.round(blocks.temperature))) > 3 * (levels.sum() + 1)
    # Rests at a few fixed temperatures carry one power fewer than there are of them.
    degree = degree or min(degree_for(span), MAX_DEGREE if spread_out else max(1, levels.sum()))
    gyro = old.gyro or Triad()
    if gyro.g_sensitivity is not None:
        blocks = replace(blocks, gyro=blocks.gyro - force @ gyro.g_sensitivity.T)
    fits = {
        "accel": _triad("accel", blocks, accel, degree),
        "gyro": _triad("gyro", blocks, gyro, degree),
    }
    if not session.gyro.any():
        del fits["gyro"]
    if old.accel and old.accel.measured_at is None:
        fits["accel"].notes.append(
            "the profile does not say at what temperature the accelerometers were calibrated, "
            f"so {_reference(accel, blocks.temperature):.0f} °C is assumed"
        )
    elif old.accel is None:
        fits["accel"].notes.append(
            "a sweep shows only how the accelerometers' bias changes; "
            "calibrate from poses into the same profile for the rest"
        )
    return fits


def _blocks(session: Session, holds: Holds) -> _Blocks:
    size = max(1, int((holds.stop - holds.start).sum()) // _BLOCKS)
    counts = (holds.stop - holds.start) // size
    rows = np.concatenate(
        [i + np.arange(n * size) for i, n in zip(holds.start, counts, strict=True)]
    )
    rows = rows.reshape(-1, size)
    temperature = np.median(session.temperature[rows], axis=1)
    # One corrupt reading must not set the range.
    local = median_filter(temperature, _MEDIAN_BLOCKS, mode="mirror")
    sound = np.abs(temperature - local) < MIN_SPAN / 2
    means = (values[rows].mean(axis=1)[sound] for values in (session.accel, session.gyro))
    return _Blocks(temperature[sound], np.repeat(places(session, holds), counts)[sound], *means)


def _reference(triad: Triad, temperature: Floats) -> float:
    wanted = ROOM if triad.measured_at is None else triad.measured_at
    return float(np.clip(wanted, temperature.min(), temperature.max()))


def _triad(name: str, blocks: _Blocks, old: Triad, degree: int) -> Fit:
    values = getattr(blocks, name)
    reference = _reference(old, blocks.temperature)
    powers = (blocks.temperature - reference)[:, None] ** np.arange(1, degree + 1)
    place = blocks.place if name == "accel" else 0 * blocks.place
    lying = (place[:, None] == np.unique(place)).astype(float)
    level = lying @ (lying.T @ values / lying.sum(axis=0)[:, None])
    swept = np.array([np.ptp(blocks.temperature[rows > 0]) >= MIN_SPAN for rows in lying.T])
    terms, std = np.zeros((2, 2 * degree, 3))
    offsets, offset_std = np.zeros((2, 3))
    residuals = []
    for axis in range(3):
        signal = level[:, axis] - old.bias[axis]
        reach = np.ptp(signal[lying @ swept > 0]) if swept.any() else 0.0
        design = np.hstack([lying, powers])
        if name == "accel" and reach > 0.9 * STANDARD_GRAVITY * old.scale[axis]:
            # The signal at the reference temperature, which is what the scale multiplies.
            by_place = np.hstack([lying, *(powers * rows[:, None] for rows in lying.T[swept])])
            signal = lying @ (solver(by_place) @ values[:, axis])[: len(swept)] - old.bias[axis]
            design = np.hstack([design, powers * signal[:, None]])
        solution, spread, after, left_out = _regress(design, values[:, axis])
        count = len(solution) - len(swept)
        terms[:count, axis], std[:count, axis] = solution[-count:], spread[-count:]
        offsets[axis], offset_std[axis] = solution[0], spread[0]
        unit, factor = READABLE_UNITS[name]
        before = values[:, axis] - level[:, axis]
        before, after, left_out = np.array([before, after, left_out]) * factor / old.scale[axis]
        residuals.append(
            Residuals(
                f"{name} {'xyz'[axis]} at rest", unit, before, after, left_out, blocks.temperature
            )
        )
    parts = {"bias": slice(degree)} | (
        {"scale": slice(degree, None)} if terms[degree:].any() else {}
    )
    temperature = TemperatureTerms(
        reference,
        (float(blocks.temperature.min()), float(blocks.temperature.max())),
        bias=terms[:degree],
        scale=terms[parts.get("scale", slice(0))],
        uncertainty={key: std[rows] for key, rows in parts.items()},
        method="sweep",
    )
    triad = replace(old, temperature=temperature, measured_at=reference)
    if name == "gyro":  # at rest it reads its bias itself
        triad = replace(triad, bias=offsets, uncertainty={**old.uncertainty, "bias": offset_std})
    return Fit(triad, residuals, {"degree": degree})


def _regress(design: Floats, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return coefficients, their standard deviations, residuals, and residuals when left out."""
    inverse = solver(design)
    solution = inverse @ values
    residual = values - design @ solution
    fold = np.arange(len(values)) * _STRETCHES // len(values) % _FOLDS
    left_out = np.empty(len(values))
    for rows in (fold == k for k in range(_FOLDS)):
        left_out[rows] = values[rows] - design[rows] @ (solver(design[~rows]) @ values[~rows])
        # A place that only this fold saw has no level to predict from.
        left_out[rows & design[:, ~design[~rows].any(axis=0)].any(axis=1)] = np.nan
    # Hysteresis and drift last for many blocks, which then count as one.
    correlation = np.correlate(residual, residual, "full")[len(values) - 1 :] / len(values)
    lasting = correlation[: max(1, int(np.argmax(correlation <= 0)))]
    unit_std = np.linalg.norm(inverse, axis=1)
    return solution, unit_std * np.sqrt(2 * lasting.sum() - lasting[0]), residual, left_out
