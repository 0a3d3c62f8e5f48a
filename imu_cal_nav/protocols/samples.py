"""Readings to whole samples: paired, checked, in the chosen axes and on the device's time axis."""

import math
import statistics
from collections import deque

from imu_cal_nav.core.samples import LARGEST_READING, NS_PER_S
from imu_cal_nav.protocols.gnss import UNKNOWN, Fix, Quality, Vector
from imu_cal_nav.protocols.readings import Reading, times
from imu_cal_nav.protocols.settings import DeviceSettings
from imu_cal_nav.protocols.sizes import MAGNETIC_FIELD, PRESSURE, Quantity

_LONGEST_HOLD = 20  # gyro samples for which one acceleration may stand
_REORDERED_NS = NS_PER_S // 2  # a clock that steps back by less has not restarted
_JUMP_NS = 3600 * NS_PER_S  # one that steps forward by more has been set
_STUCK_AFTER = 10  # samples with the same time
_NO_SEPARATION = (
    "the receiver gives heights above sea level without the geoid separation; "
    "set geoid_separation to make them ellipsoidal"
)
_FIELD_REMEDY = "set mag_scale if the protocol has no fixed unit, or move it away from magnets"
_PRESSURE_REMEDY = "check the device, or set use_barometer to false"
_WHOLE_SECONDS = "the clock advances by whole seconds per sample; if t is ms or us, set time_unit"


class Period:
    """The usual interval between samples, untouched by gaps and by a coarse clock's rounding."""

    def __init__(self) -> None:
        self.ns = 0.0
        self._intervals: deque[int] = deque(maxlen=64)
        self._count = 0

    def add(self, interval_ns: int) -> None:
        """Take in one interval."""
        self._intervals.append(interval_ns)
        self._count += 1
        if self._count < 16 or self._count % 32 == 0:
            median = statistics.median_low(self._intervals)
            usual = [value for value in self._intervals if abs(value - median) <= 0.6 * median]
            self.ns = sum(usual) / len(usual)


class Sampler:
    """After `prepare`, a reading has both gyro and acceleration, as rates, or neither."""

    def __init__(self, settings: DeviceSettings) -> None:
        self.counts = dict.fromkeys(("samples", "fixes", "lost", "discarded", "restarts"), 0)
        self.notes: list[str] = []
        self._wrong_sizes: dict[str, str] = {}  # a complaint for each sensor that has had one
        self.has_own_clock = False
        self._settings = settings
        self._gyro_axes, self._accel_axes = settings.axis_map("gyro"), settings.axis_map("accel")
        self._mag_axes = settings.axis_map("mag")
        self._period = Period()
        self._accel: tuple[Vector, bool] = UNKNOWN, False
        self._accel_age = _LONGEST_HOLD
        self._counter: int | None = None
        self._index = self._repeats = 0
        self._last_ns: int | None = None  # of the last sample, by its clock or else its arrival

    def prepare(self, reading: Reading) -> Reading:
        """Complete a reading in place, and return it."""
        if reading.clock_ns is not None and abs(reading.clock_ns) >= 2**62:
            reading.clock_ns = reading.pulse_ns = reading.gyro = None
        if reading.counter is not None:
            self._count(reading.counter)
        if reading.magnetic_field:
            reading.magnetic_field = self._mag_axes.apply(reading.magnetic_field)
            self._check_size(MAGNETIC_FIELD, math.hypot(*reading.magnetic_field), _FIELD_REMEDY)
        if reading.pressure:
            self._check_size(PRESSURE, reading.pressure, _PRESSURE_REMEDY)
        if reading.fix:
            self._prepare_fix(reading.fix)
        if reading.accel:
            self._accel, self._accel_age = (reading.accel, reading.accel_is_delta), 0
        if reading.gyro and self._complete(reading, reading.gyro):
            self.counts["samples"] += 1
            return reading
        self.counts["discarded"] += reading.gyro is not None
        reading.gyro = reading.accel = None
        return reading

    def notes_by_subject(self) -> dict[str, str]:
        """Return the notes, and under a sensor's name the complaint of its size."""
        return {note: note for note in self.notes} | self._wrong_sizes

    def _count(self, counter: int) -> None:
        step = 1 if self._counter is None else counter - self._counter
        if 1 < step < 2**31:
            self.counts["lost"] += step - 1
            self._index += step - 1
        self._counter = counter

    def _prepare_fix(self, fix: Fix) -> None:
        if fix.quality is Quality.NONE:
            return
        self.counts["fixes"] += 1
        if fix.above_geoid and self._settings.geoid_separation is not None:
            fix.alt, fix.above_geoid = fix.alt + self._settings.geoid_separation, False
        elif fix.above_geoid:
            self._note(_NO_SEPARATION)

    def _check_size(self, quantity: Quantity, size: float, remedy: str) -> None:
        if quantity.is_possible(size) or quantity.sensor in self._wrong_sizes:
            return
        if size and math.isfinite(size):  # else the sensor is absent
            self._wrong_sizes[quantity.sensor] = f"{quantity.complaint(size)}; {remedy}"

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _complete(self, reading: Reading, gyro: Vector) -> bool:
        """Fill in a gyro reading, and say whether it is a usable sample."""
        self._accel_age += 1
        if self._accel_age > _LONGEST_HOLD or not self._place(reading):
            return False
        accel, accel_is_delta = self._accel
        gyro, accel = self._gyro_axes.apply(gyro), self._accel_axes.apply(accel)
        if reading.gyro_is_delta or accel_is_delta:
            # A lost frame took its increment with it, so the usual period is the right divisor.
            rate = self._settings.rate or (self._period.ns and NS_PER_S / self._period.ns)
            if not rate:
                return False
            gyro = times(gyro, rate) if reading.gyro_is_delta else gyro
            accel = times(accel, rate) if accel_is_delta else accel
        reading.gyro, reading.accel = gyro, accel
        reading.gyro_is_delta = reading.accel_is_delta = False
        return math.hypot(*gyro, *accel) < LARGEST_READING  # false for NaN too

    def _place(self, reading: Reading) -> bool:
        """Check a sample's clock, or make one from the rate. Return False if it is out of order."""
        self._index += 1
        if reading.clock_ns is not None:
            step = 1 if self._last_ns is None else reading.clock_ns - self._last_ns
            self._repeats = self._repeats + 1 if step == 0 else 0
            if self._repeats < _STUCK_AFTER:
                self.has_own_clock = True
                return self._follow_clock(reading, reading.clock_ns, step)
        self.has_own_clock = False
        rate = self._settings.rate
        reading.clock_ns = round((self._index - 1) * NS_PER_S / rate) if rate else None
        reading.pulse_ns = None
        if reading.counter is not None:
            reading.counter = self._index  # the same count, but across restarts
        return True

    def _follow_clock(self, reading: Reading, clock_ns: int, step: int) -> bool:
        if -_REORDERED_NS < step < 0:
            return False
        if self._index == 2 and step >= NS_PER_S and step % NS_PER_S == 0:
            self._note(_WHOLE_SECONDS)
        if not 0 <= step < _JUMP_NS:
            reading.after_restart = True
            self.counts["restarts"] += 1
        elif self._last_ns is not None and step:
            if reading.counter is None and step > 1.8 * self._period.ns > 0:
                self.counts["lost"] += round(step / self._period.ns) - 1
            self._period.add(step)
        self._last_ns = clock_ns
        return True
