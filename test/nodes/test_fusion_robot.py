"""set_pose, poses in the map, and the faults of a robot's TF tree, over DDS."""

import math
from dataclasses import replace

import numpy as np
import pytest
from field_robot import Robot, never

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")
pytest.importorskip("robot_localization")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from robot_localization import srv
from ros_fusion import Rig, between, timeline_of
from sensor_msgs.msg import NavSatFix
from tf2_msgs.msg import TFMessage

from imu_cal_nav.nodes.common.cdr import Transform
from imu_cal_nav.nodes.common.diagnostics import ERROR, OK, WARN
from imu_cal_nav.nodes.common.messages import fill, header, transforms_message
from imu_cal_nav.nodes.common.outputs import LATCHED

HERE = np.array([0.0, 0, 0, 0, 0, 0, 1])


def planar_pose(track):
    return np.r_[track.values[-1, :2], track.rpy[-1, 2]]


def link(parent, child):
    return transforms_message(0, [Transform(parent, child, HERE)])


def test_set_pose_begins_a_map_that_the_first_fix_ties_to_the_earth(ros):
    recording = Robot(yaw=1.0).drive(8).recording(fixes=lambda t: t > 5)
    rig, timeline = Rig(ros, recording), timeline_of(recording)
    topic = ros.publisher(PoseWithCovarianceStamped, "set_pose")
    fixes = ros.collect(NavSatFix, "gps/filtered")
    pose = PoseWithCovarianceStamped(header=header(0, "map"))
    rig.feed(between(timeline, 0, 1))
    for start, (x, y, yaw) in ((1, (9.0, 9.0, -2.0)), (3, (3.0, -4.0, 1.0))):
        fill(pose.pose.pose.position, (x, y, 0))
        fill(pose.pose.pose.orientation, (0, 0, math.sin(yaw / 2), math.cos(yaw / 2)))
        if start == 1:
            topic.publish(pose)
            ros.wait_for_log(rig.child, "pose set")
        else:
            ros.call(srv.SetPose, "set_pose", srv.SetPose.Request(pose=pose))
        rig.feed(between(timeline, start, start + 2), until=rig.in_map)
        assert planar_pose(rig.in_map) == pytest.approx([x, y, yaw], abs=0.03)
    assert not fixes
    rig.in_map.raw.clear()
    rig.feed(between(timeline, 5, 8), until=rig.in_map)
    assert np.abs(rig.in_map.values[:, :2] - [3, -4]).max() < 0.1
    assert planar_pose(rig.in_map)[2] == pytest.approx(1.0, abs=0.03)
    ros.wait_until(lambda: fixes)
    assert fixes[-1].latitude == pytest.approx(48.0, abs=1e-6)


def test_a_localiser_alone_gives_the_map_and_a_healthy_robot_shows_only_ok(ros):
    robot = Robot(4.0, -2.0).tour().drive(2).drive(10, 0.5)
    recording = robot.recording(fixes=never).with_series({"map_pose": robot.map_poses()})
    rig, timeline = Rig(ros, recording, {"state_file": "state.json"}), timeline_of(recording)
    ros.publisher(TFMessage, "/tf_static", qos=LATCHED).publish(link("base_link", "imu_link"))
    ros.diagnostic("fusion: tf", lambda _, values: values["static_transforms"] == "1")
    rig.feed(between(timeline, 0, 16), until=rig.in_map)
    reports, start = ros.collect(DiagnosticArray, "/diagnostics"), 16.0

    def driven_on():
        nonlocal start
        rig.feed(between(timeline, start, start + 0.02))
        start += 0.02
        return len(reports) >= 2

    ros.wait_until(driven_on)
    assert [(s.name, s.message) for s in reports[-1].status if s.level != OK] == []
    rig.feed(between(timeline, start, 30))
    ros.wait_until(lambda: rig.in_map.has(int(recording.imu().stamp_ns[-1])))
    assert planar_pose(rig.in_map)[:2] == pytest.approx(robot.pose[:2], abs=0.1)


def test_faults_of_the_tree_and_of_the_state_file_are_named(ros):
    (ros.folder / "state.json").write_text('{"version": 1, "sta')
    recording = Robot().drive(2).recording()
    rig = Rig(ros, recording, {"state_file": "state.json"})
    static, tf = (
        ros.publisher(TFMessage, "/tf_static", qos=LATCHED),
        ros.publisher(TFMessage, "/tf"),
    )
    rig.feed(timeline_of(recording), until=rig.in_map)
    assert "cold start: state.json is damaged" in rig.child.log

    def shown(text, level):
        ros.diagnostic("fusion: tf", lambda s, _: text in s.message and s.level == level)

    shown("from base_link to the IMU's frame imu_link", WARN)
    tf.publish(link("map", "odom"))
    shown("another node also publishes map → odom", ERROR)
    static.publish(link("rover/base_link", "rover/imu_link"))
    shown("set base_link_frame: rover/base_link", WARN)


def test_under_another_localiser_only_odom_is_published(ros):
    recording = replace(Robot().drive(2).recording(), measurements={})
    rig = Rig(ros, recording, {"tf_mode": "odom", "imu_rpy_deg": [0.0, 0.0, 0.0]})
    tf = ros.collect(TFMessage, "/tf")
    rig.feed(timeline_of(recording), until=rig.in_map)
    ros.wait_until(lambda: len(tf) == 100)
    assert {item.child_frame_id for message in tf for item in message.transforms} == {"base_link"}
    ros.publisher(TFMessage, "/tf", readers=2).publish(link("map", "odom"))
    status, _ = ros.diagnostic("fusion: tf")
    assert (status.level, status.message) == (OK, "odom → base_link")
