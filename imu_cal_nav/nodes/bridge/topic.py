"""Another driver's Imu messages, with units, axes, frame, stamps and covariances mended."""

import math
from collections.abc import Callable, Sequence

from imu_cal_nav.nodes.bridge.settings import DEFAULT_FRAME, BridgeSettings
from imu_cal_nav.nodes.common.cdr import ABSENT_COVARIANCE, UNKNOWN_COVARIANCE, ImuSample
from imu_cal_nav.protocols.axes import UNCHANGED, AxisMap
from imu_cal_nav.protocols.samples import Sampler
from imu_cal_nav.protocols.stamps import Stamper
from imu_cal_nav.protocols.units import Units

_LARGEST_VARIANCE = 1e12


def diagonal(std: float | None) -> Sequence[float]:
    """Return the covariance of three axes with the same noise."""
    if std is None:
        return UNKNOWN_COVARIANCE
    return tuple(std * std * (row == column) for row in range(3) for column in range(3))


class _Covariance:
    """Gives one sensor's covariance: the set one, else the driver's if that is usable."""

    def __init__(self, std: float | None, axes: AxisMap, factor: float, is_delta: bool) -> None:
        self._fixed = diagonal(std) if std or is_delta else None
        self._axes, self._factor = axes, factor
        self._given: Sequence[float] = UNKNOWN_COVARIANCE
        self._mended: Sequence[float] = UNKNOWN_COVARIANCE

    def __call__(self, given: Sequence[float]) -> Sequence[float]:
        if given[0] == -1:  # the driver marks the sensor itself as absent
            return ABSENT_COVARIANCE
        if self._fixed:
            return self._fixed
        if given != self._given:
            scaled = [value * self._factor**2 for value in self._axes.apply_to_covariance(given)]
            usable = min(scaled[::4]) > 0 and sum(map(abs, scaled)) < _LARGEST_VARIANCE
            self._given, self._mended = given, scaled if usable else UNKNOWN_COVARIANCE
        return self._mended


class TopicMender:
    """With `stamps` auto the driver's stamps stand for arrival times; else for a device's clock."""

    def __init__(self, settings: BridgeSettings, now_ns: Callable[[], int]) -> None:
        self._settings, self._now_ns = settings, now_ns
        self._units = units = Units(settings)
        self._keeps_stamps = settings.stamps == "auto"
        mode = "arrival" if self._keeps_stamps and not settings.rate else settings.stamps
        self.sampler, self.stamper = (
            Sampler(settings),
            Stamper(mode, settings.latency, settings.rate),
        )
        has_deltas = units.gyro_is_delta or units.accel_is_delta
        self._stamp_is_clock = settings.stamps in ("host", "gnss") or (
            has_deltas and not settings.rate
        )
        gyro_axes, accel_axes = settings.axis_map("gyro"), settings.axis_map("accel")
        self._keeps_axes = str(gyro_axes) == str(accel_axes) == UNCHANGED
        self._gyro_covariance = _Covariance(
            settings.gyro_std, gyro_axes, units.gyro_factor, units.gyro_is_delta
        )
        self._accel_covariance = _Covariance(
            settings.accel_std, accel_axes, units.accel_factor, units.accel_is_delta
        )

    def mend(self, sample: ImuSample) -> ImuSample | None:
        """Return the sample as it should have been, or None if it is unusable."""
        reading = self._units.reading(sample.gyro, sample.accel)
        reading.arrival_ns = (self._keeps_stamps and sample.stamp_ns) or self._now_ns()
        if self._stamp_is_clock:
            reading.clock_ns = sample.stamp_ns
        self.sampler.prepare(reading)
        if reading.gyro is None or reading.accel is None:
            return None
        self.stamper.stamp([reading], self.sampler.has_own_clock)
        mended = ImuSample(
            reading.stamp_ns,
            self._settings.frame_id or sample.frame_id or DEFAULT_FRAME,
            reading.gyro,
            reading.accel,
            self._gyro_covariance(sample.gyro_covariance),
            self._accel_covariance(sample.accel_covariance),
        )
        # With other axes the orientation's own world frame is in doubt too, so it is left out.
        if self._keeps_axes and abs(math.hypot(*sample.quat_xyzw) - 1) < 0.01:
            return mended._replace(
                quat_xyzw=sample.quat_xyzw, orientation_covariance=sample.orientation_covariance
            )
        return mended
