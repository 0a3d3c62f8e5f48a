"""What the still poses say about the gyro: its bias, how that drifts, and its response to g."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from imu_cal_nav.calibration.holds import Holds, variances
from imu_cal_nav.calibration.linear import LinearFit, fit_linear, is_determined
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.directions import unit
from imu_cal_nav.geometry.wgs84 import EARTH_RATE, STANDARD_GRAVITY
from imu_cal_nav.profile.calibration import Triad

_FALSE_ALARM = 1e-4  # chance of storing a g-sensitivity that is only noise
_MIN_POSES_FOR_G = 8


@dataclass(frozen=True, eq=False)
class Rest:
    """The gyro's readings at rest, explained."""

    triad: Triad  # its matrix is still the identity
    drift: Floats  # (poses, 3) raw: the bias in each pose less the overall one
    left_out: Floats  # (poses, 3) raw
    earth: Floats | None = None  # (poses, 3) rad/s, where the gyro resolves it


def vertical_earth_rate(force: Floats, latitude_deg: float | None) -> Floats:
    """Return the part of the Earth's rotation that is known without a heading."""
    return EARTH_RATE * np.sin(np.radians(latitude_deg or 0.0)) * unit(force)


def at_rest(
    poses: Holds, force: Floats, gain: float, latitude_deg: float | None, with_g: bool = True
) -> Rest:
    """Fit the bias, and the g-sensitivity if the poses show it clearly."""
    values = poses.gyro - gain * vertical_earth_rate(force, latitude_deg)
    variance = variances(poses.gyro_covariance)
    design = np.column_stack([np.ones(len(poses)), force])
    if with_g and len(poses) >= _MIN_POSES_FOR_G and is_determined(design):
        found = fit_linear(design, values, variance, poses.time)
        if _responds_to_g(found, gain):
            uncertainty = {"bias": found.std[:, 0], "g_sensitivity": found.std[:, 1:]}
            bias, slopes = found.coefficients[:, 0], found.coefficients[:, 1:]
            triad = Triad(bias=bias, g_sensitivity=slopes, uncertainty=uncertainty)
            return Rest(triad, found.drift, found.left_out)
    found = fit_linear(design[:, :1], values, variance, poses.time)
    triad = Triad(bias=found.coefficients[:, 0], uncertainty={"bias": found.std[:, 0]})
    return Rest(triad, found.drift, found.left_out)


def _responds_to_g(found: LinearFit, gain: float) -> bool:
    slopes = found.coefficients[:, 1:]
    score = np.einsum("ai,aij,aj->", slopes, np.linalg.pinv(found.covariance[:, 1:, 1:]), slopes)
    # The Earth's rotation changes with the pose too, and would pass for a small response.
    beyond_earth = np.abs(slopes).max() * STANDARD_GRAVITY > 2 * gain * EARTH_RATE
    return bool(beyond_earth and score > chdtri(slopes.size, _FALSE_ALARM))
