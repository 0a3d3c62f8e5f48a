"""Finding where the IMU was held still or spun steadily, whatever the units of its samples."""

import itertools
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from imu_cal_nav.calibration.session import Session
from imu_cal_nav.calibration.slews import find_slews
from imu_cal_nav.core.arrays import Flags, Indices, runs
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats

MAX_HOLDS = 500  # the longest are kept

_WINDOW_S = 0.5
_MIN_WINDOW = 8  # samples
# Variance over that of the quietest windows. A table passes the first; a hand needs a later one.
_LOOSENESS = 4.0 ** np.arange(1, 8)
_MAX_TREMOR = 0.035  # of gravity
_BATCHES = 8
_MIN_SPIN = 0.08  # rad/s; bias alone can change by less
_MIN_STEP = 0.005  # rad/s; bias does not jump by this much within one pose
_STEP_S = 2.0  # on each side of such a jump, and at most between the sides
_SAME_PLACE = 0.02  # of the acceleration
_LEAST_WINDOWS_QUIET, _LEAST_WINDOWS = 1.2, 2.0  # of a hold at the first level, and at the others
_SPARED_WINDOWS = 10  # beside a quieter hold, less is only the start or end of a move
_MARGIN_PARTS = 12  # one of so many parts is cut off each end: motion begins below the noise
_SPIN_SIGMAS = 5.0
_SPIN_SHARE = 0.02  # of the fastest rate, which stands in for `_MIN_SPIN` in raw counts
_UNSIGNED = 4.0  # unsigned counts hide gravity in a reading up to about this many times its size


@dataclass(frozen=True, eq=False)
class Holds:
    """Stretches of steady readings in raw units, one in each row, in order of time."""

    start: Indices
    stop: Indices
    time: Floats  # s, the middle
    duration: Floats  # s
    accel: Floats  # (n, 3) mean
    gyro: Floats
    accel_covariance: Floats  # (n, 3, 3) of the mean
    gyro_covariance: Floats
    accel_scatter: Floats  # RMS distance of the samples from their mean
    temperature: Floats
    spinning: Flags

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Any) -> "Holds":
        return Holds(*(getattr(self, item.name)[rows] for item in fields(self)))

    def still(self) -> "Holds":
        """Return those without rotation."""
        return self[~self.spinning]


def variances(covariance: Floats) -> Floats:
    """Return the diagonals of stacked matrices."""
    return np.einsum("nii->ni", covariance)


def find_holds(session: Session, tumbling: bool = False) -> Holds:
    """Find the holds. With `tumbling`, a steady spin counts even while gravity turns with it."""
    window = max(_MIN_WINDOW, round(_WINDOW_S / session.period))
    accel, gyro = (_rolling_variance(values, window) for values in (session.accel, session.gyro))
    accel_floor = _floor(session.accel, accel)
    whole = ~maximum_filter1d(session.gap, window)
    gravity = np.ptp(np.percentile(session.accel, [1, 99], axis=0), axis=0).max() / 2
    most = max(_LOOSENESS[0] * accel_floor, (_MAX_TREMOR * gravity) ** 2)
    size = max(gravity, float(np.linalg.norm(session.accel[0])) / _UNSIGNED)
    slewing = find_slews(session, whole & (accel <= most), window, np.sqrt(accel_floor), size)
    accel = np.where(slewing, np.inf, accel)
    # A servo that hunts at rest is quieter in a slew.
    gyro_floor = _floor(session.gyro, gyro if slewing.all() else gyro[~slewing])
    levels = [(min(k * accel_floor, most), k * gyro_floor) for k in _LOOSENESS]
    if tumbling:
        levels += [(np.inf, k * gyro_floor) for k in _LOOSENESS[:3]]
    taken = np.zeros(len(whole), bool)
    spans = []
    for level, (accel_limit, gyro_limit) in enumerate(levels):
        start, stop = runs(whole & (accel <= accel_limit) & (gyro <= gyro_limit) & ~taken)
        # The first sample follows a gap and is never taken, so the index may wrap to it.
        beside = taken[start - 1] | taken[stop % len(taken)]
        needed = np.where(
            beside, _SPARED_WINDOWS, _LEAST_WINDOWS if level else _LEAST_WINDOWS_QUIET
        )
        long_enough = stop - start >= window * needed
        for first, end in zip(start[long_enough], stop[long_enough], strict=True):
            taken[first:end] = True
            margin = min((end - first) // _MARGIN_PARTS, window)
            spans.append((first + margin, end - margin))
    if not spans:
        raise InputError(
            "the IMU is never still: put it down for 4 s or more in each of 12 or more poses"
        )
    longest = sorted(spans, key=lambda span: span[0] - span[1])[:MAX_HOLDS]
    return _describe(session, np.array(sorted(longest)), np.sqrt(gyro_floor))


def _rolling_variance(values: Floats, window: int) -> Floats:
    """Return the variance around each row, summed over the axes."""
    total = np.zeros(len(values))
    for column in values.T:
        centred = column - np.median(column)
        total += uniform_filter1d(centred**2, window) - uniform_filter1d(centred, window) ** 2
    return total


def _floor(values: Floats, variance: Floats) -> float:
    """Return the rolling variance at rest."""
    steps = np.abs(np.diff(values[:, 0]))
    span = np.ptp(np.percentile(values, [0.1, 99.9], axis=0), axis=0).max()
    # A coarse sensor at rest may not flicker at all, and then flicker by one count.
    count = min(steps[steps > 0].min(initial=np.inf), span / 200)
    return max(float(np.percentile(variance, 10)), count**2 / 4, (1e-5 * span) ** 2, 1e-24)


def _describe(session: Session, spans: Indices, gyro_noise: float) -> Holds:
    start, stop = spans.T
    rows = [slice(*span) for span in spans]
    duration = session.time[stop - 1] - session.time[start] + session.period
    accel, accel_covariance = _means([session.accel[row] for row in rows], duration)
    gyro, gyro_covariance = _means([session.gyro[row] for row in rows], duration)
    spins = spinning(gyro, session.gyro, gyro_noise)
    return Holds(
        start=start,
        stop=stop,
        time=(session.time[start] + session.time[stop - 1]) / 2,
        duration=duration,
        accel=accel,
        gyro=gyro,
        accel_covariance=accel_covariance,
        gyro_covariance=gyro_covariance,
        accel_scatter=np.sqrt([session.accel[row].var(axis=0).sum() for row in rows]),
        temperature=np.array([session.temperature[row].mean() for row in rows]),
        spinning=spins | _slow_spins(session, spans, gyro - np.median(gyro, axis=0)),
    )


def spinning(means: Floats, samples: Floats, noise: float = 0.0) -> Flags:
    """Mark the mean rates that are too far from the usual one to be bias."""
    rest = np.median(means, axis=0)
    fastest = np.percentile(np.linalg.norm(samples - rest, axis=1), 99)
    least = max(_MIN_SPIN, _SPIN_SIGMAS * noise, _SPIN_SHARE * fastest)
    return np.linalg.norm(means - rest, axis=1) > least


def _slow_spins(session: Session, spans: Indices, rate: Floats) -> Flags:
    """Mark slews about the vertical: in one pose, the rate jumps to or from the usual one."""
    slow = np.zeros(len(spans), bool)
    reach = max(_MIN_WINDOW, round(_STEP_S / session.period))
    for index, ((first, end), (start, last)) in enumerate(itertools.pairwise(spans)):
        if start - end > 2 * reach or session.gap[end : start + 1].any():
            continue
        sides = slice(max(first, end - reach), end), slice(start, min(last, start + reach))
        before, after = (session.accel[side].mean(axis=0) for side in sides)
        if np.linalg.norm(after - before) > _SAME_PLACE * np.linalg.norm(before):
            continue
        before, after = (session.gyro[side] for side in sides)
        noise = np.sqrt(sum(side.var(axis=0).sum() / len(side) for side in (before, after)))
        jump = np.linalg.norm(after.mean(axis=0) - before.mean(axis=0))
        sizes = np.linalg.norm(rate[index : index + 2], axis=1)
        if jump > max(_MIN_STEP, _SPIN_SIGMAS * noise) and sizes.min() < jump / 2 < sizes.max():
            slow[index + np.argmax(sizes)] = True
    return slow


def _means(parts: list[Floats], duration: Floats) -> tuple[Floats, Floats]:
    """Return means and their covariances, from batches because neighbouring samples correlate."""
    means = np.array([part.mean(axis=0) for part in parts])
    batches = [[b.mean(axis=0) for b in np.array_split(part, _BATCHES)] for part in parts]
    own = np.array([np.cov(np.transpose(batch)) / _BATCHES for batch in batches])
    # A few batches give a rough variance, so each leans on what is typical of all holds.
    typical = np.median(variances(own) * duration[:, None], axis=0) / duration[:, None]
    rounding = (1e-9 * np.abs(means).max()) ** 2 + 1e-30
    return means, (own + (typical[:, :, None] + rounding) * np.eye(3)) / 2
