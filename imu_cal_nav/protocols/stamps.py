"""Stamps for live readings: evenly spaced, never going back, and on GNSS time where it is known."""

from itertools import groupby
from operator import attrgetter

from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.protocols.clock import ClockTracker, GnssClock
from imu_cal_nav.protocols.gnss import dated
from imu_cal_nav.protocols.readings import Reading

_MS = 1_000_000
_LEAST_STEP_NS = 1000
_SMOOTHING_NS = NS_PER_S
_JUMP_NS = 50 * _MS  # stamps further behind than this catch up at once
_HOST_RESET_NS = 2 * NS_PER_S  # if the host's own clock steps back by more, stamps must follow it
_MEASURE_PERIOD_NS = 2 * NS_PER_S
_NEAR_NS = 60 * NS_PER_S
# The host's clock agrees with GNSS time if it is ahead by no more than a message's latency.
_AGREEMENT_NS = (-50 * _MS, 500 * _MS)
_PULSE_AGREEMENT_NS = (-50 * _MS, 100 * _MS)  # a bare pulse cannot show an error of whole seconds
_HYSTERESIS_NS = 50 * _MS
_USUAL_FIX_LATENCY_NS = 250 * _MS


class Stamper:
    """Sets `stamp_ns` of readings that a `Sampler` has prepared.

    `mode` is "gnss" (GNSS time whenever it is known), "auto" (only if the host's clock agrees
    with it, so that stamps suit the rest of the robot), "host" or "arrival".
    """

    def __init__(self, mode: str = "auto", delay: float = 0.0, rate: float | None = None) -> None:
        self.timed_by = "arrival"  # or "device clock", "gnss"
        self.host_lead_ns: int | None = None  # the host's clock minus GNSS time, with the latency
        self.uses_gnss = False
        self._mode, self._delay_ns = mode, round(delay * NS_PER_S)
        self._tracker = ClockTracker()
        # Samples are merely counted, so a lost one shows as a lasting delay of one period.
        self._counting_tracker = ClockTracker(step_ns=0.7 * NS_PER_S / (rate or 1))
        self._fix_tracker = ClockTracker(largest_drift=5e-4, step_ns=NS_PER_S / 2)
        self._has_rate = rate is not None
        self._last_ns = self._arrival_ns = self._last_fix_ns = 0
        self._arrival_period_ns = self._counter_period_ns = 0.0
        self.restart()

    @property
    def drift(self) -> float:
        """By what fraction the device's clock runs fast."""
        return 1 / (1 + self._tracker.drift) - 1

    def restart(self) -> None:
        """Forget the clocks' offsets, as when the device has been away."""
        self._tracker.restart()
        self._counting_tracker.restart()
        self._gnss = GnssClock()
        self._clock_ns: int | None = None  # of the last sample
        self._first_count: tuple[int, int] | None = None
        self._pulse: tuple[int, int] | None = None
        self._fix_lead_ns: int | None = None
        self._has_utc = self._samples_know_utc = False
        self._tracked_ns = 0

    def stamp(self, readings: list[Reading], own_clock: bool = True) -> None:
        """Stamp what one read of the port gave. `own_clock` is false if the rate made the clock."""
        for arrival_ns, group in groupby(readings, attrgetter("arrival_ns")):
            burst = list(group)
            if arrival_ns < self._arrival_ns - _HOST_RESET_NS:
                self.restart()
                self._last_ns = self._arrival_ns = self._last_fix_ns = 0
            samples: list[Reading] = []
            for reading in burst:
                if reading.after_restart:
                    self._stamp_samples(samples, own_clock)
                    self.restart()
                    samples = []
                if reading.gyro:
                    samples.append(reading)
            self._stamp_samples(samples, own_clock)
            for reading in burst:
                if not reading.gyro:
                    reading.stamp_ns = self._other_stamp(reading)

    def _stamp_samples(self, burst: list[Reading], own_clock: bool) -> None:
        if not burst:
            return
        interval = (burst[-1].arrival_ns - self._arrival_ns) / len(burst)
        if 0 < interval < NS_PER_S:
            usual = self._arrival_period_ns or interval
            self._arrival_period_ns = usual + (interval - usual) / 16
        if burst[-1].clock_ns is None and burst[-1].counter is not None:
            self._clock_from_counter(burst)
        clocks = [sample.clock_ns for sample in burst if sample.clock_ns is not None]
        if len(clocks) < len(burst) or self._mode == "arrival":
            self._spread(burst, interval)
        else:
            counted = self._has_rate and not own_clock and burst[-1].counter is None
            tracker = self._counting_tracker if counted else self._tracker
            # The newest sample of a burst has waited least, so the others teach nothing.
            tracker.observe(clocks[-1], burst[-1].arrival_ns)
            for sample, clock_ns in zip(burst, clocks, strict=True):
                self._follow(sample, clock_ns, tracker)
        self._arrival_ns = burst[-1].arrival_ns

    def _clock_from_counter(self, burst: list[Reading]) -> None:
        """Measure a counter's period roughly. The tracker refines it as drift."""
        count, arrival_ns = burst[-1].counter or 0, burst[-1].arrival_ns
        first_count, first_ns = self._first_count = self._first_count or (count, arrival_ns)
        if not self._counter_period_ns:
            if arrival_ns - first_ns < _MEASURE_PERIOD_NS or count < first_count + 20:
                return
            self._counter_period_ns = (arrival_ns - first_ns) / (count - first_count)
        for sample in burst:
            sample.clock_ns = round((sample.counter or 0) * self._counter_period_ns)

    def _spread(self, burst: list[Reading], interval: float) -> None:
        """Space samples that arrived together over the time in which they were taken."""
        self.timed_by, self._clock_ns = "arrival", None
        arrival_ns = burst[0].arrival_ns
        step = max(_LEAST_STEP_NS, round(min(interval, 2 * self._arrival_period_ns)))
        for age, sample in zip(range(len(burst) - 1, -1, -1), burst, strict=True):
            stamp_ns = arrival_ns - self._delay_ns - age * step
            sample.stamp_ns = self._last_ns = max(stamp_ns, self._last_ns + _LEAST_STEP_NS)

    def _follow(self, sample: Reading, clock_ns: int, tracker: ClockTracker) -> None:
        host_ns = tracker.host_time(clock_ns)
        utc_ns = self._utc_of(sample, clock_ns, host_ns)
        self._samples_know_utc = utc_ns is not None
        stamp_ns, self.timed_by = host_ns - self._delay_ns, "device clock"
        step = 0 if self._clock_ns is None else clock_ns - self._clock_ns
        self._tracked_ns += step
        bare_pulse = not self._has_utc and self._fix_lead_ns is None
        limits = _PULSE_AGREEMENT_NS if bare_pulse else _AGREEMENT_NS
        if utc_ns is not None and self._trusts_gnss(host_ns - utc_ns, limits):
            stamp_ns, self.timed_by = utc_ns, "gnss"
        elif self._clock_ns is not None:
            # Ease on to the tracker's line, which moves a little with each new fit.
            expected_ns = self._last_ns + step + round(step * tracker.drift)
            if abs(stamp_ns - expected_ns) < _JUMP_NS:
                share = step / min(_SMOOTHING_NS, self._tracked_ns / 10 + 1)
                stamp_ns = expected_ns + round((stamp_ns - expected_ns) * min(1.0, share))
        # Stamps that are ahead run at half speed until time has caught up, even if the clock races.
        least_step = max(_LEAST_STEP_NS, min(step, round(self._arrival_period_ns)) // 2)
        sample.stamp_ns = self._last_ns = max(stamp_ns, self._last_ns + least_step)
        self._clock_ns = clock_ns

    def _utc_of(self, sample: Reading, clock_ns: int, host_ns: int) -> int | None:
        if sample.utc_ns is not None:
            self._has_utc = True
            self._gnss.observe(clock_ns, sample.utc_ns)
            return sample.utc_ns
        pulse_ns = sample.pulse_ns
        if pulse_ns is not None and not self._has_utc:
            self._on_pulse(pulse_ns, host_ns - (clock_ns - pulse_ns))
        return self._gnss.utc(clock_ns)

    def _on_pulse(self, pulse_ns: int, host_ns: int) -> None:
        """A pulse marks a whole second. Fixes say which; else earlier pulses; else the host."""
        if self._pulse and abs(pulse_ns - self._pulse[0]) < _MS:
            return
        if self._fix_lead_ns is not None:
            about_ns = host_ns - self._fix_lead_ns + _USUAL_FIX_LATENCY_NS
        else:
            about_ns = self._gnss.utc(pulse_ns) or host_ns
        self._pulse = pulse_ns, (about_ns + NS_PER_S // 2) // NS_PER_S * NS_PER_S
        self._gnss.observe(*self._pulse)

    def _trusts_gnss(self, lead_ns: int, limits: tuple[int, int]) -> bool:
        self.host_lead_ns = lead_ns
        margin = _HYSTERESIS_NS if self.uses_gnss else 0
        agrees = limits[0] - margin <= lead_ns <= limits[1] + margin
        self.uses_gnss = self._mode == "gnss" or (self._mode == "auto" and agrees)
        return self.uses_gnss

    def _other_stamp(self, reading: Reading) -> int:
        """Stamp a fix or a slower sensor on the same time scale as the samples."""
        if self._mode == "arrival":
            return reading.arrival_ns
        if reading.clock_ns is not None and self._clock_ns is not None:
            since_ns = reading.clock_ns - self._clock_ns
            if abs(since_ns) < _NEAR_NS:
                if reading.utc_ns is not None:
                    self._has_utc = True
                    self._gnss.observe(reading.clock_ns, reading.utc_ns)
                return self._last_ns + since_ns
        if reading.utc_ns is None or not (reading.fix or self._fix_lead_ns is not None):
            return reading.arrival_ns
        utc_ns = dated(reading.utc_ns, reading.arrival_ns)
        if reading.fix:
            self._measure_fix_lead(utc_ns, reading.arrival_ns)
        lead_ns = self.host_lead_ns or 0
        return utc_ns if self.uses_gnss else utc_ns + lead_ns

    def _measure_fix_lead(self, utc_ns: int, arrival_ns: int) -> None:
        if utc_ns < self._last_fix_ns:
            self._fix_tracker.restart()
        self._last_fix_ns = utc_ns
        self._fix_tracker.observe(utc_ns, arrival_ns)
        self._fix_lead_ns = self._fix_tracker.host_time(utc_ns) - utc_ns
        if not self._samples_know_utc:  # they arrive with less latency, so they decide if they can
            self._trusts_gnss(self._fix_lead_ns, _AGREEMENT_NS)
