"""What every node gets from the shared runtime, over DDS."""

import signal
import sys
from pathlib import Path

import pytest

pytest.importorskip("rclpy")

from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu

from imu_cal_nav.nodes.common.cdr import ImuSample, decode_imu, encode_imu
from imu_cal_nav.nodes.common.diagnostics import ERROR
from imu_cal_nav.nodes.common.messages import stamp_ns_of, time_message

EXAMPLE = Path(__file__).with_name("example_node.py")
# Humble has no EventsExecutor, and does not report new readers.
WITHOUT_EVENTS = (
    "import runpy, sys, rclpy.node, rclpy.executors;"
    "sys.modules['rclpy.experimental'] = sys.modules['rclpy.event_handler'] = None;"
    f"runpy.run_path({str(EXAMPLE)!r}, run_name='__main__')"
)


def start(ros, *ros_args, events=True):
    program = [EXAMPLE] if events else ["-c", WITHOUT_EVENTS]
    return ros.spawn(sys.executable, *program, "--ros-args", *ros_args)


def sample(stamp_ns):
    return encode_imu(ImuSample(stamp_ns, "imu", (1.0, 2.0, 3.0), (0.0, 0.0, 9.8)))


@pytest.mark.parametrize("events", [True, False])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_samples_flow_from_a_best_effort_publisher_and_a_signal_ends_cleanly(ros, events, number):
    child = start(ros, "-p", "gain:=2", events=events)
    received = ros.collect(Imu, "imu/out")
    publisher = ros.publisher(Imu, "imu/in", best_effort=True)
    ros.settle()
    for stamp_ns in range(100):
        publisher.publish(sample(stamp_ns))
    ros.wait_until(lambda: len(received) == 100)
    assert [stamp_ns_of(message) for message in received] == list(range(100))
    assert received[0].angular_velocity.z == 6.0
    assert child.stop(number) == 0
    assert "closed" in child.log
    assert "Traceback" not in child.log


@pytest.mark.parametrize(
    ("rule", "complaint"),
    [
        ("gain:=11", "gain must be finite and from 0 to 10"),
        ("gain:=high", "gain must be a number"),
        ("gian:=2", "did you mean 'gain'"),
        ("offset:=[1.0, 2.0]", "list of 3"),
        ("offset:=[1, 2.5, 0]", "decimal point"),
        ("use_sim_time:=3", "use_sim_time"),
    ],
)
def test_a_bad_parameter_gives_one_line_and_status_2(ros, rule, complaint):
    child = start(ros, "-p", rule)
    assert child.wait() == 2
    assert complaint in child.log
    assert len(child.log.splitlines()) == 1


def test_a_misspelt_name_in_a_file_is_a_warning(ros, tmp_path):
    (tmp_path / "p.yaml").write_text("/**:\n  ros__parameters: {gian: 2, wheel_radius: 0.1}\n")
    child = start(ros, "--params-file", "p.yaml")
    ros.wait_for_log(child, "did you mean 'gain'")
    assert "wheel_radius" not in child.log


def test_parameters_change_only_if_the_node_takes_them(ros):
    start(ros)
    assert ros.set_parameter("gain", "gain", 3).successful
    assert ros.set_parameter("gain", "gain", 7.0).reason == "seven is unlucky"
    assert "from 0 to 10" in ros.set_parameter("gain", "gain", -1.0).reason
    assert not ros.set_parameter("gain", "offset", [1.0, 2.0, 3.0]).successful
    assert ros.diagnostic("gain")[1] == {"gain": "3"}


def test_a_silent_input_is_named_once_with_the_remedy_even_without_a_clock(ros):
    child = start(ros, "-p", "use_sim_time:=true")
    ros.publisher(Imu, "/xsens/imu", readers=0)
    for _ in range(2):
        status, _ = ros.diagnostic("gain: /imu/in", lambda status, _: status.level == ERROR)
    assert "-r imu/in:=/xsens/imu" in status.message
    assert child.log.count("nothing received on /imu/in") == 1

    clock = ros.publisher(Clock, "/clock")
    ros.settle()
    clock.publish(Clock(clock=time_message(42)))
    ros.wait_until(lambda: ros.trigger("gain/time").message == "42")


@pytest.mark.parametrize("events", [True, False])
def test_an_error_handed_over_by_a_thread_ends_the_process(ros, events):
    child = start(ros, events=events)
    child.may_exit = True
    ros.trigger("gain/fail")
    assert child.wait() == 2
    assert child.log.endswith("error: the device caught fire\n")


def test_a_layout_that_is_not_the_expected_one_is_left_to_rclpy(ros):
    start(ros)
    received, publisher = ros.collect(Imu, "imu/out"), ros.publisher(Imu, "imu/in")
    ros.settle()
    longer = sample(7) + bytes(16)
    assert decode_imu(longer) is None
    publisher.publish(longer)
    ros.wait_until(lambda: received)
    assert (stamp_ns_of(received[0]), received[0].angular_velocity.y) == (7, 2.0)


def test_a_message_that_is_cut_short_is_dropped(ros):
    child = start(ros)
    received, publisher = ros.collect(Imu, "imu/out"), ros.publisher(Imu, "imu/in")
    ros.settle()
    publisher.publish(sample(6)[:40])
    publisher.publish(sample(7))
    ros.wait_until(lambda: received)
    assert stamp_ns_of(received[0]) == 7
    assert "a message on /imu/in is dropped" in child.log


@pytest.mark.parametrize("events", [True, False])
def test_a_reader_that_comes_late_gets_the_next_sample(ros, events):
    start(ros, events=events)
    publisher = ros.publisher(Imu, "imu/in")
    ros.diagnostic("gain")  # by now the node has found that nobody reads it
    received = ros.collect(Imu, "imu/out")
    ros.settle()
    publisher.publish(sample(7))
    ros.wait_until(lambda: received)
