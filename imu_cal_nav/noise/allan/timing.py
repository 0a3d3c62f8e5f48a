"""The sample rate of a recording, and what is irregular about its stamps."""

import math
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Stamps
from imu_cal_nav.core.statistics import weighted_quantile

_BINS_PER_DECADE = 100  # of intervals, from 1 ns to 10¹⁹ ns
_BINS = 19 * _BINS_PER_DECADE
_PAUSE_S = 1.0
_JITTER_LIMIT = 0.1  # of the period


@dataclass(frozen=True)
class Timing:
    """What the stamps show. Times are in seconds."""

    period: float  # 0 if the stamps never advance
    dropped: int = 0  # samples, pauses aside
    jitter: float = 0.0  # 1σ of the intervals
    bursts: bool = False  # stamped on arrival, several at a time
    pauses: int = 0
    paused: float = 0.0
    repeated: int = 0
    backwards: int = 0

    def notes(self, count: int) -> list[str]:
        """Word whatever is irregular."""
        findings = {
            f"{self.dropped} samples ({self.dropped / (count + self.dropped):.2%}) were dropped; "
            "the rest are joined up, which can raise N where Q dominates": self.dropped,
            f"gaps in the recording: {self.pauses}, of {self.paused:.1f} s in all; "
            "drift across a gap raises K": self.pauses,
            "the stamps come in bursts, so dropped samples cannot be counted; "
            "the mean rate is used": self.bursts,
            f"the stamps jitter by {self.jitter * 1e3:.3g} ms in a period of "
            f"{self.period * 1e3:.3g} ms; samples are taken as evenly spaced": (
                self.jitter > _JITTER_LIMIT * self.period and not self.bursts
            ),
            f"{self.repeated} samples repeat the stamp before; if their values repeat too, "
            "the curve is distorted at short times": self.repeated and not self.bursts,
            f"time goes backwards {self.backwards} times; the order in the file is used": (
                self.backwards
            ),
        }
        return [text for text, found in findings.items() if found]


class TimingSurvey:
    """Keeps a histogram of the intervals, so that memory does not grow."""

    def __init__(self) -> None:
        self._moments = np.zeros((3, _BINS))  # count, sum and sum of squares
        self._last: Stamps = np.zeros(0, np.int64)
        self._repeated = self._backwards = 0

    def add(self, stamp_ns: Stamps) -> None:
        """Take the next stamps."""
        steps = np.diff(np.concatenate([self._last, stamp_ns]))
        self._last = stamp_ns[-1:].copy() if len(stamp_ns) else self._last
        self._repeated += int(np.count_nonzero(steps == 0))
        self._backwards += int(np.count_nonzero(steps < 0))
        steps = steps[steps > -_PAUSE_S * NS_PER_S]  # more than that is a clock being set
        bins = (np.log10(np.maximum(steps, 1)) * _BINS_PER_DECADE).astype(int)
        seconds = steps / NS_PER_S
        for moment, weights in zip(self._moments, (None, seconds, seconds**2), strict=True):
            moment += np.bincount(bins, weights, _BINS)

    def result(self) -> Timing:
        """Tell drops from jitter: a late stamp is made up by a short interval, a drop is not."""
        moments = self._moments[:, self._moments[0] > 0]
        if moments[1].sum() <= 0:
            return Timing(0.0)
        steps = moments[1] / moments[0]
        is_pause = steps > max(_PAUSE_S, 10 * weighted_quantile(steps, moments[0], 0.99))
        pauses, paused, _ = moments[:, is_pause].sum(axis=1)
        moments, steps = moments[:, ~is_pause], steps[~is_pause]
        count, span, _ = moments.sum(axis=1)
        if span <= 0:
            return Timing(0.0)
        bursts = moments[0, steps < 0.4 * span / count].sum() > 0.2 * count
        period, dropped, jitter = span / count, 0, 0.0
        if not bursts:
            usual = weighted_quantile(steps, moments[0], 0.5)
            for _ in range(3):
                regular = moments[:, np.abs(steps - usual) <= 0.55 * usual].sum(axis=1)
                usual = regular[1] / regular[0]
            missing = span / usual - count
            if missing > 0.5 + 3 * math.sqrt(moments[0, steps < 0.45 * usual].sum()):
                period, dropped = usual, round(missing)
            kept = regular if dropped else moments.sum(axis=1)
            jitter = math.sqrt(max(kept[2] / kept[0] - period**2, 0.0))
        return Timing(
            float(period),
            dropped,
            jitter,
            bool(bursts),
            int(pauses),
            float(paused),
            self._repeated,
            self._backwards,
        )
