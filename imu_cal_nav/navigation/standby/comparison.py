"""How two IMUs on one vehicle differ, from the samples that both gave of the same seconds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Floats

Sample = tuple[int, Sequence[float]]  # a stamp; gyro and accelerometer, and whatever rides along

_SHORTEST_S = 1.0
_PARTS = 10  # of the span: their scatter shows noise, vibration and what the lever arm adds
_SCATTER_FACTOR = 2.0  # on the variance, as so few parts may understate it


class Difference(NamedTuple):
    """One IMU's reading less the other's, gyro then accelerometer, had both been at one place."""

    mean: Floats
    variance: Floats  # of that mean
    median: Floats
    reading: Floats  # the mean of the other's, at which the difference holds
    span_s: float


def compare(
    one: Sequence[Sample], other: Sequence[Sample], lever_s: Floats, longest_s: float
) -> Difference | None:
    """Compare over the last span that both cover. `lever_s` leads from `other` to `one`."""
    if not (one and other):
        return None
    end_ns = min(one[-1][0], other[-1][0])
    span_s = min((end_ns - max(one[0][0], other[0][0])) / NS_PER_S, longest_s)
    if span_s < _SHORTEST_S:
        return None
    edges = np.linspace(-span_s, 0.0, _PARTS + 1)
    (one_t, one_values), (t, values) = _arrays(one, end_ns), _arrays(other, end_ns)
    rate = values[:, :3]
    centripetal = _means(t, np.cross(rate, np.cross(rate, lever_s)), edges)
    tangential = np.cross(np.diff(_at(edges, t, rate), axis=0), lever_s) * _PARTS / span_s
    readings = _means(t, values, edges)
    parts = _means(one_t, one_values, edges) - readings
    parts[:, 3:] -= centripetal + tangential
    variance = _SCATTER_FACTOR * parts.var(axis=0, ddof=1) / _PARTS
    return Difference(parts.mean(0), variance, np.median(parts, 0), readings.mean(0), span_s)


def _arrays(samples: Sequence[Sample], origin_ns: int) -> tuple[Floats, Floats]:
    stamps, values = zip(*samples, strict=True)
    return (np.array(stamps) - origin_ns) / NS_PER_S, np.array(values)[:, :6]


def _at(times: Floats, t: Floats, values: Floats) -> Floats:
    return np.column_stack([np.interp(times, t, column) for column in values.T])


def _means(t: Floats, values: Floats, edges: Floats) -> Floats:
    steps = (values[1:] + values[:-1]) / 2 * np.diff(t)[:, None]
    integral = np.vstack([np.zeros_like(values[0]), np.cumsum(steps, axis=0)])
    return np.diff(_at(edges, t, integral), axis=0) / np.diff(edges)[:, None]
