"""Read and write thousands of serialised messages at once, as the columns of a byte matrix.

Messages without sequences have the same layout wherever their strings have the same lengths. The
fields and their order come from the definitions in rosbags.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from imu_cal_nav.core.channels import split_element
from imu_cal_nav.core.errors import require
from imu_cal_nav.core.samples import NS_PER_S, Stamps
from imu_cal_nav.recordings.bags.storage import Batch, Bytes, Topic, rows_at

TRANSFORMS = "tf2_msgs/msg/TFMessage"

_CDR_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
# Byte order and widest alignment by the first two bytes: classic CDR, then plain XCDR2.
_CDR_KINDS = {b"\0\0": (">", 8), b"\0\1": ("<", 8), b"\0\6": (">", 4), b"\0\7": ("<", 4)}
_STRING = "string"


class _Field(NamedTuple):
    start: int
    dtype: Any  # of a string: that of its length, which its bytes follow
    items: int


def typesys() -> Any:
    """Return the part of rosbags that knows message definitions. It is slow to load."""
    return require("rosbags.typesys", "Reading or writing a bag")


def new_typestore(encoding: str) -> Any:
    """Return the standard message definitions for cdr or ros1, for a bag to add its own to."""
    stores = typesys().Stores
    return typesys().get_typestore(stores.ROS1_NOETIC if encoding == "ros1" else stores.ROS2_HUMBLE)


def deserialised(store: Any, topic: Topic, data: bytes) -> Any:
    """Return one whole message as an object, or None if it is malformed."""
    read = store.deserialize_ros1 if topic.encoding == "ros1" else store.deserialize_cdr
    try:
        return read(data, topic.msgtype)
    except Exception:  # the library raises anything on broken bytes
        return None


@functools.cache
def typestore(encoding: str) -> Any:
    """Return the standard definitions with that of /tf, shared by all bags."""
    store = new_typestore(encoding)
    if TRANSFORMS not in store.fielddefs:
        definition = "geometry_msgs/TransformStamped[] transforms"
        store.register(typesys().get_types_from_msg(definition, TRANSFORMS))
    return store


@functools.cache
def _leaves(msgtype: str, encoding: str) -> list[tuple[str, str, int]]:
    """Flatten a definition into path, primitive type and count."""
    leaves: list[tuple[str, str, int]] = []
    for name, (node, details) in typestore(encoding).fielddefs[msgtype][1]:
        if node.name == "NAME":
            leaves += [(f"{name}.{path}", kind, n) for path, kind, n in _leaves(details, encoding)]
        elif node.name == "ARRAY":
            leaves.append((name, details[0][1][0], details[1]))
        else:
            leaves.append((name, details[0], 1))
    return leaves


def _layout(
    topic: Topic, order: str, widest: int, string_bytes: Callable[[str, int], int]
) -> tuple[dict[str, _Field], list[str], int]:
    """Return the fields, the paths of the strings among them, and the message's size."""
    origin = 4 if topic.encoding == "cdr" else 0
    at, fields, strings = origin, {}, []
    for path, kind, count in _leaves(topic.msgtype, topic.encoding):
        dtype = np.dtype("uint32" if kind == _STRING else kind).newbyteorder(order)  # type: ignore[arg-type]
        at += -(at - origin) % min(dtype.itemsize, widest)
        fields[path] = _Field(at, dtype, count)
        if kind == _STRING:
            strings.append(path)
            at += string_bytes(path, at)
        at += dtype.itemsize * count
    return fields, strings, at


def _column(rows: Bytes, field: _Field) -> Any:
    """Return a field of every row as a view."""
    shape, strides = (len(rows), field.items), (rows.shape[1], field.dtype.itemsize)
    view: Any = np.ndarray(shape, field.dtype, rows, field.start, strides)
    return view[:, 0] if field.items == 1 else view


class Decoded:
    """The messages of a batch that have the layout of their topic's type."""

    def __init__(self, batch: Batch, topic: Topic) -> None:
        self._groups = list(_uniform_groups(batch, topic))
        self._leaves = {leaf[0]: leaf[1:] for leaf in _leaves(topic.msgtype, topic.encoding)}
        members = np.concatenate([np.empty(0, int), *(group[0] for group in self._groups)])
        self._order = np.argsort(members) if len(self._groups) > 1 else slice(None)
        self.arrival_ns: Stamps = batch.arrival_ns[members][self._order]

    def has(self, path: str) -> bool:
        """Tell whether the type has that field."""
        return path in self._leaves

    def field(self, path: str) -> Any:
        """Return one field by its dotted path: (n,) for a number, (n, k) for an array."""
        kind, items = self._leaves[path]
        empty = np.empty((0, items) if items > 1 else (0,), "f8" if "float" in kind else "i8")
        columns = [_column(rows, fields[path]) for _, rows, fields in self._groups]
        if len(columns) == 1 and items > 1 and columns[0].dtype == empty.dtype:
            return columns[0]  # callers take a few elements of a covariance, so it is not copied
        return np.concatenate([empty, *columns])[self._order]

    def frame_id(self) -> str:
        """Return the frame of the first message."""
        if not self._groups or not self.has("header.frame_id"):
            return ""
        _, rows, fields = min(self._groups, key=lambda group: int(group[0][0]))
        name = fields["header.frame_id"]
        text = rows[0, name.start + 4 :][: _column(rows, name)[0]]
        return text.tobytes().rstrip(b"\0").decode(errors="replace").lstrip("/")


def _uniform_groups(
    batch: Batch, topic: Topic
) -> Iterator[tuple[Stamps, Bytes, dict[str, _Field]]]:
    """Yield the indices, bytes and fields of messages that share one layout."""
    starts = np.cumsum(batch.sizes) - batch.sizes
    uniform = bool(np.all(batch.sizes == batch.sizes[0]))
    for size in (batch.sizes[:1] if uniform else np.unique(batch.sizes)).tolist():
        if size < 4:
            continue
        members = np.flatnonzero(batch.sizes == size)
        rows = (
            batch.data.reshape(-1, size) if uniform else rows_at(batch.data, starts[members], size)
        )
        while len(members):
            fields, strings = _layout_of(rows[0].tobytes(), topic)
            if fields:
                alike = (rows[:, 1] == rows[0, 1]) | (topic.encoding == "ros1")
                for path in strings:
                    lengths = _column(rows, fields[path])
                    alike &= lengths == lengths[0]
                if alike.all():
                    yield members, rows, fields
                    break
                yield members[alike], rows[alike], fields
            else:  # drop all the misfits in one pass
                alike = np.array([not _layout_of(row.tobytes(), topic)[0] for row in rows])
            members, rows = members[~alike], rows[~alike]


def _layout_of(message: bytes, topic: Topic) -> tuple[dict[str, _Field], list[str]]:
    """Return a message's fields and strings, or none if it is not of its topic's type."""
    kind = ("<", 1) if topic.encoding == "ros1" else _CDR_KINDS.get(message[:2])
    if kind is None:
        return {}, []
    order, widest = kind

    def length_at(_: str, at: int) -> int:
        return int.from_bytes(message[at : at + 4], "little" if order == "<" else "big")

    fields, strings, size = _layout(topic, order, widest, length_at)
    padding = len(message) - size  # transports pad the end of CDR
    return (fields, strings) if 0 <= padding < widest else ({}, [])


def header(stamp_ns: Stamps, frame_id: str) -> dict[str, Any]:
    """Return the fields of the messages' headers, for `encode`."""
    sec, nanosec = np.divmod(stamp_ns, NS_PER_S)
    return {"header.stamp.sec": sec, "header.stamp.nanosec": nanosec, "header.frame_id": frame_id}


def components(path: str, values: Any, axes: str = "xyz") -> dict[str, Any]:
    """Return the columns of vectors or quaternions by their dotted paths, for `encode`."""
    return {f"{path}.{axis}": column for axis, column in zip(axes, values.T, strict=True)}


def encode(msgtype: str, count: int, values: Mapping[str, Any]) -> Bytes:
    """Return CDR messages as rows. A field that is not given is zero or empty."""
    texts = {path: text.encode() for path, text in values.items() if isinstance(text, str)}
    fields, strings, size = _layout(
        Topic("", msgtype, "cdr"), "<", 8, lambda path, _: len(texts.get(path, b"")) + 1
    )
    rows = np.zeros((count, size), np.uint8)
    rows[:, :4] = list(_CDR_LITTLE_ENDIAN)
    for path in strings:
        text, start = texts.get(path, b""), fields[path].start + 4
        _column(rows, fields[path])[:] = len(text) + 1
        rows[:, start : start + len(text)] = list(text)
    for path in values.keys() - texts.keys():
        name, element = split_element(path)
        column = _column(rows, fields[name])
        (column if element is None else column[:, element])[:] = values[path]
    return rows
