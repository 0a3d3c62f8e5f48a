"""Accelerometers from poses of unknown orientation: at rest they must measure the length of g.

This is the Gauss-Helmert model of Moafipoor et al. A length says nothing about rotation, so the
matrix is upper triangular: the z sensor defines z, and the y sensor lies in the y-z plane.
"""

import numpy as np

from imu_cal_nav.calibration.adjustment import Conditions, adjust
from imu_cal_nav.calibration.coverage import Sphere, advice, same_pose
from imu_cal_nav.calibration.holds import Holds
from imu_cal_nav.calibration.result import MATRIX_NAMES, Fit, gravity_residuals, outlier_notes
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.statistics import rms
from imu_cal_nav.geometry.directions import unit
from imu_cal_nav.profile.calibration import Triad, is_si

_ROW, _COLUMN = np.triu_indices(3)
_NAMES = np.array([*np.reshape(MATRIX_NAMES, (3, 3))[_ROW, _COLUMN], "bias x", "bias y", "bias z"])
_MISALIGNMENT = np.append(_ROW != _COLUMN, [False] * 3)
_MAX_STD = 0.005  # of scale, and of bias over gravity
_MAX_RESIDUAL = 0.01  # of gravity


def multi_position(poses: Holds, sphere: Sphere, gravity: float) -> Fit:
    """Fit scale, misalignment and bias."""
    points = (poses.accel - sphere.centre) / sphere.radius
    covariance = poses.accel_covariance / sphere.radius**2
    up = unit(points)
    found = adjust(
        lambda parameters: _conditions(parameters, points, covariance),
        np.zeros(9),
        _MISALIGNMENT,
        groups=same_pose(up),
    )
    weak = _NAMES[~_MISALIGNMENT & ~(found.std < _MAX_STD)]
    if len(weak):
        raise InputError(
            f"the poses do not fix the accelerometers' {', '.join(weak)}; {advice(up)}"
        )
    gain = sphere.radius / gravity
    triad = Triad(
        matrix=gain * _matrix(found.parameters),
        bias=sphere.centre + sphere.radius * found.parameters[6:],
        counts=not is_si(gain),
        uncertainty={"matrix": gain * _upper(found.std), "bias": sphere.radius * found.std[6:]},
        method="multi-position",
    )
    # With no pose to spare, a fit without one predicts nothing about it.
    left_out = gravity * found.left_out[:, 0] if len(set(same_pose(up))) > 6 else np.nan * up[:, 0]
    residuals = gravity_residuals(triad, poses[found.used], gravity, left_out[found.used])
    if not rms(residuals.after) < _MAX_RESIDUAL * gravity:
        raise InputError(
            f"the poses do not fit one sensor: {rms(residuals.after):.2g} m/s² remain; "
            "put the IMU down in each pose, on something that does not move"
        )
    fit = Fit(triad, [residuals], found.statistics(), _NAMES[found.observed < 0.7].tolist())
    if fit.unobserved:
        fit.notes.append(
            f"the poses could not observe the accelerometers' {', '.join(fit.unobserved)}, "
            f"which stay near zero; {advice(up)}"
        )
    fit.notes += outlier_notes("poses", poses.time, found.used)
    return fit


def _upper(parameters: Floats) -> Floats:
    matrix = np.zeros((3, 3))
    matrix[_ROW, _COLUMN] = parameters[:6]
    return matrix


def _matrix(parameters: Floats) -> Floats:
    return np.eye(3) + _upper(parameters)


def _conditions(parameters: Floats, points: Floats, covariance: Floats) -> Conditions:
    """Linearise |M⁻¹(point − bias)| = 1 at the corrected observations, which meet it."""
    inverse = np.linalg.pinv(_matrix(parameters))
    force = (points - parameters[6:]) @ inverse.T
    up = unit(force)
    by_point = up @ inverse  # the paper's B
    jacobian = -np.column_stack([by_point[:, _ROW] * up[:, _COLUMN], by_point])
    return Conditions(
        misclosure=np.linalg.norm(force, axis=1, keepdims=True) - 1,
        jacobian=jacobian[:, None],
        variance=np.einsum("ni,nij,nj->n", by_point, covariance, by_point),
        exposure=np.ones(len(points)),
    )
