"""odom from the wheels and the gyro alone, in plain Python, while the filter is being compiled."""

import math
from collections.abc import Sequence

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Floats
from imu_cal_nav.geometry.rotations import quat_from_rpy, rotate, scaled, vector_at
from imu_cal_nav.navigation import estimate as est
from imu_cal_nav.navigation.frames.local_frames import LocalFrames
from imu_cal_nav.navigation.frames.odom import ODOM, reckon
from imu_cal_nav.navigation.inertial.start import likely_mounting
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.timing.intake import is_finite
from imu_cal_nav.navigation.vehicles import UNKNOWN_MEMS, VEHICLE_PRIORS

_WHEELS = "wheel_speed", "wheel_side_speed", "wheel_yaw_rate"
_GYRO = UNKNOWN_MEMS.gyro[2]
_SURE_RATE = 4 * _GYRO.turn_on_bias
_STEP_NS = 19_000_000  # samples are averaged to about 50 Hz, which plain Python holds
_WHEELS_HOLD_NS = NS_PER_S // 2
_STILL, _STILL_NS = 1e-3, 4 * NS_PER_S // 10  # m/s or rad/s, for this long: coarse encoders creep
_SHAKEN_RATE = 3e-3  # rad/√s: a gyro's white noise on a vehicle whose engine runs
_SPEED_SHARE, _LEAST_SPEED_STD = 0.05, 0.02  # the wheels' scale is not learnt here; m/s
_UNKNOWN_SPEED_STD, _TOP_SPEED = 10.0, 1e4  # m/s
_LEVELLING_S = 3.0  # over which the force is taken to average to gravity


class StandIn:
    """It writes the same records as the filter, which can therefore go on from `reckoning`.

    `settings` may be replaced as the mounting becomes known.
    """

    def __init__(self, settings: FusionSettings) -> None:
        self.settings = settings
        self.row, self._odoms = np.zeros(est.WIDTH), np.zeros(1, ODOM)
        self.row[est.MODE] = est.WAITING
        self._outputs = np.zeros(1, est.OUTPUT)
        self._outputs["yaw_scale_variance"] = _GYRO.scale_error**2
        self._wheels: dict[str, tuple[int, float]] = {}
        self._turning_ns: int | None = None
        self._sums, self._count, self._stepped_ns = np.zeros(6), 0, 0
        self._bias, self._bias_variance = np.zeros(3), _GYRO.turn_on_bias**2
        self._up_s, self._steps = np.zeros(3), 0
        self._first_odom: Sequence[float] = ()

    @property
    def reckoning(self) -> Record:
        """The ODOM record."""
        return self._odoms[0]

    @property
    def knows_velocity(self) -> bool:
        """Whether wheels are heard."""
        return bool(self._outputs[0]["velocity_known"])

    @property
    def sees_motion(self) -> bool:
        """Whether the wheels turn, or the gyro reads more than its bias could."""
        rolls = any(abs(value) > _STILL for _, value in self._wheels.values())
        return rolls or abs(self.row[est.RATE_B + 2]) > _SURE_RATE

    @property
    def gyro_bias(self) -> tuple[Floats, float] | None:
        """The bias and its deviation, if rest has shown it."""
        std = math.sqrt(self._bias_variance)
        return (self._bias, std) if std < _SHAKEN_RATE else None

    def resume_odom(self, pose: Sequence[float]) -> None:
        """Go on in odom from x, y, z and a quaternion's w, x, y, z."""
        self._first_odom = pose

    def add_measurement(self, name: str, stamp_ns: int, value: float) -> None:
        """Take a reading of the wheels, and pass over any other."""
        if name in _WHEELS and abs(value) < _TOP_SPEED:
            self._wheels[name] = stamp_ns, value
            if abs(value) > _STILL or self._turning_ns is None:
                self._turning_ns = stamp_ns

    def add_imu(self, stamp_ns: int, gyro: Sequence[float], accel: Sequence[float]) -> bool:
        """Return whether there is a new pose, at this stamp."""
        has_gravity = self.settings.imu_acceleration == "with_gravity"
        sample = np.array([*gyro, *(accel if has_gravity else (0, 0, 0))])
        if not is_finite(sample) or 0 < self._stepped_ns - stamp_ns < NS_PER_S:
            return False
        self._sums += sample
        self._count += 1
        if 0 <= stamp_ns - self._stepped_ns < _STEP_NS:
            return False
        step = min(abs(stamp_ns - self._stepped_ns), _WHEELS_HOLD_NS) / NS_PER_S
        rate_s, force_s = (self._sums / self._count).reshape(2, 3)
        self._sums[:], self._count, self._stepped_ns = 0.0, 0, stamp_ns
        self._steps += 1
        self._up_s += max(step / _LEVELLING_S, 1 / self._steps) * (force_s - self._up_s)
        velocity_b = self._follow_wheels(stamp_ns)
        self._learn_bias(rate_s, step)
        self._write(rate_s - self._bias, velocity_b)
        odom = self.reckoning
        reckon(odom, self._outputs[0], self.row, stamp_ns)
        if pose := self._first_odom:
            odom["position"], odom["quat"], self._first_odom = pose[:3], pose[3:], ()
        return True

    def describe(self, frames: LocalFrames) -> None:
        """Fill in the frames with the last pose."""
        frames.describe(self.row, self._outputs, self._odoms, compiled=False)

    def _follow_wheels(self, stamp_ns: int) -> tuple[float, float, float]:
        heard = self._wheels.items()
        fresh = {name: value for name, (ns, value) in heard if abs(stamp_ns - ns) < _WHEELS_HOLD_NS}
        output, known = self._outputs[0], "wheel_speed" in fresh
        still = stamp_ns - (self._turning_ns or 0) > _STILL_NS
        # Without their yaw rate, wheels that read zero may be turning the robot on the spot.
        output["at_rest"] = known and still and "wheel_yaw_rate" in fresh
        output["velocity_known"] = known
        sideways = VEHICLE_PRIORS[self.settings.vehicle].moves_sideways
        ahead, left = fresh.get("wheel_speed", 0.0), fresh.get("wheel_side_speed", 0.0) * sideways
        std = _LEAST_SPEED_STD + _SPEED_SHARE * math.hypot(ahead, left)
        output["velocity_cov_b"][::4] = (std if known else _UNKNOWN_SPEED_STD) ** 2
        return ahead, left, 0.0

    def _learn_bias(self, rate_s: Floats, step: float) -> None:
        self._bias_variance += _GYRO.random_walk**2 * step
        if self._outputs[0]["at_rest"]:
            gain = self._bias_variance / (self._bias_variance + _SHAKEN_RATE**2 / step)
            self._bias += gain * (rate_s - self._bias)
            self._bias_variance *= 1 - gain
        self._outputs["rate_bias_variance_b"] = self._bias_variance

    def _write(self, rate_s: Floats, velocity_b: tuple[float, float, float]) -> None:
        row, up_s, given = self.row, vector_at(self._up_s, 0), self.settings.imu_rpy_deg
        rpy = scaled(given, math.pi / 180) if given else likely_mounting(up_s)
        quat_bs = quat_from_rpy(rpy)
        x, y, z = rotate(quat_bs, up_s) if any(up_s) else (0.0, 0.0, 1.0)
        quat_nb = quat_from_rpy((math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0))
        row[est.QUAT_NB : est.RATE_B] = quat_nb
        row[est.VELOCITY_N : est.QUAT_NB] = rotate(quat_nb, velocity_b)
        row[est.RATE_B : est.FORCE_B] = rotate(quat_bs, vector_at(rate_s, 0))
        tilt_std = VEHICLE_PRIORS[self.settings.vehicle].start_tilt_std
        row[est.ATTITUDE_COV] = row[est.ATTITUDE_COV + 4] = tilt_std**2
