"""The fastest turn in any one sample, which means and percentiles hide."""

import math

import numpy as np

from imu_cal_nav.core.samples import LARGEST_READING, NS_PER_S, ImuSeries
from imu_cal_nav.evaluation.doctor.findings import Report
from imu_cal_nav.protocols.units import IN_SI

_USUAL_RANGE_DEG_S = 2000.0  # the widest setting of most gyros
_NEAR_END = 0.97  # of the range: the tolerance of a gyro's scale


class Peak:
    """Keeps the largest rate about one axis, in the recording's own unit."""

    def __init__(self) -> None:
        self.rate, self._axis, self._stamp_ns = 0.0, "x", 0

    def add(self, chunk: ImuSeries) -> None:
        """Take in the next samples."""
        sizes = np.abs(chunk.gyro)
        sizes = np.where(sizes < LARGEST_READING, sizes, 0.0)
        row, axis = divmod(int(sizes.argmax()), 3)
        if sizes[row, axis] > self.rate:
            self.rate, self._axis = float(sizes[row, axis]), "xyz"[axis]
            self._stamp_ns = int(chunk.stamp_ns[row])

    def check(self, first_ns: int, report: Report) -> None:
        """Report a peak at the end of the range. A driver's filter leaves no pile there."""
        deg_s = math.degrees(self.rate * IN_SI[report.bridge.get("gyro_unit", "rad/s")])
        report.measured["peak_rate_deg_s"] = deg_s
        if deg_s > _NEAR_END * _USUAL_RANGE_DEG_S:
            report.note(
                "range",
                f"the gyro reaches {deg_s:,.0f} °/s on {self._axis}, at "
                f"{(self._stamp_ns - first_ns) / NS_PER_S:.1f} s; most saturate at "
                f"{_USUAL_RANGE_DEG_S:,.0f} °/s, so the attitude may be wrong after that",
            )
