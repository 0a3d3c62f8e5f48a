"""The fusion node's optional inputs, in the message types that drivers use for them."""

import math
from collections.abc import Iterable
from typing import Any

from geometry_msgs.msg import QuaternionStamped, TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import FluidPressure, Imu, MagneticField
from std_msgs.msg import Float32, Float64

from imu_cal_nav.navigation.frames.poses import yaw_of
from imu_cal_nav.navigation.navigator import Navigator
from imu_cal_nav.nodes.common.messages import stamp_ns_of, xyz
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings

_USELESS_STD = 100.0  # m/s


def stds_of(variances: Iterable[float]) -> list[float]:
    """Return standard deviations, with NaN where the driver gave none."""
    return [math.sqrt(variance) if variance > 0 else math.nan for variance in variances]


def yaw_of_message(quat: Any) -> float:
    """Return the yaw of a geometry_msgs/Quaternion, or NaN if it is no rotation."""
    wxyz = quat.w, quat.x, quat.y, quat.z
    return yaw_of(wxyz) if 0.5 < math.hypot(*wxyz) < 2 else math.nan


class AidInputs:
    """Subscribes to each aid that the settings allow, and feeds it to `navigator`."""

    def __init__(self, node: BaseNode[FusionNodeSettings], navigator: Navigator) -> None:
        self.navigator = navigator
        self.imu_ns = 0  # stands in for the stamp of a message that has none
        settings = node.settings
        if settings.use_gnss_velocity:
            node.subscribe_any(
                "gps/vel",
                {
                    TwistStamped: self._on_velocity,
                    TwistWithCovarianceStamped: self._on_full_velocity,
                },
            )
        if settings.use_wheel_speed:
            node.subscribe_any(
                "wheel/odometry",
                {
                    Odometry: self._on_wheel_odometry,
                    TwistWithCovarianceStamped: self._on_wheel_odometry,
                    TwistStamped: self._on_wheel_twist,
                    Float32: self._on_wheel_speed,
                    Float64: self._on_wheel_speed,
                },
            )
        if settings.use_heading:
            node.subscribe_any(
                "gps/heading", {QuaternionStamped: self._on_heading, Imu: self._on_imu_heading}
            )
        if settings.use_magnetometer:
            node.subscribe(MagneticField, "imu/mag", self._on_field, required=True)
        if settings.use_barometer:
            node.subscribe(FluidPressure, "imu/pressure", self._on_pressure)

    def _on_velocity(self, message: TwistStamped) -> None:
        east, north, up = xyz(message.twist.linear)
        # nmea_navsat_driver and mavros leave z at zero.
        self.navigator.add_gnss_velocity(stamp_ns_of(message), (east, north, up or math.nan))

    def _on_full_velocity(self, message: TwistWithCovarianceStamped) -> None:
        east, north, up = xyz(message.twist.twist.linear)
        std_enu = stds_of(message.twist.covariance[:15:7])
        unset = up == 0 and not std_enu[2] < _USELESS_STD  # true for NaN too
        velocity = east, north, math.nan if unset else up
        self.navigator.add_gnss_velocity(stamp_ns_of(message), velocity, std_enu)

    def _on_wheel_odometry(self, message: Any) -> None:
        speed, std = message.twist.twist.linear.x, stds_of(message.twist.covariance[:1])[0]
        self.navigator.add_wheel_speed(stamp_ns_of(message) or self.imu_ns, speed, std)

    def _on_wheel_twist(self, message: TwistStamped) -> None:
        self.navigator.add_wheel_speed(stamp_ns_of(message) or self.imu_ns, message.twist.linear.x)

    def _on_wheel_speed(self, message: Any) -> None:
        self.navigator.add_wheel_speed(self.imu_ns, message.data)

    def _on_heading(self, message: QuaternionStamped) -> None:
        self.navigator.add_heading(stamp_ns_of(message), yaw_of_message(message.quaternion))

    def _on_imu_heading(self, message: Imu) -> None:
        covariance = message.orientation_covariance
        if covariance[0] != -1:
            yaw = yaw_of_message(message.orientation)
            self.navigator.add_heading(stamp_ns_of(message), yaw, stds_of(covariance[8:])[0])

    def _on_field(self, message: MagneticField) -> None:
        self.navigator.add_magnetic_field(stamp_ns_of(message), xyz(message.magnetic_field))

    def _on_pressure(self, message: FluidPressure) -> None:
        std = stds_of([message.variance])[0]
        self.navigator.add_pressure(stamp_ns_of(message), message.fluid_pressure, std)
