"""Whether each fix is a new measurement, stamped with the time at which it was made."""

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Floats
from imu_cal_nav.evaluation.doctor.findings import Report, duration
from imu_cal_nav.navigation.offline.motion_match import GnssMotion

_MOVING = 0.3  # m/s
_BEYOND_ROUNDING = 3.0  # steps of the coordinates' grid
_MANY = 0.05  # of the fixes
_FEWEST_STEPS = 30
_UNEVEN_SHARE = 0.5  # of the usual interval; a step further off has lost a fix
_NOTABLE = 0.1  # of the claimed error, most of which is slow while jitter is not
_SIGNIFICANT = 3.0  # σ


def check_epochs(positions: GnssMotion, grid_m: float, std_m: float, report: Report) -> None:
    """Report held fixes, or else stamps that jitter, given their rounding and claimed error."""
    times = (positions.stamp_ns - positions.stamp_ns[0]) / NS_PER_S
    steps = np.hypot(*np.diff(positions.values[:, :2], axis=0).T)
    if not _check_held(times, steps, grid_m, report):
        _check_jitter(np.diff(times), steps, std_m, report)


def _check_held(times: Floats, steps: Floats, grid_m: float, report: Report) -> bool:
    """A receiver may hold its position at rest, so count only holds between two moves."""
    new = np.append(0, np.flatnonzero(steps) + 1)
    lengths, seconds = steps[new[1:] - 1], np.diff(times[new])
    moved = (lengths > _MOVING * seconds) & (lengths > _BEYOND_ROUNDING * grid_m)
    repeats = (np.diff(new) - 1)[1:] * (moved[:-1] & moved[1:])
    if count := int(repeats.sum()):
        longest = duration(seconds[1:][repeats > 0].max() * NS_PER_S)
        (report.problem if count > _MANY * len(times) else report.note)(
            "fixes",
            f"{count} repeat the position before while the vehicle moves, for up to {longest}; "
            "have the driver or the logger pass on new fixes only",
        )
    return count > _MANY * len(times)


def _check_jitter(intervals: Floats, steps: Floats, std_m: float, report: Report) -> None:
    """With true stamps a longer interval has a longer step. With stamps of arrival it has not."""
    usual = np.median(intervals)
    speed = (steps[1:] + steps[:-1]) / (2 * usual)
    regular = np.abs(intervals - usual) < _UNEVEN_SHARE * usual
    used = regular[1:] & regular[:-1] & (speed > _MOVING)
    if used.sum() < _FEWEST_STEPS:
        return
    # The second differences of white jitter have six times its variance.
    jitter = float(np.sqrt((np.diff(intervals)[used] ** 2).mean() / 6))
    worth_m = jitter * np.median(speed[used])
    if worth_m < _NOTABLE * std_m:
        return
    expected, seen = (speed * np.diff(intervals))[used], np.diff(steps)[used]
    share = expected @ seen / (expected @ expected)
    # Neighbours share two of their three fixes, which doubles the variance.
    std = np.sqrt(2 * ((expected * (seen - share * expected)) ** 2).sum()) / (expected @ expected)
    if share < 1 / 2 and share + _SIGNIFICANT * std < 1:
        report.measured["fix_jitter_s"] = jitter
        report.note(
            "fixes",
            f"they are measured evenly, but their stamps jitter by {jitter * 1e3:.0f} ms, which is "
            f"{worth_m:.2g} m at the usual speed; use the receiver's time",
        )
