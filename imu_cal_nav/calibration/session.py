"""The samples of all recordings of one calibration, on one time axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from imu_cal_nav.core.arrays import Flags, runs
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.progress import Progress
from imu_cal_nav.core.samples import LARGEST_READING, Floats, ImuSeries, Recording, concatenate

MAX_SAMPLES = 1_000_000

_MIN_SAMPLES = 16
_BETWEEN_RECORDINGS_S = 1.0
_CLIPPED_RUN = 3  # samples in a row at an extreme value


@dataclass(frozen=True, eq=False)
class Session:
    """Finite raw samples, in any unit."""

    time: Floats  # s
    gyro: Floats
    accel: Floats
    temperature: Floats  # NaN where unknown
    gap: Flags  # samples are missing before this one
    clipped: Flags  # the gyro is at the end of its range
    period: float  # s


def read_samples(recordings: Sequence[Recording]) -> list[ImuSeries]:
    """Read recordings whole.

    Past `MAX_SAMPLES`, as in a day-long sweep, neighbours are averaged so that memory is bounded.
    """
    parts: list[list[ImuSeries]] = []
    halvings = total = 0
    with Progress("reading", sum(each.imu_count_hint or 0 for each in recordings)) as progress:
        for recording in recordings:
            parts.append([])
            for chunk in progress.counted(recording.imu_chunks()):
                kept = ImuSeries(chunk.stamp_ns, chunk.gyro, chunk.accel, chunk.temperature)
                for _ in range(halvings):
                    kept = _halved(kept)
                parts[-1].append(kept)
                total += len(kept)
                if total > MAX_SAMPLES:
                    parts = [[_halved(each) for each in chunks] for chunks in parts]
                    halvings, total = halvings + 1, total // 2
    return [concatenate(chunks) for chunks in parts]


def _halved(imu: ImuSeries) -> ImuSeries:
    first, second = imu[:-1:2], imu[1::2]
    temperature = None
    if first.temperature is not None and second.temperature is not None:
        temperature = np.where(np.isnan(first.temperature), second.temperature, first.temperature)
    gyro, accel = first.gyro / 2 + second.gyro / 2, first.accel / 2 + second.accel / 2
    return ImuSeries(first.stamp_ns.copy(), gyro, accel, temperature)


def join(recordings: Sequence[ImuSeries]) -> Session:
    """Put recordings end to end, with a gap between them."""
    if all(np.isnan(imu.accel).all() for imu in recordings):
        raise InputError("there are no accelerometer samples, which every method needs")
    if all(np.isnan(imu.gyro).all() for imu in recordings):
        recordings = [replace(imu, gyro=np.zeros_like(imu.gyro)) for imu in recordings]
    finite = [imu[_plausible(imu.gyro) & _plausible(imu.accel)] for imu in recordings]
    parts = [imu for imu in finite if len(imu) >= _MIN_SAMPLES]
    if not parts:
        raise InputError("too few samples: hold the IMU still for 4 s in each of 12 or more poses")
    steps, gaps = (np.concatenate(column) for column in zip(*map(_steps, parts), strict=True))
    gyro = np.concatenate([imu.gyro for imu in parts])
    return Session(
        time=np.cumsum(steps) - steps[0],
        gyro=gyro,
        accel=np.concatenate([imu.accel for imu in parts]),
        temperature=np.concatenate([_temperature(imu) for imu in parts]),
        gap=gaps,
        clipped=_clipped(gyro),
        period=float(steps[~gaps].mean()),
    )


def _plausible(values: Floats) -> Flags:
    """Tell samples from corrupt bytes, which give NaN or numbers far beyond all the others."""
    size = np.abs(values).max(axis=1)
    sound = size < LARGEST_READING
    usual = np.sort(size[sound])[int(0.999 * (sound.sum() - 1))] if sound.any() else 0.0
    return sound & (size < 1000 * max(usual, 1.0))


def _steps(imu: ImuSeries) -> tuple[Floats, Flags]:
    """Return the time before each sample, and whether that is a gap."""
    steps = np.diff(imu.seconds())
    longest = np.percentile(steps, 99.5)  # of what is usual: USB delivers in bursts
    usual = steps[(steps >= 0) & (steps <= 2 * longest)]
    if not usual.any():
        raise InputError("the stamps do not advance; give the sample rate with --rate")
    period = usual.mean()
    gap = (steps > max(4.5 * period, 2 * longest)) | (steps < -2 * longest)
    even = np.where(gap, period, steps)
    # The sensor's own clock is steady, so stamps off its beat were made on arrival.
    beats = even / max(np.median(even), period / 100)
    off_beat = np.abs(beats - np.maximum(beats.round(), 1)) > 0.2
    if off_beat.mean() > 0.1 or np.median(even) < period / 3:
        width = max(50, round(2 / period))
        even = uniform_filter1d(uniform_filter1d(even, width), width)
    even = np.where(gap, np.maximum(steps, period), even)
    return np.append(_BETWEEN_RECORDINGS_S, even), np.append(True, gap)


def _temperature(imu: ImuSeries) -> Floats:
    """Fill in between the readings of a thermometer that is slower than the IMU."""
    if imu.temperature is None or not np.isfinite(imu.temperature).any():
        return np.full(len(imu), np.nan)
    known = np.flatnonzero(np.isfinite(imu.temperature))
    return np.interp(np.arange(len(imu)), known, imu.temperature[known])


def _clipped(gyro: Floats) -> Flags:
    """Find an extreme value that is held exactly, which noise would not allow in range."""
    clipped = np.zeros(len(gyro), bool)
    for values in (*gyro.T, *-gyro.T):
        steps = np.abs(np.diff(values))
        if np.mean(steps > 0) < 0.25:  # without noise, a steady rate looks the same
            continue
        flicker = np.percentile(steps[steps > 0], 25)
        below = values.max() - values
        at_limit = below == 0
        start, stop = runs(at_limit)
        # A smooth peak spends as long just under its top as on it.
        abrupt = at_limit.sum() > np.sum(~at_limit & (below < 3.5 * flicker))
        if abrupt and np.median(below) > 50 * flicker and (stop - start).max() >= _CLIPPED_RUN:
            clipped |= at_limit
    return clipped
