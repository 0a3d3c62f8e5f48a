"""What the live benchmarks share: paced traffic, cheap readers, and a process's use of the machine.

They need Linux and the `ros` extra. All traffic stays on loopback, through the tests' harness.
"""

import importlib
import os
import struct
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from imu_cal_nav.core.errors import require
from imu_cal_nav.core.samples import NS_PER_S, Recording
from imu_cal_nav.profile.calibration import Calibration, Triad
from imu_cal_nav.profile.file import save_profile
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation

ROOT = Path(__file__).resolve().parents[1]
_COMPILING_S = "1200"
_DRAIN_PERIOD_S = 0.02


def harness(folder: str) -> Any:
    """Return the context manager of one DDS domain."""
    require("rclpy", "this benchmark", ".[ros]")
    os.environ.setdefault("ROS_TEST_DEADLINE_S", _COMPILING_S)
    sys.path.append(str(ROOT / "test"))
    return importlib.import_module("ros_harness").Harness(folder)


def drive(seconds: float, imu_hz: float, gnss_hz: float, latency_s: float = 0.0) -> Recording:
    """Return a car that moves off at once, so that the filter has all its work to do."""
    sensors = Sensors(imu_rate=imu_hz, gnss_rate=gnss_hz, gnss_latency=latency_s)
    return Simulation(
        vehicles.car(seconds, seed=1, rest_s=1), sensors, PRESETS["consumer"]
    ).recording


def write_profile(folder: Path) -> Path:
    """Write a profile whose calibration is slight, but is not skipped."""
    triad = Triad(matrix=np.eye(3) * 1.0001)
    profile = Profile("benchmark", Calibration(triad, triad), PRESETS["consumer"].noise)
    save_profile(folder / "imu.yaml", profile)
    return folder / "imu.yaml"


class Reader:
    """Notes each message's stamp, and when DDS received it. No executor competes for the CPU."""

    def __init__(self, ros: Any, message_type: Any, topic: str) -> None:
        self._type = message_type
        self._subscription = ros.node.create_subscription(
            message_type, topic, self._note, 100_000, raw=True
        )
        self.stamps_ns: list[int] = []
        self.received_ns: list[int] = []

    def drain(self) -> int:
        """Take what has arrived, and return the count so far."""
        while taken := self._subscription.handle.take_message(self._type, True):
            self._note(*taken)
        return len(self.stamps_ns)

    def _note(self, data: bytes, info: dict[str, int]) -> None:
        sec, nanosec = struct.unpack_from("<iI", data, 4)
        self.stamps_ns.append(sec * NS_PER_S + nanosec)
        self.received_ns.append(info["received_timestamp"])


def in_real_time(
    events: Iterable[Any], send: Callable[[Any], None], idle: Callable[[], Any], burst_s: float = 0
) -> None:
    """Send each event at its time, or with its burst. Call `idle` up to fifty times a second."""
    began_s = drained_s = first_ns = None
    for event in events:
        now_s = time.monotonic()
        if began_s is None or drained_s is None:
            began_s, drained_s, first_ns = now_s, now_s, event.time_ns
        if now_s - drained_s > _DRAIN_PERIOD_S:
            drained_s = now_s
            idle()
        due_s = (event.time_ns - first_ns) / NS_PER_S
        due_s -= due_s % burst_s if burst_s else 0.0
        if (early_s := began_s + due_s - time.monotonic()) > 0:
            time.sleep(early_s)
        send(event)


def wait_for_quiet(readers: Iterable[Reader]) -> None:
    """Return once nothing has arrived for a second."""
    counts, before = [reader.drain() for reader in readers], None
    while counts != before:
        time.sleep(1.0)
        counts, before = [reader.drain() for reader in readers], counts


def cpu_seconds(child: Any) -> float:
    """Return the CPU time of all a process's threads, those of DDS included."""
    fields = Path(f"/proc/{child.popen.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(child: Any) -> float:
    """Return a process's resident memory."""
    pages = int(Path(f"/proc/{child.popen.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
