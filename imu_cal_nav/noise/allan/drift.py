"""Drift with a cause, warm-up or temperature, which an Allan curve mistakes for noise."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from imu_cal_nav.core.arrays import block_means
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.noise.allan.blocks import AXIS_NAMES, Blocks

_WINDOW_COUNTS = (12, 24, 48, 96, 192, 384)
_FEWEST_BLOCKS = 5  # in a window
_FALSE_ALARM = 1e-5  # for each axis and window length
_STEADY_CELSIUS = 1.0
_EXPLAINED = 0.5  # of the variance of slow changes


@dataclass(frozen=True)
class WarmUp:
    """A drift at the start that is much faster than any later."""

    seconds: float  # until it has died down
    axes: tuple[str, ...]


@dataclass(frozen=True)
class Temperature:
    """The sensor's temperature in °C."""

    mean: float
    low: float
    high: float
    slopes: dict[str, float]  # SI per °C, of the axes that follow it

    @property
    def steady(self) -> bool:
        """Whether it changed too little to matter."""
        return self.high - self.low <= _STEADY_CELSIUS and not self.slopes


def _window_means(values: Floats, count: int) -> Floats:
    return block_means(values, len(values) // count)[:count]


def find_warm_up(blocks: Blocks) -> WarmUp | None:
    """Compare the first changes between windows with the later ones, at several window lengths."""
    seconds, axes = 0.0, np.zeros(6, bool)
    for count in _WINDOW_COUNTS:
        if len(blocks.time) < _FEWEST_BLOCKS * count:
            break
        changes = np.diff(_window_means(blocks.mean, count), axis=0)
        later = changes[count // 4 :]
        scores = (changes - later.mean(axis=0)) / (later.std(axis=0, ddof=1) + 1e-12)
        limit = -special.stdtrit(0.7 * len(later), _FALSE_ALARM)
        for axis in np.flatnonzero(np.abs(scores[0]) > limit):
            settled = int(np.argmax(scores[:, axis] * np.sign(scores[0, axis]) < 2))
            seconds = max(seconds, _window_means(blocks.time, count)[settled])
            axes[axis] = True
    if not axes.any():
        return None
    return WarmUp(float(seconds), tuple(AXIS_NAMES[axis] for axis in np.flatnonzero(axes)))


def find_temperature(blocks: Blocks) -> Temperature | None:
    """Return the range of temperature and the axes that follow it, if it was recorded."""
    known = np.flatnonzero(np.abs(blocks.temperature) < 273)
    if not len(known):
        return None
    count = min(max(len(known) // _FEWEST_BLOCKS, 1), 50)
    celsius = _window_means(blocks.temperature[known], count)
    slopes = {}
    if count >= 8 and np.ptp(celsius) > _STEADY_CELSIUS / 2:
        heat = celsius - celsius.mean()
        for name, level in zip(AXIS_NAMES, _window_means(blocks.mean[known], count).T, strict=True):
            slope = heat @ level / (heat @ heat)
            if np.var(level - slope * heat) < (1 - _EXPLAINED) * np.var(level) > 1e-24:
                slopes[name] = float(slope)
    return Temperature(float(celsius.mean()), float(celsius.min()), float(celsius.max()), slopes)
