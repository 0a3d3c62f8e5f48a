"""What the bridge sends to a device, on pseudo-terminals and loopback, with pymavlink listening."""

import os
import socket
import time

import pytest

pytest.importorskip("rclpy")
from bridge_ports import Cable, free_port, wait_until_open
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from sensor_msgs.msg import FluidPressure, Imu

from benchmarks import device_frames as frames
from imu_cal_nav.nodes.bridge import outbox
from imu_cal_nav.nodes.bridge.sources import source_for

RTCM = bytes(k % 251 for k in range(1029))  # as long as a message of RTCM 3 can be
GGA = frames.sentence("GPGGA,120000.00,4807.038,N,01131.000,E,1,08,1.0,545.4,M,46.9,M,,")


@pytest.fixture
def cable(tmp_path):
    cable = Cable(tmp_path / "ttyDevice")
    cable.plug()
    yield cable
    cable.unplug()


@pytest.fixture(params=["serial", "udp"])
def line(request, cable):
    """The bridge's port, and how the device writes and reads."""
    if request.param == "serial":
        yield cable.path, lambda data: os.write(cable.device, data), cable.received
        return
    with socket.socket(type=socket.SOCK_DGRAM) as device:
        device.bind(("127.0.0.1", 0))
        device.setblocking(False)
        address = "127.0.0.1", free_port(socket.SOCK_DGRAM)

        def read():
            try:
                return device.recv(4096)
            except BlockingIOError:
                return b""

        yield f"udp://:{address[1]}", lambda data: device.sendto(data, address), read


class Px4:
    """Sends a heartbeat, and its IMU only once it has been asked."""

    def __init__(self, write, read):
        self.write, self._read = write, read
        self.heard, self.imu_interval_us = [], 0
        self._link, self._beat_at = mavlink.MAVLink(self, 3, 1), 0

    def step(self):
        now = time.monotonic()
        if now - self._beat_at > 1:
            self._beat_at = now
            self._link.heartbeat_send(2, mavlink.MAV_AUTOPILOT_PX4, 0, 0, 3)
        for message in self._link.parse_buffer(self._read()) or []:
            self.heard.append(message)
            if message.get_type() == "COMMAND_LONG" and message.param1 == 105:
                self.imu_interval_us = message.param2
        if self.imu_interval_us:
            values = *frames.ACCEL, *frames.GYRO, 0.2, 0, 0.4, 95_000, 0, 0, 25
            self._link.highres_imu_send(round(now * 1e6), *values, 0x1BFF)
        return self

    def corrections(self):
        parts = (m for m in self.heard if m.get_type() == "GPS_RTCM_DATA")
        return b"".join(bytes(part.data[: part.len]) for part in parts)


def test_an_autopilot_is_asked_for_its_streams_and_gets_corrections(ros, line):
    kind = pytest.importorskip("mavros_msgs.msg").RTCM
    port, write, read = line
    ros.start("bridge", {"port": port, "request_rate": 100})
    got, pressures = ros.collect(Imu, "imu/data_raw"), ros.collect(FluidPressure, "imu/pressure")
    wait_until_open(ros)
    px4 = Px4(write, read)
    ros.wait_until(lambda: px4.step() and got and pressures, "the stream that was asked for")
    assert (px4.imu_interval_us, pressures[0].fluid_pressure) == (10_000, 95_000)
    publisher = ros.publisher(kind, "rtcm")
    ros.settle()
    publisher.publish(kind(data=RTCM))
    ros.wait_until(lambda: px4.step().corrections() == RTCM, "the corrections")
    sent = {(m.get_type(), getattr(m, "command", None)) for m in px4.heard}
    assert sent == {("HEARTBEAT", None), ("COMMAND_LONG", 511), ("GPS_RTCM_DATA", None)}


def test_listen_only_sends_nothing(ros, line):
    port, write, read = line
    bridge = ros.start("bridge", {"port": port, "listen_only": True})
    wait_until_open(ros)
    px4 = Px4(write, read)
    ros.wait_until(lambda: px4.step() and "reading mavlink" in bridge.log, "the heartbeat")
    until = time.monotonic() + 3  # requests would come after 2 s
    ros.wait_until(lambda: px4.step() and time.monotonic() > until)
    assert not px4.heard and not ros.node.count_subscribers("/rtcm")


def test_a_receiver_gets_corrections_as_they_are(ros, cable):
    kind = pytest.importorskip("rtcm_msgs.msg").Message
    ros.start("bridge", {"port": cable.path})
    wait_until_open(ros)
    cable.send(ros, GGA)
    publisher, received = ros.publisher(kind, "rtcm"), bytearray()
    ros.settle()
    for part in (RTCM, b"", RTCM[:25]):
        publisher.publish(kind(message=part))
    ros.wait_until(lambda: received.extend(cable.received()) or len(received) >= 1054, "the bytes")
    assert received == RTCM + RTCM[:25]
    ros.diagnostic("bridge: device", lambda _, values: values["rtcm_bytes"] == "1054")


def test_an_imu_gets_no_corrections(ros, cable):
    kind = pytest.importorskip("rtcm_msgs.msg").Message
    bridge = ros.start("bridge", {"port": cable.path})
    publisher = ros.publisher(kind, "rtcm", readers=0)
    wait_until_open(ros)
    cable.send(ros, frames.stream("xsens", 20))
    ros.wait_for_log(bridge, "reading xsens")
    for _ in range(2):
        publisher.publish(kind(message=RTCM))
        ros.diagnostic("bridge: device")
    assert not publisher.get_subscription_count() and not cable.received()


def test_a_full_line_drops_stale_messages_whole(cable, monkeypatch):
    source = source_for(str(cable.path), 9600)
    source.open()
    box, received = outbox.Outbox(source.write), bytearray()
    for _ in range(200):
        box.add(RTCM)
    box.flush()
    monkeypatch.setattr(outbox, "_STALE_AFTER_S", 0)
    box.flush()
    assert 0 < box.dropped < 200
    while len(received) < (200 - box.dropped) * len(RTCM):
        received += cable.received()
        box.flush()
    source.close()
    assert received == RTCM * (200 - box.dropped)
