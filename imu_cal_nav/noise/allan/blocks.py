"""A recording reduced to statistics of about one second each, for the checks of its conditions."""

from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.statistics import median_sigma

AXIS_NAMES = tuple(f"{sensor} {axis}" for sensor in ("gyro", "accel") for axis in "xyz")
_FEWEST_SAMPLES, _MOST_SAMPLES = 20, 5000


@dataclass(frozen=True, eq=False)
class Blocks:
    """One row per block. Six columns are gyro x, y, z, then accelerometer x, y, z."""

    size: int  # samples
    time: Floats  # s, of the middle
    temperature: Floats  # °C, NaN where unknown
    mean: Floats
    variance: Floats
    resolution: Floats  # (6,) the smallest change between samples


class BlockSurvey:
    """Collects `Blocks` from chunks of any length."""

    def __init__(self) -> None:
        self._size = 0
        self._waiting = self._latest = np.zeros((8, 0))
        self._rows: list[Floats] = []
        self._resolution = np.full(6, np.inf)

    def add(self, seconds: Floats, temperature: Floats, values: Floats) -> None:
        """Take the next samples."""
        data = np.hstack([self._waiting, np.vstack([seconds, temperature, values.T])])
        if not self._size and data.shape[1] >= _FEWEST_SAMPLES:
            rate = data.shape[1] / max(np.ptp(data[0]), 1e-9)
            self._size = int(np.clip(rate, _FEWEST_SAMPLES, _MOST_SAMPLES))
        whole = data.shape[1] // self._size * self._size if self._size else 0
        if whole:
            self._rows.append(_statistics(data[:, :whole].reshape(8, -1, self._size)))
            self._latest = data[:, -self._size :].copy()
            changes = np.abs(np.diff(data[2:, : 10 * self._size]))
            smallest = changes.min(axis=1, where=changes > 0, initial=np.inf)
            self._resolution = np.minimum(self._resolution, smallest)
        self._waiting = data[:, whole:].copy()

    def result(self) -> Blocks:
        """Return the blocks. The last one overlaps its neighbour if it would be short."""
        rows = list(self._rows)
        if self._waiting.size:
            last = np.hstack([self._latest, self._waiting])[:, None, -self._size :]
            rows.append(_statistics(last))
        table = np.vstack(rows)
        resolution = np.where(np.isfinite(self._resolution), self._resolution, 0.0)
        return Blocks(self._size, table[:, 0], table[:, 1], table[:, 2:8], table[:, 8:], resolution)


def _statistics(data: Floats) -> Floats:
    return np.vstack([data.mean(axis=2), data[2:].var(axis=2)]).T


def robust_scores(values: Floats, floor: Floats | float = 0.0) -> Floats:
    """Return each row's distance from the median, in sigmas that outliers do not inflate."""
    centred = values - np.median(values, axis=0)
    return centred / (np.maximum(median_sigma(centred), floor) + 1e-12)
