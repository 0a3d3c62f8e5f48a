"""Slow, steady turns, as of a rate table. Within one window they look as quiet as rest."""

import numpy as np

from imu_cal_nav.calibration.session import Session
from imu_cal_nav.core.arrays import Flags, runs
from imu_cal_nav.core.samples import Floats

_SLOWEST = np.radians(0.1)  # per second; a warm-up moves the readings far more slowly
_LEAST_TURN = np.radians(7)  # a hand sags by less in one pose
_SIGMAS = 4.0  # of the difference between two means
_WIDTHS = (1, 3, 9)  # windows. A slew is sought in the shortest that shows it, to spare the rests
_EDGE = 0.25  # of a slew's rate, where it ends


def find_slews(session: Session, calm: Flags, window: int, noise: float, gravity: float) -> Flags:
    """Mark the calm samples in which gravity turns. `noise` and `gravity` are in raw units."""
    slewing = np.zeros(len(calm), bool)
    for width in (window * factor for factor in _WIDTHS):
        limit = max(
            _SIGMAS * noise * np.sqrt(2 / width), _SLOWEST * gravity * width * session.period
        )
        start, stop = runs(calm & ~slewing)
        long_enough = stop - start >= 2 * window
        for first, end in zip(start[long_enough], stop[long_enough], strict=True):
            accel = session.accel[first:end]
            slewing[first:end] = _turning(accel, width, limit, _LEAST_TURN * gravity)
    return slewing


def _turning(accel: Floats, width: int, limit: float, least: float) -> Flags:
    """Mark where the means before and after differ by `limit`, until that adds up to `least`."""
    turning = np.zeros(len(accel), bool)
    if len(accel) < 2 * width:
        return turning
    total = np.cumsum(np.vstack([np.zeros(3), accel - accel[0]]), axis=0)
    means = (total[width:] - total[:-width]) / width
    change = np.linalg.norm(means[width:] - means[:-width], axis=1)
    change = np.pad(change, (width, width - 1), mode="edge")
    for first, end in zip(*runs(change > limit), strict=True):
        if np.linalg.norm(accel[end - 1] - accel[first]) < least:
            continue
        # One that only just shows would come in pieces: leave it to a wider window.
        if (usual := np.median(change[first:end])) > 2 * limit:
            turning[first:end] = change[first:end] > _EDGE * usual
    return turning
