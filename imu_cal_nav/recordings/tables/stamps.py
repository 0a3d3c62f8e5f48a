"""Turn a table's time columns into stamps, across midnight and counters that wrap."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Stamps
from imu_cal_nav.recordings.tables import dates
from imu_cal_nav.recordings.tables.table import NO_STAMP, TimeColumn

# In ns: counters of ns, µs, 0.1 ms and ms, and those that start again after a day.
_WRAPS = (
    *(2**bits * tick for bits in (16, 24, 32) for tick in (1, 10**3, 10**5, 10**6)),
    dates.NS_PER_DAY,
)
_STEP_ACROSS_WRAP = 0.02  # of the counter's range, at most
_LONGEST_STEP_ACROSS_WRAP_NS = 10 * NS_PER_S


@dataclass(frozen=True)
class Clock:
    """Columns whose sum is the time, or else a rate."""

    columns: tuple[TimeColumn, ...] = ()
    rate: float = 1.0
    daily: bool = False  # times of day with no date, which start again at midnight
    counts_samples: bool = False  # the column is a number of samples, taken at the rate


class Stamper:
    """One pass through a table."""

    def __init__(self, clock: Clock, note: Callable[[str], None]) -> None:
        self._clock, self._note = clock, note
        self._rows = self._added = 0
        self._previous: int | None = None  # as it is written

    def stamps(self, parts: Stamps) -> Stamps:
        """Return the next block's stamps from its time columns."""
        clock, first_row = self._clock, self._rows
        self._rows += len(parts)
        if not clock.columns:
            return self._at_rate(np.arange(first_row, self._rows))
        known = (parts != NO_STAMP).all(axis=1)
        stamps = np.where(known, parts.sum(axis=1), NO_STAMP)
        if known.any():
            rows = slice(None) if known.all() else known
            times = self._unwrapped(stamps[rows])
            stamps[rows] = self._at_rate(times) if clock.counts_samples else times
        return stamps

    def _at_rate(self, counts: Stamps) -> Stamps:
        return np.rint(counts * (NS_PER_S / self._clock.rate)).astype(np.int64)

    def _unwrapped(self, times: Stamps) -> Stamps:
        steps = np.diff(times, prepend=times[0] if self._previous is None else self._previous)
        self._previous = int(times[-1])
        back = np.flatnonzero(steps < 0)
        if not len(back):
            return times + self._added
        wraps = np.zeros_like(times)
        wraps[back] = self._wraps(times[back] - steps[back], steps[back])
        added = self._added + np.cumsum(wraps)
        self._added = int(added[-1])
        if wraps.any() and not (self._clock.daily or self._clock.counts_samples):
            seconds = wraps.max() / NS_PER_S
            self._note(f"the time is a counter that wraps every {seconds:.6g} s; it is continued")
        if np.any(steps + wraps < -NS_PER_S):
            self._note("the time jumps back by more than a second; the rows keep their order")
        return times + added

    def _wraps(self, before: Stamps, steps: Stamps) -> Stamps:
        """Return the range of the counter that explains each step back, or 0."""
        if self._clock.daily:
            return np.rint(-steps / dates.NS_PER_DAY).astype(np.int64) * dates.NS_PER_DAY
        found = np.zeros_like(steps)
        for size in _WRAPS:
            longest = min(_STEP_ACROSS_WRAP * size, _LONGEST_STEP_ACROSS_WRAP_NS)
            found[(before < size) & (steps + size >= 0) & (steps + size < longest)] = size
        return found
