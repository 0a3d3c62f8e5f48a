"""The clock offset from turns alone, for a ground robot too slow for acceleration to show it.

Such a vehicle moves along its own axis, so its course minus the gyro's heading stays constant.
Noisy fixes, and an antenna ahead of the axle, limit the result to a second or two.
"""

import numpy as np

from imu_cal_nav.core.arrays import interpolated
from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.navigation.offline.imu_track import STEP_S, ImuTrack, rate_of, smoothed
from imu_cal_nav.navigation.offline.motion_match import GnssMotion, Match

_STRIDE = 4
_POINT_S = _STRIDE * STEP_S
_WINDOW = 400  # points: long enough for a turn, short against the gyro's drift
_WIDTH_S = 2.0
_MOVING = 0.3  # m/s
_LEAST_TURNING = 0.5  # windows' worth of course that has no common direction
_STD_S = 1.5
_APART_S = 15.0
_CLEAR = 1.5  # the factor by which the best offset must beat any other


def match_turns(track: ImuTrack, motion: GnssMotion, about_ns: int, reach_s: float) -> Match | None:
    """Return the one offset within reach of `about_ns` at which heading and course agree."""
    up = track.accel.mean(axis=0)
    rate = track.gyro @ up / (np.linalg.norm(up) + 1e-12)
    rate = rate - np.median(rate)  # the bias, as most of the way is straight
    heading = np.exp(1j * smoothed(np.cumsum(rate) * STEP_S, _WIDTH_S))[::_STRIDE]
    lead = round(reach_s / _POINT_S)
    grid = np.arange(-lead * _STRIDE, len(rate) + lead * _STRIDE, dtype=float) * STEP_S
    times = (motion.stamp_ns - (track.start_ns + about_ns)) / NS_PER_S
    signal = interpolated(grid, times, motion.values[:, :2])
    east, north = smoothed(rate_of(signal) if motion.order == 2 else signal, _WIDTH_S)[::_STRIDE].T
    inside = (grid[::_STRIDE] > times[0]) & (grid[::_STRIDE] < times[-1])
    weight = inside * (east**2 + north**2 > _MOVING**2)
    course = weight * np.exp(1j * np.arctan2(north, east))

    size, lags = 1 << len(course).bit_length(), np.arange(2 * lead)
    spectrum, box = np.fft.fft(course, size), np.ones(_WINDOW)
    moving, straight = np.convolve(weight, box, "valid"), np.abs(np.convolve(course, box, "valid"))
    unexplained, turning = np.zeros(len(lags)), np.zeros(len(lags))
    for first in range(0, len(heading) - _WINDOW + 1, _WINDOW // 2):
        own = np.fft.fft(heading[first : first + _WINDOW], size)
        at = first + lags
        unexplained += moving[at] - np.abs(np.fft.ifft(spectrum * own.conj())[at])
        turning += moving[at] - straight[at]
    enough = turning > max(_LEAST_TURNING * _WINDOW, turning.max() / 3)
    if not enough.any():
        return None
    misfit = np.where(enough, unexplained / np.maximum(turning, 1), np.inf)
    best = int(misfit.argmin())
    if np.any(misfit[np.abs(lags - best) * _POINT_S > _APART_S] < _CLEAR * misfit[best]):
        return None
    return Match(about_ns / NS_PER_S + (best - lead) * _POINT_S, _STD_S, float(misfit[best]))
