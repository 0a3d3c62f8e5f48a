"""All that is ever sent to an autopilot: a heartbeat, requests for streams, and corrections."""

from collections import Counter
from typing import Any

SYSTEM_TIME, GPS_RAW_INT, RAW_IMU, SCALED_PRESSURE, HIGHRES_IMU = 2, 24, 27, 29, 105

# The last of the onboard computers' numbers; mavros has the first. A ground station's heartbeat
# would keep the vehicle from noticing that it has lost the real one.
_COMPONENT = 194
_HEARTBEAT_S = 1.0
_COUNT_FOR_S = 2.0  # streams are counted for so long before the slow ones are asked for
_RESTARTED_AFTER_S = 3.0  # without a heartbeat; a restart forgets the rates
_MOST_TRIES = 3  # an autopilot may be unable to go faster, and may tell the pilot so each time
_FAST_ENOUGH = 0.75  # of the wanted rate
_SLOW_STREAMS_HZ = {GPS_RAW_INT: 5.0, SCALED_PRESSURE: 5.0, SYSTEM_TIME: 1.0}
# ArduPilot's groups of messages: raw sensors, extended status and extra 3.
_GROUP_OF = {RAW_IMU: 1, GPS_RAW_INT: 2, SYSTEM_TIME: 12}
# The MAV_TYPEs of ArduCopter. Plane and Rover would store a group's rate among their parameters.
_COPTERS = (2, 3, 4, 13, 14, 15, 29)
_FRAGMENT, _MOST_FRAGMENTS, _SEQUENCES = 180, 4, 32


class AutopilotLink:
    """Talks as a computer on board the vehicle, in the version of MAVLink that it hears."""

    def __init__(self, dialect: Any) -> None:
        self.autopilot: Any = None  # its last heartbeat
        self._dialect = dialect
        self._encoder = dialect.MAVLink(None, srcSystem=1, srcComponent=_COMPONENT)
        self._version_1 = self._takes_intervals = self._new_heartbeat = False
        self._counts: Counter[int] = Counter()
        self._tries: Counter[int] = Counter()
        self._beat_at = self._heard_at = self._counting_since = -float("inf")
        self._sequence = 0

    @property
    def is_ardupilot(self) -> bool:
        """Whether the vehicle has said that it runs ArduPilot."""
        kind = self.autopilot and self.autopilot.autopilot
        return bool(kind == self._dialect.MAV_AUTOPILOT_ARDUPILOTMEGA)

    def on_heartbeat(self, message: Any, version_1: bool) -> None:
        """Take in an autopilot's heartbeat."""
        self.autopilot, self._version_1, self._new_heartbeat = message, version_1, True
        self._encoder.srcSystem = message.get_srcSystem()

    def on_acknowledgement(self, message: Any) -> None:
        """Learn whether the autopilot knows the command for one message's interval."""
        if message.command == self._dialect.MAV_CMD_SET_MESSAGE_INTERVAL:
            self._takes_intervals |= message.result == self._dialect.MAV_RESULT_ACCEPTED

    def count(self, number: int) -> None:
        """Take in that a message has come."""
        self._counts[number] += 1

    def requests(self, now_s: float, imu_rate: float) -> bytes:
        """Return what is due."""
        messages = []
        if now_s - self._beat_at >= _HEARTBEAT_S:
            self._beat_at = now_s
            messages.append(self._heartbeat())
        present = now_s - self._heard_at < _RESTARTED_AFTER_S
        if not present:
            self._tries.clear()
            self._counts.clear()
            self._counting_since = now_s
        elif now_s - self._counting_since >= _COUNT_FOR_S:
            messages += self._ask_for_slow_streams(now_s - self._counting_since, imu_rate)
            self._counts.clear()
            self._counting_since = now_s
        if self._new_heartbeat:
            self._heard_at, self._new_heartbeat = now_s, False
        return self._packed(messages)

    def corrections(self, rtcm: bytes) -> bytes:
        """Return RTCM as GPS_RTCM_DATA. The receiver reads one stream, so any cut will do."""
        messages, most = [], _FRAGMENT * _MOST_FRAGMENTS
        for block in (rtcm[start : start + most] for start in range(0, len(rtcm), most)):
            fragmented = len(block) > _FRAGMENT
            # Fewer than four fragments must end with one that is not full, even if it is empty.
            count = min(len(block) // _FRAGMENT + 1, _MOST_FRAGMENTS) if fragmented else 1
            for index in range(count):
                part = block[index * _FRAGMENT : (index + 1) * _FRAGMENT]
                flags = fragmented | index << 1 | self._sequence << 3
                padded = part.ljust(_FRAGMENT, b"\0")
                messages.append(self._encoder.gps_rtcm_data_encode(flags, len(part), padded))
            self._sequence = (self._sequence + 1) % _SEQUENCES
        return self._packed(messages)

    def _heartbeat(self) -> Any:
        dialect = self._dialect
        kind, state = dialect.MAV_TYPE_ONBOARD_CONTROLLER, dialect.MAV_STATE_ACTIVE
        return self._encoder.heartbeat_encode(kind, dialect.MAV_AUTOPILOT_INVALID, 0, 0, state)

    def _ask_for_slow_streams(self, elapsed_s: float, imu_rate: float) -> list[Any]:
        """A stream that is fast enough is left alone, since a request could slow it down."""
        imu = RAW_IMU if self.is_ardupilot and not self._counts[HIGHRES_IMU] else HIGHRES_IMU
        wanted = {imu: imu_rate, **_SLOW_STREAMS_HZ}
        if imu == HIGHRES_IMU:  # it has the pressure
            del wanted[SCALED_PRESSURE]
        target = self.autopilot.get_srcSystem(), self.autopilot.get_srcComponent()
        by_group = self.is_ardupilot and self.autopilot.type in _COPTERS
        by_group &= not self._takes_intervals
        messages = []
        for number, rate in wanted.items():
            if self._counts[number] >= int(_FAST_ENOUGH * rate * elapsed_s):
                continue
            if self._tries[number] >= _MOST_TRIES and self._counts[imu]:
                continue
            command = self._dialect.MAV_CMD_SET_MESSAGE_INTERVAL, 0, number, round(1e6 / rate)
            messages.append(self._encoder.command_long_encode(*target, *command, 0, 0, 0, 0, 0))
            if by_group and self._tries[number] and number in _GROUP_OF:  # before ArduPilot 4.0
                request = _GROUP_OF[number], round(rate), 1
                messages.append(self._encoder.request_data_stream_encode(*target, *request))
            self._tries[number] += 1
        return messages

    def _packed(self, messages: list[Any]) -> bytes:
        frames = []
        for message in messages:
            frames.append(message.pack(self._encoder, force_mavlink1=self._version_1))
            self._encoder.seq = (self._encoder.seq + 1) % 256
        return b"".join(frames)
