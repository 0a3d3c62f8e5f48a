"""A robot follows GPS waypoints as under Nav2, steered by nothing but the node's outputs."""

import math
import signal

import numpy as np
import pytest
from field_robot import Robot, on_earth, wrapped

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")
pytest.importorskip("robot_localization")

from geographic_msgs.msg import GeoPoint
from robot_localization.srv import FromLL
from ros_fusion import CAR, Rig, timeline_of
from tf2_msgs.msg import TFMessage

from imu_cal_nav.navigation.frames.local_frames import LINEAR
from imu_cal_nav.nodes.common.messages import stamp_ns_of

WAYPOINTS = (6.0, 4.0), (8.0, -3.0), (1.0, -5.0), (-2.0, 1.0)
PERIOD_S, FIRST_FIX_S, OUTAGE_S, STALL_S, RESTART_S = 0.2, 5.0, (22, 32), (38, 42), 48.0
PARAMETERS = {**CAR, "planar": True, "tf_rate": 0.0, "imu_rpy_deg": [0.0, 0.0, 0.0]}
PARAMETERS |= {"state_file": "state.json"}


def has_fix(t):
    return (t >= FIRST_FIX_S) & ((t < OUTAGE_S[0]) | (t > OUTAGE_S[1]))


class Loop:
    def __init__(self, ros):
        self.ros, self.robot = ros, Robot(seed=3)
        self.rig = Rig(ros, Robot().drive(1).recording(), PARAMETERS)
        self.tf = ros.collect(TFMessage, "/tf")

    @property
    def time(self):
        return len(self.robot.rows) * 0.02

    def step(self, speed=0.0, rate=0.0):
        first = len(self.robot.rows)
        self.robot.drive(PERIOD_S, speed, rate, stuck=STALL_S[0] <= self.time < STALL_S[1])
        recording = self.robot.recording(first, fixes=has_fix)
        self.rig.feed(timeline_of(recording), until=self.rig.in_odom)
        last_ns = recording.imu().stamp_ns[-1]
        self.ros.wait_until(lambda: self.tf and stamp_ns_of(self.tf[-1].transforms[0]) == last_ns)

    def pose(self):
        """Return base_link in map by /tf, or None while that link is missing."""
        links = {item.child_frame_id: item.transform for item in self.tf[-1].transforms}
        place, yaw = 0j, 0.0
        for link in (links.get("odom"), links["base_link"]):
            if link is None:
                return None
            place += complex(link.translation.x, link.translation.y) * np.exp(1j * yaw)
            yaw += 2 * math.atan2(link.rotation.z, link.rotation.w)
        return place, yaw

    def stop(self):
        while abs(np.frombuffer(self.rig.in_odom.raw[-1][-8 * 85 :])[LINEAR]) > 0.01:
            self.step()

    def restart(self):
        self.stop()
        assert self.rig.child.stop(signal.SIGTERM) == 0
        self.ros.wait_until(lambda: not self.ros.node.count_publishers("odometry/local"))
        self.rig.child = self.ros.start("fusion", PARAMETERS)
        publishers = self.rig.publishers.values()
        self.ros.wait_until(lambda: all(p.get_subscription_count() for p in publishers))
        self.ros.settle()
        for _ in range(5):
            self.step()
        self.rig.health("aided")  # the heading is known before it moves


def test_every_waypoint_is_reached_through_an_outage_a_stall_and_a_restart(ros):
    loop = Loop(ros)
    while loop.time < FIRST_FIX_S + 1:
        loop.step()
        assert (loop.pose() is None) or loop.time > FIRST_FIX_S
    goals = []
    for x, y in WAYPOINTS:
        lat, lon, _ = map(float, on_earth(np.array(x), np.array(y)))
        request = FromLL.Request(ll_point=GeoPoint(latitude=lat, longitude=lon))
        point = ros.call(FromLL, "/fromLL", request).map_point
        goals.append(complex(point.x, point.y))

    misses, restarted = [], False
    for goal, waypoint in zip(goals, WAYPOINTS, strict=True):
        while abs(to_go := goal - loop.pose()[0]) > 0.1:
            assert loop.time < 150
            bearing = wrapped(np.angle(to_go) - loop.pose()[1])
            speed = min(0.8, 0.1 + abs(to_go)) * max(math.cos(bearing), 0.0)
            loop.step(speed, np.clip(1.5 * bearing, -0.8, 0.8))
            if loop.time > RESTART_S and not restarted:
                loop.restart()
                restarted = True
        loop.stop()
        misses.append(math.dist(loop.robot.pose[:2], waypoint))
    track = loop.rig.in_odom
    steps = np.hypot(*np.diff(track.values[:, :2], axis=0).T)
    turns = np.abs(wrapped(np.diff(track.rpy[:, 2])))
    print(f"missed by {np.round(misses, 3)} m; largest steps {steps.max()} m, {turns.max()} rad")
    assert restarted
    assert max(misses) < 0.3
    assert len(track.raw) == len(loop.robot.rows)
    assert max(steps.max(), turns.max()) < 0.025  # 0.8 m/s or rad/s is 0.016 a sample
