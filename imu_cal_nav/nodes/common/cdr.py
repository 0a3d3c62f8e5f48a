"""The per-sample messages as CDR bytes, which cost a tenth of rclpy's Python messages.

A message is four bytes that name its encoding, then its fields in order, each aligned to its own
size as counted from the end of those four. `messages.py` builds the same messages the slow way.
"""

import functools
import struct
from collections.abc import Sequence
from typing import NamedTuple

from imu_cal_nav.core.samples import NS_PER_S, Floats

UNKNOWN_COVARIANCE = (0.0,) * 9
ABSENT_COVARIANCE = (-1.0,) + (0.0,) * 8  # marks the field itself as absent

LITTLE_ENDIAN = b"\x00\x01\x00\x00"
WIDEST = 8  # bytes, of a number

_START = struct.Struct("<4siI")
_STAMP = struct.Struct("<iI")
_COUNT = struct.Struct("<I")
_IMU_VALUES = struct.Struct("<37d")
_IMU_READERS = {
    encoding: (struct.Struct(f"{order}4xiII").unpack_from, struct.Struct(f"{order}37d").unpack_from)
    for encoding, order in ((b"\x00\x01", "<"), (b"\x00\x00", ">"))
}
_COVARIANCE_KNOWN = b"\x03"  # NavSatFix.COVARIANCE_TYPE_KNOWN


class ImuSample(NamedTuple):
    """One sensor_msgs/Imu. Covariances are 3×3 by rows."""

    stamp_ns: int
    frame_id: str
    gyro: Sequence[float]
    accel: Sequence[float]
    gyro_covariance: Sequence[float] = UNKNOWN_COVARIANCE
    accel_covariance: Sequence[float] = UNKNOWN_COVARIANCE
    quat_xyzw: Sequence[float] = (0.0, 0.0, 0.0, 1.0)
    orientation_covariance: Sequence[float] = ABSENT_COVARIANCE


class Transform(NamedTuple):
    """The pose of a child frame in its parent."""

    parent: str
    child: str
    pose: Floats  # x, y, z, then the quaternion x, y, z, w


def decode_imu(data: bytes) -> ImuSample | None:
    """Read an Imu in either byte order. Return None if the layout is not the expected one."""
    try:
        read_header, read_values = _IMU_READERS[data[:2]]
        sec, nanosec, name_length = read_header(data)
        start = 4 + ((12 + name_length + 7) & ~7)
        if not 0 <= len(data) - start - _IMU_VALUES.size < WIDEST:  # transports pad the end
            return None
        values = read_values(data, start)
        frame_id = data[16 : 15 + name_length].decode()
    except (KeyError, struct.error, UnicodeDecodeError):
        return None
    return ImuSample(
        sec * NS_PER_S + nanosec,
        frame_id,
        values[13:16],
        values[25:28],
        values[16:25],
        values[28:],
        values[:4],
        values[4:13],
    )


def encode_imu(sample: ImuSample) -> bytes:
    """Return a sensor_msgs/Imu."""
    stamp_ns, frame_id, gyro, accel, gyro_covariance, accel_covariance, quat, covariance = sample
    values = _IMU_VALUES.pack(
        *quat, *covariance, *gyro, *gyro_covariance, *accel, *accel_covariance
    )
    return _start(stamp_ns) + _names(8, frame_id) + values


def encode_odometry(stamp_ns: int, frame_id: str, child_frame_id: str, values: Floats) -> bytes:
    """Return a nav_msgs/Odometry from 85 values: pose 7, covariance 36, twist 6, covariance 36."""
    return _start(stamp_ns) + _names(8, frame_id, child_frame_id) + values.tobytes()


def encode_fix(stamp_ns: int, frame_id: str, status: int, values: Floats) -> bytes:
    """Return a sensor_msgs/NavSatFix from 12 values: latitude, longitude, height, covariance."""
    return _start(stamp_ns) + _fix_status(frame_id, status) + values.tobytes() + _COVARIANCE_KNOWN


def encode_transforms(stamp_ns: int, transforms: Sequence[Transform]) -> bytes:
    """Return a tf2_msgs/TFMessage."""
    stamp = _STAMP.pack(*divmod(stamp_ns, NS_PER_S))
    data = LITTLE_ENDIAN + _COUNT.pack(len(transforms))
    for parent, child, pose in transforms:
        data += stamp + _names((len(data) + 4) % 8, parent, child) + pose.tobytes()
    return data


def _start(stamp_ns: int) -> bytes:
    return _START.pack(LITTLE_ENDIAN, stamp_ns // NS_PER_S, stamp_ns % NS_PER_S)


def _string(text: str) -> bytes:
    encoded = text.encode() + b"\x00"
    return _COUNT.pack(len(encoded)) + encoded


@functools.lru_cache(maxsize=64)
def _names(offset: int, *names: str) -> bytes:
    """Return strings that begin at `offset`, padded for the doubles that follow them."""
    data = b""
    for name in names:
        data += bytes(-len(data) % 4) + _string(name)
    return data + bytes(-(offset + len(data)) % 8)


@functools.lru_cache(maxsize=16)
def _fix_status(frame_id: str, status: int) -> bytes:
    data = _string(frame_id) + struct.pack("b", status)
    data += bytes(len(data) % 2) + bytes(2)  # no constellation is claimed
    return data + bytes(-len(data) % 8)
