"""The bias estimator: tuned from a profile, it learns at rest and predicts in motion."""

import bisect
import functools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from imu_cal_nav.core.jit import specialised
from imu_cal_nav.core.samples import NS_PER_S, Floats, ImuSeries, Recording, ScalarSeries, Stamps
from imu_cal_nav.geometry.wgs84 import EARTH_RATE, STANDARD_GRAVITY, normal_gravity
from imu_cal_nav.noise.bias import step as bias_step
from imu_cal_nav.noise.bias.kalman import ACCEL, GYRO, MARKOV, OFFSET
from imu_cal_nav.noise.bias.layout import (
    AT_REST,
    ESTIMATOR,
    FIRST,
    NO_GRAVITY,
    NOW,
    STATES,
    TURNING,
)
from imu_cal_nav.noise.bias.settings import BiasSettings
from imu_cal_nav.noise.models.processes import bias_processes, in_parallel
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AxisNoise

# For what the profile leaves out: a consumer MEMS gyro and accelerometer.
_DEFAULTS = (
    AxisNoise(white=3e-4, bias_instability=1e-4, random_walk=5e-6, turn_on_bias=0.004),
    AxisNoise(white=3e-3, bias_instability=1e-3, random_walk=5e-5, turn_on_bias=0.1),
)
_TILT_STD = 1.0  # m/s²: far more than any bias, so that tilt takes all that it can
_GRAVITY_STD = {"given": 1e-4, "from latitude": 1e-3, "unknown": 0.016}  # m/s²
_SUSPECT_TURN_S = 10.0
_TRIAL_LAGS = np.logspace(-2, 8, 21)  # s; the first that is past a correlation time brackets it
_LAG_STEPS = 2**30  # into which that bracket is divided


def markov_equivalent(axis: AxisNoise) -> tuple[float, float, float, float]:
    """Return an axis' drift as (variance, correlation time, walk density, constant's variance)."""
    parts = bias_processes(axis)
    if not parts:
        return 0.0, 1.0, 0.0, 0.0
    process = in_parallel(parts)
    decays = process.dynamics.any(axis=1)
    fading, lasting = process.output * decays, process.output * ~decays
    variance = float(fading @ process.start @ fading)

    def has_faded(lag: float) -> bool:
        return bool(fading @ process.discrete(lag)[0] @ process.start @ fading < variance / math.e)

    time = 1.0
    if variance:
        # Bisection, because scipy's root finders would add over 20 MB to a node.
        step = float(next(filter(has_faded, _TRIAL_LAGS), _TRIAL_LAGS[-1])) / _LAG_STEPS
        time = step * bisect.bisect(range(_LAG_STEPS), False, key=lambda n: has_faded(n * step))
    walk, constant = (float(lasting @ m @ lasting) for m in (process.diffusion, process.start))
    return variance, time, walk, constant


class BiasFilter:
    """Feed it calibrated samples in order. Only the profile's noise is used."""

    def __init__(
        self, settings: BiasSettings | None = None, profile: Profile | None = None
    ) -> None:
        self.settings = settings or BiasSettings()
        self._holder = np.zeros(1, ESTIMATOR)
        self._est = self._holder[0]
        self._estimate = np.zeros((2, 12))
        model = profile.noise_at() if profile else None
        triads = (model.gyro, model.accel) if model else [(axis,) * 3 for axis in _DEFAULTS]
        for triad, axes in enumerate(triads):
            for index, axis in enumerate(axes):
                self._tune_axis(triad, index, axis)
        self._set_place(max(axis.scale_error for axis in triads[ACCEL]))
        est, settings = self._est, self.settings
        est["rest_variance"] = settings.rest_gyro_std**2, settings.rest_accel_std**2
        est["window_time"], est["max_drift"] = settings.rest_time / 2, settings.max_drift
        est["beliefs"][NOW] = est["beliefs"][FIRST]
        # add(stamp_ns, veto, gx, gy, gz, ax, ay, az) returns the six without their biases.
        self.add = functools.partial(bias_step.step, self._holder)

    def _tune_axis(self, triad: int, index: int, axis: AxisNoise) -> None:
        est, at, default = self._est, (triad, index), _DEFAULTS[triad]
        drifts = axis.processes or axis.bias_instability or axis.random_walk or axis.ramp
        variance, time, walk, constant = markov_equivalent(axis if drifts else default)
        est["drift_variance"][at], est["drift_time"][at], est["walk"][at] = variance, time, walk
        est["white"][at] = (axis.white or (0.0 if axis.quantisation else default.white)) ** 2
        est["quantisation"][at] = axis.quantisation**2
        turn_on = axis.turn_on_bias or default.turn_on_bias
        if triad == GYRO and self.settings.gyro_turn_on_bias is not None:
            turn_on = self.settings.gyro_turn_on_bias
        cov = est["beliefs"][FIRST, triad]
        cov[OFFSET + index, OFFSET + index] = turn_on**2 + constant
        cov[MARKOV + index, MARKOV + index] = variance

    def _set_place(self, scale_error: float) -> None:
        """Remove what is known of gravity and the Earth rate, and allow for the rest."""
        est, settings = self._est, self.settings
        gravity, source = STANDARD_GRAVITY, "unknown"
        est["pose_variance"][GYRO] = EARTH_RATE**2 / 3
        if settings.latitude_deg is not None:
            lat = math.radians(settings.latitude_deg)
            gravity, source = normal_gravity(lat, 0.0), "from latitude"
            north, est["earth_rate"][2] = EARTH_RATE * math.cos(lat), EARTH_RATE * math.sin(lat)
            est["pose_variance"][GYRO] = 0.0, north**2 / 2
            if settings.yaw_deg is not None:
                yaw = math.radians(settings.yaw_deg)
                est["earth_rate"][:2] = north * math.sin(yaw), north * math.cos(yaw)
                est["pose_variance"][GYRO] = 0.0
        if settings.gravity is not None:
            gravity, source = settings.gravity, "given"
        est["gravity"] = gravity
        vertical = _GRAVITY_STD[source] ** 2 + (scale_error * gravity) ** 2
        est["pose_variance"][ACCEL] = vertical, _TILT_STD**2

    def warm_up(self) -> None:
        """Compile or load the kernels now rather than at the first sample."""
        self.estimate()
        step = specialised(bias_step.step, self._holder, 0, False, *[0.0] * 6)
        self.add = functools.partial(step, self._holder)

    def estimate(self) -> Floats:
        """Return (2, 12) values in a reused array: by triad, three biases and their covariance."""
        bias_step.read_estimate(self._holder, self._estimate)
        return self._estimate

    def add_series(self, imu: ImuSeries, veto: NDArray[np.bool_] | None = None) -> Floats:
        """Take many samples. Return rows of six biases, their sigmas, and an index in `STATES`."""
        out, values = np.empty((len(imu), 13)), np.hstack([imu.gyro, imu.accel])
        veto = np.zeros(len(imu), bool) if veto is None else veto
        bias_step.run(self._holder, np.ascontiguousarray(imu.stamp_ns), veto, values, out)
        return out

    def relearn(self) -> None:
        """Take the next steady readings as rest, whatever the gyros say."""
        self._est["trusting"] = self._est["state"] != AT_REST

    @property
    def state(self) -> str:
        """One of `STATES`."""
        return STATES[self._est["state"]]

    @property
    def rests(self) -> int:
        """How often a rest has begun."""
        return int(self._est["rests"])

    def complaint(self) -> str:
        """Word why steady readings are not being learnt from, if that may be a fault."""
        est = self._est
        if est["time"] - est["steady_since"] < _SUSPECT_TURN_S:
            return ""
        if est["state"] == NO_GRAVITY:
            return (
                f"the accelerometer reads a steady {np.linalg.norm(est['mean'][ACCEL]):.3g}, so "
                "rest is not recognised; it must be calibrated, in m/s², and include gravity"
            )
        if est["state"] == TURNING:
            rate = est["up"] @ (est["mean"][GYRO] - self.estimate()[GYRO, :3])
            return (
                f"a steady {rate:.2g} rad/s about the vertical is taken as a turn; if the IMU is "
                f"at rest, raise {'max_drift' if self.rests else 'gyro_turn_on_bias'}"
            )
        return ""

    def replay(self, recording: Recording) -> Iterator[tuple[ImuSeries, Floats]]:
        """Yield chunks without their bias, each with its rows from `add_series`."""
        for imu in recording.imu_chunks():
            wheels = recording.wheel_speed
            rows = self.add_series(imu, self._vetoes(wheels, imu.stamp_ns) if wheels else None)
            yield replace(imu, gyro=imu.gyro - rows[:, :3], accel=imu.accel - rows[:, 3:6]), rows

    def _vetoes(self, wheels: ScalarSeries, stamp_ns: Stamps) -> NDArray[np.bool_]:
        latest = np.searchsorted(wheels.stamp_ns, stamp_ns, "right") - 1
        fresh = stamp_ns - wheels.stamp_ns[latest] <= self.settings.veto_timeout * NS_PER_S
        return (latest >= 0) & fresh & (np.abs(wheels.value[latest]) > self.settings.veto_speed)
