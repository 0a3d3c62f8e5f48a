"""The node behind `calibrate --live`: it stores every sample and passes it to the guide."""

import math
import time
from collections.abc import Callable
from pathlib import Path

from rclpy.exceptions import InvalidTopicNameException
from sensor_msgs.msg import Temperature

from imu_cal_nav.calibration.guide import Guide
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import Settings
from imu_cal_nav.nodes.common.cdr import ImuSample
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.recordings.imu_log import ImuLogWriter, pack_row, series_of_rows

WRITE_PERIOD_S = 0.25
GIVE_UP_S = 15.0  # of silence, after samples have come


class GuidedNode(BaseNode[Settings]):
    """Stops its process when the guide is satisfied or the samples end."""

    NAME = "guided_calibration"

    def __init__(
        self,
        process: Process,
        imu_topic: str,
        temperature_topic: str,
        path: Path,
        guide: Guide,
        say: Callable[[str], None],
    ) -> None:
        super().__init__(process)
        self._path, self._guide, self._say = path, guide, say
        self._rows: list[bytes] = []
        self._temperature = math.nan
        self._heard_at = math.inf
        try:
            self.input = self.subscribe_imu(imu_topic, self._on_sample)
            self.subscribe(Temperature, temperature_topic, self._on_temperature)
        except (InvalidTopicNameException, RuntimeError) as error:
            raise InputError(f"{imu_topic} or {temperature_topic} is not a topic's name") from error
        self._writer = ImuLogWriter(path)
        self.every(WRITE_PERIOD_S, self._advance)

    def close(self) -> None:
        """Write what is left. A file with no sample is removed."""
        self._store()
        self._writer.close()
        if not self.input.count:
            self._path.unlink()

    def _on_temperature(self, message: Temperature) -> None:
        self._temperature = message.temperature

    def _on_sample(self, sample: ImuSample) -> None:
        if self.input.count == 1:
            self._writer.begin(sample.frame_id)
        stamp_ns = sample.stamp_ns or self.now_ns()  # some drivers leave it zero
        self._rows.append(pack_row(stamp_ns, *sample.gyro, *sample.accel, self._temperature))

    def _store(self) -> bytes:
        rows, self._rows = self._rows, []
        if rows:
            self._writer.append(rows)
        return b"".join(rows)

    def _advance(self) -> None:
        if rows := self._store():
            self._heard_at = time.monotonic()
            for line in self._guide.add(series_of_rows(rows)):
                self._say(line)
        elif time.monotonic() - self._heard_at > GIVE_UP_S:
            self._heard_at = math.inf
            self._say(f"{self.input.topic} has ended; calibrating from what came.")
            self.process.stop()
        if self._guide.done:
            self.process.stop()
