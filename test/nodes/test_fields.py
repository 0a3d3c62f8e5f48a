"""Fields read from bytes, against what rclpy wrote."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState

from imu_cal_nav.navigation.aids.catalogue import AIDS
from imu_cal_nav.nodes.common.fields import decode_fields, fields_of
from imu_cal_nav.nodes.common.messages import header, message_class, write_field

LAYOUTS = [layout for aid in AIDS if aid.channel for layout in aid.channel.messages]
names = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=20)
stamps = st.integers(-(2**31) * 10**9, 2**31 * 10**9 - 1)


@given(st.sampled_from(LAYOUTS), stamps, names, names)
def test_what_an_aid_takes_is_read_as_it_was_written(layout, stamp_ns, frame, child):
    kind = message_class(layout.full_type)
    message, heading = kind(), (None, "")
    if hasattr(message, "header"):
        message.header, heading = header(stamp_ns, frame), (stamp_ns, frame)
    if hasattr(message, "child_frame_id"):
        message.child_frame_id = child
    written = {path: n + 1.5 for n, path in enumerate(layout.values + layout.variances)}
    written |= {path: -2 for path in written if path == "status.status"}
    written |= {path: 200 for path in written if path == "position_covariance_type"}
    for path, value in written.items():
        write_field(message, path, value)
    for fields in (decode_fields(serialize_message(message), kind), fields_of(message)):
        assert {path: fields.number(path) for path in written} == written
        assert (fields.stamp_ns, fields.frame_id) == heading


def test_another_layout_is_never_misread():
    data = serialize_message(Odometry(child_frame_id="base_link"))
    assert not any(decode_fields(data[:cut], Odometry) for cut in range(len(data)))
    assert decode_fields(data + bytes(8), Odometry) is None
    assert decode_fields(data[:12] + b"\xff" * 4 + data[16:], Odometry) is None
    for encoding in (b"\x00\x00", b"\x00\x07"):  # big-endian, and XCDR 2
        assert decode_fields(encoding + data[2:], Odometry) is None
    assert decode_fields(serialize_message(JointState()), JointState) is None
