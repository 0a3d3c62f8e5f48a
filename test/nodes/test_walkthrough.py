"""docs/walkthrough.md, with pseudo-terminals for the devices and a simulated robot to steer."""

import os
import re
import signal
import struct
import sys
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from bridge_ports import Cable
from field_robot import Robot, X, Y, in_metres

pytest.importorskip("rclpy")
pytest.importorskip("robot_localization")

from geometry_msgs.msg import Twist
from ros_fusion import Rig, timeline_of
from sensor_msgs.msg import Imu, NavSatFix

from benchmarks.device_frames import floats, sentence, xsens
from imu_cal_nav.core.params_file import read_node_parameters
from imu_cal_nav.profile.file import load_profile
from imu_cal_nav.recordings.reader import open_recording

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "walkthrough.md").read_text()
PORTS = "/dev/ttyUSB0", "/dev/ttyACM0"
ANTENNA, UPSIDE_DOWN = (0.3, 0.0, 0.5), np.array([1, -1, -1])
PERIOD_S = 0.2


class Reader:
    """Types the page's commands in their order, having saved its files."""

    def __init__(self, ros):
        self.ros, text = ros, PAGE
        self.imu, self.receiver = (Cable(ros.folder / Path(port).name) for port in PORTS)
        for port, cable in zip(PORTS, (self.imu, self.receiver), strict=True):
            cable.plug()
            text = text.replace(port, str(cable.path))
        for name, content in re.findall(r"^```\w+\n# (\S+)\n(.*?)^```", text, re.DOTALL | re.M):
            (ros.folder / name).write_text(content)
        self.commands = re.findall(r"^\$ (.*)", text, re.MULTILINE)

    def skip(self, start):
        assert self.commands.pop(0).startswith(start)

    def start(self):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        return self.ros.spawn("bash", "-c", f"exec {self.commands.pop(0)}", env={"PATH": path})

    def run(self):
        child = self.start()
        assert child.wait() == 0, child.log
        return child.log

    def capture(self, recording, name):
        """Send a recording as an Xsens would, and stop `cat` once it is on the disk."""
        imu, child, path = open_recording(recording).imu(), self.start(), self.ros.folder / name
        data = frames(imu)
        self.imu.send(self.ros, data)
        self.ros.wait_until(lambda: path.exists() and path.stat().st_size == len(data))
        child.stop(signal.SIGTERM)  # a background job ignores SIGINT


def frames(imu):
    ticks = (imu.stamp_ns - imu.stamp_ns[0]) // 100_000
    return b"".join(
        xsens({0x1060: struct.pack(">I", tick), 0x4020: floats(*accel), 0x8020: floats(*gyro)})
        for tick, accel, gyro in zip(ticks, imu.accel, imu.gyro, strict=True)
    )


@pytest.fixture
def reader(ros):
    reader = Reader(ros)
    yield reader
    reader.imu.unplug()
    reader.receiver.unplug()


def test_the_walk_through_ends_at_its_waypoints(ros, reader, cli, tmp_path):
    def simulate(scenario, seconds, *options):
        folder = tmp_path / scenario
        words = "simulate", scenario, "--duration", seconds, "--imu-rate", 50, "-o", folder
        assert cli(*words, *options).status == 0
        return folder

    reader.skip("pip install")
    reader.run()
    desk = simulate("poses", 110)
    true_profile = desk / "true_profile.yaml"
    reader.capture(desk / "imu.csv", "poses.bin")
    reader.run()
    reader.capture(simulate("rest", 20, "--profile", true_profile) / "imu.csv", "rest.bin")
    reader.run()
    true, found = load_profile(true_profile), load_profile(tmp_path / "imu.yaml")
    assert found.calibration.gyro.bias == pytest.approx(true.calibration.gyro.bias, abs=1e-3)
    assert found.noise

    check_devices(ros, reader, open_recording(desk / "imu.csv").imu())

    reader.skip("ros2 bag record -o drive")
    mounting = "--imu-rpy-deg", 180, 0, 0, "--antenna-position", *ANTENNA
    options = "--profile", true_profile, "--gnss-noise", 0.02, "--format", "sqlite3"
    (simulate("mower", 60, *mounting, *options) / "bag").rename(tmp_path / "drive")
    assert "1 problem found" in reader.run()
    assert read_node_parameters(tmp_path / "robot.yaml", "fusion")["imu_rpy_deg"] == [180, 0, 0]

    follow_waypoints(ros, reader, true.calibration)
    assert not reader.commands


def check_devices(ros, reader, imu):
    child = reader.start()
    samples = ros.collect(Imu, "imu/data_raw", wait=False)
    fixes = ros.collect(NavSatFix, "gps/fix", wait=False)
    for name in "bridge", "bridge_gnss":
        ros.diagnostic(f"{name}: device", lambda _, values: values["connected"] == "True")
    data, epochs = frames(imu), count()
    size = len(data) // len(imu)

    def both_are_heard():  # a topic appears with its first message, so the devices keep sending
        epoch = next(epochs)
        reader.imu.send(ros, data[epoch * size : (epoch + 1) * size])
        time = f"12{epoch // 600:02}{epoch % 600 / 10:05.2f}"
        fix = f"GPGGA,{time},4800.0000,N,01100.0000,E,4,12,0.8,452.0,M,48.0,M,,"
        reader.receiver.send(ros, sentence(fix))
        return samples and fixes

    ros.wait_until(both_are_heard, "both devices")
    assert (fixes[0].latitude, fixes[0].altitude) == (48.0, 500.0)
    assert child.stop(signal.SIGINT) == 0


def follow_waypoints(ros, reader, calibration):
    robot = Robot(seed=3)

    def sensed(first):
        recording = robot.recording(first, antenna=ANTENNA[:2])
        imu = recording.imu()
        imu = replace(imu, gyro=imu.gyro * UPSIDE_DOWN, accel=imu.accel * UPSIDE_DOWN)
        chunks = (calibration.distort(imu),).__iter__
        return replace(recording, imu_chunks=chunks, wheel_speed=None, measurements={})

    robot.drive(3)
    rig = Rig(ros, sensed(0), child=reader.start(), imu_topic="imu/data_raw")
    rig.feed(timeline_of(sensed(0)), until=rig.in_map)
    waypoints = np.array([word.split(",") for word in reader.commands[0].split()[2:]], float)
    follower = reader.start()
    commands = ros.collect(Twist, "cmd_vel")
    ros.wait_until(lambda: ros.node.count_subscribers("odometry/filtered") == 2, "the follower")
    while follower.popen.poll() is None:
        first, heard = len(robot.rows), len(commands)
        assert first * 0.02 < 90, follower.log
        command = commands[-1] if commands else Twist()
        robot.drive(PERIOD_S, command.linear.x, command.angular.z)
        rig.feed(timeline_of(sensed(first)), until=rig.in_map)
        if commands:  # until then it stands, as the follower may not have matched yet
            ros.wait_until(lambda n=heard: len(commands) > n or follower.popen.poll() is not None)
    assert follower.wait() == 0
    path = np.array(robot.rows)[:, [X, Y]]
    misses = [np.hypot(*(path - goal).T).min() for goal in in_metres(*waypoints.T)]
    assert max(misses) < 0.3
