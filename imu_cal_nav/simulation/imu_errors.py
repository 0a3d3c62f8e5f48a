"""What one simulated IMU gets wrong between power-up and power-down."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.noise.models.synthesis import simulate_axis
from imu_cal_nav.profile.noise import AxisNoise, NoiseModel

# Longer runs draw their slow noise at a coarser step, which white noise hides.
_MAX_DRIFT_POINTS = 1 << 18
_GYRO_VIBRATION = 0.02  # rad/s for each m/s²
# Real vibration is mostly a shake about a fixed point; only what aliases adds up to drift.
_ALIASED_SHARE = 0.1  # of the power


class ImuErrors:
    """Errors in six columns: gyro x, y, z, then accelerometer x, y, z."""

    def __init__(
        self, model: NoiseModel | None, vibration: float, duration_s: float, dt: float, seed: int
    ) -> None:
        axes = (*model.gyro, *model.accel) if model else (AxisNoise(),) * 6
        rng = np.random.default_rng([seed, 10])
        self._seed = seed
        self._turn_on = rng.normal(0.0, [axis.turn_on_bias for axis in axes])
        self.scale = rng.normal(0.0, [axis.scale_error for axis in axes])
        self._white = np.array([axis.white for axis in axes]) / np.sqrt(dt)
        self._quantisation = np.array([axis.quantisation for axis in axes]) / dt
        self._vibration = vibration * np.repeat([_GYRO_VIBRATION, 1.0], 3)
        step = max(dt, duration_s / _MAX_DRIFT_POINTS)
        self._drift_t = np.arange(int(duration_s / step) + 2) * step
        self._drift = [
            simulate_axis(replace(axis, white=0.0, quantisation=0.0), len(self._drift_t), step, rng)
            for axis in axes
        ]

    def bias(self, t: Floats) -> Floats:
        """Return the turn-on bias plus the slow noise."""
        drift = [np.interp(t, self._drift_t, values) for values in self._drift]
        return self._turn_on + np.column_stack(drift)

    def stream(self) -> Callable[[Floats, Floats, Floats], Floats]:
        """Return a function from (t, true values, shaking) to readings, for chunks in order."""
        rng = np.random.default_rng([self._seed, 11])
        previous = self._quantisation * rng.standard_normal((1, 6))

        def read(t: Floats, true: Floats, shaking: Floats) -> Floats:
            nonlocal previous
            vibration = np.outer(shaking**2, self._vibration**2)
            white = np.sqrt(self._white**2 + _ALIASED_SHARE * vibration)
            # An error of the integrated signal, which the next sample takes back.
            rounding = np.sqrt(self._quantisation**2 + (1 - _ALIASED_SHARE) / 2 * vibration)
            draws = rng.standard_normal((len(t), 2, 6))
            rounded = rounding * draws[:, 1]
            fast = white * draws[:, 0] + np.diff(rounded, axis=0, prepend=previous)
            previous = rounded[-1:]
            return true * (1 + self.scale) + self.bias(t) + fast

        return read
