"""Stamped readings as standard messages."""

import math
from typing import Any

from geometry_msgs.msg import QuaternionStamped, TwistWithCovarianceStamped
from sensor_msgs.msg import FluidPressure, MagneticField, NavSatFix, NavSatStatus, Temperature

from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.nodes.bridge.settings import BridgeSettings
from imu_cal_nav.nodes.bridge.topic import diagonal
from imu_cal_nav.nodes.common.cdr import ImuSample
from imu_cal_nav.nodes.common.messages import fill, header
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.protocols.gnss import Fix, Quality
from imu_cal_nav.protocols.readings import Reading

_TEMPERATURE_PERIOD_NS = 95_000_000  # it changes slowly, and a message costs more than a sample
_UNKNOWN_VARIANCE = 1e6


class BridgeOutputs:
    """The bridge's publishers."""

    def __init__(self, node: BaseNode[Any], settings: BridgeSettings, usual_frame: str) -> None:
        suffix = settings.topic_suffix
        self.imu = node.imu_output(f"imu/data_raw{suffix}")
        self._temperature = node.output(Temperature, f"imu/temperature{suffix}")
        self._magnetic = node.output(MagneticField, f"imu/mag{suffix}")
        self._pressure = node.output(FluidPressure, f"imu/pressure{suffix}")
        self._fix = node.output(NavSatFix, f"gps/fix{suffix}")
        self._velocity = node.output(TwistWithCovarianceStamped, f"gps/vel{suffix}")
        self._heading = node.output(QuaternionStamped, f"gps/heading{suffix}")
        self._frame = settings.frame_id or usual_frame + suffix
        named = "gnss_frame_id" in settings.changed()
        self._gnss_frame = settings.gnss_frame_id + ("" if named else suffix)
        self._covariances = diagonal(settings.gyro_std), diagonal(settings.accel_std)
        self._temperature_ns = -_TEMPERATURE_PERIOD_NS

    def has_subscriber(self) -> bool:
        """Say whether anything reads any of the topics."""
        slow = self._temperature, self._magnetic, self._pressure
        gnss = self._fix, self._velocity, self._heading
        return self.imu.needed() or any(output.wanted() for output in (*slow, *gnss))

    @staticmethod
    def can_stamp(stamp_ns: int) -> bool:
        """Say whether a ROS header can hold a time."""
        return 0 <= stamp_ns < 2**31 * NS_PER_S

    def publish(self, reading: Reading) -> None:
        """Publish each part of a reading. Temperature goes first, as it corrects the sample."""
        stamp_ns = reading.stamp_ns
        if not self.can_stamp(stamp_ns):
            return
        if reading.temperature is not None:
            self._publish_temperature(stamp_ns, reading.temperature)
        if reading.gyro and reading.accel:
            gyro, accel = reading.gyro, reading.accel
            self.imu.send(ImuSample(stamp_ns, self._frame, gyro, accel, *self._covariances))
        if reading.magnetic_field and self._magnetic.wanted():
            field = MagneticField(header=header(stamp_ns, self._frame))
            fill(field.magnetic_field, reading.magnetic_field)
            self._magnetic.publish(field)
        if reading.pressure is not None and self._pressure.wanted():
            self._pressure.publish(
                FluidPressure(header=header(stamp_ns, self._frame), fluid_pressure=reading.pressure)
            )
        if reading.fix:
            self._publish_fix(stamp_ns, reading.fix)
        if reading.heading is not None and self._heading.wanted():
            heading = QuaternionStamped(header=header(stamp_ns, self._gnss_frame))
            half = reading.heading / 2
            fill(heading.quaternion, (0, 0, math.sin(half), math.cos(half)))
            self._heading.publish(heading)

    def _publish_temperature(self, stamp_ns: int, celsius: float) -> None:
        if abs(stamp_ns - self._temperature_ns) >= _TEMPERATURE_PERIOD_NS and math.isfinite(
            celsius
        ):
            self._temperature_ns = stamp_ns
            message = Temperature(header=header(stamp_ns, self._frame), temperature=celsius)
            self._temperature.publish(message)

    def _publish_fix(self, stamp_ns: int, fix: Fix) -> None:
        message = NavSatFix(header=header(stamp_ns, self._gnss_frame))
        message.status.status = fix.quality.status
        message.status.service = NavSatStatus.SERVICE_GPS
        position = (math.nan,) * 3
        if fix.quality is not Quality.NONE:
            position = fix.lat_deg, fix.lon_deg, fix.alt
            message.position_covariance[::4] = [std * std for std in fix.std_enu]
            message.position_covariance_type = (
                NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN
                if fix.std_is_reported
                else NavSatFix.COVARIANCE_TYPE_APPROXIMATED
            )
        message.latitude, message.longitude, message.altitude = position
        self._fix.publish(message)
        if fix.velocity_enu:
            east, north, up = fix.velocity_enu
            variance = 0.0 if math.isnan(fix.velocity_std) else fix.velocity_std**2
            up, up_variance = (0.0, _UNKNOWN_VARIANCE) if math.isnan(up) else (up, variance)
            twist = TwistWithCovarianceStamped(header=message.header)
            fill(twist.twist.twist.linear, (east, north, up))
            twist.twist.covariance[::7] = (
                variance,
                variance,
                up_variance,
                *[_UNKNOWN_VARIANCE] * 3,
            )
            self._velocity.publish(twist)
