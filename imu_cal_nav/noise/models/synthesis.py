"""Simulated noise of one axis, from its Allan terms."""

import math

import numpy as np
from scipy import fft

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.noise.models.processes import build_process
from imu_cal_nav.profile.noise import AxisNoise


def simulate_axis(axis: AxisNoise, n: int, dt: float, rng: np.random.Generator) -> Floats:
    """Return n samples of noise, without turn-on bias or scale error.

    The axis' processes, where it states any, stand for B, K and R. Otherwise B is true 1/f noise.
    """
    noise = rng.standard_normal(n) * (axis.white / math.sqrt(dt))
    if axis.quantisation:
        # The sensor rounds the integral, so the rate carries the difference of two roundings.
        limit = math.sqrt(3) * axis.quantisation / dt
        noise += np.diff(rng.uniform(-limit, limit, n + 1))
    if axis.processes:
        for spec in axis.processes:
            noise += build_process(spec).simulate(n, dt, rng)
        return noise
    if axis.bias_instability:
        noise += axis.bias_instability * _flicker(n, rng)
    if axis.random_walk:
        noise += np.cumsum(rng.standard_normal(n)) * (axis.random_walk * math.sqrt(dt))
    if axis.ramp:
        noise += np.arange(n) * (rng.choice([-1, 1]) * axis.ramp * dt)
    return noise


def _flicker(n: int, rng: np.random.Generator) -> Floats:
    """Return sample means of noise with the two-sided spectrum 1/(2πf), which has B = 1."""
    size = 2 * fft.next_fast_len(max(n, 1), real=True)  # so that the end does not meet the start
    cycles = fft.rfftfreq(size)[1:]  # per sample
    # Averaging over a sample folds higher frequencies in; 0.404 is the sum of the far folds.
    folds = cycles**-3 + (1 - cycles) ** -3 + (1 + cycles) ** -3 + 0.404
    gain = np.sin(np.pi * cycles) * np.sqrt(folds * size / (4 * np.pi**3))
    spectrum = rng.standard_normal(size + 2).view(complex)
    spectrum[0] = 0.0
    spectrum[1:] *= gain
    return fft.irfft(spectrum, size, overwrite_x=True)[:n]
