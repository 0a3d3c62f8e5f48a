"""The launch graphs, parameter files and the reference page. None of this needs ROS."""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import ros_reference
import yaml

from imu_cal_nav.cli.fusion_options import fusion_inputs
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.nodes.graph import NODES, nodes_in, parameters_in, settings_type
from imu_cal_nav.nodes.launch.plan import LAUNCHES, commands, without_strays

ROOT = Path(__file__).resolve().parents[2]
RELEASED = ROOT / "test" / "fixtures" / "parameters_0.1.yaml"


def nodes_of(command):
    return [word for word in command if word in NODES]


def test_the_reference_page_is_current():
    page = ros_reference.PAGE.read_text(encoding="utf-8")
    assert page == ros_reference.page_text(), "run: python test/ros_reference.py"


@pytest.mark.parametrize("kind", NODES)
def test_a_parameter_file_of_release_0_1_keeps_its_meaning(kind):
    written = yaml.safe_load(RELEASED.read_text(encoding="utf-8"))[f"/**/{kind}"]["ros__parameters"]
    settings = settings_type(kind).from_mapping(parameters_in(RELEASED, kind))
    for name, value in written.items():
        assert getattr(settings, name) == (tuple(value) if isinstance(value, list) else value)


def test_the_offline_commands_open_that_file_too():
    settings, _ = fusion_inputs(argparse.Namespace(params=RELEASED, vehicle=None, profile=None))
    assert (settings.vehicle, settings.antenna_position) == ("car", (0.1, 0.0, 0.8))


@pytest.mark.parametrize("name", LAUNCHES)
def test_each_launch_has_a_file_and_a_config_whose_commented_lines_are_valid_too(name, tmp_path):
    assert (ROOT / "launch" / f"{name}.launch.py").is_file()
    config = ROOT / "config" / f"{name}.yaml"
    assert nodes_in(config) == list(LAUNCHES[name].nodes) == nodes_of(commands(name, ROOT, {})[0])
    known = {key for kind in NODES for key in settings_type(kind).specs()}
    known |= {"/**/bridge", "ros__parameters"}
    commented = rf"(?m)^( *)# ( *({'|'.join(map(re.escape, known))}):)"
    text = re.sub(commented, r"\1\2", config.read_text(encoding="utf-8"))
    (full := tmp_path / "full.yaml").write_text(text, encoding="utf-8")
    for kind in nodes_in(full):
        values = parameters_in(full, kind)
        assert values
        settings_type(kind).from_mapping(values)


def test_a_port_or_a_section_adds_its_node_but_a_replay_opens_no_device():
    with_port = commands("ground", ROOT, {"port": "/dev/serial/by-id/a: b #1"})[0]
    assert nodes_of(with_port) == ["bridge", "correction", "fusion"]
    assert yaml.safe_load(with_port[-1].removeprefix("port:=")) == "/dev/serial/by-id/a: b #1"
    given = {"params_file": str(RELEASED)}
    assert nodes_of(commands("ground", ROOT, given)[0]) == list(NODES)
    assert nodes_of(commands("fusion", ROOT, given)[0]) == ["fusion"]
    assert nodes_of(commands("replay", ROOT, given)[0]) == [
        "correction",
        "bias_estimator",
        "fusion",
    ]


def test_arguments_meant_for_another_launch_file_are_dropped_with_a_warning(tmp_path):
    (nav2 := tmp_path / "nav2.yaml").write_text(
        "/**: {ros__parameters: {use_sim_time: true}}\n"
        "foxglove_bridge: {ros__parameters: {port: 8765}}"
    )
    given = {"port": "/dev/lidar", "params_file": str(nav2), "vehicle": "car"}
    kept, warnings = without_strays(given, inherited=given)
    assert (kept, len(warnings)) == ({"vehicle": "car"}, 2)
    assert without_strays(given, inherited=())[0] == {"port": "/dev/lidar", "vehicle": "car"}
    (shared := tmp_path / "shared.yaml").write_text("/**: {ros__parameters: {vehicle: omni}}")
    for path in (RELEASED, shared):
        ours = {"params_file": str(path)}
        assert without_strays(ours, inherited=ours) == (ours, [])


def test_air_takes_px4s_topics_through_the_bridge_in_place_of_mavros():
    (command,) = commands("air", ROOT, {"autopilot": "px4", "fix_topic": "/rover/fix"})
    assert nodes_of(command) == ["bridge", "correction", "fusion"]
    assert command[-4:] == ["-p", 'port:="px4:/fmu"', "-r", "gps/fix:=/rover/fix"]
    assert 'port:="px4:/a/fmu"' in commands("air", ROOT, {"port": "px4:/a/fmu"})[0][-1]
    with pytest.raises(InputError, match="mavros or px4"):
        commands("air", ROOT, {"autopilot": "ardupilot"})


def test_topics_after_a_comma_are_further_devices(tmp_path):
    (tmp_path / "robot.yaml").write_text("fusion: {ros__parameters: {extra_sources: [pose, fix]}}")
    given = {"params_file": str(tmp_path / "robot.yaml"), "bag": "run.mcap"}
    given |= {"fix_topic": "/a,/b,/c", "imu_topic": "imu/data_raw,/spare"}
    run, play = commands("replay", ROOT, given)
    rules = {"gps/fix:=/a", "gps/fix_2:=/b", "gps/fix_3:=/c", "imu/data_raw_2:=/spare"}
    assert rules <= set(run) & set(play) and "--fix-topic=/a,/b,/c" in play
    assert 'extra_sources:=["imu", "fix", "fix", "pose"]' in run
    with pytest.raises(InputError, match="a comma goes between"):
        commands("ground", ROOT, {"fix_topic": "/a,"})


def test_imu_topic_feeds_the_first_node_of_the_chain():
    assert commands("ground", ROOT, {"imu_topic": "/x"})[0][-1] == "imu/data_raw:=/x"
    assert commands("fusion", ROOT, {"imu_topic": "/x"})[0][-1] == "imu/data_calibrated:=/x"
    both = commands("ground", ROOT, {"imu_topic": "imu/data", "orientation_topic": "imu/fused"})
    assert both[0][-3::2] == ["imu/data_raw:=imu/data", "imu/data:=imu/fused"]
    with pytest.raises(InputError, match="cannot be its output"):
        commands("ground", ROOT, {"imu_topic": "imu/data_calibrated"})


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("fusion: {ros__parameters: {vehicel: car}}", "did you mean 'vehicle'"),
        ("fusion: {ros__parameters: {tf_rate: -1}}", "fusion: tf_rate must be finite"),
        ("/**: {ros__parameters: {vehicle: car}}", "no section names a node"),
    ],
)
def test_run_refuses_a_bad_file_in_one_line(cli, tmp_path, text, complaint):
    (path := tmp_path / "robot.yaml").write_text(text)
    outcome = cli("run", "--params", path)
    assert outcome.status == 2
    assert complaint in outcome.err
    assert str(path) in outcome.err
    assert outcome.err.count("\n") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="it counts threads in /proc")
def test_blas_gets_no_threads_of_its_own_in_a_node():
    program = (
        "import os, imu_cal_nav.nodes, numpy, scipy.linalg;"
        "scipy.linalg.inv(numpy.eye(300) @ numpy.eye(300));"
        "print(len(os.listdir('/proc/self/task')))"
    )
    env = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
    assert subprocess.check_output([sys.executable, "-c", program], env=env) == b"1\n"
