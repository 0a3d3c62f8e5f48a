"""The node behind `calibrate --live --method magnetometer`. It keeps all that comes in a table."""

import math
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from rclpy.exceptions import InvalidTopicNameException
from sensor_msgs.msg import Imu, MagneticField

from imu_cal_nav.calibration.magnetometer.guide import MagnetometerGuide
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import MagneticSeries
from imu_cal_nav.core.settings import Settings
from imu_cal_nav.nodes.common.messages import stamp_ns_of, xyz
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.tools.guided import GIVE_UP_S, WRITE_PERIOD_S

_HEADER = "t [ns],gx,gy,gz,ax,ay,az,mx,my,mz\n"


class GuidedMagnetometerNode(BaseNode[Settings]):
    """Stops its process when the guide is satisfied or the readings end. The IMU is optional."""

    NAME = "guided_calibration"

    def __init__(
        self,
        process: Process,
        field_topic: str,
        imu_topic: str,
        path: Path,
        guide: MagnetometerGuide,
        say: Callable[[str], None],
    ) -> None:
        super().__init__(process)
        self._path, self._guide, self._say = path, guide, say
        self._readings: list[tuple[int, tuple[float, ...]]] = []
        self._heard_at = math.inf
        try:
            self.input = self.subscribe(MagneticField, field_topic, self._on_field, required=True)
            self.subscribe(Imu, imu_topic, self._on_imu)
        except (InvalidTopicNameException, RuntimeError) as error:
            raise InputError(f"{field_topic} or {imu_topic} is not a topic's name") from error
        self._file = path.open("x", encoding="ascii")
        self._file.write(_HEADER)
        self.every(WRITE_PERIOD_S, self._advance)

    def close(self) -> None:
        """Write what is left. A file with no reading is removed."""
        self._file.close()
        if not self.input.count:
            self._path.unlink()

    def _on_field(self, message: MagneticField) -> None:
        stamp_ns, field = stamp_ns_of(message) or self.now_ns(), xyz(message.magnetic_field)
        self._readings.append((stamp_ns, field))
        self._file.write(f"{stamp_ns},,,,,,,{','.join(map(str, field))}\n")

    def _on_imu(self, message: Imu) -> None:
        values = *xyz(message.angular_velocity), *xyz(message.linear_acceleration)
        stamp_ns = stamp_ns_of(message) or self.now_ns()
        self._file.write(f"{stamp_ns},{','.join(map(str, values))},,,\n")

    def _advance(self) -> None:
        self._file.flush()
        if self._readings:
            stamps, fields = map(np.array, zip(*self._readings, strict=True))
            self._readings, self._heard_at = [], time.monotonic()
            for line in self._guide.add(MagneticSeries(stamps, fields)):
                self._say(line)
        elif time.monotonic() - self._heard_at > GIVE_UP_S:
            self._heard_at = math.inf
            self._say(f"{self.input.topic} has ended; calibrating from what came.")
            self.process.stop()
        if self._guide.done:
            self.process.stop()
