"""High-grade gyros from the Earth's rotation in still poses.

Two conditions hold in any pose, whatever its heading: the rate has the length of the Earth's
(Moafipoor et al.), and its vertical part is that times the sine of latitude (El-Diasty and
Pagiatakis). The second aligns the gyro with the accelerometers.
"""

import numpy as np

from imu_cal_nav.calibration.adjustment import Conditions, adjust
from imu_cal_nav.calibration.coverage import fit_sphere, is_flat
from imu_cal_nav.calibration.holds import Holds, variances
from imu_cal_nav.calibration.result import MATRIX_NAMES, Fit, Residuals, uncalibrated
from imu_cal_nav.calibration.rotations import with_matrix
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.statistics import rms
from imu_cal_nav.geometry.directions import unit
from imu_cal_nav.geometry.wgs84 import EARTH_RATE
from imu_cal_nav.profile.calibration import Triad, is_si

_RESOLVED = 0.2  # the most noise in a pose's mean, as a share of the Earth's rate
_PER_HOUR = np.degrees(3600.0)
_MATRIX, _BIAS, _LATITUDE = slice(0, 9), slice(9, 12), 12


def resolves_earth_rate(poses: Holds, gain: float) -> bool:
    """Tell whether the poses are quiet and long enough to show the Earth's rotation."""
    return _noise(poses) < _RESOLVED * gain * EARTH_RATE


def from_earth_rate(
    poses: Holds, up: Floats, latitude_deg: float | None, known: Triad | None = None
) -> Fit:
    """Fit matrix and bias, or the bias alone if turns have given the matrix of `known`."""
    sphere = fit_sphere(poses.gyro)
    gain = sphere.radius / EARTH_RATE
    if is_flat(poses.gyro) or not resolves_earth_rate(poses, gain):
        raise _unresolved(poses)
    nominal = known.matrix if known else np.eye(3) * (1.0 if is_si(gain) else gain)
    points = (poses.gyro - sphere.centre) @ np.linalg.inv(nominal).T / EARTH_RATE
    variance = variances(poses.gyro_covariance).mean(axis=1) / sphere.radius**2
    sine = np.clip(np.median(np.sum(points * up, axis=1)), -1, 1)
    latitude = np.arcsin(sine) if latitude_deg is None else np.radians(latitude_deg)
    free = np.array([known is None] * 9 + [True] * 3 + [latitude_deg is None])
    found = adjust(
        lambda parameters: _conditions(parameters, points, up, latitude, variance, free),
        np.zeros(13),
        np.arange(13) < 9,
    )
    bias = sphere.centre + EARTH_RATE * nominal @ found.parameters[_BIAS]
    triad = Triad(bias=bias, uncertainty={"bias": EARTH_RATE * np.abs(nominal) @ found.std[_BIAS]})
    if known:
        method = f"{known.method}, bias by earth-rate"
        triad = with_matrix(triad, nominal, known.uncertainty["matrix"], method)
    else:
        matrix = nominal @ (np.eye(3) + found.parameters[_MATRIX].reshape(3, 3))
        triad = with_matrix(triad, matrix, nominal @ found.std[_MATRIX].reshape(3, 3), "earth-rate")
    before, after = (
        np.linalg.norm(model.correct(poses.gyro), axis=1) - EARTH_RATE
        for model in (uncalibrated(triad), triad)
    )
    if not rms(after) < _RESOLVED * EARTH_RATE:
        raise _unresolved(poses)
    left_out = EARTH_RATE * found.left_out @ (np.sin(latitude), np.cos(latitude))
    errors = _PER_HOUR * np.array([before, after, left_out])
    fit = Fit(triad, [Residuals("Earth rate norm of poses", "°/h", *errors)], found.statistics())
    if known is None:
        fit.unobserved = np.array(MATRIX_NAMES)[found.observed[_MATRIX] < 0.7].tolist()
    if fit.unobserved:
        fit.notes.append(
            f"the Earth's rate is too weak to show the gyro's {', '.join(fit.unobserved)}, "
            "which stay near nominal; hold longer, or record the turns between poses"
        )
    return fit


def _noise(poses: Holds) -> float:
    return float(np.sqrt(np.median(variances(poses.gyro_covariance))))


def _unresolved(poses: Holds) -> InputError:
    return InputError(
        f"the gyro does not resolve the Earth's 15°/h in these poses (noise of a pose "
        f"{_noise(poses) * _PER_HOUR:.2g}°/h, if in rad/s); hold each for longer and vary the "
        "heading, or use --gyro-method rotations"
    )


def _conditions(
    parameters: Floats, points: Floats, up: Floats, latitude: float, variance: Floats, free: Floats
) -> Conditions:
    """Linearise the vertical and horizontal parts, which, unlike the length, are independent."""
    inverse = np.linalg.pinv(np.eye(3) + parameters[_MATRIX].reshape(3, 3))
    rate = (points - parameters[_BIAS]) @ inverse.T
    north = unit(rate - np.sum(rate * up, axis=1, keepdims=True) * up)
    sine, cosine = (
        np.sin(latitude + parameters[_LATITUDE]),
        np.cos(latitude + parameters[_LATITUDE]),
    )
    axes = np.stack([up, north], axis=1)
    by_point = axes @ inverse
    by_matrix = by_point[..., None] * (sine * up + cosine * north)[:, None, None]
    by_latitude = np.broadcast_to([[cosine], [-sine]], (len(up), 2, 1))
    jacobian = -np.concatenate([by_matrix.reshape(-1, 2, 9), by_point, by_latitude], axis=2)
    misclosure = np.einsum("nki,ni->nk", axes, rate) - (sine, cosine)
    return Conditions(misclosure, jacobian * free, variance, np.ones(len(up)))
