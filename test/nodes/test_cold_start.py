"""A fusion node whose filter has yet to be compiled."""

import numpy as np
import pytest
from field_robot import Robot

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")
pytest.importorskip("numba")

from geometry_msgs.msg import PoseWithCovarianceStamped
from ros_fusion import CAR, Rig, between, timeline_of, warm_cache
from tf2_msgs.msg import TFMessage

from imu_cal_nav.core import jit_cache
from imu_cal_nav.navigation.frames.local_frames import POSE_COV
from imu_cal_nav.nodes.common.diagnostics import WARN


def test_odom_comes_at_once_and_the_filter_takes_it_over_without_a_step(ros):
    """To spare the wait, the cache is swapped for a full one, as if another node had filled it."""
    warm_cache()
    cache, empty, full = (ros.folder / name for name in ("cache", "empty", "full"))
    empty.mkdir()
    cache.symlink_to(empty)
    full.symlink_to(jit_cache._root())
    robot = Robot().tour().drive(5, 0.8)
    recording = robot.recording()
    child = ros.start("fusion", CAR, env={"IMU_CAL_NAV_CACHE": str(cache)})
    rig, timeline = Rig(ros, recording, child=child), timeline_of(recording)
    tf = ros.collect(TFMessage, "/tf")
    set_pose = ros.publisher(PoseWithCovarianceStamped, "set_pose")
    rig.feed(between(timeline, 0, 2), until=rig.in_odom)
    set_pose.publish(PoseWithCovarianceStamped())
    ros.wait_for_log(child, "pose set")
    rig.feed(between(timeline, 2, 7), until=rig.in_odom)
    assert "is dropped, as the vehicle has moved off" in child.log
    status, values = ros.diagnostic("fusion")
    assert (status.level, values["mode"]) == (WARN, "starting")
    assert "IMU_CAL_NAV_CACHE" in status.message
    assert {link.child_frame_id for message in tf for link in message.transforms} == {"base_link"}
    assert rig.in_odom.values[-1, :2] == pytest.approx([3.0, 0.0], abs=0.2)

    full.replace(cache)
    ros.wait_for_log(child, "ready, as vehicle car")
    rig.feed(between(timeline, 7, 20), until=rig.in_map)
    ros.wait_until(lambda: rig.in_odom.has(int(recording.imu().stamp_ns[-1])))
    odom, rows = rig.in_odom.values, np.array(robot.rows)
    assert len(odom) == len(rows)
    steps, true_steps = (np.diff(xy, axis=0) for xy in (odom[:, :2], rows[:, 1:3]))
    assert np.abs(np.hypot(*steps.T) - np.hypot(*true_steps.T)).max() < 0.006
    assert np.abs(np.diff(np.unwrap(rig.in_odom.rpy[:, 2]) - np.unwrap(rows[:, 3]))).max() < 0.002
    std = np.sqrt(odom[:, POSE_COV] + odom[:, POSE_COV + 7])
    error = np.hypot(*(odom[-1, :2] - robot.travelled()[:2]))
    assert error < 0.5 and error / 3 < std[-1] < 1.5  # after 13 m, on wheels that read 4 % high
    assert std[400] >= std[349]
