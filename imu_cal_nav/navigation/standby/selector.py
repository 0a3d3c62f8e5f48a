"""Chooses, sample by sample, which of two IMUs feeds the filter.

Silence is timed by the other IMU's samples, so a recording switches where the node did.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Floats
from imu_cal_nav.navigation.standby.comparison import Difference, Sample, compare
from imu_cal_nav.navigation.timing.intake import LARGEST_SI_READING

FIRST, SECOND = 0, 1
ORDINALS = "first", "second"

_STEADY_S = 5.0  # for which the first must be back; the two are compared over as long
_MOST_DOUBLINGS = 4  # of that time, one for each further failure: every switch costs accuracy
_START_S = 3.0  # that the first is given to appear, as drivers start one after another
_MOST_SAMPLES = 60_000  # 5 s at 10 kHz fit; stamps that never advance must not fill the memory
_CHECK_S = 2.0  # between two checks that both measure the same motion
_SAME_CLOCK_S, _CLOCK_STRIKES = 1.0, 10  # stamps further apart, so often in a row
_LARGEST_DIFFERENCE = 0.2, 2.5  # rad/s and m/s²: more than any bias, or than 15° of tilt


class Switch(NamedTuple):
    """The samples that follow come from another IMU."""

    to: int
    period_s: float  # of its samples
    difference: Difference | None  # of its readings from those of the last one, if known


class _Stream:
    """An IMU's latest unbroken run of samples. A repeated or unusable one is no sign of life."""

    def __init__(self, timeout_s: float) -> None:
        self.samples: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self.steady_s = 0.0
        self.missed_s = 0.0  # of the other's samples, since this one's last
        self._timeout_s = timeout_s

    def add(self, stamp_ns: int, values: Sequence[float]) -> float | None:
        """Return the time that a new sample covers, or None if it is not one."""
        samples = self.samples
        step = (stamp_ns - samples[-1][0]) / NS_PER_S if samples else math.inf
        if not sum(map(abs, values[:6])) < LARGEST_SI_READING or (
            samples and values[:6] == samples[-1][1][:6]
        ):
            return None
        if -_SAME_CLOCK_S < step < 0:
            return None
        if not 0 <= step <= self._timeout_s:
            samples.clear()
            self.steady_s = step = 0.0
        samples.append((stamp_ns, values))
        while stamp_ns - samples[0][0] > (_STEADY_S + self._timeout_s) * NS_PER_S:
            samples.popleft()
        self.steady_s, self.missed_s = self.steady_s + step, 0.0
        return step


class Selector:
    """Takes the samples of both, in the first one's axes and in the order of their arrival."""

    def __init__(self, timeout_s: float, lever_s: Floats, unplaced: str) -> None:
        """`lever_s` leads from the first to the second. `unplaced` says why that is not known."""
        self.active, self.takeovers = FIRST, 0
        self._timeout_s, self._lever_s, self._unplaced = timeout_s, lever_s, unplaced
        self._streams = _Stream(timeout_s), _Stream(timeout_s)
        self._fed_ns: int | None = None
        self._last_index, self._strikes, self._apart_s = FIRST, 0, 0.0
        self._unchecked_s, self._mismatch = 0.0, ""

    @property
    def obstacle(self) -> str:
        """Why the IMU that stands by may not take over, with the remedy. Empty if it may."""
        if self._strikes >= _CLOCK_STRIKES:
            return f"the IMUs' stamps are {self._apart_s:.3g} s apart: put both on one clock"
        return self._unplaced or self._mismatch

    @property
    def standby_is_heard(self) -> bool:
        """Whether the IMU that is not in use delivers."""
        standby = self._streams[1 - self.active]
        # The first has just been silent for the timeout. The second may be late without harm.
        limit_s = self._timeout_s if self.active == SECOND else _CHECK_S
        return bool(standby.samples) and standby.missed_s <= limit_s

    def add(self, index: int, stamp_ns: int, values: Sequence[float]) -> Sequence[Sample | Switch]:
        """Return what the filter is to be given now."""
        stream, other = self._streams[index], self._streams[1 - index]
        step = stream.add(stamp_ns, values)
        if step is not None:
            other.missed_s += step
            self._compare_clocks(index, stamp_ns)
        if index == self.active:
            self._fed_ns = stamp_ns
            return ((stamp_ns, values),)
        if step is None:
            return ()
        self._check_agreement(step)
        return self._switch(index) if self._is_due(index, stamp_ns) else ()

    def _is_due(self, index: int, stamp_ns: int) -> bool:
        stream, other = self._streams[index], self._streams[1 - index]
        if not other.samples:  # it has taught the filter nothing, so nothing can mislead that
            return other.missed_s > _START_S
        # Samples that wait in a queue come in a burst, so the stamps must show the silence too.
        silent_s = min(other.missed_s, (stamp_ns - other.samples[-1][0]) / NS_PER_S)
        proof_s = _STEADY_S * 2 ** min(self.takeovers - 1, _MOST_DOUBLINGS)
        is_back = index == FIRST and stream.steady_s > proof_s
        return (silent_s > self._timeout_s or is_back) and not self.obstacle

    def _switch(self, index: int) -> list[Sample | Switch]:
        """The samples since the last one that was fed close the gap."""
        samples, fed_ns = self._streams[index].samples, self._fed_ns or 0
        difference = self._difference(index, _STEADY_S)
        if difference and _misfit(difference.mean):  # the other raved before it fell silent
            difference = None
        period_s = (samples[-1][0] - samples[0][0]) / NS_PER_S / max(len(samples) - 1, 1)
        missed = [sample for sample in samples if sample[0] > fed_ns]
        self.active, self._fed_ns = index, max(samples[-1][0], fed_ns)
        self.takeovers += index == SECOND
        return [Switch(index, period_s, difference), *missed]

    def _difference(self, index: int, span_s: float) -> Difference | None:
        one, other = self._streams[index].samples, self._streams[1 - index].samples
        return compare(one, other, self._lever_s if index == SECOND else -self._lever_s, span_s)

    def _compare_clocks(self, index: int, stamp_ns: int) -> None:
        others = self._streams[1 - index].samples
        if others and index != self._last_index:
            self._apart_s = abs(stamp_ns - others[-1][0]) / NS_PER_S
            self._strikes = self._strikes + 1 if self._apart_s > _SAME_CLOCK_S else 0
        self._last_index = index

    def _check_agreement(self, step: float) -> None:
        self._unchecked_s += step
        if self._unchecked_s > _CHECK_S:
            self._unchecked_s = 0.0
            if difference := self._difference(SECOND, _CHECK_S):
                self._mismatch = _misfit(difference.median)


def _misfit(difference: Floats) -> str:
    sizes = np.linalg.norm(difference.reshape(2, 3), axis=1)
    for size, limit, unit in zip(sizes, _LARGEST_DIFFERENCE, ("rad/s", "m/s²"), strict=True):
        if size > limit:
            return f"the IMUs differ by {size:.2g} {unit}: check the mounting and units of each"
    return ""
