"""A message's fields by their dotted paths, read from its bytes without building the message.

CDR aligns each number to its own size, as C does, so `struct`'s native layout reads it.
"""

import functools
import struct
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.nodes.common.cdr import LITTLE_ENDIAN, WIDEST
from imu_cal_nav.nodes.common.messages import field_reader, message_class, stamp_ns_of

_CODES = {
    "double": "d",
    "float": "f",
    "int8": "b",
    "uint8": "B",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
}
_STRING, _LENGTH = "string", "I"  # a string's bytes follow its length
_NATIVE_IS_CDR = sys.byteorder == "little" and struct.calcsize("Bd") == 2 * WIDEST
_START = len(LITTLE_ENDIAN)


class Fields(NamedTuple):
    """One message. `number` takes a path such as `twist.covariance.35`."""

    number: Callable[[str], float]
    stamp_ns: int | None = None  # if it has no header
    frame_id: str = ""


class _Layout(NamedTuple):
    formats: list[str]  # of what lies before, between and after the bytes of the strings
    places: dict[str, int]  # by path, among the unpacked values


def decode_fields(data: bytes, message_type: Any) -> Fields | None:
    """Return None if the type has sequences, or the bytes are not laid out as expected."""
    if not (data.startswith(LITTLE_ENDIAN[:2]) and (layout := _layout_of(message_type))):
        return None
    (so_far, *rest), places = layout
    try:
        for following in rest:
            so_far += f"{struct.unpack_from(so_far, data, _START)[-1]}s{following}"
        values = struct.unpack_from(so_far, data, _START)
    except struct.error:
        return None
    if len(data) - _START - struct.calcsize(so_far) >= WIDEST:  # transports pad the end
        return None

    def number(path: str) -> Any:
        return values[places[path]]

    if "header.frame_id" not in places:
        return Fields(number)
    stamp_ns = number("header.stamp.sec") * NS_PER_S + number("header.stamp.nanosec")
    return Fields(number, stamp_ns, number("header.frame_id")[:-1].decode(errors="replace"))


def fields_of(message: Any) -> Fields:
    """Return the same for an ordinary message."""
    header = (stamp_ns_of(message), message.header.frame_id) if hasattr(message, "header") else ()
    return Fields(lambda path: field_reader(path)(message), *header)


@functools.cache
def _layout_of(message_type: Any) -> _Layout | None:
    formats = [""]
    paths: list[str] = []
    for path, kind in _leaves(message_type):
        if kind == _STRING:
            formats[-1:] = formats[-1] + _LENGTH, ""
            paths += f"{path}.length", path
        elif kind in _CODES:
            formats[-1] += _CODES[kind]
            paths.append(path)
        else:
            return None
    places = {path: place for place, path in enumerate(paths)}
    return _Layout(formats, places) if _NATIVE_IS_CDR else None


def _leaves(message_type: Any) -> Iterator[tuple[str, str]]:
    """Yield the path and the type of each field, and of each element of an array of numbers."""
    for name, kind in message_type.get_fields_and_field_types().items():
        element, _, size = kind.removesuffix("]").partition("[")
        package, _, nested = kind.partition("/")
        if size and element in _CODES:
            yield from ((f"{name}.{place}", element) for place in range(int(size)))
        elif package.isidentifier() and nested.isidentifier():
            for path, leaf in _leaves(message_class(f"{package}/msg/{nested}")):
                yield f"{name}.{path}", leaf
        else:
            yield name, kind
