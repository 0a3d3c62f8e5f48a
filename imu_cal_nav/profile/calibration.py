"""The deterministic part of a profile."""

from dataclasses import dataclass

from imu_cal_nav.core.samples import ImuSeries


@dataclass(frozen=True)
class Calibration:
    """Turns raw readings into SI and back."""

    def correct(self, raw: ImuSeries) -> ImuSeries:
        raise NotImplementedError

    def distort(self, true: ImuSeries) -> ImuSeries:
        raise NotImplementedError
