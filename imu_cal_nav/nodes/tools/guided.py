"""The node behind `calibrate --live`: it stores every sample and passes it to the guide."""

import math
from collections.abc import Callable
from pathlib import Path

from sensor_msgs.msg import Temperature

from imu_cal_nav.calibration.guide import Guide
from imu_cal_nav.core.samples import ImuSeries
from imu_cal_nav.nodes.common.cdr import ImuSample
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.tools.guiding import GuidingNode, naming
from imu_cal_nav.recordings.imu_log import ImuLogWriter, pack_row, series_of_rows


class GuidedNode(GuidingNode):
    """Keeps the samples in an Allan recorder's file."""

    def __init__(
        self,
        process: Process,
        imu_topic: str,
        temperature_topic: str,
        path: Path,
        guide: Guide,
        say: Callable[[str], None],
    ) -> None:
        super().__init__(process, path, guide, say)
        self._rows: list[bytes] = []
        self._temperature = math.nan
        with naming(imu_topic, temperature_topic):
            self.input = self.subscribe_imu(imu_topic, self._on_sample)
            self.subscribe(Temperature, temperature_topic, self._on_temperature)
        self._writer = ImuLogWriter(path)

    def store(self) -> ImuSeries | None:
        """Append the new samples to the file."""
        rows, self._rows = self._rows, []
        if not rows:
            return None
        self._writer.append(rows)
        return series_of_rows(b"".join(rows))

    def close(self) -> None:
        """Write what is left."""
        self.store()
        self._writer.close()
        super().close()

    def _on_temperature(self, message: Temperature) -> None:
        self._temperature = message.temperature

    def _on_sample(self, sample: ImuSample) -> None:
        if self.input.count == 1:
            self._writer.begin(sample.frame_id)
        stamp_ns = sample.stamp_ns or self.now_ns()  # some drivers leave it zero
        self._rows.append(pack_row(stamp_ns, *sample.gyro, *sample.accel, self._temperature))
