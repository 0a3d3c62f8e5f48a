"""The engine one sample at a time, for nodes and other live use."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from imu_cal_nav.core.jit import specialised
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation import engine, estimate, layout
from imu_cal_nav.navigation.checks import Checks
from imu_cal_nav.navigation.cycle import SETTLE_TICKS
from imu_cal_nav.navigation.memory import NOW, allocate
from imu_cal_nav.navigation.model import build_model, enabled_aids
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.status import Status, read_status
from imu_cal_nav.navigation.timing.admission import fix_fault
from imu_cal_nav.navigation.timing.gnss_clock import GnssClock
from imu_cal_nav.navigation.timing.intake import READING_WIDTH
from imu_cal_nav.profile.model import Profile

Numbers = Sequence[float] | Floats

_UNKNOWN = (math.nan,) * 3
_WAITING = 512  # measurements held while the IMU is silent
_ALREADY = np.iinfo(np.int64).min


class Navigator:
    """Takes calibrated IMU samples and measurements as they arrive, and returns estimates.

    Values may be passed as drivers give them: unusable ones are skipped and counted, and an
    uncertainty that is not positive and finite gets the default of the settings.
    """

    def __init__(
        self, settings: FusionSettings | None = None, profile: Profile | None = None
    ) -> None:
        self.settings = settings or FusionSettings()
        self._aids = enabled_aids(self.settings)
        self._memory = allocate(build_model(self.settings, profile, self._aids), logged=False)
        self._checks = Checks(self._memory, self.settings)
        self._clock = GnssClock(self.settings)
        self._stamps, self._readings = np.zeros(1, np.int64), np.zeros((1, READING_WIDTH))
        self._reading, self._estimates = self._readings[0], np.zeros((1, estimate.WIDTH))
        self._estimate = self._estimates[0]
        self._incoming = np.zeros(_WAITING, layout.MEASUREMENT)
        self._waiting = self._nothing = self._incoming[:0]
        self._feed = engine.feed
        self._imu_ns: int | None = None
        self._hint: tuple[float, float] | None = None

    def warm_up(self) -> None:
        """Compile or load the kernels now rather than at the first sample."""
        self._feed = specialised(engine.feed, *self._arguments())
        fix_fault(0.0, 0.0, 0.0, False)
        self._checks.warm_up()

    def add_imu(
        self, stamp_ns: int, gyro: Numbers, accel: Numbers, temperature: float = math.nan
    ) -> Floats | None:
        """Return the estimate at this stamp, indexed as in `estimate`; the array is reused.

        There is none before the first fix, or for a sample that had to be dropped.
        """
        self._stamps[0] = self._imu_ns = stamp_ns
        self._reading[:] = (*gyro, *accel, temperature)
        _, taken, written, jumped_back = self._feed(*self._arguments())
        if taken:
            self._waiting = self._nothing
        if jumped_back:
            engine.forget(self._memory, jumped_back=True)
            return self.add_imu(stamp_ns, gyro, accel, temperature)
        if self._hint and written:
            self._give_hint(stamp_ns, *self._hint)
        return self._estimate if written else None

    def add_fix(
        self,
        stamp_ns: int,
        lat_deg: float,
        lon_deg: float,
        alt: float,
        std_enu: Numbers = _UNKNOWN,
        status: int = 0,
    ) -> bool:
        """Add the antenna's position. Return whether it is one, by its status and values."""
        accept_unknown = self.settings.accept_unknown_status
        valid = fix_fault(float(lat_deg), float(lon_deg), float(status), accept_unknown) < 0
        if valid and self._imu_ns is not None:
            self._clock.observe(stamp_ns, self._imu_ns)
        values = lat_deg, lon_deg, alt, status
        self._add(layout.GNSS_POSITION, self._on_imu_clock(stamp_ns), values, std_enu)
        return valid

    def add_gnss_velocity(
        self, stamp_ns: int, velocity_enu: Numbers, std_enu: Numbers = _UNKNOWN
    ) -> None:
        """Add the antenna's velocity, with NaN for an up component that the receiver lacks."""
        self._add(layout.GNSS_VELOCITY, self._on_imu_clock(stamp_ns), (*velocity_enu, 0), std_enu)

    def add_wheel_speed(self, stamp_ns: int, speed: float, std: float = math.nan) -> None:
        """Add the forward speed in m/s."""
        self._add(layout.WHEEL_SPEED, stamp_ns, speed, std)

    def add_heading(self, stamp_ns: int, yaw: float, std: float = math.nan) -> None:
        """Add the yaw of a dual antenna's baseline: radians from east, counter-clockwise."""
        self._add(layout.HEADING, stamp_ns, yaw, std)

    def add_imu_orientation(self, stamp_ns: int, quat_wxyz: Numbers) -> None:
        """Add the IMU's own orientation in east, north, up, whose north is magnetic."""
        self._add(layout.IMU_ORIENTATION, stamp_ns, quat_wxyz, math.nan)

    def add_magnetic_field(self, stamp_ns: int, field_tesla: Numbers) -> None:
        """Add the field in the IMU's axes."""
        self._add(layout.MAGNETOMETER, stamp_ns, (*field_tesla, 0), math.nan)

    def add_pressure(self, stamp_ns: int, pascal: float, std: float = math.nan) -> None:
        """Add the static air pressure."""
        self._add(layout.BAROMETER, stamp_ns, pascal, std)

    def hint_heading(self, yaw: float, std: float = math.nan) -> None:
        """Say roughly which way base_link faces now. The hint waits for the first fix."""
        self._hint = yaw, std

    def reset(self) -> None:
        """Forget the estimate and start again at the next fix."""
        engine.forget(self._memory, jumped_back=False)
        self._waiting = self._nothing

    def status(self) -> Status:
        """Describe the mode, the aids and what is being estimated."""
        return read_status(self._memory, self.settings)

    def take_warnings(self) -> list[str]:
        """Return the faults found since the last call, each with its remedy."""
        of_clock, self._clock.warnings = self._clock.warnings, []
        return of_clock + self._checks.new_warnings()

    def _arguments(self) -> tuple[Any, ...]:
        stamps = self._stamps
        return self._memory, stamps, self._readings, self._waiting, stamps, self._estimates, False

    def _on_imu_clock(self, stamp_ns: int) -> int:
        return stamp_ns if self._imu_ns is None else self._clock.mended(stamp_ns, self._imu_ns)

    def _give_hint(self, stamp_ns: int, yaw: float, std: float) -> None:
        if (
            self._memory.stream[0]["ticks"] > SETTLE_TICKS
            and self._memory.navs[NOW, 0]["hypotheses"]
        ):
            self._hint = None
            self._add(layout.HEADING_HINT, stamp_ns + 1, yaw, std)

    def _add(self, aid: int, stamp_ns: int, value: Numbers | float, std: Numbers | float) -> None:
        if aid not in self._aids:
            return
        count = len(self._waiting)
        if count == _WAITING:
            count //= 2
            self._incoming[:count] = self._incoming[count:]
        self._incoming[count] = (
            aid,
            stamp_ns,
            _ALREADY,
            0.0,
            value,
            std,
            layout.UNUSED,
            math.nan,
            math.nan,
        )
        self._waiting = self._incoming[: count + 1]
