"""GNSS velocity against the change of position: its axes and unit, its lag, and what is left."""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from imu_cal_nav.core.arrays import interpolated
from imu_cal_nav.core.samples import NS_PER_S, FixSeries, Floats, Stamps, VelocitySeries
from imu_cal_nav.evaluation.doctor.findings import Report
from imu_cal_nav.evaluation.doctor.fixes import claimed_std
from imu_cal_nav.navigation.offline.motion_match import GnssMotion
from imu_cal_nav.navigation.settings import FusionSettings

_TOP_SPEED, _HIGHEST_M = 1e4, 1e6  # m/s and m
_WINDOW_S, _LONGEST_WINDOW_S, _FEWEST_WINDOWS = 2.0, 6.0, 5
# The least speed in m/s by the velocity, and twice that by the positions, which are noisier. It
# follows the fixes' claimed error, so that a slow robot with RTK is checked too.
_LEAST_SPEED, _SPEED_PER_STD = (0.15, 1.0), 5.0
_WRONG_SHARE = 0.5  # of the speed: so large a difference is another frame or unit
_LAGS_S = np.linspace(-2.0, 2.0, 161)
_LARGE_LAG_S = 0.3  # a smaller one is measured against the IMU, which is sharper
_CLEAR = 1.5  # the factor by which one mean square must beat another
_DISAGREEING = 0.6  # m/s: sound single-point receivers show up to 0.45
_GROWTH = 1.5  # the power of time in the mean square: between a random walk's 1 and a ramp's 2
_SURELY_MOVED = 20.0  # times the fixes' claimed error
_CLIMB_S, _FEWEST_CLIMBS = 5.0, 6
_OPPOSITE = -0.7  # the correlation of a vertical velocity of the wrong sign with the climb
_LEAST_CLIMB = 0.2  # m/s RMS


class _Windows:
    """Stretches on the move, over which the fixes' step is compared with the summed velocity."""

    def __init__(
        self, velocity: VelocitySeries, positions: GnssMotion, stride: int, least_speed: float
    ) -> None:
        origin = positions.stamp_ns[0]
        stamp_ns, rows = np.unique(velocity.stamp_ns, return_index=True)
        self._given_at, given = (stamp_ns - origin) / NS_PER_S, velocity.velocity_enu[rows, :2]
        self._summed = cumulative_trapezoid(given, self._given_at, axis=0, initial=0)
        self._times, self._points = (
            (positions.stamp_ns - origin) / NS_PER_S,
            positions.values[:, :2],
        )
        first = np.arange(0, len(self._times) - stride, stride)
        start, end = self._times[first], self._times[first + stride]
        speed = np.hypot(*(self._points[first + stride] - self._points[first]).T) / (end - start)
        said = np.hypot(*interpolated((start + end) / 2, self._given_at, given).T)
        # The sum means nothing across a silence of the velocity, or beyond its ends.
        silent = np.diff(self._given_at, prepend=-np.inf, append=np.inf) > _LONGEST_WINDOW_S / 2
        silences = np.append(0, np.cumsum(silent))
        before, after = np.searchsorted(self._given_at, [start + _LAGS_S[0], end + _LAGS_S[-1]])
        used = (speed > 2 * least_speed) & (said > least_speed)
        used &= (end - start < _LONGEST_WINDOW_S) & (silences[after + 1] == silences[before])
        self._first, self.speed, self.seconds = first[used], speed[used], (end - start)[used]

    def misses(self, lag_s: float, fixes: int) -> Floats:
        """Return how far apart the two are, in metres, some fixes into each window."""
        start, end = (
            self._points[rows]
            - interpolated(self._times[rows] + lag_s, self._given_at, self._summed)
            for rows in (self._first, self._first + fixes)
        )
        return np.hypot(*(end - start).T)


def _points_down(velocity: VelocitySeries, fixes: FixSeries) -> bool:
    """Say whether the vertical velocity is opposite to the change of height."""
    fixes = fixes[np.abs(fixes.alt) < _HIGHEST_M]
    velocity = velocity[np.abs(velocity.velocity_enu[:, 2]) < _TOP_SPEED]
    if not len(fixes) or not len(velocity):
        return False

    def means(stamp_ns: Stamps, values: Floats) -> tuple[np.ndarray, Floats]:
        bins, rows = np.unique(stamp_ns // round(_CLIMB_S * NS_PER_S), return_inverse=True)
        return bins, np.bincount(rows, values) / np.bincount(rows)

    bins, heights = means(fixes.stamp_ns, fixes.alt)
    climbs = (np.diff(heights) / _CLIMB_S)[np.diff(bins) == 1]
    half_ns = round(_CLIMB_S * NS_PER_S / 2)  # the climb lies between the middles of two bins
    said_bins, said = means(velocity.stamp_ns - half_ns, velocity.velocity_enu[:, 2])
    _, rows, said_rows = np.intersect1d(bins[:-1][np.diff(bins) == 1], said_bins, True, True)
    climbs, said = climbs[rows], said[said_rows]
    if len(said) < _FEWEST_CLIMBS or np.sqrt(np.mean(said**2)) < _LEAST_CLIMB:
        return False
    # The slope is nearer to −1 than to 0, and does not come from a drifting height.
    opposite = climbs @ said < _OPPOSITE * np.linalg.norm(climbs) * np.linalg.norm(said)
    return bool(opposite and -2 < climbs @ said / (said @ said) < -1 / 2)


def _is_ramp(first: float, half: float, whole: float, fixes: int) -> bool:
    """Tell a wrong velocity from fixes that wander, by mean squares along a window of `fixes`."""
    if fixes // 2 < 2:  # too few to take the fixes' white noise out
        return bool(whole > fixes**_GROWTH * first)
    by_half, by_whole = (fixes // 2) ** _GROWTH - 1, fixes**_GROWTH - 1
    return bool((whole - first) / by_whole > (half - first) / by_half)


def _leave_out(complaint: str, settings: FusionSettings, report: Report) -> None:
    if settings.use_gnss_velocity:
        report.problem("velocity", f"{complaint}; it must be east, north, up in m/s")
        report.fusion["use_gnss_velocity"] = False


def check_velocity(
    velocity: VelocitySeries,
    fixes: FixSeries,
    positions: GnssMotion | None,
    settings: FusionSettings,
    report: Report,
) -> VelocitySeries | None:
    """Return the velocity less any large lag that it reports, or None if it is of no use."""
    is_blank = not np.nan_to_num(velocity.velocity_enu).any()
    travel_m = np.ptp(positions.values, axis=0).max() if positions else 0.0
    if is_blank and travel_m > _SURELY_MOVED * np.median(claimed_std(fixes, settings)):
        _leave_out("it is zero or absent while the fixes move", settings, report)
        return None
    if not np.nan_to_num(velocity.velocity_enu[:, 2]).any():
        report.note("velocity", "its vertical part is unset; the horizontal part is used")
    elif _points_down(velocity, fixes):
        _leave_out("its vertical part is opposite to the change of height", settings, report)
        return None
    sane = velocity[np.all(np.abs(velocity.velocity_enu[:, :2]) < _TOP_SPEED, axis=1)]
    if positions is None or len(sane) < 2:
        return velocity
    stride = max(1, round(_WINDOW_S / positions.interval()))
    least_speed = np.clip(_SPEED_PER_STD * np.median(claimed_std(fixes, settings)), *_LEAST_SPEED)
    windows, set_lag = _Windows(sane, positions, stride, least_speed), settings.gnss_velocity_delay
    if len(windows.speed) < _FEWEST_WINDOWS:
        return velocity

    def mean_square(lag_s: float, fixes: int = stride) -> float:
        return float(np.mean((windows.misses(lag_s, fixes) / windows.seconds) ** 2))

    lag = float(min(_LAGS_S, key=lambda lag_s: windows.misses(lag_s, stride).mean()))
    if np.median(windows.misses(lag, stride) / windows.seconds / windows.speed) > _WRONG_SHARE:
        _leave_out("it disagrees with the change of position", settings, report)
        return None
    whole, white = mean_square(lag), mean_square(lag, 1)  # one step shows the fixes' own noise
    apart = report.measured["velocity_misfit_m_s"] = max(whole - white, 0.0) ** 0.5
    half = mean_square(lag, max(1, stride // 2))
    if apart > _DISAGREEING and whole > _CLEAR * white and _is_ramp(white, half, whole, stride):
        report.note(
            "velocity",
            f"it differs from the change of position by {apart:.1f} m/s RMS, whatever its delay, "
            "so one of them is poor; compare evaluate with and without use_gnss_velocity",
        )
    else:
        report.ok("velocity", "it agrees with the change of position")
    is_clear = abs(lag) < _LAGS_S[-1] and mean_square(set_lag) > _CLEAR * whole
    if not (is_clear and abs(lag - set_lag) > _LARGE_LAG_S and settings.use_gnss_velocity):
        return velocity
    report.measured["gnss_velocity_delay_s"] = report.fusion["gnss_velocity_delay"] = round(lag, 3)
    report.problem(
        "delay",
        f"GNSS velocity is {abs(lag):.2f} s {'late' if lag > 0 else 'early'} against the change "
        "of position; set gnss_velocity_delay",
    )
    return replace(velocity, stamp_ns=velocity.stamp_ns - round(lag * NS_PER_S))
