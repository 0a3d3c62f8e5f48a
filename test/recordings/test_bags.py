"""Sensors, topics and conventions in whole bags."""

import numpy as np
import pytest
from bag_making import LATE_NS, START, imu_messages, make_bag

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import StaticTransform
from imu_cal_nav.recordings.reader import ReadOptions, open_recording

FIX, ODOMETRY = "sensor_msgs/msg/NavSatFix", "nav_msgs/msg/Odometry"
TWIST = "geometry_msgs/msg/TwistStamped"
KINDS = ["sqlite3", "sqlite3+file", "sqlite3+message", "mcap", "mcap+storage", "mcap+file"]
KINDS += ["ros1", "ros1+bz2", "ros1+lz4"]


def diagonal(*values):
    return np.diag(values).ravel()


def one(topic, msgtype, **values):
    return topic, msgtype, START, {k.replace("__", "."): value for k, value in values.items()}


MOUNTING = {
    "header.frame_id": "/base_link",
    "child_frame_id": "imu_link",
    "transform.translation.y": 0.5,
    "transform.rotation.x": 1.0,
}
AIDS = [
    one("/gps/fix", FIX, latitude=48.5, longitude=11.5, altitude=np.nan, header__frame_id="/gps",
        status__status=2, position_covariance=diagonal(4, 9, 16), position_covariance_type=2),
    one("/gps/vel", TWIST, twist__linear__x=1.0, twist__linear__y=2.0),
    one("/wheel/odometry", ODOMETRY, child_frame_id="base", twist__twist__linear__x=0.7,
        twist__covariance=diagonal(0.04, 1, 1, 1, 1, 1)),
    one("/gps/heading", "geometry_msgs/msg/QuaternionStamped",
        quaternion__z=np.sin(1), quaternion__w=np.cos(1)),
    one("/imu/mag", "sensor_msgs/msg/MagneticField", magnetic_field__y=2e-5),
    one("/imu/pressure", "sensor_msgs/msg/FluidPressure", fluid_pressure=95000.0, variance=4.0),
    one("/imu/temperature", "sensor_msgs/msg/Temperature", temperature=31.5),
    one("/tf_static", "tf2_msgs/msg/TFMessage", transforms=[MOUNTING]),
]  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
def test_every_sensor_from_every_kind_of_bag(tmp_path, kind):
    recording = open_recording(make_bag(tmp_path / "bag", imu_messages(300) + AIDS, kind))
    imu, fixes = recording.imu(), recording.fixes
    np.testing.assert_array_equal(imu.stamp_ns, START + np.arange(300) * 10**7)
    np.testing.assert_array_equal(imu.arrival_ns, imu.stamp_ns + LATE_NS)
    np.testing.assert_array_equal(imu.gyro[:, 0], np.arange(300) / 1e4)
    assert (imu.accel[7, 2], imu.temperature[7], imu.frame_id) == (9.8, 31.5, "imu_link")
    assert (fixes.lat_deg[0], fixes.lon_deg[0], fixes.status[0]) == (48.5, 11.5, 2)
    assert np.isnan(fixes.alt[0])
    assert (fixes.std_enu[0].tolist(), fixes.frame_id) == ([2, 3, 4], "gps")
    np.testing.assert_array_equal(recording.gnss_velocity.velocity_enu, [[1, 2, np.nan]])
    assert (recording.wheel_speed.value[0], recording.wheel_speed.std[0]) == (0.7, 0.2)
    assert recording.heading.value[0] == pytest.approx(2)
    assert recording.magnetic_field.field_tesla.tolist() == [[0, 2e-5, 0]]
    assert (recording.pressure.value[0], recording.pressure.std[0]) == (95000, 2)
    expected = StaticTransform("base_link", "imu_link", (0, 0.5, 0), (0, 1, 0, 0))
    assert recording.static_transforms == (expected,)
    assert not any("missing" in note or "damaged" in note for note in recording.notes)


@pytest.mark.parametrize("kind", ["sqlite3", "mcap", "ros1"])
@pytest.mark.parametrize("little_endian", [True, False])
def test_changing_frame_names_and_foreign_bytes_keep_the_order(tmp_path, kind, little_endian):
    messages = imu_messages(60)
    for n, (*_, values) in enumerate(messages):
        values["header.frame_id"] = "x" * (n % 13)
    messages[0] = (*messages[0][:3], b"\0\1\0\0" + b"\xff" * 320)
    messages[30] = (*messages[30][:3], b"")
    recording = open_recording(make_bag(tmp_path / "bag", messages, kind, little_endian))
    np.testing.assert_array_equal(
        recording.imu().gyro[:, 0], np.delete(np.arange(60), [0, 30]) / 1e4
    )
    assert "no valid sensor_msgs/msg/Imu" in " ".join(recording.notes)


def test_absent_orientation_and_unknown_covariances_become_nan(tmp_path):
    messages = imu_messages(3, **{"orientation.w": 1.0})
    messages[1][3]["orientation_covariance"] = diagonal(-1, 0, 0)
    messages[2][3]["orientation.w"] = 0.0
    messages += [
        one("/fix", FIX, position_covariance=diagonal(0, -1, 4), position_covariance_type=1),
        one("/fix", FIX, position_covariance=diagonal(1, 1, 1), status__status=-2),
    ]
    recording = open_recording(make_bag(tmp_path / "bag", messages))
    np.testing.assert_array_equal(recording.imu().quat_wxyz[:, 0], [1, np.nan, np.nan])
    np.testing.assert_array_equal(recording.fixes.std_enu, [[np.nan, np.nan, 2], [np.nan] * 3])
    assert recording.fixes.status.tolist() == [0, -2]


def test_zero_stamps_give_way_to_arrival_times(tmp_path):
    messages = imu_messages(5, **{"header.stamp.sec": 0, "header.stamp.nanosec": 0})
    recording = open_recording(make_bag(tmp_path / "bag", messages))
    assert recording.imu().stamp_ns[0] == START + LATE_NS
    assert "stamps are zero" in recording.notes[0]


def test_outputs_of_filters_and_commands_are_no_sensors(tmp_path):
    moving = {"twist__twist__linear__x": 1.0}
    messages = [
        *imu_messages(5),
        *(
            one(name, FIX, latitude=1.0)
            for name in ("/gps/filtered", "/mavros/global_position/global")
        ),
        *(one(f"/odometry/{name}", ODOMETRY, **moving) for name in ("filtered", "gps", "local")),
        *(one(name, ODOMETRY, **moving) for name in ("/ground_truth/odom", "/zed/odom")),
        *(one(name, TWIST, twist__linear__x=1.0) for name in ("/cmd_vel", "/wheels/cmd_vel")),
        one("/mavros/local_position/velocity", TWIST, twist__linear__x=1.0),
        one("/heading", "geometry_msgs/msg/QuaternionStamped", quaternion__w=1.0),
        one("/cpu/temperature", "sensor_msgs/msg/Temperature", temperature=80.0),
        one("/mavros/imu/diff_pressure", "sensor_msgs/msg/FluidPressure", fluid_pressure=9.0),
    ]
    path = make_bag(tmp_path / "bag", messages)
    found = open_recording(path)
    assert [found.fixes, found.gnss_velocity, found.wheel_speed] == [None] * 3
    assert [found.heading, found.pressure, found.imu().temperature] == [None] * 3
    assert "--fix-topic" in " ".join(found.notes)
    named = open_recording(path, ReadOptions(wheel_topic="zed/odom", heading_topic="/heading"))
    assert (named.wheel_speed.value[0], named.heading.value[0]) == (1, 0)


@pytest.mark.parametrize(
    ("topics", "chosen"),
    [
        (["/imu/data", "/imu/data_raw", "/imu/data_unbiased"], 1),
        (["/camera/imu", "/imu/data"], 1),
        (["/mavros/imu/data_raw", "/mavros/imu/data"], 0),
        (["/ublox/navheading", "/vectornav/out"], 1),
        (["/left/imu/data", "/right/imu/data"], None),
        (["/a", "/b"], None),
    ],
)
def test_the_conventional_topic_is_taken_or_all_are_listed(tmp_path, topics, chosen):
    messages = [
        message
        for index, topic in enumerate(topics)
        for message in imu_messages(2, topic, **{"angular_velocity.y": float(index)})
    ]
    path = make_bag(tmp_path / "bag", messages)
    if chosen is None:
        with pytest.raises(InputError, match=f"{topics[0]}, {topics[1]}; choose with --imu-topic"):
            open_recording(path)
    else:
        assert open_recording(path).imu().gyro[0, 1] == chosen
    assert open_recording(path, ReadOptions(imu_topic=topics[1])).imu().gyro[0, 1] == 1


def test_topic_options(tmp_path):
    path = make_bag(tmp_path / "bag", imu_messages(5) + AIDS[:1])
    assert open_recording(path, ReadOptions(fix_topic="none")).fixes is None
    assert open_recording(path, aids=False).fixes is None
    with pytest.raises(InputError, match=r"--imu-topic /nope.*there is /imu/data"):
        open_recording(path, ReadOptions(imu_topic="/nope"))
    with pytest.raises(InputError, match="--wheel-topic /nope: no such topic"):
        open_recording(path, ReadOptions(wheel_topic="/nope"))


def test_a_cameras_separate_triads_are_paired(tmp_path):
    absent = diagonal(-1, 0, 0)
    gyro = {"linear_acceleration.z": 0.0, "linear_acceleration_covariance": absent}
    accel = {"angular_velocity.x": 0.0, "angular_velocity_covariance": absent}
    messages = imu_messages(9, "/camera/gyro/sample", **gyro)
    messages += imu_messages(9, "/camera/accel/sample", **accel)[::2]
    imu = open_recording(make_bag(tmp_path / "bag", messages)).imu()
    assert (len(imu), imu.gyro[3, 0], imu.accel[3, 2]) == (9, 3e-4, 9.8)


def test_unknown_types_are_named_and_passed_over(tmp_path):
    status = [one("/status", "vendor_msgs/msg/Status", gear=1)]
    recording = open_recording(make_bag(tmp_path / "bag", imu_messages(5) + status, "mcap"))
    assert len(recording.imu()) == 5
    assert "vendor_msgs/msg/Status" in recording.notes[0]
    with pytest.raises(InputError, match="no sensor_msgs/Imu among its topics: /status"):
        open_recording(make_bag(tmp_path / "other", status))


def test_a_topic_that_starts_late_is_found(tmp_path):
    data = b"\0\1\0\0" + bytes(4)
    early = [("/status", "vendor_msgs/msg/Status", n, data) for n in range(20_000)]
    assert len(open_recording(make_bag(tmp_path / "bag", early + imu_messages(5))).imu()) == 5
