"""Identify processes in the time domain: de-noise, then fit the autocorrelation or regress."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from imu_cal_nav.core.errors import require
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.statistics import median_sigma
from imu_cal_nav.noise.allan.term_fit import best_time
from imu_cal_nav.noise.models.autoregressive import autocovariance
from imu_cal_nav.noise.models.processes import SECOND_ORDER_DECAY
from imu_cal_nav.profile.noise import ProcessSpec

SMOOTHING = 8  # samples, over which both de-noisers average
_FIRST_LAG = 2 * SMOOTHING
_WAVELET = "db4"
_LAST_CORRELATION = 0.2  # beyond this, the estimate is mostly chance


def low_pass(series: Floats) -> Floats:
    """De-noise with the gain of a fourth-order Butterworth filter run both ways."""
    relative = np.arange(len(series)) * SMOOTHING / len(series)  # to the cut-off
    return fft.idct(fft.dct(series) / (1 + relative**8))


def wavelet(series: Floats) -> Floats:
    """De-noise by shrinking the fine wavelet coefficients by Donoho's universal threshold."""
    pywt = require("pywt", "wavelet de-noising", "PyWavelets")
    smooth, *details = pywt.wavedec(series, _WAVELET, level=int(math.log2(SMOOTHING)))
    threshold = median_sigma(details[-1]) * math.sqrt(2 * math.log(len(series)))
    shrunk = [np.sign(detail) * np.maximum(np.abs(detail) - threshold, 0.0) for detail in details]
    return pywt.waverec([smooth, *shrunk], _WAVELET)[: len(series)]


DENOISERS: dict[str, Callable[[Floats], Floats]] = {"low-pass": low_pass, "wavelet": wavelet}
CORRELATIONS: dict[str, Callable[[Floats], Floats]] = {
    "gauss_markov": lambda x: np.exp(-x),
    "gauss_markov_2": lambda x: (1 + SECOND_ORDER_DECAY * x) * np.exp(-SECOND_ORDER_DECAY * x),
}


def from_autocorrelation(denoised: Floats, step: float, kind: str) -> ProcessSpec | None:
    """Fit a Gauss-Markov process, or return None if the series shows no correlation.

    The first lags are left out: there the de-noiser has made white noise look correlated.
    """
    covariance = autocovariance(denoised, len(denoised) // 2)[_FIRST_LAG:]
    faded = np.flatnonzero(covariance <= _LAST_CORRELATION * covariance[0])
    covariance = covariance[: faded[0] if len(faded) else None]
    if len(covariance) < 3 or covariance[0] <= 0:
        return None
    lags = (_FIRST_LAG + np.arange(len(covariance))) * step

    def fitted(time: float) -> tuple[float, float]:
        form = CORRELATIONS[kind](lags / time)
        variance = float(form @ covariance / (form @ form))
        return variance, float(np.sum((covariance - variance * form) ** 2) / covariance[0] ** 2)

    time, _ = best_time(lambda time: fitted(time)[1], lags[0] / 2, 4 * lags[-1])
    return ProcessSpec(kind, {"sigma": math.sqrt(fitted(time)[0]), "tau": time})
