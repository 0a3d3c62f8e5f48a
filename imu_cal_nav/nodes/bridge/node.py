"""The bridge node: a device's bytes, or another driver's topics, to standard messages."""

import threading
import time
from collections.abc import Iterable
from pathlib import Path

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.nodes.bridge.corrections import CorrectionsInput
from imu_cal_nav.nodes.bridge.health import Health
from imu_cal_nav.nodes.bridge.outputs import BridgeOutputs
from imu_cal_nav.nodes.bridge.px4 import Px4Topics
from imu_cal_nav.nodes.bridge.readers import DeviceReader, FileReader, Outlet, Reader
from imu_cal_nav.nodes.bridge.settings import DEFAULT_FRAME, PX4_FRAME, BridgeSettings
from imu_cal_nav.nodes.bridge.sources import serial_ports, source_for
from imu_cal_nav.nodes.bridge.topic import TopicMender
from imu_cal_nav.nodes.common.cdr import ImuSample
from imu_cal_nav.nodes.common.diagnostics import OK, Status
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.protocols.capture import device_notes, unused_units_note
from imu_cal_nav.protocols.readings import Reading

_TOPIC, _PX4, _FILE = "topic:", "px4:", "file://"
_MOST_WAITING = 50_000  # readings not yet published; beyond this the source must wait


class BridgeNode(BaseNode[BridgeSettings]):
    """Publishes one device."""

    NAME = "bridge"
    SETTINGS = BridgeSettings

    def __init__(self, process: Process, name: str = "") -> None:
        super().__init__(process, name)
        port = self.settings.port
        if not port:
            raise InputError(f"name the device with -p port:=/dev/ttyUSB0; {serial_ports()}")
        frame = PX4_FRAME if port.startswith(_PX4) else DEFAULT_FRAME
        self._outputs = BridgeOutputs(self, self.settings, frame)
        self._px4: Px4Topics | None = None
        self._reader: Reader | None = None
        self._thread = threading.Thread(target=self._read, name="bridge reader", daemon=True)
        self._delivered = self._published = 0
        self._said: set[str] = set()
        if port.startswith(_TOPIC):
            self._mender = TopicMender(self.settings, self.now_ns)
            self._health = Health(self._mender.sampler, self._mender.stamper)
            self._subscribe_to_driver(port.removeprefix(_TOPIC).removeprefix("//"))
        elif port.startswith(_PX4):
            self._px4 = Px4Topics(self, self._outputs.publish)
            self._health = Health(self._px4.sampler, self._px4.stamper)
            self._px4.subscribe(port.removeprefix(_PX4))
        else:
            self._reader = reader = self._reader_for(port)
            self._health = Health(reader.sampler, reader.stamper, reader)
            if isinstance(reader, DeviceReader):
                self._corrections = CorrectionsInput(self, reader.corrections.append)

    def _subscribe_to_driver(self, topic: str) -> None:
        try:
            resolved = self.resolve_topic_name(topic)
        except Exception as error:  # rclpy's type for this is private
            raise InputError(f"port: {topic!r} is not a valid topic name") from error
        if resolved == self._outputs.imu.topic:
            raise InputError(
                f"port: {resolved} is the bridge's own output; remap the driver's topic to "
                "another name, and give that"
            )
        self.subscribe_imu(topic, self._on_driver_sample)

    def _reader_for(self, port: str) -> Reader:
        simulated = self.get_parameter("use_sim_time").value
        now_ns = self.now_ns if simulated else time.time_ns
        outlet = Outlet(now_ns, self._deliver, self._outputs.has_subscriber)
        path = Path(port.removeprefix(_FILE)).expanduser()
        if path.is_file():
            return FileReader(str(path), self.settings, outlet)
        if port.startswith(_FILE) or path.is_dir():
            raise InputError(f"port: {path} is not a file")
        return DeviceReader(source_for(port, self.settings.baud), self.settings, outlet)

    def start(self) -> None:
        """Start to read."""
        if self._reader:
            self._thread.start()

    def close(self) -> None:
        """Let go of the device."""
        if self._reader and self._thread.is_alive():
            self._reader.stopping.set()
            self._thread.join(timeout=5)  # a name lookup cannot be interrupted

    def _read(self) -> None:
        assert self._reader is not None
        try:
            self._reader.run()
        except Exception as error:  # a node that has silently stopped reading is worse than none
            self.process.stop(error)

    def _deliver(self, readings: list[Reading]) -> None:
        assert self._reader is not None
        self._delivered += len(readings)
        self.process.call_soon(self._publish, readings)
        while self._delivered - self._published > _MOST_WAITING:
            if self._reader.stopping.wait(0.01):
                return

    def _publish(self, readings: list[Reading]) -> None:
        for reading in readings:
            self._outputs.publish(reading)
        self._published += len(readings)

    def _on_driver_sample(self, sample: ImuSample) -> None:
        mended = self._mender.mend(sample)
        if mended and self._outputs.can_stamp(mended.stamp_ns):
            self._outputs.imu.send(mended)

    def diagnose(self) -> Iterable[Status]:
        """Report on the device, and log what the user should know."""
        key, status = self._health.check()
        if status.level != OK:
            self.warn(status.message, key=key)
        if self._reader:
            self._log_news(self._reader)
        if isinstance(self._reader, DeviceReader) and self._reader.takes_corrections:
            self._corrections.listen()
        if self._px4:
            self._warn_once(self._px4.sampler.notes_by_subject())
        return [status]

    def _log_news(self, reader: Reader) -> None:
        protocol, stamper = reader.decoder.protocol, reader.stamper
        notes = device_notes(reader.decoder, reader.sampler)
        if reader.idle and self._is_new(reader.idle):
            self.get_logger().info(reader.idle)
        if protocol and reader.decoder.counts()["frames"]:
            if self._is_new(protocol):
                self.get_logger().info(f"reading {protocol} from {reader.name}")
            notes |= {note: note for note in unused_units_note(self.settings, protocol)}
        disagrees = self.settings.stamps == "auto" and not stamper.uses_gnss
        if disagrees and stamper.host_lead_ns is not None and isinstance(reader, DeviceReader):
            notes["clock"] = (
                f"the host's clock is {stamper.host_lead_ns / NS_PER_S:+.3f} s from GNSS time, so "
                "stamps follow the host; synchronise it (chrony), or set stamps to gnss"
            )
        self._warn_once(notes)

    def _warn_once(self, notes: dict[str, str]) -> None:
        for key, note in notes.items():
            if self._is_new(key):
                self.get_logger().warning(note)

    def _is_new(self, key: str) -> bool:
        new = key not in self._said
        self._said.add(key)
        return new
