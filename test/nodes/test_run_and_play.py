"""`run`, `play` and the launch graphs that are made of them, over DDS."""

import json
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters
from ros_fusion import Track, at, drive, warm_cache
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, NavSatFix

from imu_cal_nav.core.samples import StaticTransform
from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.nodes.common.cdr import ImuSample, decode_imu, encode_imu
from imu_cal_nav.nodes.common.messages import stamp_ns_of
from imu_cal_nav.nodes.graph import NODES, settings_module
from imu_cal_nav.nodes.launch.plan import commands
from imu_cal_nav.recordings.writer import write_bag, write_gnss, write_imu

ROOT = Path(__file__).resolve().parents[2]
RELEASED = ROOT / "test" / "fixtures" / "parameters_0.1.yaml"
# What rclpy gives every node, and what the reference lists for all of them at once.
COMMON = ("parameter", "get_type_description", "/rosout", "/diagnostics", "/device/imu")


def result_of(child):
    return json.loads(child.log[child.log.index("{\n") :])


def tables(recording, folder):
    write_imu(folder / "imu.csv", recording.imu_chunks())
    write_gnss(folder / "gnss.csv", recording.fixes, recording.gnss_velocity)
    return folder / "imu.csv", folder / "gnss.csv"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_all_nodes_run_in_one_process_on_a_released_file_and_stop_cleanly(ros, number):
    warm_cache()
    # The first time we read the file, the second time ROS does.
    ours = ["--params", RELEASED, "--ros-args"]
    theirs = ["--nodes", *NODES, "--ros-args", "--params-file", RELEASED]
    child = ros.command(
        "run", "--json", *(ours if number == signal.SIGINT else theirs), "-p", "tf_rate:=5"
    )
    topics = ("imu/data_raw", "imu/data_calibrated", "imu/data_unbiased")
    received = [ros.collect(Imu, topic, raw=True) for topic in topics]
    publisher = ros.publisher(Imu, "/device/imu")
    ros.settle()
    for index in range(100):
        publisher.publish(encode_imu(ImuSample(at(index / 100), "imu", (0, 0, 0), (0, 0, 9.8))))
    ros.wait_until(lambda: all(len(messages) == 100 for messages in received))
    assert ros.node.count_subscribers("imu/data_calibrated") == 1  # the probe; nodes use memory
    request = GetParameters.Request(names=["vehicle", "tf_rate"])
    vehicle, tf_rate = ros.call(GetParameters, "fusion/get_parameters", request).values
    assert (vehicle.string_value, tf_rate.integer_value) == ("car", 5)
    for kind in NODES:
        assert_interfaces_as_documented(ros, kind)

    assert child.stop(number) == 0
    assert "Traceback" not in child.log
    counts = result_of(child)["received"]
    assert (
        counts["allan_recorder"]["/imu/data_raw"] == counts["fusion"]["/imu/data_calibrated"] == 100
    )


def assert_interfaces_as_documented(ros, kind):
    found = {
        (role, name, types[0].replace("/msg/", "/").replace("/srv/", "/"))
        for role, query in (
            ("in", ros.node.get_subscriber_names_and_types_by_node),
            ("out", ros.node.get_publisher_names_and_types_by_node),
            ("service", ros.node.get_service_names_and_types_by_node),
        )
        for name, types in query(kind, "/")
        if not any(word in name for word in COMMON)
    }
    documented = {
        (item.role, "/" + item.name.replace("~", kind).lstrip("/"), type_name)
        for item in settings_module(kind).INTERFACES
        for type_name in item.type.split(" or ")
    }
    assert found <= documented
    if kind != "bridge":  # it offers a topic once its device has sent such data
        assert {item for item in documented if item[0] != "in"} <= found


def test_play_publishes_the_chosen_part_in_order_with_the_clock(ros, tmp_path):
    recording = drive(6).recording
    paths = tables(recording, tmp_path)
    clocks = ros.collect(Clock, "/clock", wait=False)
    child = ros.command("play", *paths, "--speed", 4, "--start", 1, "--duration", 2, "--json")
    ros.wait_for_log(child, "waiting for a subscriber")
    assert not clocks
    imus, fixes = ros.collect(Imu, "imu/data_raw", raw=True), ros.collect(NavSatFix, "gps/fix")
    ros.wait_until(lambda: (len(imus), len(fixes), len(clocks)) == (101, 11, 101))
    assert child.wait() == 0
    assert result_of(child) == {"messages": {"/gps/fix": 11, "/gps/vel": 11, "/imu/data_raw": 101}}
    samples, expected = [decode_imu(data) for data in imus], recording.imu()[50:151]
    assert [sample.stamp_ns for sample in samples] == expected.stamp_ns.tolist()
    assert [sample.accel for sample in samples] == pytest.approx(expected.accel, abs=1e-6)
    assert [c.clock.sec * 10**9 + c.clock.nanosec for c in clocks] == expected.stamp_ns.tolist()
    assert fixes[0].latitude == pytest.approx(recording.fixes.lat_deg[5], abs=1e-9)


def test_play_loops_until_a_signal_and_refuses_a_start_past_the_end(ros, tmp_path):
    paths = tables(drive(1).recording, tmp_path)
    fixes = ros.collect(NavSatFix, "gps/fix", wait=False)
    child = ros.command("play", *paths, "--speed", 2, "--loop", "--no-wait")
    ros.wait_until(lambda: [stamp_ns_of(fix) for fix in fixes].count(at(0.4)) == 2)
    assert child.stop(signal.SIGTERM) == 0
    late = ros.command("play", *paths, "--no-wait", "--start", 5)
    assert late.wait() == 2
    assert "ends before --start 5" in late.log


def test_the_replay_graph_fuses_a_bag_in_a_namespace_under_simulated_time(ros, tmp_path):
    pytest.importorskip("tf2_msgs")
    warm_cache()
    simulation = drive(14, antenna_position=(0.0, 1.0, 1.5))
    mast = StaticTransform(
        "base_link", simulation.recording.fixes.frame_id, (0, 1, 1.5), (1, 0, 0, 0)
    )
    write_bag(tmp_path / "bag", replace(simulation.recording, static_transforms=(mast,)))
    given = {"bag": str(tmp_path / "bag"), "namespace": "rover", "vehicle": "car", "speed": "7"}
    run, play = commands("replay", ROOT, given)
    ros.command(*run)
    track = Track(ros, "/rover/odometry/filtered")
    health = ros.collect(DiagnosticArray, "/diagnostics")
    player = ros.command(*play)
    last_ns = int(simulation.recording.imu().stamp_ns[-1])
    ros.wait_until(lambda: track.has(last_ns))
    assert player.wait() == 0
    fixes = simulation.recording.fixes
    place = simulation.truth(np.array([last_ns])).select("lat", "lon", "alt")[0]
    true = Datum(fixes.lat_deg[0], fixes.lon_deg[0], fixes.alt[0]).to_map(*place)
    assert track.values[-1, :3] == pytest.approx(true, abs=0.15)
    assert (ros.node.count_publishers("/rover/tf"), ros.node.count_publishers("/tf")) == (1, 0)
    ros.diagnostic("rover/fusion", lambda _, values: values["mode"] == "aided")
    assert max(map(stamp_ns_of, health)) == last_ns


@pytest.mark.parametrize(
    ("name", "inputs", "output"),
    [
        ("ground", {}, "odometry/local"),
        (
            "air",
            {"imu/data_raw": "mavros/imu/data_raw", "gps/fix": "mavros/global_position/raw/fix"},
            "odometry/filtered",
        ),
    ],
)
def test_the_vehicle_graphs_turn_their_topics_into_odometry(ros, tmp_path, name, inputs, output):
    warm_cache()
    (run,) = commands(name, ROOT, {})
    child = ros.command(*run)
    track = Track(ros, output)
    rules = [word for pair in inputs.items() for word in ("-r", ":=".join(pair))]
    ros.command("play", *tables(drive(2).recording, tmp_path), "--speed", 4, "--ros-args", *rules)
    ros.wait_until(lambda: track.has(at(2)))
    assert track.values[:, 2].any() == (name == "air")  # on the ground it is planar
    assert child.stop() == 0


def test_a_launch_keeps_its_defaults_beneath_a_file_and_starts_every_bridge(ros, tmp_path):
    (path := tmp_path / "robot.yaml").write_text(
        "/**/fusion: {ros__parameters: {tf_rate: 7.0, planar: false}}\n"
        "/**/bridge_gnss: {ros__parameters: {port: 'topic:/second'}}\n"
    )
    warm_cache()
    (run,) = commands("ground", ROOT, {"params_file": str(path), "port": "topic:/first"})
    ros.command(*run)

    def values(node, *names):
        request = GetParameters.Request(names=names)
        return ros.call(GetParameters, f"{node}/get_parameters", request).values

    vehicle, tf_rate, planar = values("fusion", "vehicle", "tf_rate", "planar")
    assert (vehicle.string_value, tf_rate.double_value, planar.bool_value) == ("car", 7, False)
    ports = [values(node, "port")[0].string_value for node in ("bridge", "bridge_gnss")]
    assert ports == ["topic:/first", "topic:/second"]
    assert "bridge_gnss" not in commands("replay", ROOT, {"params_file": str(path)})[0]


def test_the_bench_graph_gives_unbiased_samples_and_a_recorder(ros, tmp_path):
    warm_cache()
    (run,) = commands("bench", ROOT, {})
    child = ros.command(*run)
    unbiased = ros.collect(Imu, "imu/data_unbiased", raw=True)
    assert ros.trigger("allan_recorder/start").success
    ros.command("play", tables(drive(2).recording, tmp_path)[0], "--speed", 4)
    ros.wait_until(lambda: len(unbiased) == 101)
    assert child.stop() == 0
    assert "101 samples" in child.log
