"""A noise analysis as plain data and as tables."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from imu_cal_nav.noise.allan.intervals import CONFIDENCE
from imu_cal_nav.noise.analysis import AxisResult, NoiseAnalysis
from imu_cal_nav.noise.models.ranking import Candidate
from imu_cal_nav.profile.datasheet import DATASHEET_UNITS, in_datasheet_units
from imu_cal_nav.profile.noise import TERM_FIELDS

SI_UNITS = {
    "gyro": ("rad", "rad/√s", "rad/s", "rad/s/√s", "rad/s²"),
    "accel": ("m/s", "m/s/√s", "m/s²", "m/s²/√s", "m/s³"),
}


def summary(analysis: NoiseAnalysis) -> dict[str, Any]:
    """Return what `allan --json` prints. Lists of three are x, y, z."""
    found, curve = analysis.survey, analysis.survey.curves[0]
    return {
        "source": analysis.name,
        "samples": curve.count,
        "rate": 1 / curve.period,
        "duration": curve.duration,
        "confidence": CONFIDENCE,
        "tau": [float(f"{tau:.12g}") for tau in curve.tau],
        **{sensor: _triad(sensor, axes) for sensor, axes in analysis.sensors().items()},
        "checks": {
            "timing": asdict(found.timing),
            "invalid": found.invalid,
            "repeats": found.repeats,
            "bumps": [asdict(bump) for bump in found.bumps],
            "bumps_cut": found.bumps_cut,
            "moving": found.moving,
            "warm_up": analysis.warm_up and asdict(analysis.warm_up),
            "temperature": analysis.temperature and asdict(analysis.temperature),
        },
    }


def _triad(sensor: str, axes: Sequence[AxisResult]) -> dict[str, Any]:
    fits = [axis.fit for axis in axes]
    terms = dict(zip(TERM_FIELDS, np.transpose([fit.terms for fit in fits]), strict=True))
    intervals = np.swapaxes([fit.intervals for fit in fits], 0, 1)
    return {
        "adev": [np.sqrt(fit.curve.variance) for fit in fits],
        "adev_low": [fit.deviation_interval()[0] for fit in fits],
        "adev_high": [fit.deviation_interval()[1] for fit in fits],
        "adev_fit": [np.sqrt(fit.variance()) for fit in fits],
        **terms,
        "correlation_time": [fit.correlation_time() for fit in fits],
        "B_form": ["gauss_markov" if fit.shape.markov_time else "flicker" for fit in fits],
        "intervals": dict(zip(TERM_FIELDS, intervals, strict=True)),
        "sinusoids": [[asdict(item) for item in fit.shape.sinusoids] for fit in fits],
        "low_pass_time": [fit.shape.low_pass for fit in fits],
        "datasheet": {
            symbol: {
                "unit": DATASHEET_UNITS[sensor][field],
                "values": [in_datasheet_units(sensor, field, size) for size in terms[symbol]],
            }
            for symbol, field in TERM_FIELDS.items()
        },
        "candidates": [[_candidate(item, axis) for item in axis.candidates] for axis in axes],
    }


def _candidate(candidate: Candidate, axis: AxisResult) -> dict[str, Any]:
    return {
        "processes": [{"kind": spec.kind, **spec.parameters} for spec in candidate.processes],
        "method": candidate.method,
        "states": candidate.states,
        "chi_squared": candidate.chi_squared,
        "score": candidate.score,
        "chosen": candidate is axis.chosen,
    }


def term_table(sensor: str, axes: Sequence[AxisResult]) -> list[list[str]]:
    """Return a header and rows: each term in SI and in datasheet units, with its interval."""
    rows = [[sensor, "unit", "x", "y", "z"]]
    for term, (symbol, field) in enumerate(TERM_FIELDS.items()):
        sizes = [(axis.fit.terms[term], *axis.fit.intervals[term]) for axis in axes]
        scale = in_datasheet_units(sensor, field, 1.0)
        label = f"{symbol} {field.replace('_', ' ')}"
        rows.append([label, SI_UNITS[sensor][term], *(_figure(*size) for size in sizes)])
        scaled = (_figure(*(scale * value for value in size)) for size in sizes)
        rows.append(["", DATASHEET_UNITS[sensor][field], *scaled])
        times = [axis.fit.correlation_time() for axis in axes]
        if symbol == "B" and any(times):
            rows.append(["  correlation time", "s", *(_number(t) if t else "–" for t in times)])
    for rank in range(max(len(axis.fit.shape.sinusoids) for axis in axes)):
        peaks = [axis.fit.shape.sinusoids[rank : rank + 1] for axis in axes]
        cells = [f"{p[0].amplitude:.3g} at {p[0].frequency:.3g} Hz" if p else "–" for p in peaks]
        rows.append(["sinusoid", SI_UNITS[sensor][2], *cells])
    return rows


def _number(value: float) -> str:
    return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:.3g}"


def _figure(size: float, low: float, high: float) -> str:
    if not size:
        return f"< {_number(high)}" if high else "0"
    down, up = (
        f"{x:.0f}" if x >= 1 else f"{x:.1g}" for x in np.abs(np.divide([low, high], size) - 1) * 100
    )
    return f"{_number(size)} " + (f"±{up}%" if down == up else f"−{down}% +{up}%")


def process_text(candidate: Candidate) -> str:
    """Word a candidate with its parameters in SI."""
    parts = []
    for spec in candidate.processes:
        values = {k: " ".join(f"{x:.3g}" for x in np.ravel(v)) for k, v in spec.parameters.items()}
        parts.append(f"{spec.kind}({', '.join(f'{k} {v}' for k, v in values.items())})")
    return " + ".join(parts) or "none"
