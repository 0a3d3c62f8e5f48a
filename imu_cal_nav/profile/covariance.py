"""The covariance of single corrected samples, for consumers of a live stream."""

import math
from collections.abc import Sequence

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.profile.calibration import Triad
from imu_cal_nav.profile.noise import AxisNoise

_ASSUMED_RATE = 100.0  # Hz, for the first few samples
_FIRST_COUNT, _LAST_COUNT = 4, 256  # samples from one measurement of the rate to the next


class RateMeter:
    """Measures a stream's rate from one stamp now and then, so that most samples cost nothing."""

    def __init__(self) -> None:
        self._count = 1
        self._stamp_ns: int | None = None
        self._recent: list[float] = []

    def rate(self, default: float | None) -> float:
        """Return the rate in Hz. A median, so that one gap or clock step does not show."""
        recent = sorted(self._recent)
        return recent[len(recent) // 2] if recent else default or _ASSUMED_RATE

    def measure(self, stamp_ns: int) -> int:
        """Take a sample's stamp, and return after how many samples to call again."""
        if self._stamp_ns is not None and stamp_ns > self._stamp_ns:
            rate = self._count * NS_PER_S / (stamp_ns - self._stamp_ns)
            self._recent = [*self._recent[-2:], rate]
        self._stamp_ns = stamp_ns
        self._count = min(self._count * _FIRST_COUNT, _LAST_COUNT)
        return self._count


class TriadCovariance:
    """Gives one triad's covariance, 3×3 by rows: from the noise model, else from the driver's."""

    def __init__(self, triad: Triad | None) -> None:
        self._triad = triad
        self._own: Sequence[float] = ()
        self._given: Sequence[float] = ()
        self._converted: Sequence[float] = ()

    def set_noise(self, axes: Sequence[AxisNoise], rate: float) -> None:
        """Use white and quantisation noise at this rate in Hz, if every axis has either."""
        variances = [a.white**2 * rate + 2 * (a.quantisation * rate) ** 2 for a in axes]
        self._own = tuple(np.diag(variances).ravel().tolist()) if all(variances) else ()

    def of(self, given: Sequence[float]) -> Sequence[float]:
        """Return the covariance for a sample whose driver gave this one."""
        if given[0] == -1:  # the field is absent
            return given
        if self._own or self._triad is None:
            return self._own or given
        if given != self._given:
            self._given = self._converted = given
            if math.isfinite(sum(given)):
                inverse = self._triad.inverse
                converted = inverse @ np.reshape(given, (3, 3)) @ inverse.T
                self._converted = tuple(converted.ravel().tolist())
        return self._converted
