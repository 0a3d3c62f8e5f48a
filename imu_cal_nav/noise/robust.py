"""A spread that outliers do not inflate."""

import numpy as np

from imu_cal_nav.core.samples import Floats

MAD_TO_SIGMA = 1.4826  # for Gaussian noise


def median_sigma(errors: Floats) -> Floats:
    """Return the standard deviation of each column about zero, by its median absolute value."""
    return MAD_TO_SIGMA * np.median(np.abs(errors), axis=0)
