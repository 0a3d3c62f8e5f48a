"""GNSS positions and velocities that depart, within a few seconds, from what the IMU felt.

In each window the two differ by a rotation and by a low polynomial, which holds the starting
state, gravity and the biases. What remains is error. GNSS error that drifts slowly does not show.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from imu_cal_nav.core.samples import NS_PER_S, FixSeries, Floats
from imu_cal_nav.evaluation.doctor.findings import Report
from imu_cal_nav.evaluation.doctor.fixes import claimed_std
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.navigation.offline.imu_track import STEP_S, ImuTrack, rate_of, rotated
from imu_cal_nav.navigation.offline.motion_match import Fitted, GnssMotion, Match, best_rotations
from imu_cal_nav.navigation.settings import FusionSettings

_WINDOW_S, _FEWEST_ROWS, _FEWEST_WINDOWS = 5.0, 8, 3
_LONGEST_STEP = 3.5  # usual intervals; a longer one is an outage
_SILENT_SHARE = 1e-2  # of the usual second difference: the track bridges a gap or a stall there
_USUAL_ARM, _USUAL_GYRO_BIAS = 0.5, 0.05  # m and rad/s

# What the IMU's own path may be wrong by.
_MOTION_SHARE = 0.15  # of the motion: scale errors, and filters in the IMU and the receiver
_BY_DELAY = 2.0  # further share for each second of doubt about the delay
_DRIFT = 1e-3  # m/s² that the polynomial does not take up
_SECOND_SUM = 1 / 20  # of the window's length: what summing noise again leaves after a cubic

_WILD, _OVERCLAIMING = 6.0, 3.0  # standard deviations, of one row and of the usual row
_WILD_VELOCITY = 1.0  # m/s: sound receivers stay within this
_NOISY_VELOCITY = 0.5  # m/s on each axis


@dataclass(frozen=True, eq=False)
class _Misses:
    """A row for each window. Lengths are in m for positions and in m/s for velocities."""

    rows: np.ndarray  # (windows, n): the rows of the GNSS series
    seconds: Floats  # (windows, n), on the IMU's clock, from the start of the track
    sizes: Floats  # (windows, n)
    scatter: Floats  # (windows,): the standard deviation on one axis
    allowed: Floats  # (windows,): the largest miss that may be the IMU's

    def beyond(self, limit: Floats | float, unit: str, start_s: float) -> str | None:
        """Word the spells of misses over a limit, if there are any."""
        wild = self.sizes.max(axis=1) > limit + self.allowed
        if not wild.any():
            return None
        first, last = self.seconds[wild][:, [0, -1]].T
        spells = 1 + int((first[1:] > last[:-1]).sum())
        worst = self.sizes[wild].argmax()
        size, at_s = self.sizes[wild].flat[worst], self.seconds[wild].flat[worst] + start_s
        return f"in {spells} spell(s), by up to {size:.2f} {unit}, at {at_s:.0f} s"


def _measured(track: ImuTrack, seconds: Floats, interval: float) -> np.ndarray:
    """Mark the windows that both the IMU and the receiver measured throughout."""
    bend = np.linalg.norm(np.diff(track.accel, 2, axis=0), axis=1)
    silent_at = track.seconds()[1:-1][bend < _SILENT_SHARE * np.median(bend)]
    first, last = seconds[:, 0], seconds[:, -1]
    whole = np.searchsorted(silent_at, first) == np.searchsorted(silent_at, last)
    inside = (first > 0) & (last < len(track.gyro) * STEP_S)
    return np.asarray(whole & inside & (np.diff(seconds).max(axis=1) < _LONGEST_STEP * interval))


def _believed(fitted: Fitted, usual: float) -> Floats:
    """Shrink each part towards zero as far as its doubt exceeds its usual size."""
    return fitted.value / (1 + (fitted.std / usual) ** 2)


def _antenna_path(track: ImuTrack, match: Match | None, order: int) -> Floats:
    """Return the antenna's velocity or position in frame 0, with gravity summed in."""
    arm = accel_bias = np.zeros(3)
    gyro_bias = np.median(track.gyro, axis=0)
    if match and match.lever_arm and match.gyro_bias and match.accel_bias:
        arm, accel_bias = _believed(match.lever_arm, _USUAL_ARM), match.accel_bias.value
        gyro_bias = _believed(match.gyro_bias, _USUAL_GYRO_BIAS)
    rot_0s = track.attitude(gyro_bias)
    path_0 = rotated(rot_0s, track.accel - accel_bias)
    for _ in range(order):
        path_0 = (np.cumsum(path_0, axis=0) - path_0 / 2) * STEP_S
    arm_0 = rot_0s @ arm
    return path_0 + (arm_0 if order == 2 else rate_of(arm_0))


def _imu_error(track: ImuTrack, seconds: Floats, order: int) -> Floats:
    """Return what the accelerometers' noise, vibration and drift can add up to in each window."""
    # The second differences of white noise have six times its variance.
    power = np.cumsum((np.diff(track.accel, 2, axis=0) ** 2).sum(axis=1) / 6) * STEP_S**2
    walked = np.sqrt(np.diff(np.interp(seconds[:, [0, -1]], track.seconds()[1:-1], power))[:, 0])
    length = seconds[:, -1] - seconds[:, 0]
    return walked * (_SECOND_SUM * length) ** (order - 1) + _DRIFT * length**order


def _misses(
    track: ImuTrack, motion: GnssMotion, match: Match | None, offset: float
) -> _Misses | None:
    """Compare windows that overlap by half. `offset` stands in if the motion showed none."""
    times = (motion.stamp_ns - track.start_ns) / NS_PER_S - (match.offset if match else offset)
    count, order = max(_FEWEST_ROWS, round(_WINDOW_S / motion.interval())), motion.order
    if count > len(times):
        return None
    rows = np.arange(0, len(times) - count + 1, count // 2)[:, None] + np.arange(count)
    rows = rows[_measured(track, times[rows], motion.interval())]
    if len(rows) < _FEWEST_WINDOWS:
        return None
    seconds, seen_n = times[rows], motion.values[rows]
    path_0 = CubicSpline(track.seconds(), _antenna_path(track, match, order))(seconds)
    powers = (seconds - seconds.mean(axis=1, keepdims=True))[..., None] ** np.arange(order + 2)
    solve = np.linalg.pinv(powers)
    terms_n, terms_0 = solve @ seen_n, solve @ path_0
    seen_n, felt_0 = seen_n - powers @ terms_n, path_0 - powers @ terms_0
    force_n = order * terms_n[:, order] + [0, 0, STANDARD_GRAVITY]
    rot_n0 = best_rotations(seen_n, felt_0, force_n, order * terms_0[:, order])
    misses = (seen_n - felt_0 @ rot_n0.transpose(0, 2, 1))[..., : 2 + motion.has_height]
    scatter = np.sqrt((misses**2).mean(axis=2).sum(axis=1) / (count - powers.shape[2]))
    felt = np.linalg.norm(felt_0, axis=2).max(axis=1)
    # With no match, any of the motion may be in the wrong window.
    by_motion = (_MOTION_SHARE + _BY_DELAY * match.std) * felt if match else felt.max()
    allowed = by_motion + _imu_error(track, seconds, order)
    return _Misses(rows, seconds, np.linalg.norm(misses, axis=2), scatter, allowed)


class Departures:
    """The checks of one stretch, which starts `start_s` after the recording's first sample."""

    def __init__(self, track: ImuTrack, start_s: float, settings: FusionSettings) -> None:
        self._track, self._start_s, self._settings = track, start_s, settings

    def check_fixes(
        self, fixes: FixSeries, motion: GnssMotion, match: Match | None, report: Report
    ) -> None:
        """Report fixes that are further off than they claim, usually or now and then."""
        misses = _misses(self._track, motion, match, self._settings.gnss_delay)
        if misses is None:
            return
        stamp_ns, rows = np.unique(fixes.stamp_ns, return_index=True)
        claims = claimed_std(fixes[rows], self._settings)
        claim = claims[np.searchsorted(stamp_ns, motion.stamp_ns)][misses.rows].max(axis=1)
        scatter = report.measured["fix_scatter_m"] = float(np.median(misses.scatter))
        if np.median(misses.scatter - _OVERCLAIMING * claim - misses.allowed / 2) > 0:
            report.note(
                "scatter",
                f"fixes scatter by {scatter:.2g} m about the path that the IMU felt, but are taken "
                f"as good to {np.median(claim):.2g} m; set gnss_min_std to their true error",
            )
        elif spells := misses.beyond(_WILD * np.maximum(claim, scatter), "m", self._start_s):
            report.note(
                "scatter",
                f"fixes leave the path that the IMU felt by far more than they claim, {spells}; "
                "if fusion follows them there, raise gnss_min_std",
            )
        else:
            report.ok("scatter", "fixes follow the IMU as closely as they claim, over seconds")

    def check_velocity(self, motion: GnssMotion, match: Match | None, report: Report) -> None:
        """Report a velocity that is noisy, or that errs now and then."""
        offset = self._settings.gnss_delay + self._settings.gnss_velocity_delay
        if (misses := _misses(self._track, motion, match, offset)) is None:
            return
        scatter = report.measured["velocity_scatter_m_s"] = float(np.median(misses.scatter))
        advice = "compare evaluate with and without use_gnss_velocity"
        if np.median(misses.scatter - misses.allowed / 2) > _NOISY_VELOCITY:
            report.note(
                "velocity", f"it scatters by {scatter:.1f} m/s about what the IMU felt; {advice}"
            )
        elif spells := misses.beyond(max(_WILD_VELOCITY, _WILD * scatter), "m/s", self._start_s):
            report.note("velocity", f"it departs from what the IMU felt {spells}; {advice}")
