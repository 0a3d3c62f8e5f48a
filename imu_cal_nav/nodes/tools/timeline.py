"""A recording as the ROS messages that its drivers would have published, in order of arrival."""

import heapq
import math
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import FluidPressure, Imu, MagneticField, NavSatFix, Temperature

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S, Floats, ImuSeries, Recording, Series
from imu_cal_nav.nodes.common.cdr import UNKNOWN_COVARIANCE, ImuSample
from imu_cal_nav.nodes.common.messages import fill, header
from imu_cal_nav.nodes.common.outputs import encoder_for

IMU_TOPIC, TEMPERATURE_TOPIC = "imu/data_raw", "imu/temperature"
_LATEST_NS = 2**31 * NS_PER_S
_TEMPERATURE_PERIOD_NS = NS_PER_S // 10


class Event(NamedTuple):
    """A message, or its bytes, and when it is due."""

    time_ns: int
    topic: str
    message: Any


def _variance(std: Any) -> Floats:
    return np.nan_to_num(np.square(std), nan=0.0)  # in ROS, zero means unknown


def _fix(fixes: Any, row: int, message: NavSatFix) -> None:
    message.status.status = int(fixes.status[row])
    message.latitude, message.longitude = float(fixes.lat_deg[row]), float(fixes.lon_deg[row])
    message.altitude = float(fixes.alt[row])
    message.position_covariance[::4] = _variance(fixes.std_enu[row])
    if message.position_covariance.any():
        message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN


def _velocity(series: Any, row: int, message: TwistWithCovarianceStamped) -> None:
    fill(message.twist.twist.linear, series.velocity_enu[row])
    message.twist.covariance[:15:7] = _variance(series.std_enu[row])


def _wheel(series: Any, row: int, message: Odometry) -> None:
    message.twist.twist.linear.x = float(series.value[row])
    message.twist.covariance[0] = _variance(series.std[row])


def _heading(series: Any, row: int, message: Imu) -> None:
    half = series.value[row] / 2
    fill(message.orientation, (0.0, 0.0, np.sin(half), np.cos(half)))
    message.orientation_covariance[8] = _variance(series.std[row])
    message.angular_velocity_covariance[0] = message.linear_acceleration_covariance[0] = -1.0


def _field(series: Any, row: int, message: MagneticField) -> None:
    fill(message.magnetic_field, series.field_tesla[row])


def _pressure(series: Any, row: int, message: FluidPressure) -> None:
    message.fluid_pressure = float(series.value[row])
    message.variance = float(_variance(series.std[row]))


# By topic: the recording's field, the type, the frame if the recording names none, and the writer.
_AIDS: dict[str, tuple[str, Any, str, Callable[[Any, int, Any], None]]] = {
    "gps/fix": ("fixes", NavSatFix, "gps_link", _fix),
    "gps/vel": ("gnss_velocity", TwistWithCovarianceStamped, "gps_link", _velocity),
    "wheel/odometry": ("wheel_speed", Odometry, "odom", _wheel),
    "gps/heading": ("heading", Imu, "gps_link", _heading),
    "imu/mag": ("magnetic_field", MagneticField, "imu_link", _field),
    "imu/pressure": ("pressure", FluidPressure, "imu_link", _pressure),
}


def topics_of(recording: Recording) -> dict[str, Any]:
    """Return the type of each topic that the recording has data for."""
    topics = {IMU_TOPIC: Imu}
    if next(recording.imu_chunks()).temperature is not None:
        topics[TEMPERATURE_TOPIC] = Temperature
    return topics | {topic: _AIDS[topic][1] for topic in _aids_of(recording)}


def events(recording: Recording) -> Iterator[Event]:
    """Yield every message. Where arrival times are kept they set the order, else the stamps do."""
    aids = _aids_of(recording)
    by_arrival = all(series.arrival_ns is not None for series in aids.values())
    streams = [_aid_events(topic, series, by_arrival) for topic, series in aids.items()]
    imu = (e for chunk in recording.imu_chunks() for e in _imu_events(chunk, by_arrival))
    return heapq.merge(*streams, imu, key=itemgetter(0))


def _aids_of(recording: Recording) -> dict[str, Series]:
    found = {topic: getattr(recording, aid[0]) for topic, aid in _AIDS.items()}
    return {topic: series for topic, series in found.items() if series}


def _times(series: Series, by_arrival: bool) -> list[int]:
    known = by_arrival and series.arrival_ns is not None
    times = np.asarray(series.arrival_ns if known else series.stamp_ns)
    both = np.r_[times, series.stamp_ns]
    if len(odd := both[(both < 0) | (both >= _LATEST_NS)]):
        raise InputError(
            f"the recording has a time of {odd[0] / NS_PER_S:.3f} s, and ROS only those from 0 to "
            f"{_LATEST_NS // NS_PER_S} s: shift the times, or check --time-unit"
        )
    return times.tolist()


def _aid_events(topic: str, series: Series, by_arrival: bool) -> Iterator[Event]:
    _, message_type, frame, write = _AIDS[topic]
    for row, time_ns in enumerate(_times(series, by_arrival)):
        message = message_type(header=header(series.stamp_ns[row], series.frame_id or frame))
        write(series, row, message)
        yield Event(time_ns, topic, message)


def _imu_events(imu: ImuSeries, by_arrival: bool) -> Iterator[Event]:
    encode, frame, last_slot = encoder_for(Imu), imu.frame_id or "imu_link", None
    for row, time_ns in enumerate(_times(imu, by_arrival)):
        stamp_ns, slot = int(imu.stamp_ns[row]), time_ns // _TEMPERATURE_PERIOD_NS
        celsius = math.nan if imu.temperature is None else float(imu.temperature[row])
        if slot != last_slot and not math.isnan(celsius):
            last_slot = slot
            reading = Temperature(header=header(stamp_ns, frame), temperature=celsius)
            yield Event(time_ns, TEMPERATURE_TOPIC, reading)
        sample = ImuSample(stamp_ns, frame, imu.gyro[row].tolist(), imu.accel[row].tolist())
        if imu.quat_wxyz is not None and not math.isnan(imu.quat_wxyz[row, 0]):
            w, x, y, z = imu.quat_wxyz[row].tolist()
            sample = sample._replace(
                quat_xyzw=(x, y, z, w), orientation_covariance=UNKNOWN_COVARIANCE
            )
        yield Event(time_ns, IMU_TOPIC, encode(sample))
