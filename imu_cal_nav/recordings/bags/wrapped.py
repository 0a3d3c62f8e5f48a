"""An Imu inside a custom message, found by the definition that the bag holds."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from imu_cal_nav.recordings.bags.layouts import deserialised, new_typestore, typesys
from imu_cal_nav.recordings.bags.messages import FIX, IMU, TEMPERATURE
from imu_cal_nav.recordings.bags.storage import Batch, Topic

# The others are taken too if they come in the same message.
_SENSORS = (IMU, FIX, TEMPERATURE, "sensor_msgs/msg/MagneticField", "sensor_msgs/msg/FluidPressure")
_USES_IMU = re.compile(r"^MSG: sensor_msgs/(msg/)?Imu\s*$", re.MULTILINE)
_MOST_FIELDS = 100_000  # a definition may nest without end, or contain itself

FieldPath = tuple[str, ...]


def unwrapper(topic: Topic, definition: str) -> "Unwrapper | None":
    """Return a converter if the topic's type holds an Imu, at any depth or in an array."""
    if topic.encoding not in ("cdr", "ros1") or not _USES_IMU.search(definition):
        return None
    store = new_typestore(topic.encoding)
    try:
        types = typesys().get_types_from_msg(definition, topic.msgtype)
        store.register({name: types[name] for name in types.keys() - store.fielddefs.keys()})
        paths = _sensor_paths(store.fielddefs, topic.msgtype)
    except (typesys().TypesysError, KeyError, SyntaxError):
        return None
    return Unwrapper(topic, store, paths) if IMU in paths.values() else None


def _sensor_paths(fielddefs: Any, msgtype: str) -> dict[FieldPath, str]:
    """Return the type of each field that is a sensor's message."""
    found: dict[FieldPath, str] = {}
    pending: list[tuple[FieldPath, str, frozenset[str]]] = [((), msgtype, frozenset())]
    for _ in range(_MOST_FIELDS):
        if not pending:
            return found
        path, kind, outer = pending.pop()
        if kind in outer:
            break
        for name, (node, details) in fielddefs[kind][1]:
            if node.name in ("ARRAY", "SEQUENCE"):
                node, details = details[0]
            if node.name == "NAME" and details in _SENSORS:
                found[(*path, name)] = details
            elif node.name == "NAME":
                pending.append(((*path, name), details, outer | {kind}))
    return {}


class Unwrapper:
    """A field has its topic's name, or TOPIC.FIELD if the message has several of its type."""

    def __init__(self, topic: Topic, store: Any, paths: dict[FieldPath, str]) -> None:
        self._topic, self._store, self._paths = topic, store, {}
        kinds = list(paths.values())
        for path, kind in paths.items():
            name = topic.name if kinds.count(kind) == 1 else ".".join([topic.name, *path])
            self._paths[Topic(name, kind, topic.encoding)] = path
        self.offered: Sequence[Topic] = list(self._paths)
        self._serialize = getattr(store, f"serialize_{topic.encoding}")

    def convert(self, batch: Batch) -> tuple[dict[Topic, Batch], int]:
        """The layout may differ from message to message, so each is read by itself."""
        found: dict[Topic, list[tuple[bytes, int]]] = {topic: [] for topic in self.offered}
        unread = 0
        for data, arrival_ns in zip(batch.messages(), batch.arrival_ns.tolist(), strict=True):
            if (message := deserialised(self._store, self._topic, data)) is None:
                unread += 1
                continue
            for topic, rows in found.items():
                for inner in _stamped_fields(message, self._paths[topic], None):
                    rows.append((bytes(self._serialize(inner, topic.msgtype)), arrival_ns))
        batches = {
            topic: Batch.of(*zip(*rows, strict=True)) for topic, rows in found.items() if rows
        }
        return batches, unread


def _stamped_fields(value: Any, path: FieldPath, outer_header: Any) -> Iterator[Any]:
    """Yield the messages at a path. One that is not stamped takes the header around it."""
    if isinstance(value, list):
        for item in value:
            yield from _stamped_fields(item, path, outer_header)
        return
    header = getattr(value, "header", None)
    is_standard = getattr(header, "__msgtype__", "") == "std_msgs/msg/Header"
    stamped = header and is_standard and (header.stamp.sec or header.stamp.nanosec)
    header = header if stamped else outer_header
    if path:
        yield from _stamped_fields(getattr(value, path[0]), path[1:], header)
        return
    if header:
        value.header.stamp = header.stamp
        value.header.frame_id = value.header.frame_id or header.frame_id
    yield value
