"""How well the acceleration that an IMU felt matches that of the fixes, at a given clock offset.

Both are band-passed and cut into windows. Within a window they differ by one rotation, whatever
the vehicle and the mounting, so neither an initial attitude nor a filter is needed.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from imu_cal_nav.core.arrays import interpolated
from imu_cal_nav.core.samples import NS_PER_S, Floats, Stamps
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.navigation.offline.imu_track import (
    ON_WHEELS,
    STEP_S,
    ImuTrack,
    rate_of,
    rotated,
    smoothed,
)

_STRIDE = 4  # grid steps between the points of a window
_POINT_S = _STRIDE * STEP_S
_WINDOW = 50  # points
_FEWEST_WINDOWS = 3
_WIDTH_S = (0.3, 2.0)  # limits on the smoothing, which follows the receiver's noise
_SHAKEN_S = 0.5  # the most that the IMU's vibration may ask for
_WANTED_NOISE = 0.1  # m/s²
_FELT = 0.15  # m/s² RMS; windows with less count for little
_OFFSET_STD, _BIAS_STD = 10.0, 0.03  # priors, in s and rad/s
_ACCEL_BIAS_STD = 0.2  # m/s²; it turns with the vehicle, and so passes for a lever arm
_GROUND_LEVER_STD, _AIR_LEVER_STD = 1.0, 0.3  # m; in steady turns a lever arm passes for a delay
_OPEN_LEVER_STD, _OPEN_BIAS_STD = 5.0, 0.3  # m and rad/s: priors that pull on no real value
_ROUNDS = 6
_LEVER, _GYRO_BIAS, _ACCEL_BIAS, _STATES = slice(1, 4), slice(4, 7), slice(7, 10), 10  # 0: offset


def _quieting_width(values: Floats, interval: float, order: int) -> float:
    """Return the Gaussian that leaves the wanted noise after differentiating `order` times."""
    # Fourth differences of white noise have a variance of 70σ², and hold little motion.
    noise = np.median(np.abs(np.diff(values, 4, axis=0))) / 0.6745 / math.sqrt(70)
    gain = (1 / 2, 1 / 4, 3 / 8)[order] / math.sqrt(math.pi)
    return float((gain * interval * (noise / _WANTED_NOISE) ** 2) ** (1 / (2 * order + 1)))


@dataclass(frozen=True, eq=False)
class GnssMotion:
    """Positions (order 2) or velocities (order 1) in east-north-up, in the order of time."""

    stamp_ns: Stamps
    values: Floats
    order: int  # how often to differentiate for acceleration
    has_height: bool

    def interval(self) -> float:
        """Return the usual seconds between rows."""
        return float(np.median(np.diff(self.stamp_ns))) / NS_PER_S

    def smoothing(self) -> float:
        """Return the Gaussian's width that brings the noise in acceleration down far enough."""
        width = _quieting_width(self.values[:, :2], self.interval(), self.order)
        return float(np.clip(max(width, 0.6 * self.interval()), *_WIDTH_S))


@dataclass(frozen=True, eq=False)
class Fitted:
    """A vector in the sensor's axes, and the standard deviation of each part."""

    value: Floats
    std: Floats


@dataclass(frozen=True)
class Match:
    """A fitted offset, in seconds from the comparison's own."""

    offset: float
    std: float
    misfit: float  # 0 if the two agree, 1 if they have nothing in common
    lever_arm: Fitted | None = None  # m, from the IMU to the antenna
    gyro_bias: Fitted | None = None
    accel_bias: Fitted | None = None

    def later(self, seconds: float) -> "Match":
        """Return the match with so much more offset."""
        return replace(self, offset=self.offset + seconds)

    def differs_from(self, offset: float) -> bool:
        """Say whether the fit rules out an offset. `std` errs on the large side."""
        return abs(self.offset - offset) > 2 * self.std


class Comparison:
    """One stretch of IMU data, and the GNSS data within `reach_s` of it after `about_ns`."""

    def __init__(self, track: ImuTrack, motion: GnssMotion, about_ns: int, reach_s: float) -> None:
        width = max(motion.smoothing(), min(_quieting_width(track.accel, STEP_S, 0), _SHAKEN_S))
        self._band = width, max(3.0, 2.5 * width)
        margin = round(2 * self._band[1] / STEP_S)  # the filter's own edge
        count = max(0, len(track.gyro) - 2 * margin) // (_STRIDE * _WINDOW)
        self._rows = margin + _STRIDE * np.arange(count * _WINDOW).reshape(count, _WINDOW)
        self._track, self._lead = track, round(reach_s / _POINT_S) * _STRIDE
        grid = (np.arange(-self._lead, len(track.gyro) + self._lead) + 0.5) * STEP_S
        times = (motion.stamp_ns - (track.start_ns + about_ns)) / NS_PER_S
        signal = interpolated(grid, times, motion.values)
        for _ in range(motion.order):
            signal = rate_of(signal)
        self._axes = np.array([1.0, 1.0, motion.has_height])  # those that GNSS gives
        # Interpolating and differencing have smoothed already, by a variance in s². If the two
        # sides were smoothed unequally, a car's sway would turn the difference into a lever arm.
        done = motion.interval() ** 2 / 6 + motion.order * STEP_S**2 / 3
        remaining = (math.sqrt(max(whole**2 - done, STEP_S**2)) for whole in self._band)
        self._accel_n = smoothed(signal, *remaining)
        self._force_n = smoothed(signal, self._band[1]) + np.array([0, 0, STANDARD_GRAVITY])
        spacing = np.diff(times, prepend=-np.inf, append=np.inf)[np.searchsorted(times, grid)]
        missing = spacing > max(1.6, 2.5 * motion.interval())
        self._known = smoothed(missing.astype(float), self._band[1]) < 0.03

    def peaks(self, count: int) -> list[float]:
        """Return the offsets within reach at which the two are most alike, best first."""
        felt = self._felt(self._track, self._track.attitude())[0]
        seen, known = self._accel_n[::_STRIDE], self._known[::_STRIDE]
        size, lags = 1 << len(seen).bit_length(), np.arange(2 * self._lead // _STRIDE)
        spectrum = np.fft.rfft(seen.T, size)
        energy = np.convolve((seen**2).sum(axis=1), np.ones(_WINDOW), "valid")
        whole = np.convolve(known, np.ones(_WINDOW), "valid") > _WINDOW - 0.5
        total, weights, all_weights = np.zeros(len(lags)), np.zeros(len(lags)), 0.0
        for first, window in zip(self._rows[:, 0] // _STRIDE, felt, strict=True):
            own, at = (window**2).sum() + 1e-12, first + lags
            # The norm of the cross-covariance does not depend on the rotation between the two.
            cross = np.fft.irfft(spectrum[:, None] * np.fft.rfft(window.T, size).conj())[..., at]
            norm = np.sqrt((cross**2).sum(axis=(0, 1))) / (
                np.linalg.norm(window.T @ window) + 1e-12
            )
            weight = own / (own + _WINDOW * _FELT**2)
            total += weight * whole[at] * 2 * own * norm / (own + energy[at])
            weights, all_weights = weights + weight * whole[at], all_weights + weight
        score = total / np.maximum(weights, max(weights.max(), all_weights / 10) / 2 + 1e-12)
        found: list[float] = []
        while len(found) < count and score.max() > 0:
            best = int(score.argmax())
            found.append(best * _POINT_S - self._lead * STEP_S)
            score[np.abs(lags - best) * _POINT_S < max(3.0, 3 * self._band[0])] = 0
        return found

    def misfit(self, offset: float, track: ImuTrack | None = None) -> float:
        """Return the misfit at an offset, also of the same stretch with other axes or units."""
        track = track or self._track
        usable = self._usable(offset)
        if usable.sum() < _FEWEST_WINDOWS:
            return 1.0
        felt, steady = (part[usable] for part in self._felt(track, track.attitude()))
        seen_n, rot_n0 = self._aligned(offset, usable, felt, steady)
        return _misfit(felt @ rot_n0.transpose(0, 2, 1) * self._axes, seen_n)

    def fit(self, offset: float) -> Match | None:
        """Refine an offset together with the lever arm and the biases, which mimic one."""
        usable, state = self._usable(offset), np.append(offset, np.zeros(_STATES - 1))
        if usable.sum() < _FEWEST_WINDOWS:
            return None
        lever_std = _GROUND_LEVER_STD if self._track.pushed_share() > ON_WHEELS else _AIR_LEVER_STD
        prior_std = _prior_std(lever_std, _BIAS_STD)
        for _ in range(_ROUNDS):
            table, misfit = self._linearised(state, usable)
            # Both give the jerk, each with its own noise. With one on either side of the normal
            # equations (instrumental variables), neither noise passes for information.
            jacobian, residual = table[..., 1:-1], table[..., -1]
            instrument = np.delete(table[..., :-1], 1, axis=-1)
            weighted = instrument.transpose(0, 2, 1) / self._variance(residual)[:, None, None]
            normal = (weighted @ jacobian).sum(axis=0)
            gain = np.linalg.pinv(normal + np.diag(prior_std**-2))
            pulls = rotated(weighted, residual)
            prior = np.concatenate([[0], state[1:]]) / prior_std**2
            step, before = gain @ (pulls.sum(axis=0) - prior), state
            state = state + step * min(1.0, 0.5 / (abs(step[0]) + 1e-9))
            if abs(step[0]) < 2e-3 and np.abs(step[_GYRO_BIAS]).max() < 1e-3:
                break
        scatter = ((pulls @ gain[0]) ** 2).sum()  # between windows, whatever the noise is
        few = (usable.sum() + 3) / (usable.sum() - 1)  # widens as Student's t does
        std = math.sqrt(few * max(abs(gain[0, 0]), scatter) + step[0] ** 2 + (misfit / 4) ** 2)
        return Match(float(state[0]), std, misfit, *_without_priors(before, normal, pulls, few))

    def _variance(self, residual: Floats) -> Floats:
        """Neighbouring points share their noise, and no window may claim much less than usual."""
        variance = (residual**2).mean(axis=1)
        usual = np.median(variance) + 1e-6
        return (variance + usual) / 2 * 3.5 * self._band[0] / _POINT_S

    def _usable(self, offset: float) -> np.ndarray:
        rows = self._rows + self._lead + round(offset / STEP_S)
        return np.asarray(self._known[np.clip(rows, 0, len(self._known) - 1)].all(axis=1))

    def _felt(self, track: ImuTrack, rot_0s: Floats) -> tuple[Floats, Floats]:
        """Return the band-passed and the steady specific force in frame 0, by window."""
        force_0 = rotated(rot_0s, track.accel)
        steady = smoothed(force_0, self._band[1])[self._rows].mean(axis=1)
        return smoothed(force_0, *self._band)[self._rows], steady

    def _at(self, signal: Floats, offset: float, usable: np.ndarray) -> Floats:
        rows = self._rows[usable] + self._lead + offset / STEP_S
        return interpolated(rows, np.arange(len(signal), dtype=float), signal)

    def _aligned(
        self, offset: float, usable: np.ndarray, felt: Floats, steady: Floats
    ) -> tuple[Floats, Floats]:
        """Return the GNSS acceleration, and each window's rot_n0."""
        seen_n = self._at(self._accel_n, offset, usable)
        up_n = self._at(self._force_n, offset, usable).mean(axis=1)
        return seen_n, best_rotations(seen_n, felt, up_n, steady)

    def _linearised(self, state: Floats, usable: np.ndarray) -> tuple[Floats, float]:
        """Return a table for each window, with its own rotation projected out, and the misfit.

        The columns are the derivatives by the offset (from the IMU, then from GNSS), the lever arm
        and the biases, and last the residual.
        """
        offset, rows = state[0], self._rows[usable]
        rot_0s = self._track.attitude(state[_GYRO_BIAS])
        felt, steady = (part[usable] for part in self._felt(self._track, rot_0s))
        by_lever = smoothed(rate_of(rate_of(rot_0s)), *self._band)[rows]
        by_accel = -smoothed(rot_0s, *self._band)[rows]
        felt = felt + by_lever @ state[_LEVER] + by_accel @ state[_ACCEL_BIAS]
        seen_n, rot_n0 = self._aligned(offset, usable, felt, steady)
        turned = np.cumsum(rot_0s, axis=0) * STEP_S  # frame 0's error per unit of bias
        force_0 = rotated(rot_0s, self._track.accel)
        by_bias = smoothed(np.cross(force_0[:, :, None], turned, axis=1), *self._band)[rows]
        jerks = (
            smoothed(rate_of(force_0), 1.5 * self._band[0], self._band[1])[rows],
            self._at(rate_of(self._accel_n), offset, usable) @ rot_n0,
        )
        by_rotation = np.cross(felt[..., None], np.eye(3), axisa=2, axisb=0, axisc=2)
        residual = seen_n @ rot_n0 - felt
        parts = [-np.stack(jerks, axis=-1), by_lever, by_bias, by_accel, residual[..., None]]
        to_n = self._axes[:, None] * rot_n0
        table = to_n[:, None] @ np.concatenate([*parts, by_rotation], axis=-1)
        table = table.reshape(len(rows), -1, table.shape[-1])
        table, rotation = table[..., :-3], table[..., -3:]
        table = table - rotation @ (np.linalg.pinv(rotation, 1e-6) @ table)
        return table, _misfit(felt @ to_n.transpose(0, 2, 1), seen_n)


def best_rotations(seen_n: Floats, felt_0: Floats, force_n: Floats, force_0: Floats) -> Floats:
    """Return each window's rot_n0, from its motion and its steady specific force in both frames."""
    # Wahba's problem. Gravity counts as much as the motion, and so rules out a mirror image.
    weight = (seen_n**2).sum(axis=(1, 2))[:, None, None] / STANDARD_GRAVITY**2
    cross = seen_n.transpose(0, 2, 1) @ felt_0 + weight * force_n[:, :, None] * force_0[:, None, :]
    left, _, right = np.linalg.svd(cross)
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    return left @ right


def _prior_std(lever_std: float, gyro_bias_std: float) -> Floats:
    return np.append(_OFFSET_STD, np.repeat([lever_std, gyro_bias_std, _ACCEL_BIAS_STD], 3))


def _without_priors(state: Floats, normal: Floats, pulls: Floats, widening: float) -> list[Fitted]:
    """Return the lever arm and the biases, the first two free of their priors, by one more step."""
    prior_std = _prior_std(_OPEN_LEVER_STD, _OPEN_BIAS_STD)
    gain = np.linalg.pinv(normal + np.diag(prior_std**-2))
    value = state + gain @ (pulls.sum(axis=0) - np.append(0, state[1:]) / prior_std**2)
    scatter = (((pulls - pulls.mean(axis=0)) @ gain.T) ** 2).sum(axis=0)
    std = np.sqrt(widening * np.maximum(np.abs(gain.diagonal()), scatter))
    return [Fitted(value[part], std[part]) for part in (_LEVER, _GYRO_BIAS, _ACCEL_BIAS)]


def _misfit(felt: Floats, seen: Floats) -> float:
    """Average over windows, so that one wild fix spoils one window only."""
    energy = (felt**2 + seen**2).sum(axis=(1, 2)) + 1e-12
    least = np.minimum((felt**2).sum(axis=(1, 2)), (seen**2).sum(axis=(1, 2))) + 1e-12
    weights = least / (least + _WINDOW * _FELT**2)
    misfits = ((felt - seen) ** 2).sum(axis=(1, 2)) / energy
    return float(np.average(misfits, weights=weights))
