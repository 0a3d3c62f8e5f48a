"""The IMU's stamps: rate, gaps, duplicates, bursts and steps."""

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, ImuSeries
from imu_cal_nav.core.statistics import weighted_quantile
from imu_cal_nav.evaluation.doctor.findings import Report, duration
from imu_cal_nav.protocols.settings import DeviceSettings

_EDGES_NS = np.concatenate([[1.0], np.logspace(3, 19, 16 * 24 + 1)])  # bins 10 % wide
_SHORTEST_GAP_NS = NS_PER_S / 4
_CLOCK_STEP_NS = 3600 * NS_PER_S
_LOW_RATE = 15.0  # Hz
_MANY, _NOTABLE = 0.05, 0.01  # of the samples
_UNEVEN = 1.5  # the ratio of the ninth decile of the intervals to the first
_MOST_DELAYS = 10_000


def _suggest_rate(period_ns: float, report: Report) -> None:
    rate, limits = float(f"{NS_PER_S / period_ns:.4g}"), DeviceSettings.specs()["rate"]
    if limits.low <= rate <= limits.high:
        report.bridge["rate"] = rate


class Timing:
    """A histogram of the intervals between samples, so that any length of recording fits."""

    def __init__(self) -> None:
        self.count = self.first_ns = self.last_ns = 0
        self.zeros = self.duplicates = self.steps_back = self.repeats = self.not_finite = 0
        self.longest = self.furthest_back = (0, 0)  # an interval, and the sample after it
        self._counts, self._sums = np.zeros(len(_EDGES_NS)), np.zeros(len(_EDGES_NS))
        self._arrival_delays: list[float] = []
        self._arrivals: tuple[int, int] | None = None

    def add(self, chunk: ImuSeries) -> None:
        """Take in the next samples."""
        stamps = chunk.stamp_ns
        steps = np.diff(stamps, prepend=self.last_ns) if self.count else np.diff(stamps)
        if len(steps):
            first = self.count + len(stamps) - len(steps)
            self.longest = max(self.longest, (int(steps.max()), first + int(steps.argmax())))
            back = int(steps.min()), first + int(steps.argmin())
            self.furthest_back = min(self.furthest_back, back)
        self.zeros += int((stamps == 0).sum())
        self.duplicates += int((steps == 0).sum())
        self.steps_back += int((steps < 0).sum())
        same = (np.diff(chunk.gyro, axis=0) == 0) & (np.diff(chunk.accel, axis=0) == 0)
        self.repeats += int(same.all(axis=1).sum())
        self.not_finite += int(
            (~np.isfinite(np.hstack([chunk.gyro, chunk.accel]))).any(axis=1).sum()
        )
        forward = steps[steps > 0]
        bins = np.searchsorted(_EDGES_NS, forward, side="right") - 1
        self._counts += np.bincount(bins, minlength=len(_EDGES_NS))
        self._sums += np.bincount(bins, forward, minlength=len(_EDGES_NS))
        if chunk.arrival_ns is not None:
            began_ns = self._arrivals[0] if self._arrivals else int(chunk.arrival_ns[0])
            self._arrivals = began_ns, int(chunk.arrival_ns[-1])
            if len(self._arrival_delays) < _MOST_DELAYS:
                self._arrival_delays.append(float(np.median(chunk.arrival_ns - stamps)))
        self.first_ns = self.first_ns if self.count else int(stamps[0])
        self.last_ns, self.count = int(stamps[-1]), self.count + len(stamps)

    def arrival_delay_ns(self) -> float | None:
        """Return how long after its stamp a sample usually arrives, if the recording says."""
        return float(np.median(self._arrival_delays)) if self._arrival_delays else None

    def is_stuck(self) -> bool:
        """Say whether the stamps carry no time at all."""
        return self.count > 1 and (2 * self.zeros > self.count or not self._counts.any())

    def check(self, report: Report) -> None:
        """Report on the stamps."""
        if self.count < 2:
            report.problem("rate", "there is only one IMU sample; record for a minute or more")
        elif self.is_stuck():
            self._check_stuck(report)
        else:
            gap_ns = max(_SHORTEST_GAP_NS, 4 * self._quantile(0.9))
            period_ns = self._check_rate(report, gap_ns)
            self._check_gaps(report, gap_ns)
            self._check_order(report, period_ns)

    def _quantile(self, share: float) -> float:
        return weighted_quantile(self._sums / np.maximum(self._counts, 1), self._counts, share)

    def _check_stuck(self, report: Report) -> None:
        what = "zero" if self.zeros else "all the same"
        report.problem("stamps", f"the IMU's stamps are {what}; let the bridge stamp the samples")
        if not self.zeros:  # the bridge replaces stamps of zero by itself
            report.bridge["stamps"] = "host"
        if self._arrivals and (span_ns := self._arrivals[1] - self._arrivals[0]) > 0:
            _suggest_rate(span_ns / (self.count - 1), report)

    def _check_rate(self, report: Report, gap_ns: float) -> float:
        usual = gap_ns > _EDGES_NS
        period_ns = self._sums[usual].sum() / (self._counts[usual].sum() + self.duplicates)
        rate = report.measured["imu_rate_hz"] = NS_PER_S / period_ns
        text = f"{self.count} IMU samples at {rate:.1f} Hz over {duration(period_ns * self.count)}"
        short_ns, long_ns = self._quantile(0.1), self._quantile(0.9)
        if long_ns > _UNEVEN * short_ns:
            text += f", unevenly: most are {short_ns / 1e6:.1f} to {long_ns / 1e6:.1f} ms apart"
        if rate < _LOW_RATE:
            report.note("rate", f"{text}; for fusion, 50 Hz or more is better")
        else:
            report.ok("rate", text)
        if _NOTABLE * self.count < self.repeats < self.count - 1:
            report.note(
                "rate",
                f"{self.repeats / self.count:.0%} of the samples repeat the one before: "
                "the driver may poll faster than the sensor measures",
            )
        if self.not_finite:
            report.note("rate", f"{self.not_finite} sample(s) are not finite; fusion skips them")
        return float(period_ns)

    def _check_gaps(self, report: Report, gap_ns: float) -> None:
        longest_ns, after = self.longest
        count = int(self._counts[gap_ns <= _EDGES_NS].sum()) or int(longest_ns >= gap_ns)
        report.measured |= {"imu_gaps": count, "longest_interval_s": longest_ns / NS_PER_S}
        place = f"{duration(longest_ns)}, before sample {after + 1}"
        if longest_ns > _CLOCK_STEP_NS and count:
            report.problem(
                "gaps",
                f"the IMU's clock steps forward by {place}; start recording once the clock is set",
            )
        elif count:
            report.problem(
                "gaps",
                f"the IMU has {count} gap(s), the longest of {place}; fusion loses that motion, "
                "so check the cable and the computer's load",
            )
        else:
            report.ok("gaps", f"none; the longest interval is {duration(longest_ns)}")

    def _check_order(self, report: Report, period_ns: float) -> None:
        crowded = self.duplicates + self._counts[period_ns / 4 > _EDGES_NS].sum()
        if bursts := crowded > 3 * _MANY * self.count:
            kind = "have the stamp of" if 2 * self.duplicates > crowded else "follow at once on"
            report.problem(
                "stamps",
                f"{crowded / self.count:.0%} of the samples {kind} the one before: they are "
                "stamped on arrival, in bursts; the bridge spaces them evenly",
            )
            _suggest_rate(period_ns, report)
        elif self.duplicates:
            report.note("stamps", f"{self.duplicates} duplicate stamp(s), which fusion copes with")
        back_ns, after = self.furthest_back
        text = (
            f"stamps go back {self.steps_back} time(s), at most by {duration(-back_ns)}, "
            f"at sample {after + 1}"
        )
        if self.steps_back > _MANY * self.count:
            report.problem("stamps", f"{text}; see whether two drivers publish on the one topic")
        elif -back_ns > NS_PER_S:
            report.problem(
                "stamps", f"{text}; the clock was set or a bag looped, so split it there"
            )
        elif self.steps_back:
            report.note("stamps", f"{text}; fusion copes with that")
        elif not (bursts or self.duplicates):
            report.ok("stamps", "in order, with no duplicates or bursts")
