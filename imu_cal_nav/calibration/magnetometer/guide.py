"""Telling a person which way to turn a magnetometer next, as its readings arrive."""

from imu_cal_nav.calibration.magnetometer.coverage import RECIPE
from imu_cal_nav.calibration.magnetometer.procedure import calibrate_magnetometer
from imu_cal_nav.calibration.settings import CalibrationSettings
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S, MagneticSeries, concatenate

_FIT_EVERY_NS = 2 * NS_PER_S
_MOST_READINGS = 1500  # of a fit, which must not hold up the node
_ENOUGH = {False: 0.85, True: 1.0}  # coverage, by whether it is planar
_SHORTEST_S = 50.0  # the rotation to the IMU needs longer than the coverage does
_BAR = 20  # characters


class MagnetometerGuide:
    """Feed it raw readings in any unit, and show the lines that it returns."""

    def __init__(self, planar: bool = False) -> None:
        self.done = False
        self._settings = CalibrationSettings(method="magnetometer", planar=planar)
        self._parts: list[MagneticSeries] = []
        self._fitted_ns: int | None = None
        self._said = ""

    def add(self, readings: MagneticSeries) -> list[str]:
        """Take the next readings."""
        self._parts.append(readings)
        now_ns = int(readings.stamp_ns[-1])
        due = self._fitted_ns is None or abs(now_ns - self._fitted_ns) >= _FIT_EVERY_NS
        if self.done or not due:
            return []
        self._parts, self._fitted_ns = [concatenate(self._parts)], now_ns
        before, self._said = self._said, self._state(self._parts[0])
        return [] if self._said == before else [self._said]

    def _state(self, field: MagneticSeries) -> str:
        planar = self._settings.planar
        begin = (
            "TURN: drive in circles on level ground." if planar else f"TURN: {RECIPE}; pause often."
        )
        try:
            some = field[:: len(field) // _MOST_READINGS + 1]
            found = calibrate_magnetometer(some, None, self._settings)
        except InputError:
            return begin
        if found.magnetometer.planar != planar:
            return "TURN it over too: so far the readings lie in one plane."
        bar = ("#" * round(found.coverage * _BAR)).ljust(_BAR)
        spread = found.spreads()["after_without_outliers"]
        state = f"[{bar}] {found.coverage:.0%} of the directions, strength even to {spread:.1%}"
        if found.coverage < _ENOUGH[planar]:
            return f"TURN: {state}. Next, {found.advice}."
        self.done = abs(field.seconds()[-1]) >= _SHORTEST_S
        return f"DONE: {state}." if self.done else f"TURN: {state}. Go on a little longer."
