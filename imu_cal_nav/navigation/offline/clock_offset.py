"""By how much fixes are stamped late against the IMU, from the motion that both saw."""

import numpy as np
from numpy.typing import NDArray

from imu_cal_nav.core.samples import NS_PER_S, FixSeries, Floats, Recording, Stamps
from imu_cal_nav.geometry.wgs84 import geodetic_to_enu
from imu_cal_nav.navigation.offline.imu_track import STEP_S, ImuTrack, TrackBuilder
from imu_cal_nav.navigation.offline.motion_match import Comparison, GnssMotion, Match
from imu_cal_nav.navigation.offline.turn_match import match_turns

_NO_FIX = -1
_FEWEST_ROWS = 20
_REACH_S = 600.0
_CANDIDATES = 3
_WORST_MISFIT = 0.4
_WORST_KNOWN_MISFIT = 0.7  # once the velocity has shown that both saw the same motion
_WORST_STD_S = 0.5
_NEAR_S = 1.0  # offsets within this of zero are usual, and need less proof
_CLEAR = 1.5  # the factor by which one misfit must beat another


def has_position(fixes: FixSeries) -> NDArray[np.bool_]:
    """Mark the fixes that are somewhere on Earth, other than at a cold start's 0, 0."""
    on_earth = (np.abs(fixes.lat_deg) <= 90) & (np.abs(fixes.lon_deg) <= 360)
    return on_earth & ((fixes.lat_deg != 0) | (fixes.lon_deg != 0))


def _motion(stamp_ns: Stamps, values: Floats, order: int, has_height: bool) -> GnssMotion | None:
    stamp_ns, rows = np.unique(stamp_ns, return_index=True)
    if len(rows) < _FEWEST_ROWS:
        return None
    return GnssMotion(stamp_ns, values[rows] * [1, 1, has_height], order, has_height)


def position_motion(recording: Recording) -> GnssMotion | None:
    """Return the valid fixes in the tangent plane of the middle one."""
    fixes = recording.fixes
    if fixes is None or not len(fixes := fixes[has_position(fixes) & (fixes.status != _NO_FIX)]):
        return None
    point = np.radians(fixes.lat_deg), np.radians(fixes.lon_deg), np.zeros(len(fixes))
    lat, lon, _ = (part[len(fixes) // 2] for part in point)
    # Heights are left out: they are the noisiest part, and often absent.
    return _motion(fixes.stamp_ns, geodetic_to_enu(point, (lat, lon, 0.0)), 2, False)


def velocity_motion(recording: Recording) -> GnssMotion | None:
    """Return the GNSS velocities."""
    series = recording.gnss_velocity
    if series is None:
        return None
    series = series[np.all(np.abs(series.velocity_enu[:, :2]) < 1e4, axis=1)]
    up = series.velocity_enu[:, 2]
    has_height = bool(np.all(np.abs(up) < 1e4) and up.any())
    return _motion(series.stamp_ns, np.nan_to_num(series.velocity_enu), 1, has_height)


def _searches(track: ImuTrack, motion: GnssMotion, first_ns: int) -> list[tuple[int, float]]:
    """Return where to look and how far: around zero, and as if both logs had begun together."""
    duration_s = len(track.gyro) * STEP_S
    reach_s = min(_REACH_S, duration_s + (motion.stamp_ns[-1] - motion.stamp_ns[0]) / NS_PER_S)
    apart_ns = int(motion.stamp_ns[len(motion.stamp_ns) // 100]) - first_ns
    guesses = [0, apart_ns] if abs(apart_ns) > reach_s / 2 * NS_PER_S else [0]
    return [(about_ns, reach_s) for about_ns in guesses]


def _shows(match: Match, worst_misfit: float = _WORST_MISFIT) -> bool:
    return match.misfit < worst_misfit and match.std < _WORST_STD_S


def _search(track: ImuTrack, motion: GnssMotion, first_ns: int) -> Match | None:
    """Find an offset of any size. `first_ns` is the IMU's first stamp."""
    matches = []
    for about_ns, reach_s in _searches(track, motion, first_ns):
        comparison = Comparison(track, motion, about_ns, reach_s)
        offsets = comparison.peaks(_CANDIDATES)
        if about_ns == 0 and all(abs(offset) > _NEAR_S for offset in offsets):
            offsets.append(0.0)
        for offset in offsets:
            if match := comparison.fit(offset):
                matches.append(match.later(about_ns / NS_PER_S))
    if not matches:
        return None
    best = min(matches, key=lambda match: match.misfit)
    near = [m for m in matches if abs(m.offset) < _NEAR_S and m.misfit < _CLEAR * best.misfit]
    if near:
        best = min(near, key=lambda match: match.misfit)
    elif any(  # motion that repeats itself, such as laps, fits at several offsets
        abs(match.offset - best.offset) > _NEAR_S and match.misfit < _CLEAR * best.misfit
        for match in matches
    ):
        return None
    return best if _shows(best) else None


def _refine(track: ImuTrack, motion: GnssMotion, offset: float) -> Match | None:
    """Fit an offset that is known to within a second or so, which poor fixes need not prove."""
    match = Comparison(track, motion, round(offset * NS_PER_S), reach_s=20.0).fit(0.0)
    if match is None:
        return None
    worst_misfit = _WORST_KNOWN_MISFIT if abs(match.offset) < _NEAR_S else _WORST_MISFIT
    return match.later(offset) if _shows(match, worst_misfit) else None


def _search_turns(track: ImuTrack, motion: GnssMotion, first_ns: int) -> Match | None:
    found = [match_turns(track, motion, *search) for search in _searches(track, motion, first_ns)]
    fitting = [match for match in found if match and match.misfit < _WORST_MISFIT]
    return min(fitting, key=lambda match: match.misfit, default=None)


def measure_offsets(
    track: ImuTrack, recording: Recording, first_ns: int
) -> tuple[Match | None, Match | None]:
    """Return the offsets of the fixes and of the GNSS velocities, where the motion shows them."""
    positions, velocities = position_motion(recording), velocity_motion(recording)
    by_velocity = _search(track, velocities, first_ns) if velocities else None
    if positions is None:
        return by_velocity, by_velocity
    by_position = by_velocity and _refine(track, positions, by_velocity.offset)
    by_position = by_position or _search(track, positions, first_ns)
    if by_velocity is None:
        return by_position or _search_turns(track, positions, first_ns), None
    # Velocities are usually the sharper, and stand for both unless the positions clearly differ.
    if by_position is None or (
        by_position.std > 2 * by_velocity.std
        and abs(by_position.offset - by_velocity.offset) < 3 * by_position.std
    ):
        return by_velocity, by_velocity
    return by_position, by_velocity


def estimate_clock_offset(recording: Recording) -> float | None:
    """Return the seconds by which fixes are stamped late, or None if the motion does not show it.

    Any offset is found, from hundredths of a second to years, with the IMU mounted in any way.
    It is good to 0.01 to 0.1 s, by how briskly the vehicle moves, and to 2 s at walking pace.
    """
    builder, first_ns = TrackBuilder(), None
    for chunk in recording.imu_chunks():
        first_ns = int(chunk.stamp_ns[0]) if first_ns is None else first_ns
        builder.add(chunk)
    track = builder.finish()
    if track is None or first_ns is None:
        return None
    match = measure_offsets(track, recording, first_ns)[0]
    if match is None or (match.std > _WORST_STD_S and not match.differs_from(0.0)):
        return None
    return match.offset
