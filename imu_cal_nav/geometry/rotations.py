"""Vectors and Hamilton quaternions as tuples, so that kernels allocate nothing.

Frames: s is the IMU, b is base_link (forward, left, up), n is east, north, up at the vehicle.
`velocity_n` is resolved in n; `quat_nb` and `rot_nb` take vectors from b to n. Quaternions are
ordered w, x, y, z. Outside the per-sample path, use scipy's Rotation.
"""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]


@subkernel
def vector_at(array: Floats, start: int) -> Vector:
    """Read three neighbouring elements."""
    return array[start], array[start + 1], array[start + 2]


@subkernel
def quat_at(array: Floats, start: int) -> Quaternion:
    """Read four neighbouring elements."""
    return array[start], array[start + 1], array[start + 2], array[start + 3]


@subkernel
def put_vector(array: Floats, start: int, vector: Vector) -> None:
    """Write three neighbouring elements."""
    array[start], array[start + 1], array[start + 2] = vector


@subkernel
def put_quat(array: Floats, start: int, quat: Quaternion) -> None:
    """Write four neighbouring elements."""
    array[start], array[start + 1], array[start + 2], array[start + 3] = quat


@subkernel
def add(a: Vector, b: Vector) -> Vector:
    """Return a + b."""
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@subkernel
def subtract(a: Vector, b: Vector) -> Vector:
    """Return a − b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@subkernel
def scaled(a: Vector, factor: float) -> Vector:
    """Return factor · a."""
    return a[0] * factor, a[1] * factor, a[2] * factor


@subkernel
def dot(a: Vector, b: Vector) -> float:
    """Return a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@subkernel
def cross(a: Vector, b: Vector) -> Vector:
    """Return a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@subkernel
def norm(a: Vector) -> float:
    """Return |a|."""
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@subkernel
def wrapped(angle: float) -> float:
    """Return the same direction within ±π."""
    return (angle + math.pi) % (2 * math.pi) - math.pi


@subkernel
def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    """Return the rotation q followed by p."""
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
        p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0],
    )


@subkernel
def inverse(q: Quaternion) -> Quaternion:
    """Return the opposite rotation."""
    return q[0], -q[1], -q[2], -q[3]


@subkernel
def normalised(q: Quaternion) -> Quaternion:
    """Return q at unit length."""
    factor = 1 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor


@subkernel
def rotate(q: Quaternion, v: Vector) -> Vector:
    """Apply a rotation to a vector."""
    w, x, y, z = q
    tx, ty, tz = 2 * (y * v[2] - z * v[1]), 2 * (z * v[0] - x * v[2]), 2 * (x * v[1] - y * v[0])
    return (
        v[0] + w * tx + y * tz - z * ty,
        v[1] + w * ty + z * tx - x * tz,
        v[2] + w * tz + x * ty - y * tx,
    )


@subkernel
def quat_from_rotvec(v: Vector) -> Quaternion:
    """Return the rotation by |v| about v."""
    squared = v[0] * v[0] + v[1] * v[1] + v[2] * v[2]
    if squared < 1e-4:  # the series is exact to rounding here, and far cheaper
        w = 1 - squared / 8 + squared * squared / 384
        factor = 0.5 - squared / 48 + squared * squared / 3840
    else:
        angle = math.sqrt(squared)
        w, factor = math.cos(angle / 2), math.sin(angle / 2) / angle
    return w, v[0] * factor, v[1] * factor, v[2] * factor


@subkernel
def rotvec_from_quat(q: Quaternion) -> Vector:
    """Return the shortest rotation vector."""
    sine = math.sqrt(q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    factor = 2 * math.atan2(sine, abs(q[0])) / sine if sine > 1e-12 else 2.0
    return scaled((q[1], q[2], q[3]), math.copysign(factor, q[0]))


@subkernel
def quat_from_rpy(rpy: Vector) -> Quaternion:
    """Return Rz(yaw)·Ry(pitch)·Rx(roll), as ROS defines roll, pitch and yaw."""
    tilt = multiply(quat_from_rotvec((0.0, rpy[1], 0.0)), quat_from_rotvec((rpy[0], 0.0, 0.0)))
    return multiply(quat_from_rotvec((0.0, 0.0, rpy[2])), tilt)


@subkernel
def rpy_from_quat(q: Quaternion) -> Vector:
    """Invert `quat_from_rpy`."""
    w, x, y, z = q
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x)))),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )
