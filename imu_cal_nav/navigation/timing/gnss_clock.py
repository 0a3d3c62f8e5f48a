"""Notices from arrival times that GNSS is stamped on another clock than the IMU, and mends it."""

from collections import deque
from dataclasses import replace

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, ImuSeries, Recording, Series
from imu_cal_nav.navigation.aids.catalogue import AIDS
from imu_cal_nav.navigation.settings import FusionSettings

_FIXES = 5
_SPAN_NS = NS_PER_S
_STEADY_NS = NS_PER_S // 2
_EARLY_NS = 3 * NS_PER_S // 2  # no fix is from the future, but an IMU's driver may lag this much


class GnssClock:
    """Latency alone is left alone: only a steady offset that could not be fused is taken out."""

    def __init__(self, settings: FusionSettings) -> None:
        self._delay_ns = round(settings.gnss_delay * NS_PER_S)
        self._late_ns = round(max(settings.max_latency, 0.5) * NS_PER_S)
        self._odd: deque[tuple[int, int]] = deque(maxlen=200)
        self._offset_ns = 0
        self._told_of_zero = False
        self.warnings: list[str] = []

    def observe(self, stamp_ns: int, imu_ns: int) -> None:
        """Note a fix's stamp and the IMU's time when it arrived."""
        ahead_ns = stamp_ns - self._delay_ns - self._offset_ns - imu_ns
        if stamp_ns == 0 or -self._late_ns <= ahead_ns <= _EARLY_NS:
            self._odd.clear()
            return
        self._odd.append((imu_ns, ahead_ns))
        while abs(self._odd[0][1] - ahead_ns) > _STEADY_NS:
            self._odd.popleft()
        if len(self._odd) >= _FIXES and imu_ns - self._odd[0][0] >= _SPAN_NS:
            self._offset_ns += max(ahead for _, ahead in self._odd)
            self._odd.clear()
            total = (self._offset_ns + self._delay_ns) / NS_PER_S
            self.warnings.append(
                f"fixes are stamped {abs(total):.1f} s {'ahead of' if total > 0 else 'behind'} the "
                f"IMU's clock, and are shifted by that: synchronise the clocks, or set "
                f"gnss_delay: {total:.2f}"
            )

    def mended(self, stamp_ns: int, imu_ns: int) -> int:
        """Return the stamp less the offset found; for a stamp of zero, the IMU's time."""
        if stamp_ns != 0 or abs(imu_ns) <= self._late_ns:
            return stamp_ns - self._offset_ns
        if not self._told_of_zero:
            self._told_of_zero = True
            self.warnings.append(
                f"GNSS stamps are zero, {imu_ns / NS_PER_S:.1f} s behind the IMU's, so arrival "
                "times are used: have the driver stamp its messages"
            )
        return imu_ns


def from_receivers(recording: Recording) -> dict[str, Series]:
    """Return all that any GNSS receiver gave, by the names that `Recording.series` takes."""
    kinds = {aid.channel.name for aid in AIDS if aid.from_receiver and aid.channel}
    further = (name for name in recording.measurements if name.rpartition("_")[0] in kinds)
    return {name: series for name in (*kinds, *further) if (series := recording.series(name))}


def on_imu_clock(
    recording: Recording, settings: FusionSettings, first: ImuSeries
) -> tuple[Recording, list[str]]:
    """Mend GNSS stamps as the node would, if arrival times were kept, and say what changed."""
    fixes, clock = recording.fixes, GnssClock(settings)
    if fixes is None or fixes.arrival_ns is None or first.arrival_ns is None:
        return recording, []
    imu_ahead_ns = int(np.median((first.stamp_ns - first.arrival_ns)[:20]))
    for row in np.flatnonzero(fixes.status >= 0)[:50]:
        clock.observe(int(fixes.stamp_ns[row]), int(fixes.arrival_ns[row]) + imu_ahead_ns)
    for name, series in from_receivers(recording).items():
        if series.arrival_ns is not None:
            imu_ns = series.arrival_ns + imu_ahead_ns
            stamps = map(clock.mended, map(int, series.stamp_ns), map(int, imu_ns))
            series = replace(series, stamp_ns=np.fromiter(stamps, np.int64, len(series)))
            recording = recording.with_series({name: series})
    return recording, clock.warnings
