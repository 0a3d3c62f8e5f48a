"""The node behind `calibrate --live --method magnetometer`. It keeps all that comes in a table."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from sensor_msgs.msg import Imu, MagneticField

from imu_cal_nav.calibration.magnetometer.guide import MagnetometerGuide
from imu_cal_nav.core.samples import MagneticSeries
from imu_cal_nav.nodes.common.messages import stamp_ns_of, xyz
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.tools.guiding import GuidingNode, naming

_HEADER = "t [ns],gx,gy,gz,ax,ay,az,mx,my,mz\n"


class GuidedMagnetometerNode(GuidingNode):
    """The IMU is optional."""

    def __init__(
        self,
        process: Process,
        field_topic: str,
        imu_topic: str,
        path: Path,
        guide: MagnetometerGuide,
        say: Callable[[str], None],
    ) -> None:
        super().__init__(process, path, guide, say)
        self._readings: list[tuple[int, tuple[float, ...]]] = []
        with naming(field_topic, imu_topic):
            self.input = self.subscribe(MagneticField, field_topic, self._on_field, required=True)
            self.subscribe(Imu, imu_topic, self._on_imu)
        self._file = path.open("x", encoding="ascii")
        self._file.write(_HEADER)

    def store(self) -> MagneticSeries | None:
        """Flush the table."""
        self._file.flush()
        readings, self._readings = self._readings, []
        if not readings:
            return None
        stamps, fields = map(np.array, zip(*readings, strict=True))
        return MagneticSeries(stamps, fields)

    def close(self) -> None:
        """Write what is left."""
        self._file.close()
        super().close()

    def _on_field(self, message: MagneticField) -> None:
        stamp_ns, field = stamp_ns_of(message) or self.now_ns(), xyz(message.magnetic_field)
        self._readings.append((stamp_ns, field))
        self._file.write(f"{stamp_ns},,,,,,,{','.join(map(str, field))}\n")

    def _on_imu(self, message: Imu) -> None:
        values = *xyz(message.angular_velocity), *xyz(message.linear_acceleration)
        stamp_ns = stamp_ns_of(message) or self.now_ns()
        self._file.write(f"{stamp_ns},{','.join(map(str, values))},,,\n")
