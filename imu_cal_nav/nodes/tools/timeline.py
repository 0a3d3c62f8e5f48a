"""A recording as the ROS messages that its drivers would have published, in order of arrival."""

import heapq
import math
from collections.abc import Iterator
from functools import partial
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from sensor_msgs.msg import Imu, Temperature

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S, ImuSeries, Recording, Series
from imu_cal_nav.nodes.common.cdr import UNKNOWN_COVARIANCE, ImuSample
from imu_cal_nav.nodes.common.messages import header, message_class, write_field
from imu_cal_nav.nodes.common.outputs import encoder_for
from imu_cal_nav.recordings.bags.writer import Part, aid_parts

IMU_TOPIC, TEMPERATURE_TOPIC = "imu/data_raw", "imu/temperature"
_LATEST_NS = 2**31 * NS_PER_S
_TEMPERATURE_PERIOD_NS = NS_PER_S // 10


class Event(NamedTuple):
    """A message, or its bytes, and when it is due."""

    time_ns: int
    topic: str
    message: Any


def topics_of(recording: Recording) -> dict[str, Any]:
    """Return the type of each topic that the recording has data for."""
    topics = {}
    for suffix, chunks in _imus_of(recording).items():
        topics[IMU_TOPIC + suffix] = Imu
        if next(chunks).temperature is not None:
            topics[TEMPERATURE_TOPIC + suffix] = Temperature
    return topics | {
        name: message_class(part.msgtype) for name, part in _aids_of(recording).items()
    }


def events(recording: Recording) -> Iterator[Event]:
    """Yield every message. Where arrival times are kept they set the order, else the stamps do."""
    aids = _aids_of(recording)
    by_arrival = all(part.series.arrival_ns is not None for part in aids.values())
    streams = [_aid_events(topic, part, by_arrival) for topic, part in aids.items()]
    for suffix, chunks in _imus_of(recording).items():
        each = partial(_imu_events, by_arrival=by_arrival, suffix=suffix)
        streams.append(chain.from_iterable(map(each, chunks)))
    return heapq.merge(*streams, key=itemgetter(0))


def _imus_of(recording: Recording) -> dict[str, Iterator[ImuSeries]]:
    second = {"_2": recording.second_imu_chunks()} if recording.second_imu_chunks else {}
    return {"": recording.imu_chunks()} | second


def _aids_of(recording: Recording) -> dict[str, Part]:
    return {part.topic.lstrip("/"): part for part in aid_parts(recording)}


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


def _aid_events(topic: str, part: Part, by_arrival: bool) -> Iterator[Event]:
    series, kind = part.series, message_class(part.msgtype)
    for row, time_ns in enumerate(_times(series, by_arrival)):
        message = kind(header=header(series.stamp_ns[row], series.frame_id or part.frame_id))
        for path, values in part.fields.items():
            write_field(message, path, values[row] if isinstance(values, np.ndarray) else values)
        yield Event(time_ns, topic, message)


def _imu_events(imu: ImuSeries, by_arrival: bool, suffix: str) -> Iterator[Event]:
    encode, frame, last_slot = encoder_for(Imu), imu.frame_id or f"imu_link{suffix}", None
    for row, time_ns in enumerate(_times(imu, by_arrival)):
        stamp_ns, slot = int(imu.stamp_ns[row]), time_ns // _TEMPERATURE_PERIOD_NS
        celsius = math.nan if imu.temperature is None else float(imu.temperature[row])
        if slot != last_slot and not math.isnan(celsius):
            last_slot = slot
            reading = Temperature(header=header(stamp_ns, frame), temperature=celsius)
            yield Event(time_ns, TEMPERATURE_TOPIC + suffix, reading)
        sample = ImuSample(stamp_ns, frame, imu.gyro[row].tolist(), imu.accel[row].tolist())
        if imu.quat_wxyz is not None and not math.isnan(imu.quat_wxyz[row, 0]):
            w, x, y, z = imu.quat_wxyz[row].tolist()
            sample = sample._replace(
                quat_xyzw=(x, y, z, w), orientation_covariance=UNKNOWN_COVARIANCE
            )
        yield Event(time_ns, IMU_TOPIC + suffix, encode(sample))
