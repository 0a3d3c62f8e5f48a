"""How a sensor's readings are laid out in tables and in ROS messages.

An aid declares its channel once. The readers and writers of tables and bags, the fusion node,
`play` and the reference page all work from that.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from imu_cal_nav.core.arrays import stated
from imu_cal_nav.core.samples import Floats, MeasurementSeries, Recording, Series, Stamps

# Both take and return values and standard deviations, with one row for each message.
Conversion = Callable[[Floats, Floats], tuple[Floats, Floats]]


def _unchanged(values: Floats, std: Floats) -> tuple[Floats, Floats]:
    return values, std


def split_element(path: str) -> tuple[str, int | None]:
    """Split `twist.covariance.35` into the field and the element. Other paths have no element."""
    name, _, last = path.rpartition(".")
    return (name, int(last)) if last.isdigit() else (path, None)


class Column(NamedTuple):
    """A column of the standard tables. Its standard deviation is in `std` if that is named."""

    name: str
    quantity: str  # a key of recordings.units.FACTORS
    std: str = ""

    @property
    def to_si(self) -> float:
        """Tables hold angles in degrees."""
        return np.pi / 180 if self.quantity == "angle" else 1.0


@dataclass(frozen=True)
class Topic:
    """The topic of one device, and how to tell it in a bag. Patterns match whole words."""

    option: str  # the word in --…-topic, and the name of its table
    name: str  # as the fusion node subscribes to it
    label: str
    frame: str  # to write where a recording names none
    conventional: tuple[str, ...]  # best first; each also matches within a namespace
    required: str = ""  # what a name must hold where the message type alone proves nothing
    excluded: str = ""
    doubtful: str = ""  # names worth a remark when no topic is taken
    beside: str = ""  # the option of the device whose neighbouring topics are preferred


@dataclass(frozen=True)
class Message:
    """Where a ROS type holds the readings, as dotted paths: `twist.covariance.35` is an element."""

    type: str  # such as nav_msgs/Odometry
    values: tuple[str, ...]
    variances: tuple[str, ...] = ()
    decode: Conversion = _unchanged
    encode: Conversion = _unchanged
    constants: tuple[tuple[str, Any], ...] = ()  # further fields to write

    @property
    def full_type(self) -> str:
        """The name in bags and in the ROS graph."""
        return self.type.replace("/", "/msg/")

    def read(self, field: Callable[[str], Any]) -> tuple[Floats, Floats]:
        """Return values and deviations. ROS marks an unknown variance with zero or less."""
        numbers = np.array([field(path) for path in self.values + self.variances], float)
        numbers = numbers.reshape(len(numbers), -1).T
        values, variances = numbers[:, : len(self.values)], numbers[:, len(self.values) :]
        std = np.sqrt(stated(variances))
        return self.decode(values, std if self.variances else np.full((len(values), 1), np.nan))

    def fields(self, values: Floats, std: Floats) -> dict[str, Any]:
        """Return what to write, by path."""
        values, std = self.encode(values, std)
        variances = dict(zip(self.variances, np.nan_to_num(std).T ** 2, strict=False))
        return dict(self.constants) | dict(zip(self.values, values.T, strict=True)) | variances


@dataclass(frozen=True)
class Channel:
    """One kind of reading. Channels may share a topic, as a wheel's speed and yaw rate do."""

    name: str  # its field in a Recording, or else its key in `Recording.measurements`
    description: str
    topic: Topic
    messages: tuple[Message, ...]  # the first is the one that is written
    columns: tuple[Column, ...] = ()  # none: the table reader knows its many spellings
    series: Any = MeasurementSeries
    repeats_count: bool = False  # equal values on neighbouring rows are separate readings

    def message(self, full_type: str) -> Message | None:
        """Return the layout for a ROS type, if that type carries this channel."""
        return next((item for item in self.messages if item.full_type == full_type), None)


def on_common_stamps(
    recording: Recording, channels: Sequence[Channel], suffix: str = ""
) -> tuple[Series, Mapping[Channel, tuple[Floats, Floats]]] | None:
    """Return the first of these channels that a recording has, and all at its stamps."""
    found = {c: series for c in channels if (series := recording.series(c.name + suffix))}
    if not found:
        return None
    lead = next(iter(found.values()))
    return lead, {item: _at(lead.stamp_ns, series) for item, series in found.items()}


def _at(stamp_ns: Stamps, series: Any) -> tuple[Floats, Floats]:
    if not np.array_equal(stamp_ns, series.stamp_ns):
        series = series[np.argsort(series.stamp_ns, kind="stable")]
        series = series[np.searchsorted(series.stamp_ns, stamp_ns).clip(max=len(series) - 1)]
    return series.readings()
