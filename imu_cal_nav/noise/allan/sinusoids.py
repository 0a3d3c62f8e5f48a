"""Periodic terms, such as a fan or a thermostat, found as peaks in the spectrum."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from imu_cal_nav.core.arrays import block_means, runs
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.noise.allan.variance import STRIDE, Curve

MOST_SINUSOIDS = 5
_FALSE_ALARMS = 1e-4  # per spectrum and width
_WIDTHS = (1, 8, 64, 512, 4096)  # bins pooled, for peaks that are broad or wander
_NEIGHBOURS = 32  # on each side, whose median is the background
_FEWEST_CYCLES = 5
_LEAST_SHARE = 0.03  # of the Allan variance at some cluster time
_SAME_PEAK = 0.05  # relative distance in frequency
_HANN_BANDWIDTH = 1 / 3  # variance of a pure tone's peak, in bins²


@dataclass(frozen=True)
class Sinusoid:
    """A·sin(2πft), whose frequency may wander by `bandwidth` (1σ)."""

    amplitude: float
    frequency: float  # Hz
    bandwidth: float  # Hz
    amplitude_std: float

    def allan_variance(self, tau: Floats, period: float) -> Floats:
        """Return what it adds to the curve of samples `period` apart."""
        angle, blur = 2 * np.pi * self.frequency * tau, 2 * (np.pi * self.bandwidth * tau) ** 2
        fourth = (3 - 4 * np.cos(angle) * np.exp(-blur) + np.cos(2 * angle) * np.exp(-4 * blur)) / 8
        return np.maximum(fourth, 0.0) * self._peaks(tau, period)

    def envelope(self, tau: Floats, period: float) -> Floats:
        """Return the most it could add if its frequency were a little different."""
        return np.minimum(np.pi * self.frequency * tau, 1.0) ** 4 * self._peaks(tau, period)

    def _peaks(self, tau: Floats, period: float) -> Floats:
        return (self.amplitude * period / (tau * math.sin(math.pi * self.frequency * period))) ** 2


def find_sinusoids(curve: Curve) -> tuple[Sinusoid, ...]:
    """Return the peaks that show in the Allan curve, the most visible first."""
    found = _peaks(curve.head.astype(float), curve.period)
    if len(curve.head) < curve.count:  # slow cycles show only over the whole length
        border = _NEIGHBOURS / (len(curve.head) * curve.period)
        slow = _peaks(curve.means, STRIDE * curve.period)
        found = [s for s in slow if s.frequency < border] + [
            s for s in found if s.frequency >= border
        ]
    shares = {
        peak: np.max(peak.allan_variance(curve.tau, curve.period) / curve.variance)
        for peak in _merged(found)
    }
    ranked = sorted(shares, key=shares.__getitem__, reverse=True)
    return tuple(peak for peak in ranked[:MOST_SINUSOIDS] if shares[peak] > _LEAST_SHARE)


def _peaks(series: Floats, period: float) -> list[Sinusoid]:
    """Take sharp peaks out of the periodogram first, then ever broader ones."""
    size = fft.next_fast_len(len(series), real=True)
    window = np.hanning(len(series))
    spectrum = fft.rfft((series - np.average(series, weights=window)) * window, size)
    power = np.abs(spectrum) ** 2 * (2 / size / (window @ window))  # sums to the variance
    found = []
    for width in _WIDTHS:
        count = len(power) // width
        if count <= 2 * _NEIGHBOURS + 1:
            break
        pooled = block_means(power, width)
        background, limit = _background(pooled, width)
        starts, stops = runs(pooled > 1.3 * background)
        for run in np.unique(np.searchsorted(stops, np.flatnonzero(pooled > limit), "right")):
            pad = 2 if width == 1 else 1
            bins = np.arange(max(starts[run] - pad, 1) * width, (stops[run] + pad) * width)
            bins = bins[bins < count * width]
            floor = background[bins // width]
            excess, power[bins] = power[bins] - floor, floor
            if excess.sum() > 0:
                found.append(_summary(bins, excess, floor.mean(), 1 / (size * period)))
    return [peak for peak in found if 0 < peak.frequency * period <= 0.5]


def _background(pooled: Floats, width: int) -> tuple[Floats, Floats]:
    """Return the mean power of noise alone in each bin, and the most that chance gives."""
    near = np.arange(_FEWEST_CYCLES, _NEIGHBOURS)
    mirrored = np.pad(pooled, (0, _NEIGHBOURS), "reflect")  # as the spectrum is, at half the rate
    step = min(_NEIGHBOURS, 1 + len(pooled) // 256)
    far = np.median(sliding_window_view(mirrored, 2 * _NEIGHBOURS + 1)[::step], axis=1)
    centres = np.append(near, _NEIGHBOURS + step * np.arange(len(far)))
    medians = np.append([np.median(pooled[1 : 2 * centre]) for centre in near], far)
    freedom = 1.0 + width  # the window makes neighbouring bins alike
    bins = np.arange(len(pooled))
    background = np.interp(bins, centres, medians) * freedom / special.chdtri(freedom, 0.5)
    known = np.arange(_FEWEST_CYCLES, _NEIGHBOURS + 1)
    ratio = special.fdtri(freedom, 0.7 * known * freedom, 1 - _FALSE_ALARMS / len(pooled))
    limit = background * np.interp(bins, known, np.maximum(ratio, 2.0), left=np.inf)
    return background + 1e-300, np.maximum(limit, 1e-12 * pooled.max())


def _summary(bins: Floats, excess: Floats, floor: float, resolution: float) -> Sinusoid:
    power = float(excess.sum())
    centre = float(bins @ excess / power)
    spread = max(float((bins - centre) ** 2 @ excess) / power - _HANN_BANDWIDTH, 0.0)
    variance = 2 * floor * (1 + len(bins) * floor / (2 * power))
    return Sinusoid(
        math.sqrt(2 * power), centre * resolution, spread**0.5 * resolution, math.sqrt(variance)
    )


def _merged(peaks: list[Sinusoid]) -> list[Sinusoid]:
    """Join the fragments of a peak that wanders."""
    groups: list[list[Sinusoid]] = []
    for peak in sorted(peaks, key=lambda peak: peak.frequency):
        if not groups or peak.frequency > (1 + _SAME_PEAK) * groups[-1][-1].frequency:
            groups.append([])
        groups[-1].append(peak)
    joined = []
    for group in groups:
        squares = np.array([peak.amplitude**2 for peak in group])
        shares = squares / squares.sum()
        centre = float(shares @ [peak.frequency for peak in group])
        spread = shares @ [(peak.frequency - centre) ** 2 + peak.bandwidth**2 for peak in group]
        variance = shares @ [peak.amplitude_std**2 for peak in group]
        joined.append(Sinusoid(squares.sum() ** 0.5, centre, spread**0.5, variance**0.5))
    return joined
