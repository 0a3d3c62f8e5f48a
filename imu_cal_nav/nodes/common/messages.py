"""Ordinary rclpy messages: the fallback for what `cdr.py` writes, with the same arguments."""

import functools
import importlib
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Header

from imu_cal_nav.core.channels import split_element
from imu_cal_nav.core.samples import NS_PER_S, Floats
from imu_cal_nav.nodes.common.cdr import ImuSample, Transform


def message_class(full_type: str) -> Any:
    """Return the class of a type such as sensor_msgs/msg/Imu."""
    package, _, name = full_type.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


@functools.cache
def field_reader(path: str) -> Callable[[Any], Any]:
    """Return a function that reads a field by its dotted path."""
    name, element = split_element(path)
    read = attrgetter(name)
    return read if element is None else lambda message: read(message)[element]


def write_field(message: Any, path: str, value: Any) -> None:
    """Set a field by its dotted path, in the type that it has."""
    name, element = split_element(path)
    if element is not None:
        attrgetter(name)(message)[element] = value
        return
    parent, _, last = name.rpartition(".")
    target = attrgetter(parent)(message) if parent else message
    setattr(target, last, type(getattr(target, last))(value))


def stamp_ns_of(message: Any) -> int:
    """Return the stamp in a message's header."""
    stamp = message.header.stamp
    return int(stamp.sec * NS_PER_S + stamp.nanosec)


def time_message(stamp_ns: int) -> Time:
    """Return a builtin_interfaces/Time."""
    sec, nanosec = divmod(int(stamp_ns), NS_PER_S)
    return Time(sec=sec, nanosec=nanosec)


def header(stamp_ns: int, frame_id: str) -> Header:
    """Return a std_msgs/Header."""
    return Header(stamp=time_message(stamp_ns), frame_id=frame_id)


def xyz(vector: Any) -> tuple[float, float, float]:
    """Read a Vector3 or Point."""
    return vector.x, vector.y, vector.z


def fill(target: Any, values: Any) -> None:
    """Write three values into a Vector3 or Point, or four (x, y, z, w) into a Quaternion."""
    for name, value in zip("xyzw", values, strict=False):
        setattr(target, name, float(value))


def imu_sample(message: Imu) -> ImuSample:
    """Read a sensor_msgs/Imu."""
    return ImuSample(
        stamp_ns_of(message),
        message.header.frame_id,
        xyz(message.angular_velocity),
        xyz(message.linear_acceleration),
        tuple(message.angular_velocity_covariance.tolist()),
        tuple(message.linear_acceleration_covariance.tolist()),
        (*xyz(message.orientation), message.orientation.w),
        tuple(message.orientation_covariance.tolist()),
    )


def imu_message(sample: ImuSample) -> Imu:
    """Return a sensor_msgs/Imu."""
    message = Imu(header=header(sample.stamp_ns, sample.frame_id))
    fill(message.orientation, sample.quat_xyzw)
    fill(message.angular_velocity, sample.gyro)
    fill(message.linear_acceleration, sample.accel)
    message.orientation_covariance[:] = sample.orientation_covariance
    message.angular_velocity_covariance[:] = sample.gyro_covariance
    message.linear_acceleration_covariance[:] = sample.accel_covariance
    return message


def odometry_message(stamp_ns: int, frame_id: str, child_frame_id: str, values: Floats) -> Odometry:
    """Return a nav_msgs/Odometry."""
    message = Odometry(header=header(stamp_ns, frame_id), child_frame_id=child_frame_id)
    fill(message.pose.pose.position, values[:3])
    fill(message.pose.pose.orientation, values[3:7])
    message.pose.covariance[:] = values[7:43]
    fill(message.twist.twist.linear, values[43:46])
    fill(message.twist.twist.angular, values[46:49])
    message.twist.covariance[:] = values[49:]
    return message


def fix_message(stamp_ns: int, frame_id: str, status: int, values: Floats) -> NavSatFix:
    """Return a sensor_msgs/NavSatFix."""
    message = NavSatFix(header=header(stamp_ns, frame_id))
    message.status.status = status
    message.latitude, message.longitude, message.altitude = values[:3].tolist()
    message.position_covariance[:] = values[3:]
    message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_KNOWN
    return message


def transforms_message(stamp_ns: int, transforms: Sequence[Transform]) -> Any:
    """Return a tf2_msgs/TFMessage."""
    from tf2_msgs.msg import TFMessage  # the ROS wheels on PyPI come without it

    message = TFMessage()
    for parent, child, pose in transforms:
        stamped = TransformStamped(header=header(stamp_ns, parent), child_frame_id=child)
        fill(stamped.transform.translation, pose[:3])
        fill(stamped.transform.rotation, pose[3:])
        message.transforms.append(stamped)
    return message
