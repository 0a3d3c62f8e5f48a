"""The bridge's reading thread: a live device, or a capture file at its own pace."""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.nodes.bridge.outbox import Outbox
from imu_cal_nav.nodes.bridge.settings import BridgeSettings
from imu_cal_nav.nodes.bridge.sources import SerialSource, Source
from imu_cal_nav.protocols.capture import capture_readings
from imu_cal_nav.protocols.decoder import Decoder
from imu_cal_nav.protocols.readings import Reading
from imu_cal_nav.protocols.samples import Sampler
from imu_cal_nav.protocols.stamps import Stamper

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 2.0
_MOST_CORRECTIONS = 256  # messages that wait for the reading thread
_DEAD_AFTER_S = 10.0
_DISCOVERY_S = 1.0  # for the other subscribers, once the first has matched
_LONGEST_PAUSE_NS = 60 * NS_PER_S  # a longer one in a capture is a clock that was set


class Outlet(NamedTuple):
    """What a reader needs of the node. Each may be called from the reader's thread."""

    now_ns: Callable[[], int]
    deliver: Callable[[list[Reading]], None]
    has_subscriber: Callable[[], bool]


class Reader(ABC):
    """Decodes and stamps in a thread of its own, so that arrival times do not wait for ROS."""

    def __init__(self, name: str, settings: BridgeSettings, outlet: Outlet) -> None:
        self.name, self.settings, self._outlet = name, settings, outlet
        self.decoder, self.sampler = Decoder(settings), Sampler(settings)
        self.stamper = Stamper(settings.stamps, settings.latency, settings.rate)
        self.stopping = threading.Event()
        self.connected = False
        self.problem = ""  # why the device cannot be read, with the remedy
        self.idle = ""  # why no data is to be expected
        self.reconnections = self.receiver_epochs = 0

    @abstractmethod
    def run(self) -> None:
        """Read until `stopping` is set."""

    def _hand_over(self, readings: list[Reading]) -> None:
        if readings:
            self.receiver_epochs += sum(reading.fix is not None for reading in readings)
            self.stamper.stamp(readings, self.sampler.has_own_clock)
            self._outlet.deliver(readings)


class DeviceReader(Reader):
    """Reads a source, and opens it again with back-off whenever it goes away."""

    def __init__(self, source: Source, settings: BridgeSettings, outlet: Outlet) -> None:
        super().__init__(source.name, settings, outlet)
        self.source = source
        self.outbox = Outbox(source.write)
        self.correction_bytes = 0
        # Another thread appends RTCM here.
        self.corrections: deque[bytes] = deque(maxlen=_MOST_CORRECTIONS)

    @property
    def takes_corrections(self) -> bool:
        """Whether RTCM may be sent. To another device its bytes could be commands."""
        device = self.decoder.device
        return bool(device and device.takes_corrections and not self.settings.listen_only)

    def run(self) -> None:
        """Keep the source open."""
        retry_s = _FIRST_RETRY_S
        while not self.stopping.is_set():
            bytes_before = self.decoder.byte_count
            try:
                self._session()
            finally:
                self.connected = False
                self.source.close()
            self._feed(b"", last=True)
            self.stamper.restart()
            if self.decoder.byte_count > bytes_before:
                retry_s = _FIRST_RETRY_S
                self.reconnections += 1
            if self.problem:
                self.stopping.wait(retry_s)
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    def _session(self) -> None:
        try:
            self.source.open()
        except OSError as error:
            self.problem = self.source.remedy(error)
            return
        self.problem, self.connected = "", True
        try:
            self._read()
        except OSError as error:
            self.problem = f"lost {self.name} ({error.strerror or error}); reconnecting"

    def _read(self) -> None:
        heard_at = time.monotonic()
        self.corrections.clear()
        self.outbox.clear()
        may_be_midway = isinstance(self.source, SerialSource)
        while not self.stopping.is_set():
            if data := self.source.read():
                if may_be_midway:
                    self.decoder.join_midway()
                self._feed(data)
                heard_at = time.monotonic()
            elif self.source.reopens_when_silent and time.monotonic() - heard_at > _DEAD_AFTER_S:
                return
            may_be_midway = False
            self._talk()

    def _talk(self) -> None:
        """This is the only place where anything is sent to a device."""
        device = self.decoder.device
        if device is None or self.settings.listen_only:
            return
        self.outbox.add(device.requests(time.monotonic(), self.settings.request_rate))
        while self.corrections:
            rtcm = self.corrections.popleft()
            if device.takes_corrections:
                self.correction_bytes += len(rtcm)
                self.outbox.add(device.corrections(rtcm))
        self.outbox.flush()

    def _feed(self, data: bytes, last: bool = False) -> None:
        readings = self.decoder.feed(data, self._outlet.now_ns(), last)
        self._hand_over([self.sampler.prepare(reading) for reading in readings])


class FileReader(Reader):
    """Replays a capture as if the device were plugged in now."""

    def run(self) -> None:
        """Wait for someone to listen, since a short capture would be over before that."""
        self.idle = f"{self.name} will play when a topic has a subscriber"
        while not self._outlet.has_subscriber():
            if self.stopping.wait(0.05):
                return
        self.stopping.wait(_DISCOVERY_S)
        self.idle = ""
        self._play()
        self.idle = f"{self.name} has been played to its end"

    def _play(self) -> None:
        start_ns, started_at = self._outlet.now_ns(), time.monotonic()
        elapsed_ns = 0
        last: tuple[bool, int] | None = None  # whether a sample set the pace, and its time
        for reading in map(self.sampler.prepare, capture_readings(self.name, self.decoder)):
            if reading.gyro and reading.clock_ns is None:
                raise InputError(f"{self.name}: its samples carry no clock; set rate to replay it")
            now_ns = reading.clock_ns if reading.gyro else self._pace_of_fix(reading)
            if now_ns is not None:
                step_ns = now_ns - last[1] if last and last[0] == bool(reading.gyro) else 0
                elapsed_ns += step_ns if 0 < step_ns < _LONGEST_PAUSE_NS else 0
                last = bool(reading.gyro), now_ns
            if self.stopping.wait(max(0.0, started_at + elapsed_ns / NS_PER_S - time.monotonic())):
                return
            reading.arrival_ns = start_ns + elapsed_ns
            self._hand_over([reading])

    def _pace_of_fix(self, reading: Reading) -> int | None:
        if reading.fix and not self.sampler.counts["samples"]:
            return reading.utc_ns or reading.clock_ns
        return None
