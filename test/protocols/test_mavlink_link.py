"""What an autopilot is sent, as pymavlink reads it."""

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from imu_cal_nav.protocols.decoder import Decoder
from imu_cal_nav.protocols.settings import DeviceSettings

PX4, ARDUPILOT = mavlink.MAV_AUTOPILOT_PX4, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA


class Vehicle:
    """System 7, which runs in steps of 10 ms."""

    def __init__(self, autopilot, kind=mavlink.MAV_TYPE_QUADROTOR, answer=None, version_1=False):
        self.link = mavlink.MAVLink(None, srcSystem=7, srcComponent=1)
        self.heartbeat = self.link.heartbeat_encode(kind, autopilot, 0, 0, 3)
        self.answer, self.version_1 = answer, version_1
        self.decoder, self.step = Decoder(DeviceSettings()), 0

    def say(self, message):
        self.decoder.feed(message.pack(self.link, force_mavlink1=self.version_1))

    def run(self, seconds, imu_rate=0, alive=True):
        """Return what it is sent."""
        heard = []
        for step in range(self.step, self.step + seconds * 100):
            if alive and step % 100 == 0:
                self.say(self.heartbeat)
            if imu_rate and step % (100 // imu_rate) == 0:
                self.say(self.link.raw_imu_encode(step * 10_000, *[0] * 9))
            data = self.decoder.device.requests(step / 100, 50) if self.decoder.device else b""
            for message in self.link.parse_buffer(data) or []:
                heard.append(message)
                if message.get_type() == "COMMAND_LONG" and self.answer is not None:
                    self.say(self.link.command_ack_encode(message.command, self.answer))
        self.step += seconds * 100
        return heard


def of_type(messages, name):
    return [message for message in messages if message.get_type() == name]


def asked_for(messages):
    return [round(command.param1) for command in of_type(messages, "COMMAND_LONG")]


@pytest.mark.parametrize(
    ("autopilot", "intervals"),
    [
        (PX4, {105: 20_000, 24: 200_000, 2: 10**6}),
        (ARDUPILOT, {27: 20_000, 24: 200_000, 29: 200_000, 2: 10**6}),
    ],
)
def test_a_silent_autopilot_gets_heartbeats_and_requests_and_nothing_else(autopilot, intervals):
    heard = Vehicle(autopilot, answer=mavlink.MAV_RESULT_ACCEPTED).run(10)
    beats, commands = of_type(heard, "HEARTBEAT"), of_type(heard, "COMMAND_LONG")
    assert (len(beats), len(beats) + len(commands)) == (10, len(heard))
    assert {(m.get_srcSystem(), m.type, m.autopilot, m.base_mode) for m in beats} == {(7, 18, 8, 0)}
    assert {(m.command, m.target_system, m.target_component) for m in commands} == {(511, 7, 1)}
    assert {m.param1: m.param2 for m in commands} == intervals
    assert [m.get_seq() for m in heard] == list(range(len(heard)))


def test_a_stream_that_is_fast_enough_is_not_slowed():
    assert set(asked_for(Vehicle(ARDUPILOT).run(10, imu_rate=100))) == {24, 29, 2}


def test_a_slow_stream_is_asked_for_three_times_and_again_after_a_restart():
    vehicle = Vehicle(ARDUPILOT, answer=mavlink.MAV_RESULT_ACCEPTED)
    assert asked_for(vehicle.run(30, imu_rate=2)).count(27) == 3
    assert not asked_for(vehicle.run(10, imu_rate=2) + vehicle.run(2, imu_rate=2, alive=False))
    vehicle.run(5, alive=False)
    assert 27 in asked_for(vehicle.run(4, imu_rate=2))


def test_an_old_copter_is_asked_by_group_in_its_own_version():
    heard = Vehicle(ARDUPILOT, answer=mavlink.MAV_RESULT_UNSUPPORTED, version_1=True).run(6)
    requests = of_type(heard, "REQUEST_DATA_STREAM")
    assert {m.req_stream_id: m.req_message_rate for m in requests} == {1: 50, 2: 5, 12: 1}
    assert {m.get_msgbuf()[0] for m in heard} == {0xFE}


@pytest.mark.parametrize("kind", [mavlink.MAV_TYPE_FIXED_WING, mavlink.MAV_TYPE_GROUND_ROVER])
def test_a_vehicle_that_would_store_a_groups_rate_is_not_asked_by_group(kind):
    heard = Vehicle(ARDUPILOT, kind, answer=mavlink.MAV_RESULT_UNSUPPORTED).run(10)
    assert asked_for(heard) and not of_type(heard, "REQUEST_DATA_STREAM")


def test_a_gimbal_is_asked_for_nothing():
    heard = Vehicle(mavlink.MAV_AUTOPILOT_INVALID, mavlink.MAV_TYPE_GIMBAL).run(20)
    assert {message.get_type() for message in heard} == {"HEARTBEAT"}


@given(st.lists(st.integers(0, 2000), max_size=20))
@example([180, 181, 360, 540, 720, 721, 1029] * 5)
def test_corrections_are_put_together_by_the_rule_of_gps_rtcm_data(sizes):
    device = Decoder(DeviceSettings(protocol="mavlink")).device
    parser, sequence = mavlink.MAVLink(None), 0
    for size in sizes:
        rtcm, flushed, parts = bytes(k % 251 for k in range(size)), b"", []
        for message in parser.parse_buffer(device.corrections(rtcm)) or []:
            assert message.flags >> 1 == sequence % 32 << 2 | len(parts)
            parts.append(bytes(message.data[: message.len]))
            if not message.flags & 1 or message.len < 180 or len(parts) == 4:
                flushed, parts, sequence = flushed + b"".join(parts), [], sequence + 1
        assert flushed == rtcm
