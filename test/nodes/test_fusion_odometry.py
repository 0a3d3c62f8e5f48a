"""odom with no fix, every kind of odometry and the magnetometer's profile, over DDS."""

from dataclasses import replace

import field_robot
import numpy as np
import pytest
from field_robot import Robot, never

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")

from ros_fusion import CAR, Rig, Track, timeline_of, warm_cache
from tf2_msgs.msg import TFMessage

from imu_cal_nav.core.samples import MagneticSeries
from imu_cal_nav.nodes.common.diagnostics import WARN
from imu_cal_nav.nodes.common.messages import stamp_ns_of, xyz
from imu_cal_nav.profile.file import save_profile
from imu_cal_nav.profile.magnetometer import Magnetometer
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.recordings.writer import write_tables


def test_odom_and_its_transform_need_no_fix(ros):
    robot = Robot().tour()
    recording = robot.recording(fixes=never)
    rig, stamps = Rig(ros, recording), recording.imu().stamp_ns
    tf = ros.collect(TFMessage, "/tf")
    rig.feed(timeline_of(recording), until=rig.in_odom)
    ros.wait_until(lambda: tf and stamp_ns_of(tf[-1].transforms[0]) == stamps[-1])
    assert rig.in_odom.stamps.tolist() == stamps.tolist()
    assert not rig.in_map.raw
    (link,) = tf[-1].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("odom", "base_link")
    assert xyz(link.transform.translation) == pytest.approx(rig.in_odom.values[-1, :3])
    assert rig.in_odom.values[-1, :2] == pytest.approx(robot.travelled()[:2], abs=0.35)


def test_play_brings_every_kind_of_odometry_to_the_node(ros, tmp_path):
    robot, recording = field_robot.omni_with_lidar()
    warm_cache()
    ros.start("fusion", {**CAR, "vehicle": "omni"}, {"imu/data_calibrated": "imu/data_raw"})
    track = Track(ros, "odometry/filtered")
    ros.command("play", *write_tables(tmp_path / "run", recording), "--speed", 8)
    ros.wait_until(lambda: track.has(int(recording.imu().stamp_ns[-1])))
    values = ros.diagnostic("fusion")[1]
    assert float(values["wheel_yaw_scale"]) == pytest.approx(field_robot.SKID, abs=0.06)
    for name in recording.measurements:
        assert int(ros.latest_diagnostics[f"fusion: {name}"]["fused"]) > 20
    assert track.values[-1, :2] == pytest.approx(robot.pose[:2], abs=0.1)


def test_an_excluded_source_is_named_with_its_time(ros):
    recording = field_robot.stuck_for_a_while().recording()
    rig = Rig(ros, recording)
    rig.feed(timeline_of(recording), until=rig.in_map)
    status, _ = ros.diagnostic("fusion: wheel_speed", lambda _, v: v["health"] == "excluded")
    assert status.level == WARN
    assert status.message.startswith("wheel_speed is excluded since 27.")


@pytest.mark.parametrize("topic", ["imu/mag", "imu/mag_calibrated"])
def test_the_field_is_corrected_exactly_once(ros, tmp_path, topic):
    robot = Robot().drive(4)
    recording, yaw = robot.recording(), robot.pose[2]
    stamps = recording.wheel_speed.stamp_ns
    field = np.tile([2e-5 * np.sin(yaw), 2e-5 * np.cos(yaw), -4e-5], (len(stamps), 1))
    field += np.random.default_rng(0).normal(0, 1e-7, field.shape)
    model = Magnetometer(np.diag([1.1, 0.9, 1.0]), np.array([-3e-5, 2e-5, 0]), 4.5e-5)
    save_profile(tmp_path / "imu.yaml", Profile(magnetometer=model))
    sent = model.distort(field) if topic == "imu/mag" else field
    recording = replace(recording, magnetic_field=MagneticSeries(stamps, sent))
    parameters = {"use_magnetometer": True, "declination_deg": 0.0, "profile": "imu.yaml"}
    warm_cache()
    child = ros.start("fusion", CAR | parameters, {"imu/mag": topic})
    rig = Rig(ros, recording, child=child, names={"imu/mag": topic})
    rig.feed(timeline_of(recording), until=rig.in_map)
    assert rig.in_map.rpy[-1, 2] == pytest.approx(yaw, abs=0.09)
