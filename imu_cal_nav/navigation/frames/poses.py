"""Poses as ROS orders them: x, y, z, then the quaternion's x, y, z, w."""

import math

from imu_cal_nav.core.jit import kernel, subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import (
    Quaternion,
    Vector,
    add,
    inverse,
    multiply,
    normalised,
    put_vector,
    quat_from_rotvec,
    rotate,
    rotvec_from_quat,
    scaled,
    subtract,
    vector_at,
)

IDENTITY = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


@subkernel
def quat_of(pose: Floats) -> Quaternion:
    """Return the rotation as w, x, y, z."""
    return pose[6], pose[3], pose[4], pose[5]


@subkernel
def put_pose(pose: Floats, position: Vector, quat: Quaternion) -> None:
    """Write the first seven elements."""
    put_vector(pose, 0, position)
    pose[6], pose[3], pose[4], pose[5] = quat


@subkernel
def yaw_of(quat: Quaternion) -> float:
    """Return the direction of the x axis, seen from above. Any length of quaternion will do."""
    w, x, y, z = quat
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


@subkernel
def about_up(yaw: float) -> Quaternion:
    """Return a rotation about z."""
    return math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)


@subkernel
def chain(parent: Floats, child: Floats, out: Floats) -> None:
    """Write a → c, given a → b and b → c."""
    quat = quat_of(parent)
    position = add(vector_at(parent, 0), rotate(quat, vector_at(child, 0)))
    put_pose(out, position, normalised(multiply(quat, quat_of(child))))


@kernel
def link(in_parent: Floats, in_child: Floats, out: Floats) -> None:
    """Write parent → child, given the pose of one body in each."""
    quat = normalised(multiply(quat_of(in_parent), inverse(quat_of(in_child))))
    put_pose(out, subtract(vector_at(in_parent, 0), rotate(quat, vector_at(in_child, 0))), quat)


@kernel
def interpolate(start: Floats, end: Floats, share: float, out: Floats) -> None:
    """Write the pose that share of the way from start to end."""
    step = scaled(subtract(vector_at(end, 0), vector_at(start, 0)), share)
    turn = scaled(rotvec_from_quat(multiply(inverse(quat_of(start)), quat_of(end))), share)
    put_pose(out, add(vector_at(start, 0), step), multiply(quat_of(start), quat_from_rotvec(turn)))
