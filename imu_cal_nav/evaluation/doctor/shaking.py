"""Heavy vibration, and readings cut off at the end of the sensor's range."""

from collections import Counter

import numpy as np
from scipy.ndimage import uniform_filter1d

from imu_cal_nav.core.samples import LARGEST_READING, Floats, ImuSeries
from imu_cal_nav.evaluation.doctor.findings import Report
from imu_cal_nav.profile.calibration import Calibration
from imu_cal_nav.protocols.units import IN_SI

_MEAN_ROWS = 7  # what departs from their mean is vibration
_BLOCK_ROWS, _MOST_BLOCKS = 100, 100_000
_UNDER_WAY = 75  # the percentile of the blocks that stands for the vehicle under way
_HEAVY = 1.5  # m/s² RMS over the three axes; cars and wings show up to 1
_NARROWEST = (2.1, 19.0)  # rad/s and m/s²: ±125 °/s and ±2 g are the narrowest ranges
_PILE = 3  # times as many samples at the extreme as at the value next to it
_RARE = 1e-3  # of the samples


def _in_si(name: str, report: Report, calibration: Calibration | None) -> float:
    """Return the factor that takes a triad's raw values to SI."""
    unit, triad = report.bridge.get(f"{name}_unit"), getattr(calibration, name, None)
    return (IN_SI[unit] if unit else 1.0) / (float(triad.scale.mean()) if triad else 1.0)


class Shaking:
    """Keeps the power of the vibration, and the two outermost values each way."""

    def __init__(self) -> None:
        self._count = 0
        self._powers: list[float] = []
        self._outermost: list[Counter[float]] = [Counter() for _ in range(12)]  # + then −, by axis

    def add(self, chunk: ImuSeries) -> None:
        """Take in the next samples, before any calibration has mixed their axes."""
        values = np.hstack([chunk.gyro, chunk.accel])
        values = values[np.abs(values).max(axis=1) < LARGEST_READING]
        self._count += len(values)
        accel = values[:, 3:]
        power = ((accel - uniform_filter1d(accel, _MEAN_ROWS, axis=0)) ** 2).sum(axis=1)
        if len(power) and len(self._powers) < _MOST_BLOCKS:
            blocks = np.array_split(power, max(1, len(power) // _BLOCK_ROWS))
            self._powers += [float(block.mean()) for block in blocks]
        for first in (0, 3):
            triad = values[:, first : first + 3]
            fresh = triad[np.diff(triad, axis=0, prepend=np.nan).any(axis=1)]
            for side, column in enumerate(fresh[:, [0, 0, 1, 1, 2, 2]].T, 2 * first):
                self._keep(side, -column if side % 2 else column)

    def _keep(self, side: int, column: Floats) -> None:
        values, counts = np.unique(column, return_counts=True)
        new = Counter(dict(zip(values[-2:].tolist(), counts[-2:].tolist(), strict=True)))
        self._outermost[side] = Counter(dict(sorted((self._outermost[side] + new).items())[-2:]))

    def check(self, report: Report, calibration: Calibration | None) -> None:
        """Report both, once the units are known."""
        gyro_si, accel_si = (_in_si(name, report, calibration) for name in ("gyro", "accel"))
        if self._powers:
            rms = float(np.percentile(self._powers, _UNDER_WAY)) ** 0.5 * accel_si
            report.measured["vibration_m_s2"] = rms
            if rms > _HEAVY:
                report.note(
                    "vibration",
                    f"the accelerometer is shaken by {rms:.1f} m/s² RMS, which shortens the "
                    "outages that fusion can bridge; soften its mount",
                )
        if gyro := self._clipped(0, gyro_si):
            report.problem("range", f"the gyro {gyro[1]} rad/s; set a wider range")
        if accel := self._clipped(1, accel_si):
            record = report.problem if accel[0] > _RARE * self._count else report.note
            record("range", f"the accelerometer {accel[1]} m/s²; set a wider range")

    def _clipped(self, triad: int, in_si: float) -> tuple[int, str] | None:
        """Count and word the samples that pile up at an extreme. Those of real motion thin out."""
        count, limit, axes = 0, 0.0, set()
        for side, outermost in enumerate(self._outermost[6 * triad : 6 * triad + 6]):
            if len(outermost) == 2:
                (_, beside), (value, at_end) = sorted(outermost.items())
                if value * in_si > _NARROWEST[triad] and at_end > _PILE * beside:
                    count, limit = count + at_end, max(limit, value * in_si)
                    axes.add("xyz"[side // 2])
        names = ", ".join(sorted(axes))
        return (count, f"saturates {count} time(s) on {names}, at {limit:.3g}") if count else None
