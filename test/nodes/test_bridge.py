"""The bridge node on pseudo-terminals, loopback sockets, files and topics, read over DDS."""

import errno
import math
import os
import signal
import socket
import struct
import time

import numpy as np
import pytest

pytest.importorskip("rclpy")
from bridge_ports import Cable, free_port, wait_until_open
from geometry_msgs.msg import QuaternionStamped, TwistWithCovarianceStamped
from sensor_msgs.msg import Imu, MagneticField, NavSatFix, Temperature

from benchmarks import device_frames as frames
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.nodes.bridge.settings import BridgeSettings
from imu_cal_nav.nodes.bridge.sources import source_for
from imu_cal_nav.nodes.bridge.topic import TopicMender
from imu_cal_nav.nodes.common.cdr import ImuSample, encode_imu
from imu_cal_nav.nodes.common.messages import stamp_ns_of, xyz


@pytest.fixture
def cable(tmp_path):
    cable = Cable(tmp_path / "ttyIMU")
    yield cable
    cable.unplug()


def device_says(ros, text):
    return ros.diagnostic("bridge: device", lambda status, _: text in status.message)


def unplug_and_replug(ros, cable, before, after, count):
    """Return the messages of two stretches of bytes, with the cable pulled mid-frame between."""
    bridge = ros.start("bridge", {"port": cable.path, "gyro_std": 0.01, "frame_id": "imu"})
    got = ros.collect(Imu, "imu/data_raw")
    ros.settle()
    ros.wait_for_log(bridge, "does not exist: plug the device in")
    cable.plug()
    wait_until_open(ros)
    cable.send(ros, before + after[:17])
    ros.wait_until(lambda: len(got) == count, "the samples before unplugging")
    cable.unplug()
    device_says(ros, "does not exist")
    cable.plug()
    wait_until_open(ros)
    cable.send(ros, after)
    ros.wait_until(lambda: len(got) == 2 * count, "the samples after plugging in")
    _, values = ros.diagnostic("bridge: device")
    assert (values["reconnections"], values["samples"]) == ("1", str(2 * count))
    assert np.all(np.diff([stamp_ns_of(message) for message in got]) > 0)
    assert abs(stamp_ns_of(got[-1]) / 1e9 - time.time()) < 100
    assert bridge.stop(signal.SIGTERM) == 0
    assert "Traceback" not in bridge.log
    return got


def test_a_device_that_is_unplugged_and_restarts(ros, cable):
    got = unplug_and_replug(ros, cable, frames.stream("mip", 80, 900), frames.stream("mip", 80), 80)
    last = got[-1]
    assert (last.header.frame_id, xyz(last.angular_velocity)) == ("imu", frames.GYRO)
    assert xyz(last.linear_acceleration) == pytest.approx(frames.ACCEL)
    assert last.orientation_covariance[0] == -1
    assert last.angular_velocity_covariance == pytest.approx(np.eye(3).ravel() * 1e-4)
    assert not last.linear_acceleration_covariance.any()


def test_a_real_capture_across_unplugging(ros, cable, shared_data):
    data = (shared_data / "wire/xsens/1/output.bin").read_bytes()
    got = unplug_and_replug(ros, cable, data, data, 96)
    assert got[0].linear_acceleration.y == got[96].linear_acceleration.y == -7.255744934082031


def test_a_gx2_is_asked_to_send_and_a_wrong_baud_rate_is_named(ros, cable):
    cable.plug()
    bridge = ros.start("bridge", {"port": cable.path, "protocol": "3dm-gx2", "baud": 9600})
    assert ros.wait_until(cable.received, "the command").startswith(b"\xc4\xc1\x29\xcb")

    def complains():
        os.write(cable.device, b"\x00\x80\xf8")
        return "the baud rate 9600 is likely wrong" in bridge.log

    ros.wait_until(complains, "the complaint")


def test_a_further_device_gets_topics_and_a_frame_of_its_own(ros, cable):
    cable.plug()
    ros.start("bridge", {"port": cable.path, "protocol": "mip", "topic_suffix": "_2"})
    got = ros.collect(Imu, "imu/data_raw_2")
    ros.settle()
    wait_until_open(ros)
    os.write(cable.device, frames.stream("mip", 20))
    assert ros.wait_until(lambda: got)[0].header.frame_id == "imu_link_2"
    assert ros.node.count_publishers("gps/fix_2") and not ros.node.count_publishers("gps/fix")


def test_tcp_connects_again_and_publishes_fixes(ros):
    epochs = [
        frames.sentence(f"GPGGA,12000{k}.00,4807.038,N,01131.000,E,4,08,1.0,545.4,M,46.9,M,,")
        + frames.sentence(f"GPRMC,12000{k}.00,A,4807.038,N,01131.000,E,10.0,0.0,010324,,")
        + frames.sentence("GPHDT,0.0,T")
        for k in range(4)
    ]
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(120)
        port = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        ros.start("bridge", {"port": port, "stamps": "gnss"})
        fixes = ros.collect(NavSatFix, "gps/fix")
        velocities = ros.collect(TwistWithCovarianceStamped, "gps/vel")
        headings = ros.collect(QuaternionStamped, "gps/heading")
        ros.settle()
        for half in (epochs[:2], epochs[2:]):
            with server.accept()[0] as connection:
                connection.sendall(b"".join(half))
        ros.wait_until(lambda: len(fixes) == len(velocities) == len(headings) == 4, "four epochs")
    assert [stamp_ns_of(fix) for fix in fixes] == [(1_709_294_400 + k) * 10**9 for k in range(4)]
    fix, twist = fixes[-1], velocities[-1].twist
    assert (fix.latitude, fix.altitude, fix.status.status) == pytest.approx((48.1173, 592.3, 2))
    assert fix.position_covariance[::4] == pytest.approx([4e-4, 4e-4, 16e-4])
    assert (*xyz(twist.twist.linear), twist.covariance[14]) == pytest.approx((0, 5.144444, 0, 1e6))
    assert headings[-1].quaternion.z == pytest.approx(math.sqrt(0.5))


@pytest.mark.parametrize(
    ("scheme", "kind"), [("udp", socket.SOCK_DGRAM), ("tcp-listen", socket.SOCK_STREAM)]
)
def test_it_listens_on_loopback(ros, scheme, kind):
    port = free_port(kind)
    bridge = ros.start("bridge", {"port": f"{scheme}://:{port}"})
    got = ros.collect(Imu, "imu/data_raw")
    ros.settle()
    wait_until_open(ros)
    with socket.socket(type=kind) as device:
        device.connect(("127.0.0.1", port))
        device.sendall(frames.stream("witmotion", 30))
    ros.wait_until(lambda: len(got) == 30, "the samples")
    ros.wait_for_log(bridge, f"reading witmotion from {scheme}://127.0.0.1:{port}")


def test_a_file_plays_at_its_own_pace_with_its_other_sensors(ros, tmp_path):
    payloads = (
        struct.pack("<Q11f", k * 10**7, *frames.ACCEL, *frames.GYRO, 0.2, 0.1, 0.4, 21.5, 101.3)
        for k in range(400)
    )
    path = tmp_path / "capture.bin"
    path.write_bytes(b"".join(frames.vectornav({0: 0x0601}, payload) for payload in payloads))
    bridge = ros.start("bridge", {"port": path, "axes": "x,-y,-z"})
    device_says(ros, "will play when")
    began = time.monotonic()
    got = ros.collect(Imu, "imu/data_raw", wait=False)
    fields = ros.collect(MagneticField, "imu/mag", wait=False)
    temperatures = ros.collect(Temperature, "imu/temperature", wait=False)
    ros.wait_for_log(bridge, "played to its end")
    assert time.monotonic() - began > 4
    ros.wait_until(lambda: len(got) > 100 and fields and temperatures, "the messages")
    assert set(np.diff([stamp_ns_of(message) for message in got])) == {10_000_000}
    assert xyz(fields[0].magnetic_field) == pytest.approx((2e-5, -1e-5, -4e-5))
    assert temperatures[0].temperature == 21.5


def test_it_mends_another_drivers_topic(ros):
    mends = {"gyro_unit": "deg/s", "accel_unit": "g", "axes": "y,x,-z", "frame_id": "imu"}
    ros.start("bridge", {"port": "topic:/driver/imu", **mends})
    got, publisher = ros.collect(Imu, "imu/data_raw"), ros.publisher(Imu, "/driver/imu")
    ros.settle()
    variances = np.diag([1.0, 4.0, 9.0]).ravel().tolist()
    for k, gyro in enumerate([(90, 0, 0), (math.nan, 0, 0), (90, 0, 0)]):
        sample = ImuSample(10**18 + k * 10**7, "ned", gyro, (0, 0, -1), variances, [math.nan] * 9)
        publisher.publish(encode_imu(sample))
    ros.wait_until(lambda: len(got) == 2, "the finite samples")
    last = got[-1]
    assert (stamp_ns_of(last), last.header.frame_id) == (10**18 + 2 * 10**7, "imu")
    assert xyz(last.angular_velocity) == pytest.approx((0, math.pi / 2, 0))
    assert xyz(last.linear_acceleration) == pytest.approx((0, 0, frames.G))
    assert np.degrees(last.angular_velocity_covariance[::4] ** 0.5) == pytest.approx([2, 1, 3])
    assert not last.linear_acceleration_covariance.any()


@pytest.mark.parametrize(
    ("values", "driver_stamp"),
    [
        ({"rate": 100}, lambda k, arrival_ns: arrival_ns),
        ({"rate": 100}, lambda k, arrival_ns: 0),
        ({"stamps": "host"}, lambda k, arrival_ns: k * 10**7),
    ],
    ids=["on arrival", "zero", "since boot"],
)
def test_a_drivers_stamps_come_out_even(values, driver_stamp):
    now = [0]
    mender, stamps = TopicMender(BridgeSettings(**values), lambda: now[0]), []
    for k in range(1000):
        now[0] = 10**18 + (k // 4 * 4 + 3) * 10**7 + k % 4 * 1000
        sample = ImuSample(driver_stamp(k, now[0]), "", (0, 0, 0), (0, 0, 9.8))
        stamps.append(mender.mend(sample).stamp_ns - 10**18)
    np.testing.assert_allclose(stamps[200:], np.arange(200, 1000) * 10**7, rtol=0, atol=50_000)


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ({}, "name the device"),
        ({"port": "topic:imu/data_raw"}, "own output"),
        ({"port": "file://absent.bin"}, "is not a file"),
    ],
)
def test_a_wrong_set_up_ends_with_one_line(ros, parameters, complaint):
    bridge = ros.start("bridge", parameters)
    assert bridge.wait() == 2
    assert complaint in bridge.log
    assert bridge.log.count("\n") == 1


@pytest.mark.parametrize(
    "port", ["tcp://127.0.0.1", "udp://:70000", "ftp://127.0.0.1:1", "udp://[:1"]
)
def test_a_malformed_address_is_refused(port):
    with pytest.raises(InputError, match="HOST"):
        source_for(port, 115200)


def test_a_forbidden_or_busy_port_gets_its_remedy(cable):
    cable.plug()
    first, second = (source_for(str(cable.path), 115200) for _ in range(2))
    first.open()
    with pytest.raises(OSError) as busy:
        second.open()
    first.close()
    assert "is in use" in second.remedy(busy.value)
    # The tests may run as root, whom no file mode stops.
    assert "dialout" in second.remedy(PermissionError(errno.EACCES, "Permission denied"))
