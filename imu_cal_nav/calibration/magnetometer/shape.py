"""Hard and soft iron in three axes or in a plane, or the reason why the readings show neither."""

from dataclasses import dataclass

import numpy as np

from imu_cal_nav.calibration.magnetometer.consensus import (
    MAX_ELONGATION,
    Shell,
    find_shell,
    robust_sigma,
)
from imu_cal_nav.calibration.magnetometer.coverage import CELLS, RECIPE, advice, coverage
from imu_cal_nav.calibration.magnetometer.ellipsoid import Ellipsoid, fit_ellipsoid
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.directions import axes_across, unit

MIN_READINGS = 20

_FLAT = 0.17  # thickness of the readings over their width; a vehicle on a road stays below it
_MAX_LEAN = np.radians(20)  # of their plane from level, by soft iron and mounting
_MAX_SCATTER = 0.2  # of the radius; mere noise about one reading scatters by 0.4
_MIN_USED = 0.5
_MAX_OFFSET_STD = 0.04  # of the radius: 2° of heading at the equator, and more towards the poles
_MIN_COVERAGE = {2: 0.55, 3: 0.25}  # by the number of axes; below it, distortion passes for shape


@dataclass(frozen=True, eq=False)
class Shape:
    """An ellipsoid in the space that some of the sensor's directions span."""

    ellipsoid: Ellipsoid
    basis: Floats  # (3, 3), or (2, 3) if planar: orthonormal rows
    vertical: Floats | None

    def directions(self, raw: Floats) -> Floats:
        """Return the readings' unit vectors in that space."""
        return unit(self.ellipsoid.on_sphere(raw @ self.basis.T))


def plane_normal(raw: Floats) -> Floats | None:
    """Return the normal of the plane in which the readings lie, if they do."""
    normal, thickness = _thinnest(raw, _shell(raw))
    return normal if thickness < _FLAT else None


def fit_in_space(raw: Floats) -> Shape:
    """Fit all three axes."""
    return Shape(_checked_fit(raw), np.eye(3), None)


def fit_in_plane(raw: Floats, up: Floats | None) -> Shape:
    """Fit the two horizontal axes. `up` is the accelerometers' vertical, if there are any."""
    normal = _thinnest(raw, _shell(raw))[0]
    vertical = np.eye(3)[np.argmax(np.abs(normal))] if up is None else up
    if abs(vertical @ normal) < np.cos(_MAX_LEAN):
        if up is not None:
            raise InputError(
                "the readings do not lie in a level plane: the turns were not about the vertical, "
                f"or the magnetometer's axes are not the IMU's; {RECIPE}"
            )
        vertical = normal
    basis = axes_across(vertical)
    return Shape(_checked_fit(raw @ basis.T), basis, vertical)


def _shell(points: Floats) -> Shell:
    if len(points) < MIN_READINGS:
        raise InputError(
            f"only {len(points)} different readings, and {MIN_READINGS} are needed; {RECIPE}"
        )
    if (shell := find_shell(points)) is None:
        raise InputError(f"the field hardly changes; {RECIPE}")
    return shell


def _thinnest(raw: Floats, shell: Shell) -> tuple[Floats, float]:
    """Return the direction in which the readings spread least, and that over their width."""
    points, weight = raw[shell.near], shell.weight[shell.near]
    directions = np.linalg.eigh(np.cov(points.T, aweights=weight, ddof=0))[1]
    along = (raw - np.average(points, axis=0, weights=weight)) @ directions
    thickness, *widths = (robust_sigma(axis, shell.weight) for axis in along.T)
    return directions[:, 0], thickness / (max(widths) or np.inf)


def _checked_fit(points: Floats) -> Ellipsoid:
    shell = _shell(points)
    found = fit_ellipsoid(points, shell)
    if found.scatter > _MAX_SCATTER or found.used.mean() < _MIN_USED:
        raise InputError(
            "the readings lie on no ellipsoid: the sensor hardly turned, or the field around it "
            f"changed; {RECIPE}"
        )
    directions = found.on_sphere(points[found.used])
    half_axes = np.linalg.eigvalsh(found.shape)
    offset_std = np.sqrt(np.linalg.eigvalsh(found.centre_covariance)[-1]) / found.radius
    axes = points.shape[1]
    needed = min(_MIN_COVERAGE[axes], len(points) / len(CELLS[axes]) / 2)  # few readings fill few
    if not (
        coverage(directions) >= needed
        and offset_std < _MAX_OFFSET_STD
        and half_axes[-1] < MAX_ELONGATION * half_axes[0]
    ):
        share = coverage(points[shell.near] - shell.centre)  # the fit itself may have run away
        raise InputError(
            f"the readings cover {share:.0%} of the directions, which in this field does not fix "
            f"the offset; {RECIPE if axes == 3 else advice(directions)}"
        )
    return found
