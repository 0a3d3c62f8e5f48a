"""Batches of ROS messages as series, with the conventions of each message type."""

from collections.abc import Callable
from typing import Any

import numpy as np

from imu_cal_nav.core.arrays import stated
from imu_cal_nav.core.channels import split_element
from imu_cal_nav.core.samples import (
    NS_PER_S,
    FixSeries,
    Floats,
    ImuSeries,
    ScalarSeries,
    Series,
    VelocitySeries,
)
from imu_cal_nav.recordings import gps_fix
from imu_cal_nav.recordings.bags.gps_fixes import DecodedGpsFixes
from imu_cal_nav.recordings.bags.layouts import Decoded
from imu_cal_nav.recordings.bags.storage import Batch, Topic
from imu_cal_nav.recordings.channels import channels_of

IMU = "sensor_msgs/msg/Imu"
FIX = "sensor_msgs/msg/NavSatFix"
ODOMETRY = "nav_msgs/msg/Odometry"
TEMPERATURE = "sensor_msgs/msg/Temperature"


def types_of(sensor: str) -> set[str]:
    """Return the types that a sensor's topic may have, by the word in its --…-topic option."""
    if sensor in ("imu", "temperature"):
        return {IMU if sensor == "imu" else TEMPERATURE}
    return {message.full_type for channel in channels_of(sensor) for message in channel.messages}


class Messages:
    """The fields of a batch, by their dotted paths."""

    def __init__(self, batch: Batch, topic: Topic) -> None:
        self.msgtype = topic.msgtype
        kind = DecodedGpsFixes if topic.msgtype in gps_fix.GPS_FIX_TYPES else Decoded
        self._decoded = kind(batch, topic)
        self.arrival_ns = self.stamp_ns = self._decoded.arrival_ns
        self.unstamped = False
        if self._decoded.has("header.stamp.sec"):
            stamp_ns = self["header.stamp.sec"] * NS_PER_S + self["header.stamp.nanosec"]
            # A simulation may begin at zero; a driver that sets no stamp stays there.
            self.unstamped = not stamp_ns.any() and (len(stamp_ns) > 1 or self._arrived_late())
            self.stamp_ns = self.arrival_ns if self.unstamped else stamp_ns

    def __getitem__(self, path: str) -> Any:
        name, element = split_element(path)
        return (
            self._decoded.field(name) if element is None else self._decoded.field(name)[:, element]
        )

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


def series_of(sensor: str, messages: Messages) -> dict[str, Any]:
    """Convert messages of one of the sensor's types, by the name of each channel that they hold."""
    if sensor == "imu":
        return {sensor: _imu(messages)}
    if sensor == "temperature":
        std = np.sqrt(stated(messages["variance"]))
        return {sensor: messages.as_series(ScalarSeries, messages["temperature"], std)}
    if messages.msgtype in gps_fix.GPS_FIX_TYPES:
        return _of_gps_fixes(sensor, messages)
    return {
        channel.name: messages.as_series(channel.series.of, *layout.read(messages.__getitem__))
        for channel in channels_of(sensor)
        if (layout := channel.message(messages.msgtype))
    }


def _of_gps_fixes(sensor: str, m: Messages) -> dict[str, Any]:
    if sensor == "fix":
        return {"fixes": m.as_series(FixSeries.of, *gps_fix.FIX.read(m.__getitem__))}
    velocity, std = gps_fix.VELOCITY.read(m.__getitem__)
    series = m.as_series(VelocitySeries.of, velocity, std)
    return {"gnss_velocity": series[np.isfinite(velocity[:, 0])]}


def _imu(m: Messages) -> Series:
    quat = m.unless_absent("orientation", "wxyz")
    gyro, accel = m.unless_absent("angular_velocity"), m.unless_absent("linear_acceleration")
    return m.as_series(ImuSeries, gyro, accel, None, None if np.isnan(quat[:, 0]).all() else quat)
