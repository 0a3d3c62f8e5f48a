"""Batches of ROS messages as series, with the conventions of each message type."""

from collections.abc import Callable
from typing import Any

import numpy as np

from imu_cal_nav.core.samples import (
    NS_PER_S,
    FixSeries,
    Floats,
    ImuSeries,
    MagneticSeries,
    ScalarSeries,
    Series,
    VelocitySeries,
)
from imu_cal_nav.recordings.bags.layouts import Decoded
from imu_cal_nav.recordings.bags.storage import Batch, Topic
from imu_cal_nav.recordings.source import std_from_variance, unknown

IMU = "sensor_msgs/msg/Imu"
FIX = "sensor_msgs/msg/NavSatFix"
TWIST = "geometry_msgs/msg/TwistStamped"
TWIST_WITH_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"
ODOMETRY = "nav_msgs/msg/Odometry"
QUATERNION = "geometry_msgs/msg/QuaternionStamped"
MAGNETIC_FIELD = "sensor_msgs/msg/MagneticField"
PRESSURE = "sensor_msgs/msg/FluidPressure"
TEMPERATURE = "sensor_msgs/msg/Temperature"

TYPES = {
    "imu": (IMU,),
    "fix": (FIX,),
    "velocity": (TWIST, TWIST_WITH_COVARIANCE),
    "wheel": (
        *(ODOMETRY, TWIST, TWIST_WITH_COVARIANCE),
        *("std_msgs/msg/Float32", "std_msgs/msg/Float64"),
    ),
    "heading": (QUATERNION, IMU),
    "magnetic": (MAGNETIC_FIELD,),
    "pressure": (PRESSURE,),
    "temperature": (TEMPERATURE,),
}


class Messages:
    """The fields of a batch, by their dotted paths."""

    def __init__(self, batch: Batch, topic: Topic) -> None:
        self.msgtype = topic.msgtype
        self._decoded = Decoded(batch, topic)
        self.arrival_ns = self.stamp_ns = self._decoded.arrival_ns
        self.unstamped = False
        if self._decoded.has("header.stamp.sec"):
            stamp_ns = self["header.stamp.sec"] * NS_PER_S + self["header.stamp.nanosec"]
            # A simulation may begin at zero; a driver that sets no stamp stays there.
            self.unstamped = not stamp_ns.any() and (len(stamp_ns) > 1 or self._arrived_late())
            self.stamp_ns = self.arrival_ns if self.unstamped else stamp_ns

    def __getitem__(self, path: str) -> Any:
        return self._decoded.field(path)

    def vector(self, path: str, axes: str = "xyz") -> Floats:
        """Return the components of a vector or quaternion side by side."""
        return np.column_stack([self[f"{path}.{axis}"] for axis in axes])

    def unless_absent(self, path: str, axes: str = "xyz") -> Floats:
        """Return a field of an Imu, NaN where a covariance of -1 marks it as absent."""
        values = self.vector(path, axes)
        absent = self[f"{path}_covariance"][:, 0] == -1
        if path == "orientation":
            absent |= ~values.any(axis=1)
        elif absent.any():  # some drivers mark measured values so, meaning an unknown covariance
            absent &= not values[absent].any()
        values[absent] = np.nan
        return values

    def as_series(self, kind: Callable[..., Series], *fields: Any) -> Series:
        """Make a series with these messages' stamps and frame."""
        frame_id = self._decoded.frame_id()
        return kind(self.stamp_ns, *fields, arrival_ns=self.arrival_ns, frame_id=frame_id)

    def _arrived_late(self) -> bool:
        return bool(np.any(self.arrival_ns > 1000 * NS_PER_S))


def series_of(sensor: str, messages: Messages) -> Any:
    """Convert messages of one of the sensor's TYPES."""
    return messages.as_series(*_CONVERTERS[sensor](messages))


def _imu(m: Messages) -> tuple[Any, ...]:
    quat = m.unless_absent("orientation", "wxyz")
    gyro, accel = m.unless_absent("angular_velocity"), m.unless_absent("linear_acceleration")
    return ImuSeries, gyro, accel, None, None if np.isnan(quat[:, 0]).all() else quat


def _fix(m: Messages) -> tuple[Any, ...]:
    std = std_from_variance(m["position_covariance"][:, ::4])
    std[m["position_covariance_type"] == 0] = np.nan
    status = m["status.status"].astype(np.int8)
    return FixSeries, m["latitude"], m["longitude"], m["altitude"], std, status


def _twist(m: Messages) -> tuple[Floats, Floats]:
    """Return the linear velocity and its standard deviation."""
    if m.msgtype == TWIST:
        return m.vector("twist.linear"), unknown(len(m.stamp_ns), 3)
    return m.vector("twist.twist.linear"), std_from_variance(m["twist.covariance"][:, :15:7])


def _velocity(m: Messages) -> tuple[Any, ...]:
    return VelocitySeries, *_twist(m)


def _wheel(m: Messages) -> tuple[Any, ...]:
    if m.msgtype.startswith("std_msgs"):
        return ScalarSeries, m["data"], unknown(len(m.stamp_ns))
    velocity, std = _twist(m)
    return ScalarSeries, velocity[:, 0].copy(), std[:, 0].copy()


def _heading(m: Messages) -> tuple[Any, ...]:
    if m.msgtype == IMU:
        quat = m.unless_absent("orientation", "wxyz")
        std = std_from_variance(m["orientation_covariance"][:, 8])
    else:
        quat, std = m.vector("quaternion", "wxyz"), unknown(len(m.stamp_ns))
    w, x, y, z = quat.T
    yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return ScalarSeries, np.where(quat.any(axis=1), yaw, np.nan), std


_CONVERTERS: dict[str, Callable[[Messages], tuple[Any, ...]]] = {
    "imu": _imu,
    "fix": _fix,
    "velocity": _velocity,
    "wheel": _wheel,
    "heading": _heading,
    "magnetic": lambda m: (MagneticSeries, m.vector("magnetic_field")),
    "pressure": lambda m: (ScalarSeries, m["fluid_pressure"], std_from_variance(m["variance"])),
    "temperature": lambda m: (ScalarSeries, m["temperature"], std_from_variance(m["variance"])),
}
