"""Our CDR against rclpy's own, and the fallback to ordinary messages."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import Imu, NavSatFix

from imu_cal_nav.nodes.common import cdr, messages, outputs
from imu_cal_nav.nodes.common.cdr import ImuSample, Transform
from imu_cal_nav.nodes.common.outputs import encoder_for

TYPES = get_typestore(Stores.ROS2_HUMBLE)
names = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=40)
stamps = st.integers(-(2**31) * 10**9, 2**31 * 10**9 - 1)
numbers = st.floats(allow_nan=False)


def values(count):
    return arrays(np.float64, count, elements=numbers)


def tuples(count):
    return st.tuples(*[numbers] * count)


samples = st.builds(ImuSample, stamps, names, *map(tuples, (3, 3, 9, 9, 4, 9)))


def assert_same(ours, message):
    """Padding is arbitrary, so compare the length and what rclpy reads."""
    assert 0 <= len(serialize_message(message)) - len(ours) < 8
    assert deserialize_message(ours, type(message)) == message


@given(samples)
def test_imu_is_written_as_rclpy_writes_it(sample):
    assert_same(cdr.encode_imu(sample), messages.imu_message(sample))


@given(stamps, names, names, values(85))
def test_odometry_is_written_as_rclpy_writes_it(stamp_ns, frame, child, numbers):
    arguments = stamp_ns, frame, child, numbers
    assert_same(cdr.encode_odometry(*arguments), messages.odometry_message(*arguments))


@given(stamps, names, st.integers(-2, 2), values(12))
def test_a_fix_is_written_as_rclpy_writes_it(stamp_ns, frame, status, numbers):
    arguments = stamp_ns, frame, status, numbers
    assert_same(cdr.encode_fix(*arguments), messages.fix_message(*arguments))


@given(stamp_ns=stamps, links=st.lists(st.builds(Transform, names, names, values(7)), max_size=4))
def test_transforms_are_written_as_rclpy_writes_them(stamp_ns, links):
    pytest.importorskip("tf2_msgs")
    assert_same(
        cdr.encode_transforms(stamp_ns, links), messages.transforms_message(stamp_ns, links)
    )


@given(samples, st.booleans())
def test_imu_is_read_as_rclpy_reads_it_in_either_byte_order(sample, little_endian):
    native = serialize_message(messages.imu_message(sample))
    name = "sensor_msgs/msg/Imu"
    message = TYPES.deserialize_cdr(cdr.encode_imu(sample), name)
    other = bytes(TYPES.serialize_cdr(message, name, little_endian=little_endian))
    assert other[1] == little_endian
    assert cdr.decode_imu(native) == cdr.decode_imu(other) == sample
    assert messages.imu_sample(deserialize_message(other, Imu)) == sample


@given(samples, st.integers(0, 400))
def test_another_layout_is_never_misread(sample, cut):
    data = cdr.encode_imu(sample)
    assert cdr.decode_imu(data[: min(cut, len(data) - 1)]) is None
    assert cdr.decode_imu(data + bytes(8)) is None
    assert cdr.decode_imu(b"\x00\x07" + data[2:]) is None  # XCDR 2, which aligns to four bytes


def test_the_quick_encoders_are_used_with_this_ros():
    assert encoder_for(Imu) is cdr.encode_imu
    assert encoder_for(Odometry) is cdr.encode_odometry
    assert encoder_for(NavSatFix) is cdr.encode_fix


@pytest.mark.parametrize(
    "spoil", [lambda data: data[:-8], lambda data: data[:-8] + struct.pack("d", 0)]
)
def test_an_encoder_that_this_ros_misreads_gives_way_to_ordinary_messages(monkeypatch, spoil):
    encode, build, example = outputs._ENCODERS["Odometry"]
    spoilt = lambda *arguments: spoil(encode(*arguments))  # noqa: E731
    monkeypatch.setitem(outputs._ENCODERS, "Odometry", (spoilt, build, example))
    assert encoder_for(Odometry) is messages.odometry_message
