"""Which way was up in each pose, and what is missing from a set of poses."""

from dataclasses import dataclass

import numpy as np

from imu_cal_nav.calibration.holds import Holds
from imu_cal_nav.core.arrays import Indices
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.directions import angle_between, unit
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY

FACE_NAMES = ("+x", "-x", "+y", "-y", "+z", "-z")
FACES = np.repeat(np.eye(3), 2, axis=0) * np.tile([1.0, -1.0], 3)[:, None]
MIN_POSES = 6
RECIPE = "rest the IMU for 4 s on each of its six faces and in 6 or more tilted poses"

_SAME_POSE = np.radians(10)
_NEAR_FACE = np.radians(50)
_RESTLESS = 0.08  # of gravity: more than any noise
_FLAT = 0.08  # thickness of a set of poses over its width
_CIRCLE = 0.05  # the same, below which the fit of a sphere takes points to lie in a plane


@dataclass(frozen=True, eq=False)
class Sphere:
    """One offset and one gain for a whole triad: where a calibration starts from."""

    centre: Floats
    radius: float

    def directions(self, points: Floats) -> Floats:
        """Return unit vectors from the centre."""
        return unit(points - self.centre)


def is_flat(points: Floats) -> bool:
    """Tell whether points lie in one plane, so that no sphere follows from them."""
    if len(points) < 4:
        return True
    sizes = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(sizes[2] <= _FLAT * sizes[0])


def fit_sphere(points: Floats) -> Sphere:
    """Fit a sphere; about the origin if the points cannot fix a centre."""
    if is_flat(points):
        return Sphere(np.zeros(3), float(np.linalg.norm(points, axis=1).mean()))
    return sphere_through(points)


def sphere_through(points: Floats) -> Sphere:
    """Fit by least squares. For points in one plane, this is the smallest sphere that fits."""
    middle = points.mean(axis=0)
    squares = ((points - middle) ** 2).sum(axis=1)
    centre = middle + np.linalg.lstsq(2 * (points - middle), squares, rcond=_CIRCLE)[0]
    return Sphere(centre, float(np.linalg.norm(points - centre, axis=1).mean()))


def nearest_face(up: Floats) -> tuple[Indices, Floats]:
    """Return for each direction the index in `FACES` and the angle from it."""
    face = np.argmax(up @ FACES.T, axis=1)
    return face, angle_between(up, FACES[face])


def missing_faces(up: Floats, within: float = _NEAR_FACE) -> list[str]:
    """Name the axes that never pointed roughly up."""
    nearest = (up @ FACES.T).max(axis=0, initial=-1.0)
    return [name for name, cos in zip(FACE_NAMES, nearest, strict=True) if cos < np.cos(within)]


def same_pose(up: Floats) -> Indices:
    """Label each direction with the index of the first that is nearly the same."""
    return np.argmax(up @ up.T > np.cos(_SAME_POSE), axis=1)


def least_move(holds: Holds) -> float:
    """Return the smallest change of the raw acceleration that is a new pose, not noise or drift."""
    size = np.linalg.norm(holds.accel, axis=1).max()
    return float(max(min(5 * holds.accel_scatter.min(), 0.1 * size), 0.01 * size))


def advice(up: Floats) -> str:
    """Say what to record next."""
    missing = missing_faces(up)
    if missing:
        return f"add poses with {', '.join(missing)} up, and tilted ones between them"
    return "add tilted poses, as on the edges and corners of a box, and hold each for longer"


def require_spread(holds: Holds) -> Sphere:
    """Return the sphere of the poses, or say why they cannot calibrate three axes."""
    if np.linalg.norm(holds.accel, axis=1).max() < 0.03 * STANDARD_GRAVITY:
        raise InputError(
            "the accelerometers read almost zero at rest, so gravity has been removed; "
            "record the raw acceleration"
        )
    if np.ptp(holds.accel, axis=0).max() < least_move(holds):
        raise InputError(
            f"only one pose was found, which cannot separate scale from bias; {RECIPE}"
        )
    sphere = fit_sphere(holds.accel)
    if np.median(holds.accel_scatter) > _RESTLESS * sphere.radius:
        raise InputError(f"the IMU is never still; {RECIPE}")
    up = sphere.directions(holds.accel)
    count = len(set(same_pose(up)))
    if is_flat(holds.accel) and len(holds) >= 4 and count != 2:
        normal = np.linalg.svd(holds.accel - holds.accel.mean(axis=0))[2][2]
        axis = "xyz"[int(np.argmax(np.abs(normal)))]
        raise InputError(
            f"all {len(holds)} poses lie in one plane, which leaves the {axis} axis unobserved; "
            f"add poses with +{axis} and -{axis} up, and tilted ones between"
        )
    if count < MIN_POSES:
        raise InputError(
            f"only {count} different poses were found and {MIN_POSES} are needed; {advice(up)}"
        )
    return sphere
