"""One time axis for a capture, which has no arrival times: UTC if the bytes give any."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imu_cal_nav.core.samples import NS_PER_S, Stamps
from imu_cal_nav.protocols.gnss import dated, plausible
from imu_cal_nav.protocols.readings import Reading

# The length of a restart is unknown. This much shows as a gap, so nothing is integrated across it.
_RESTART_GAP_NS = NS_PER_S
_TIE_EVERY_NS = NS_PER_S // 2
_ORDER_BLOCK_NS = 30 * NS_PER_S
_LARGEST_DRIFT = 0.05
_SAME_RUN_NS = 60 * NS_PER_S


class Moment(NamedTuple):
    """When something was measured: by UTC, or else on the samples' axis."""

    time_ns: int
    is_utc: bool


@dataclass
class _Run:
    """A stretch between restarts, with pairs of (axis time, UTC) that tie it to UTC."""

    start_ns: int
    exact: list[tuple[int, int]] = field(default_factory=list)
    by_order: list[tuple[int, int]] = field(default_factory=list)

    def ties(self, day_ns: int) -> list[tuple[int, int]]:
        """Return (axis time, UTC minus it)."""
        offsets = [(at, dated(utc, day_ns or utc) - at) for at, utc in self.exact or self.by_order]
        if self.exact:
            return offsets
        # A fix is written after its epoch, so the largest offset is the one with the least delay.
        best: dict[int, tuple[int, int]] = {}
        for at, offset in offsets:
            block = (at - offsets[0][0]) // _ORDER_BLOCK_NS
            best[block] = max(best.get(block, (offset, at)), (offset, at))
        ties: list[tuple[int, int]] = []
        for offset, at in best.values():
            if not ties or at - ties[-1][0] >= _ORDER_BLOCK_NS // 3:
                ties.append((at, offset))
        return ties


class CaptureTime:
    """Lays the device's runs end to end while reading, and dates them once all is read."""

    def __init__(self) -> None:
        self.is_utc = False
        self._runs: list[_Run] = []
        self._shift_ns = self._now_ns = 0  # the axis minus the clock; the last sample on the axis
        self._day_ns = 0  # the first time that had a date
        self._knots = np.zeros(0, np.int64)
        self._offsets = np.zeros(0, np.int64)

    def place_sample(self, reading: Reading) -> int:
        """Return a sample's time on the axis, which never goes back."""
        assert reading.clock_ns is not None
        now_ns = reading.clock_ns + self._shift_ns
        if self._runs and (reading.after_restart or now_ns < self._now_ns):
            now_ns = self._now_ns + _RESTART_GAP_NS
            self._shift_ns = now_ns - reading.clock_ns
            self._runs.append(_Run(now_ns))
        elif not self._runs:
            self._runs.append(_Run(now_ns))
        self._now_ns = now_ns
        if reading.utc_ns is not None:
            self._tie(now_ns, reading.utc_ns)
        return now_ns

    def place_other(self, reading: Reading) -> Moment | None:
        """Return when a fix or a heading was measured, and learn what the reading says of UTC."""
        at_ns = None if reading.clock_ns is None else reading.clock_ns + self._shift_ns
        if self._runs and at_ns is not None and abs(at_ns - self._now_ns) > _SAME_RUN_NS:
            at_ns = None
        if reading.utc_ns is None:
            if at_ns is not None:
                return Moment(at_ns, False)
            return Moment(self._now_ns, False) if self._runs else None
        self.is_utc = True
        self._day_ns = self._day_ns or plausible(reading.utc_ns) or 0
        if self._runs and at_ns is not None:
            self._tie(at_ns, reading.utc_ns)
        elif self._runs and reading.fix:
            self._runs[-1].by_order.append((self._now_ns, reading.utc_ns))
        return Moment(reading.utc_ns, True)

    def _tie(self, at_ns: int, utc_ns: int) -> None:
        self.is_utc = True
        exact = self._runs[-1].exact
        if not exact or at_ns - exact[-1][0] >= _TIE_EVERY_NS:
            exact.append((at_ns, utc_ns))

    def finish(self) -> list[str]:
        """Work out UTC along the axis, and return notes on how well that is known."""
        knots: list[tuple[int, int]] = []
        ends = [run.start_ns - _RESTART_GAP_NS for run in self._runs[1:]] + [self._now_ns]
        for run, end_ns in zip(self._runs, ends, strict=False):
            if ties := [tie for tie in run.ties(self._day_ns) if run.start_ns <= tie[0] <= end_ns]:
                knots += [_extended(ties, run.start_ns), *ties, _extended(ties, end_ns)]
            elif knots:
                knots.append((end_ns, knots[-1][1]))
        if knots:
            self._knots, self._offsets = np.array(knots, np.int64).T
        notes = []
        if any(run.by_order and not run.exact for run in self._runs):
            notes.append(
                "the IMU's clock is tied to GNSS time only by the order of the frames, so fixes "
                "may be some 0.1 s early; imu-cal-nav doctor measures that"
            )
        if len(self._runs) > 1:
            notes.append(f"the device's clock restarted {len(self._runs) - 1} time(s)")
        if self.is_utc and not self._day_ns and not any(run.exact for run in self._runs):
            notes.append("no sentence gives the date, so times count from midnight UTC")
        return notes

    def stamps(self, axis_ns: Stamps) -> Stamps:
        """Return the stamps of times on the axis."""
        if not len(self._knots):
            return axis_ns.copy()
        origin, base = self._knots[0], self._offsets[0]  # floats cannot hold whole stamps
        change = np.interp(axis_ns - origin, self._knots - origin, self._offsets - base)
        return axis_ns + base + np.round(change).astype(np.int64)

    def stamps_of(self, times_ns: Stamps, is_utc: NDArray[np.bool_]) -> Stamps:
        """Return the stamps of moments, given as their two columns."""
        stamp_ns = self.stamps(times_ns)
        stamp_ns[is_utc] = [dated(at, self._day_ns or at) for at in times_ns[is_utc].tolist()]
        return stamp_ns


def _extended(ties: list[tuple[int, int]], at_ns: int) -> tuple[int, int]:
    """Continue the ties to one end of their run, at their mean drift."""
    (first_ns, first), (last_ns, last) = ties[0], ties[-1]
    drift = (last - first) / (last_ns - first_ns) if last_ns > first_ns else 0.0
    from_ns, offset = ties[0] if at_ns <= first_ns else ties[-1]
    return at_ns, offset + (round(drift * (at_ns - from_ns)) if abs(drift) < _LARGEST_DRIFT else 0)
