"""px4_msgs in a bag, as standard messages in forward-left-up axes."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from imu_cal_nav.core.samples import Series, Stamps
from imu_cal_nav.protocols.sizes import PRESSURE
from imu_cal_nav.recordings.bags.layouts import components, encode, header
from imu_cal_nav.recordings.bags.px4_layouts import layouts
from imu_cal_nav.recordings.bags.storage import Batch, Topic, rows_at
from imu_cal_nav.recordings.channels import channels_of
from imu_cal_nav.recordings.logs import px4
from imu_cal_nav.recordings.logs.autopilot import Fields

_LITTLE_ENDIAN_CDR = 1  # the second byte of a message
_MOST_PADDING = 3  # transports round the length up to four bytes
_FRAME, _ANTENNA_FRAME = "base_link", "gps_link"  # as the bridge names them

# For each standard topic: a series, and its message's fields by dotted path.
Parts = Iterator[tuple[Series, dict[str, Any]]]


def _declared(option: str, series: Any) -> dict[str, Any]:
    """Return the fields of the message in which an aid's readings are written."""
    return channels_of(option)[0].messages[0].fields(*series.readings())


def _imu(data: Fields) -> Parts:
    imu = px4.imu(data)
    rate = components("angular_velocity", imu.gyro)
    yield imu, rate | components("linear_acceleration", imu.accel)


def _gnss(data: Fields) -> Parts:
    series = px4.gnss(data)
    fixes, velocity, heading = series["fixes"], series["gnss_velocity"], series["heading"]
    yield fixes, _declared("fix", fixes) | {"header.frame_id": _ANTENNA_FRAME}
    yield velocity, _declared("velocity", velocity)
    half = heading.value / 2  # not as an Imu, which could be taken for the IMU's topic
    yield heading, {"quaternion.z": np.sin(half), "quaternion.w": np.cos(half)}


def _magnetic_field(data: Fields) -> Parts:
    field = px4.magnetic_field(data)
    yield field, _declared("magnetic", field)


def _pressure(data: Fields) -> Parts:
    pressure = px4.pressure(data)
    yield pressure, _declared("pressure", pressure)


# By PX4's type: how to read it, and each part's type by what it adds to the topic's name.
_TYPES: dict[str, tuple[Callable[[Fields], Parts], dict[str, str]]] = {
    "px4_msgs/msg/SensorCombined": (_imu, {"": "sensor_msgs/msg/Imu"}),
    "px4_msgs/msg/SensorGps": (
        _gnss,
        {
            "": "sensor_msgs/msg/NavSatFix",
            "/gps/vel": "geometry_msgs/msg/TwistWithCovarianceStamped",
            "/gps/heading": "geometry_msgs/msg/QuaternionStamped",
        },
    ),
    "px4_msgs/msg/VehicleMagnetometer": (_magnetic_field, {"": "sensor_msgs/msg/MagneticField"}),
    "px4_msgs/msg/VehicleAirData": (_pressure, {"": "sensor_msgs/msg/FluidPressure"}),
}


def px4_converter(topic: Topic, definition: str) -> "Px4Converter | None":
    """Return a converter if the topic is of one of PX4's sensors."""
    known = topic.msgtype in _TYPES and topic.encoding == "cdr"
    return Px4Converter(topic, definition) if known else None


class Px4Converter:
    """PX4's messages have one length, so thousands are read at once."""

    def __init__(self, topic: Topic, definition: str) -> None:
        self._read, kinds = _TYPES[topic.msgtype]
        self._topics = [Topic(topic.name + suffix, kind, "cdr") for suffix, kind in kinds.items()]
        self.offered: Sequence[Topic] = self._topics
        self._layouts = layouts(topic.msgtype, definition)

    def convert(self, batch: Batch) -> tuple[dict[Topic, Batch], int]:
        """Read the messages by the layout that most of them fit."""
        readings = [_records(batch, layout) for layout in self._layouts]
        records, arrival_ns = max(readings, key=lambda reading: _likelihood(reading[0]))
        if not len(records):
            return {}, len(batch.sizes)
        data = _columns(records)
        try:
            with np.errstate(all="ignore"):
                parts = list(self._read(data))
        except KeyError:  # a release that has renamed a field
            return {}, len(batch.sizes)
        stamp_ns = px4.stamps(data)
        order, batches = np.argsort(stamp_ns), {}
        for topic, (series, fields) in zip(self._topics, parts, strict=True):
            if len(series):
                rows = encode(topic.msgtype, len(series), header(series.stamp_ns, _FRAME) | fields)
                own = order[np.searchsorted(stamp_ns, series.stamp_ns, sorter=order)]
                sizes = np.full(len(rows), rows.shape[1])
                batches[topic] = Batch(rows.ravel(), sizes, arrival_ns[own])
        return batches, len(batch.sizes) - len(records)


def _records(batch: Batch, layout: np.dtype) -> tuple[Any, Stamps]:
    """Return the messages that fit a layout, and their times of arrival."""
    padding = batch.sizes - layout.itemsize
    fitting = np.flatnonzero((padding >= 0) & (padding <= _MOST_PADDING))
    if not len(fitting):
        return (), batch.arrival_ns[fitting]
    starts = np.cumsum(batch.sizes) - batch.sizes
    rows = rows_at(batch.data, starts[fitting], layout.itemsize)
    readable = rows[:, 1] == _LITTLE_ENDIAN_CDR
    return rows[readable].view(layout)[:, 0], batch.arrival_ns[fitting[readable]]


def _likelihood(records: Any) -> tuple[int, bool]:
    """Of two layouts with one length, the wrong one has a temperature for the pressure."""
    if not len(records) or "baro_pressure_pa" not in records.dtype.names:
        return len(records), False
    return len(records), PRESSURE.is_possible(np.median(records["baro_pressure_pa"]))


def _columns(records: Any) -> Fields:
    """Name an array's columns as a ULog does."""
    columns = {}
    for name in records.dtype.names:
        if records[name].ndim == 1:
            columns[name] = records[name]
        else:
            columns |= {f"{name}[{k}]": column for k, column in enumerate(records[name].T)}
    return columns
