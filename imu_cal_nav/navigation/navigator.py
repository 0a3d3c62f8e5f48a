"""The engine one sample at a time, for nodes and other live use."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.jit import specialised
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.settings import unknown_name
from imu_cal_nav.navigation import engine, estimate
from imu_cal_nav.navigation.aids.catalogue import AIDS
from imu_cal_nav.navigation.aids.declaration import MEASUREMENT, VALID, VALUES
from imu_cal_nav.navigation.aids.receiver import fix_fault, is_poor
from imu_cal_nav.navigation.aids.sources import Source, enabled_sources
from imu_cal_nav.navigation.checks import Checks
from imu_cal_nav.navigation.cycle import SETTLE_TICKS
from imu_cal_nav.navigation.frames import local_frames
from imu_cal_nav.navigation.frames.local_frames import LocalFrames
from imu_cal_nav.navigation.imu_forms import form_of
from imu_cal_nav.navigation.memory import NOW, allocate
from imu_cal_nav.navigation.model import Model, build_model
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.status import Status, read_status
from imu_cal_nav.navigation.timing.gnss_clock import GnssClock
from imu_cal_nav.navigation.timing.intake import READING_WIDTH
from imu_cal_nav.profile.model import Profile

Numbers = Sequence[float] | Floats

_UNKNOWN = (math.nan,) * 3
_WAITING = 512  # measurements held while the IMU is silent
_ALREADY = np.iinfo(np.int64).min


class Odom(NamedTuple):
    """base_link in the odom frame. Covariances are 6×6, as in a nav_msgs/Odometry."""

    stamp_ns: int
    position: Floats
    quat_wxyz: Floats
    velocity_b: Floats
    rate_b: Floats
    pose_covariance: Floats
    twist_covariance: Floats


class Navigator:
    """Takes calibrated IMU samples and measurements as they arrive, and returns estimates.

    Values may be passed as drivers give them: unusable ones are skipped and counted, and an
    uncertainty that is not positive and finite gets the default of the settings.
    """

    def __init__(
        self, settings: FusionSettings | None = None, profile: Profile | None = None
    ) -> None:
        self._form, self.settings = form_of(settings or FusionSettings())
        self._sources = enabled_sources(self.settings)
        self._readers: dict[str, list[int]] = {
            Source(aid).input: [] for aid in AIDS if not aid.assumption
        }
        for index, source in enumerate(self._sources):
            if not source.aid.assumption:
                self._readers.setdefault(source.input, []).append(index)
        self._memory = allocate(self._build_model(profile), logged=False)
        self._memory.run["keeps_odom"] = True
        self._odoms, self._outputs = self._memory.run["odom"], self._memory.moments["output"][NOW:]
        self._checks = Checks(self._memory, self._sources, self.settings)
        self._clock, self._frames = GnssClock(self.settings), LocalFrames()
        self._stamps, self._readings = np.zeros(1, np.int64), np.zeros((1, READING_WIDTH))
        self._reading, self._estimates = self._readings[0], np.zeros((1, estimate.WIDTH))
        self._estimate, self._stamp = self._estimates[0], self._stamps.data
        self._incoming = np.zeros(_WAITING, MEASUREMENT)
        self._incoming["known_ns"] = _ALREADY
        self._keep_waiting(0)
        self._feed = engine.feed
        self._imu_ns: int | None = None
        self._hint: tuple[float, float] | None = None

    def warm_up(self) -> None:
        """Compile or load the kernels now rather than at the first sample."""
        self._feed = specialised(engine.feed, *self._arguments)

    def add_imu(
        self, stamp_ns: int, gyro: Numbers, accel: Numbers, temperature: float = math.nan
    ) -> Floats | None:
        """Return the estimate at this stamp, indexed as in `estimate`; the array is reused.

        There is none before the first fix, or for a sample that had to be dropped.
        """
        self._reading[:] = (*gyro, *accel, temperature)
        if self._form:
            self._form.mend_sample(stamp_ns, self._reading)
        row = self._step(int(stamp_ns))
        return None if row is None or row[estimate.MODE] == estimate.WAITING else row

    def odom(self) -> Odom | None:
        """Return the pose in odom at the last IMU sample. It needs no fix, and never jumps."""
        if not self._odoms[0]["samples"]:
            return None
        self._frames.describe(self._estimate, self._outputs, self._odoms)
        values = self._frames.in_odom.copy()
        return Odom(
            int(self._odoms[0]["stamp_ns"]),
            values[:3],
            np.roll(values[3 : local_frames.POSE_COV], 1),
            values[local_frames.LINEAR : local_frames.ANGULAR],
            values[local_frames.ANGULAR : local_frames.TWIST_COV],
            values[local_frames.POSE_COV : local_frames.LINEAR].reshape(6, 6),
            values[local_frames.TWIST_COV :].reshape(6, 6),
        )

    def add_measurement(
        self, name: str, stamp_ns: int, values: Numbers | float, std: Numbers | float = math.nan
    ) -> None:
        """Add a reading of any aid, by the name and in the order of docs/api.md, in SI."""
        if name not in self._readers:
            raise InputError(unknown_name("input", name, self._readers))
        values, std = np.ravel(values), np.ravel(std)
        if max(len(values), len(std)) > VALUES:
            raise InputError(f"{name}: a reading has at most {VALUES} values; see docs/api.md")
        if self._form:
            self._form.note(name, stamp_ns, values)
        for index in self._readers[name]:
            count = self._waiting
            if count == _WAITING:
                count //= 2
                self._incoming[:count] = self._incoming[count:]
            item, from_receiver = self._incoming[count], self._sources[index].aid.from_receiver
            item["source"] = index
            item["stamp_ns"] = self._on_imu_clock(stamp_ns) if from_receiver else stamp_ns
            item["value"], item["std"] = 0.0, std[0] if len(std) == 1 else math.nan
            item["value"][: len(values)], item["std"][: len(std)] = values, std
            self._keep_waiting(count + 1)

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
        valid = self.is_good_fix(lat_deg, lon_deg, std_enu, status)
        if valid and self._imu_ns is not None:
            self._clock.observe(stamp_ns, self._imu_ns)
        values = lat_deg, lon_deg, alt, status
        self.add_measurement("fixes", stamp_ns, values, std_enu)
        return valid

    def is_good_fix(self, lat_deg: float, lon_deg: float, std_enu: Numbers, status: int) -> bool:
        """Say whether `add_fix` would use a fix, by its values and the gates on quality."""
        settings, code = self.settings, float(status)
        gates = float(settings.gnss_min_status), settings.gnss_max_std or math.inf
        fault = fix_fault(float(lat_deg), float(lon_deg), code, settings.accept_unknown_status)
        return fault == VALID and not is_poor(code, float(std_enu[0]), float(std_enu[1]), *gates)

    def add_gnss_velocity(
        self, stamp_ns: int, velocity_enu: Numbers, std_enu: Numbers = _UNKNOWN
    ) -> None:
        """Add the antenna's velocity, with NaN for an up component that the receiver lacks."""
        self.add_measurement("gnss_velocity", stamp_ns, velocity_enu, std_enu)

    def add_wheel_speed(self, stamp_ns: int, speed: float, std: float = math.nan) -> None:
        """Add the forward speed in m/s."""
        self.add_measurement("wheel_speed", stamp_ns, speed, std)

    def add_heading(self, stamp_ns: int, yaw: float, std: float = math.nan) -> None:
        """Add the yaw of a dual antenna's baseline: radians from east, counter-clockwise."""
        self.add_measurement("heading", stamp_ns, yaw, std)

    def add_imu_orientation(self, stamp_ns: int, quat_wxyz: Numbers) -> None:
        """Add the IMU's own orientation in east, north, up, whose north is magnetic."""
        self.add_measurement("imu_orientation", stamp_ns, quat_wxyz)

    def add_magnetic_field(self, stamp_ns: int, field_tesla: Numbers) -> None:
        """Add the field in the IMU's axes."""
        self.add_measurement("magnetic_field", stamp_ns, field_tesla)

    def add_pressure(self, stamp_ns: int, pascal: float, std: float = math.nan) -> None:
        """Add the static air pressure."""
        self.add_measurement("pressure", stamp_ns, pascal, std)

    def hint_heading(self, yaw: float, std: float = math.nan) -> None:
        """Say roughly which way base_link faces now. The hint waits for the first fix."""
        self._hint = yaw, std

    def reset(self) -> None:
        """Forget the estimate and start again at the next fix. odom goes on."""
        engine.forget(self._memory, jumped_back=False)
        self._keep_waiting(0)

    def status(self) -> Status:
        """Describe the mode, the aids and what is being estimated."""
        return read_status(self._memory, self._sources, self.settings)

    def take_warnings(self) -> list[str]:
        """Return the faults found since the last call, each with its remedy."""
        of_clock, self._clock.warnings = self._clock.warnings, []
        return of_clock + self._checks.new_warnings()

    def _build_model(self, profile: Profile | None) -> Model:
        return build_model(self.settings, profile, self._sources)

    def _step(self, stamp_ns: int) -> Floats | None:
        """Give the engine the reading that has been filled in."""
        self._stamp[0] = self._imu_ns = stamp_ns
        _, taken, written, jumped_back = self._feed(*self._arguments)
        if taken:
            self._keep_waiting(0)
        if jumped_back:
            engine.forget(self._memory, jumped_back=True)
            return self._step(stamp_ns)
        if self._hint and written:
            self._give_hint(stamp_ns, *self._hint)
        return self._estimate if written else None

    def _keep_waiting(self, count: int) -> None:
        """Have the engine's next call take that many of the incoming measurements."""
        stamps, due, self._waiting = self._stamps, self._incoming[:count], count
        self._arguments = self._memory, stamps, self._readings, due, stamps, self._estimates

    def _on_imu_clock(self, stamp_ns: int) -> int:
        return stamp_ns if self._imu_ns is None else self._clock.mended(stamp_ns, self._imu_ns)

    def _give_hint(self, stamp_ns: int, yaw: float, std: float) -> None:
        if (
            self._memory.timeline[0]["intake"]["ticks"] > SETTLE_TICKS
            and self._estimate[estimate.MODE] != estimate.WAITING
        ):
            self._hint = None
            self.add_measurement("heading_hint", stamp_ns + 1, yaw, std)
