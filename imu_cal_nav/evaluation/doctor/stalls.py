"""Stretches in which the IMU's samples are repeats or straight-line fills, not measurements."""

import numpy as np

from imu_cal_nav.core.arrays import runs
from imu_cal_nav.core.samples import NS_PER_S, ImuSeries, concatenate
from imu_cal_nav.evaluation.doctor.findings import Report, duration

_SILENT_SHARE = 1e-3  # of the usual power in the second differences
_LEAST_NOISE = 1e-3**2  # (m/s²)²: a quieter accelerometer is simulated, and may well repeat
_SHORTEST_NS, _FEWEST_ROWS = NS_PER_S // 8, 4  # shorter spells happen by chance
_KINK_ROWS, _BEFORE_ROWS = 2, 30  # at the start of a spell, and those that show the noise before it
_MOST_KEPT_ROWS = 100_000


class Stalls:
    """A real sensor always has noise. Repeats and fills have none, on any axis."""

    def __init__(self) -> None:
        self._lengths_ns: dict[int, int] = {}  # by the row at which each starts
        self._tail: ImuSeries | None = None
        self._first_row = 0  # of the tail

    def add(self, chunk: ImuSeries) -> None:
        """Take in the next samples. A stall may span chunks."""
        imu = ImuSeries(chunk.stamp_ns, chunk.gyro, chunk.accel)
        imu = concatenate([self._tail, imu]) if self._tail else imu
        with np.errstate(invalid="ignore", over="ignore"):
            power = np.diff(np.hstack([imu.gyro, imu.accel]), 2, axis=0) ** 2
        sane = np.isfinite(power).all(axis=1)
        usual = power[sane].mean(axis=0) if sane.any() else 0.0
        silent = np.asarray((power <= _SILENT_SHARE * usual).all(axis=1))
        spells = np.column_stack(runs(silent))
        for start, end in spells[spells[:, 1] - spells[:, 0] >= _FEWEST_ROWS]:
            length_ns = int(imu.stamp_ns[end + 1] - imu.stamp_ns[start])
            if length_ns < _SHORTEST_NS or start < _BEFORE_ROWS + _KINK_ROWS:
                continue
            # Rest after heavy vibration is also quiet, but its noise does not stop all at once.
            before = power[start - _KINK_ROWS - _BEFORE_ROWS : start - _KINK_ROWS].mean(axis=0)
            stops = (power[start:end].mean(axis=0) <= _SILENT_SHARE * before).all()
            if stops and before[3:].sum() > _LEAST_NOISE:
                self._lengths_ns[self._first_row + int(start)] = length_ns
        open_from = spells[-1, 0] if len(silent) and silent[-1] else len(silent)
        kept_from = max(open_from - _BEFORE_ROWS - _KINK_ROWS, len(imu) - _MOST_KEPT_ROWS, 0)
        self._tail, self._first_row = imu[kept_from:], self._first_row + int(kept_from)

    def check(self, report: Report) -> None:
        """Report them, if there are any."""
        report.measured["imu_stalls"] = len(self._lengths_ns)
        if self._lengths_ns:
            row = max(self._lengths_ns, key=self._lengths_ns.__getitem__)
            report.problem(
                "stalls",
                f"the IMU's samples are repeated or filled in {len(self._lengths_ns)} time(s), the "
                f"longest for {duration(self._lengths_ns[row])} from sample {row + 1}; fusion "
                "loses that motion, so check the driver, the cable and any resampling",
            )
