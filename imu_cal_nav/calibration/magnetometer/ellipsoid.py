"""The ellipsoid, or for two axes the ellipse, on which the readings of one field lie.

It is fitted by reweighted least squares on the distances from the surface. These are noise, which
averages out, and distortion that the readings of one direction share, which does not: so a long
rest counts little, and the uncertainties include both.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from imu_cal_nav.calibration.magnetometer.consensus import (
    Shell,
    best_ellipsoid,
    distances,
    robust_sigma,
)
from imu_cal_nav.calibration.magnetometer.coverage import cells_of
from imu_cal_nav.core.arrays import Flags, Indices
from imu_cal_nav.core.samples import Floats

_TYPICAL_SOFT_IRON = 0.15  # the prior of each element, which holds those that are not observed
_OUTLIER = 5.0  # sigmas, at which the weight has fallen to zero
_LEAST_ERROR = 1e-4  # of the radius; no field is more even
_CELLS_PER_DISTORTION = 4  # it varies slowly, so neighbouring cells are not independent
_MAX_ROUNDS = 12
_MAX_STEPS = 20  # of one round
_SETTLED = 0.1  # of a standard deviation


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """points = centre + shape · (a unit vector), with a symmetric shape."""

    centre: Floats
    shape: Floats
    centre_covariance: Floats
    shape_std: Floats
    used: Flags  # false for outliers
    scatter: float  # of the points about the surface, as a share of the radius

    @property
    def radius(self) -> float:
        """The geometric mean of the half-axes."""
        return float(abs(np.linalg.det(self.shape)) ** (1 / len(self.shape)))

    def on_sphere(self, points: Floats) -> Floats:
        """Return the points as vectors whose length should be 1."""
        return (points - self.centre) @ np.linalg.inv(self.shape)


def fit_ellipsoid(points: Floats, shell: Shell) -> Ellipsoid:
    """Fit, starting from a shell of the same points."""
    axes = points.shape[1]
    scaled = (points - shell.centre) / shell.radius
    centre, inverse, sigma = best_ellipsoid(scaled, shell.weight)
    parameters, sigma = np.append(centre, inverse[np.triu_indices(axes)]), sigma + _LEAST_ERROR
    overfit = len(points) / (len(points) - len(parameters))
    for _ in range(_MAX_ROUNDS):
        distance = _distances(parameters, scaled)
        cells = cells_of(scaled - parameters[:axes])
        trust = np.maximum(1 - (distance / (_OUTLIER * sigma)) ** 2, 0.0) ** 2  # Tukey's biweight
        noise, distortion = _variances(distance, trust, cells)
        weight = trust / (overfit * (noise + distortion))
        found = least_squares(
            _residuals, parameters, args=(scaled, np.sqrt(weight)), max_nfev=_MAX_STEPS
        )
        excess = (noise + _CELLS_PER_DISTORTION * distortion) / (noise + distortion)
        covariance = _covariance(found.jac, excess)
        std = np.sqrt(np.diag(covariance))
        step, parameters, before = found.x - parameters, found.x, sigma
        sigma = overfit * robust_sigma(_distances(parameters, scaled), shell.weight) + _LEAST_ERROR
        if np.all(np.abs(step) < _SETTLED * std) and abs(sigma / before - 1) < _SETTLED:
            break
    shape = np.linalg.inv(_symmetric(parameters[axes:], axes))
    size = float(np.abs(np.linalg.det(shape)) ** (1 / axes))
    return Ellipsoid(
        centre=shell.centre + shell.radius * parameters[:axes],
        shape=shell.radius * shape,
        centre_covariance=shell.radius**2 * covariance[:axes, :axes],
        shape_std=shell.radius * size**2 * _symmetric(std[axes:], axes),
        used=np.abs(_distances(parameters, scaled)) < _OUTLIER * sigma,
        scatter=sigma / size,
    )


def _symmetric(elements: Floats, axes: int) -> Floats:
    matrix = np.zeros((axes, axes))
    matrix[np.triu_indices(axes)] = elements
    return matrix + np.triu(matrix, 1).T


def _distances(parameters: Floats, points: Floats) -> Floats:
    axes = points.shape[1]
    return distances(points, parameters[:axes], _symmetric(parameters[axes:], axes))


def _residuals(parameters: Floats, points: Floats, root_weight: Floats) -> Floats:
    axes = points.shape[1]
    inverse = _symmetric(parameters[axes:], axes)
    soft_iron = (inverse * axes / np.trace(inverse) - np.eye(axes))[np.triu_indices(axes)]
    return np.append(_distances(parameters, points) * root_weight, soft_iron / _TYPICAL_SOFT_IRON)


def _variances(distance: Floats, trust: Floats, cells: Indices) -> tuple[float, Floats]:
    """Return the variance of noise, and each point's share of what its cell has in common."""
    count = np.bincount(cells, trust)
    filled = count > 0
    mean = np.bincount(cells, trust * distance) / np.where(filled, count, 1.0)
    freedom = count.sum() - filled.sum()
    if freedom < filled.sum():  # too few points in a cell to tell noise from distortion
        mean, freedom = 0 * mean, max(count.sum(), 1.0)
    noise = trust @ (distance - mean[cells]) ** 2 / freedom + _LEAST_ERROR**2
    excess = np.sum(count * mean**2 - noise * filled) / max(count.sum(), 1.0)
    return float(noise), float(max(excess, _LEAST_ERROR**2)) * count[cells].astype(float)


def _covariance(jacobian: Floats, excess: Floats) -> Floats:
    """Return the solution's covariance where the first rows vary by more than their weights say."""
    solver = np.linalg.pinv(jacobian)
    return solver * np.append(excess, np.ones(len(jacobian) - len(excess))) @ solver.T
