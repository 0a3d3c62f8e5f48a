"""The package as a ROS user has it: built by colcon, and started by ros2 run or ros2 launch."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("colcon_core")

from ros_fusion import Rig, Track, at, drive, timeline_of

from imu_cal_nav.nodes.graph import NODES
from imu_cal_nav.nodes.launch.plan import LAUNCHES
from imu_cal_nav.recordings.writer import write_bag

ROOT = Path(__file__).resolve().parents[2]
SOURCES = ("imu_cal_nav", "launch", "config", "libexec", "resource")
# What `ros2 launch imu_cal_nav FILE NAME:=VALUE...` does.
LAUNCH = """
import sys, launch
from ament_index_python import get_package_share_directory
path = get_package_share_directory("imu_cal_nav") + "/launch/" + sys.argv[1]
source = launch.launch_description_sources.AnyLaunchDescriptionSource(path)
given = [word.split(":=", 1) for word in sys.argv[2:]]
service = launch.LaunchService(noninteractive=True)
include = launch.actions.IncludeLaunchDescription(source, launch_arguments=given)
service.include_launch_description(launch.LaunchDescription([include]))
sys.exit(service.run())
"""
# The same, with ground.launch.py included by a parent that has arguments of its own.
PARENT = """
import sys, launch
from launch.actions import IncludeLaunchDescription, LogInfo
from ament_index_python import get_package_share_directory
path = get_package_share_directory("imu_cal_nav") + "/launch/ground.launch.py"
source = launch.launch_description_sources.AnyLaunchDescriptionSource(path)
leaked = launch.substitutions.LaunchConfiguration("fix_topic", default="unset")
ours = IncludeLaunchDescription(source, launch_arguments=[("respawn", "true")])
parent = launch.LaunchDescription([ours, LogInfo(msg=["the parent sees fix_topic=", leaked])])
given = [word.split(":=", 1) for word in sys.argv[1:]]
include = IncludeLaunchDescription(launch.LaunchDescriptionSource(parent), launch_arguments=given)
service = launch.LaunchService(noninteractive=True)
service.include_launch_description(launch.LaunchDescription([include]))
sys.exit(service.run())
"""


@pytest.fixture(scope="module")
def install(tmp_path_factory):
    workspace = tmp_path_factory.mktemp("workspace")
    source = workspace / "src" / "imu_cal_nav"
    for folder in SOURCES:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for path in ROOT.iterdir():
        if path.is_file():
            shutil.copy(path, source)
    build = [sys.executable, "-m", "colcon", "build"]
    result = subprocess.run(build, cwd=workspace, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    shutil.rmtree(source)
    return workspace / "install"


def sourced(ros, install, *command):
    """Start a program as after `source install/setup.sh`. Compiling it anew would take minutes."""
    env = {
        "AMENT_PREFIX_PATH": os.environ.get("AMENT_PREFIX_PATH", sys.prefix),
        "COLCON_CURRENT_PREFIX": str(install),
        "IMU_CAL_NAV_NO_JIT": "1",
    }
    script = '. "$COLCON_CURRENT_PREFIX/setup.sh" && exec "$@"'
    return ros.spawn("sh", "-c", script, "sh", *command, env=env)


def test_ros2_run_finds_the_nodes_and_only_one_command_is_on_the_path(ros, install):
    prefix = install / "imu_cal_nav"
    assert [path.name for path in (prefix / "bin").iterdir()] == ["imu-cal-nav"]
    assert (prefix / "share/ament_index/resource_index/packages/imu_cal_nav").is_file()
    for kind in NODES:
        launcher = prefix / "lib" / "imu_cal_nav" / kind
        assert os.access(launcher, os.X_OK)
        assert f" node {kind} " in launcher.read_text()
    config = prefix / "share/imu_cal_nav/config/fusion.yaml"
    fusion = prefix / "lib/imu_cal_nav/fusion"
    child = sourced(ros, install, fusion, "--ros-args", "--params-file", config)
    recording = drive(1).recording
    rig = Rig(ros, recording, child=child)
    rig.feed(timeline_of(recording), until=rig.in_map)
    assert abs(rig.in_map.values[-1, :3]).max() < 0.5
    assert child.stop() == 0


@pytest.mark.parametrize("name", LAUNCHES)
def test_each_launch_file_starts_and_stops_under_launch_ros(ros, install, name):
    pytest.importorskip("launch_ros")
    words = f"{name}.launch.py", "namespace:=rover", "imu_topic:=/driver/imu"
    child = sourced(ros, install, sys.executable, "-c", LAUNCH, *words)
    ros.wait_until(lambda: ros.node.count_subscribers("/driver/imu"))
    expected = {(kind, "/rover") for kind in LAUNCHES[name].nodes}
    ros.wait_until(lambda: expected <= set(ros.node.get_node_names_and_namespaces()))
    assert child.stop() == 0
    assert "process has finished cleanly" in child.log


def test_in_a_parent_under_launch_ros_strays_do_no_harm_and_a_crash_respawns(ros, install):
    pytest.importorskip("launch_ros")
    nav2 = ros.folder / "nav2.yaml"
    nav2.write_text("amcl: {ros__parameters: {max_beams: 60}}")
    words = f"params_file:={nav2}", f"port:={ros.folder / 'lidar'}"
    child = sourced(ros, install, sys.executable, "-c", PARENT, *words)
    ros.wait_for_log(child, "ready, as vehicle car")
    assert "is inherited from a parent" in child.log
    assert "nav2.yaml has nothing for these nodes" in child.log
    assert "the parent sees fix_topic=unset" in child.log
    assert "bridge" not in ros.node.get_node_names()
    os.kill(int(re.search(r"process started with pid \[(\d+)", child.log)[1]), signal.SIGKILL)
    ros.wait_until(lambda: child.log.count("ready, as vehicle car") == 2)
    assert child.stop() == 0


def test_the_replay_launch_plays_a_bag_and_ends_with_it_under_launch_ros(ros, install, tmp_path):
    pytest.importorskip("launch_ros")
    write_bag(tmp_path / "my bag", drive(2).recording)
    child = sourced(ros, install, sys.executable, "-c", LAUNCH, "replay.launch.py", "bag:=my bag")
    track = Track(ros, "odometry/filtered")
    ros.wait_until(lambda: track.has(at(2)))
    assert child.wait() == 0
    assert child.log.count("process has finished cleanly") == 2
