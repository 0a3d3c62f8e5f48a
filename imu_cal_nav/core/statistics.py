"""Measures of size and spread."""

from typing import Any

import numpy as np

from imu_cal_nav.core.samples import Floats

MAD_TO_SIGMA = 1.4826  # for Gaussian noise


def rms(values: Any) -> Any:
    """Return the root mean square of each column's known values; NaN if it has none."""
    known = np.isfinite(values).sum(axis=0)
    return np.sqrt(np.nansum(np.square(values), axis=0) / np.where(known, known, np.nan))


def median_sigma(errors: Floats) -> Floats:
    """Return the standard deviation of each column about zero, by its median absolute value."""
    return MAD_TO_SIGMA * np.median(np.abs(errors), axis=0)


def weighted_quantile(values: Floats, weights: Floats, share: float) -> float:
    """Return the least value that, with those below it, has this share of the weight."""
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), share * weights.sum())]])
