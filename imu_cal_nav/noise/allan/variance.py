"""The overlapping Allan variance, of arrays and of streams too long for memory."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.jit import compiles, summing_kernel
from imu_cal_nav.core.samples import Floats

Sizes = NDArray[np.int64]

EXACT_SAMPLES = 1_500_000  # up to this length every cluster is counted
STRIDE = 100  # beyond it, clusters longer than STRIDE² start at every STRIDE-th sample
_HEAD_SAMPLES = 1 << 20
_STEPS = (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)  # of each decade
_BLOCK = 16384


def cluster_sizes(largest: int) -> Sizes:
    """Return round sizes from 1 up, ten in a decade."""
    sizes = {step * 10**power // 10 for power in range(12) for step in _STEPS}
    return np.array(sorted(size for size in sizes if size <= largest), dtype=np.int64)


def allan_deviation(samples: Floats, sizes: Sequence[int] | Sizes) -> Floats:
    """Return the deviation of each column of (n, axes) rates, with one row per cluster size."""
    sizes = np.asarray(sizes, dtype=np.int64)
    counts = len(samples) + 1 - 2 * sizes
    if np.any(sizes < 1) or np.any(counts < 1):
        raise InputError(f"cluster sizes must be from 1 to half of the {len(samples)} samples")
    phase = np.zeros((samples.shape[1], len(samples) + 1))
    _integrate(samples, samples[:_BLOCK].mean(axis=0), phase, 1)
    return np.sqrt(_sums(phase, 0, sizes) / (2.0 * counts * sizes * sizes)).T


def _integrate(samples: Floats, offset: Floats, phase: Floats, at: int) -> None:
    """Continue the running sums from column `at`. Taking off an offset keeps their precision."""
    for start in range(0, len(samples), _BLOCK):  # in pieces that stay in the cache
        piece = samples[start : start + _BLOCK].T
        target = phase[:, at + start : at + start + piece.shape[1]]
        np.subtract(piece, offset[:, None], out=target)
        target[:, 0] += phase[:, at + start - 1]
        np.cumsum(target, axis=1, out=target)


def _sums(phase: Floats, first: int, sizes: Sizes) -> Floats:
    """Sum the squared second differences that end at `first` or later, by axis and size."""
    summed = _sums_compiled if compiles() else _sums_by_numpy
    with ThreadPoolExecutor(min(len(phase), os.cpu_count() or 1)) as pool:
        return np.array(list(pool.map(lambda row: summed(row, first, sizes), phase)))


@summing_kernel
def _sums_compiled(phase: Floats, first: int, sizes: Sizes) -> Floats:
    """All sizes pass over one block while it is cached."""
    sums = np.zeros(len(sizes))
    for start in range(first, len(phase), _BLOCK):
        stop = min(start + _BLOCK, len(phase))
        for index in range(len(sizes)):
            size, total = sizes[index], 0.0
            at = max(start, 2 * size)
            late, middle, early = phase[at:], phase[at - size :], phase[at - 2 * size :]
            for row in range(stop - at):
                difference = late[row] - 2.0 * middle[row] + early[row]
                total += difference * difference
            sums[index] += total
    return sums


def _sums_by_numpy(phase: Floats, first: int, sizes: Sizes) -> Floats:
    sums = np.zeros(len(sizes))
    for index, size in enumerate(sizes):
        part = phase[max(first - 2 * size, 0) :]
        if len(part) > 2 * size:
            difference = part[2 * size :] - 2 * part[size:-size] + part[: -2 * size]
            sums[index] = difference @ difference
    return sums


@dataclass(frozen=True, eq=False)
class Curve:
    """The Allan variance of one axis, with enough of its samples to study their correlation."""

    period: float  # s
    count: int  # of samples
    sizes: Sizes
    variance: Floats
    differences: Sizes  # how many were averaged at each size
    head: Floats  # the first samples, less an offset
    means: Floats  # of every `STRIDE` samples, over the whole recording

    @property
    def tau(self) -> Floats:
        """The cluster times in seconds."""
        return self.sizes.astype(float) * self.period

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.count * self.period


class AllanAccumulator:
    """Takes samples in chunks. Past a fixed buffer, memory grows by a hundredth of the data."""

    def __init__(self, axes: int = 6, capacity: int = EXACT_SAMPLES) -> None:
        self.count = 0
        self._phase = np.zeros((axes, capacity + 1))
        self._filled, self._summed = 1, 0
        self._offset = np.zeros(axes)
        self._short = cluster_sizes(STRIDE**2)
        self._short_sums = np.zeros((axes, len(self._short)))
        self._coarse = [np.zeros((axes, 1))]
        self._head: Floats | None = None

    def add(self, samples: Floats) -> None:
        """Take (n, axes) finite samples."""
        if len(samples) and not self.count:
            self._offset = np.median(samples[:_BLOCK], axis=0)
        while len(samples):
            if self._filled == self._phase.shape[1]:
                self._make_room()
            room = self._phase.shape[1] - self._filled
            taken, samples = samples[:room], samples[room:]
            _integrate(taken, self._offset, self._phase, self._filled)
            new = self._phase[:, self._filled : self._filled + len(taken)]
            self._coarse.append(new[:, (-self.count - 1) % STRIDE :: STRIDE].copy())
            self._filled += len(taken)
            self.count += len(taken)

    def _make_room(self) -> None:
        self._head = self._first_samples()
        self._short_sums += _sums(self._phase, self._summed, self._short)
        self._filled = self._summed = 2 * STRIDE**2
        self._phase[:, : self._filled] = self._phase[:, -self._filled :].copy()

    def _first_samples(self) -> Floats:
        if self._head is not None:
            return self._head
        rows = self._phase[:, : min(self._filled, _HEAD_SAMPLES + 1)]
        return np.array([np.diff(row).astype(np.float32) for row in rows])

    def curves(self, period: float) -> list[Curve]:
        """Return each axis' curve up to a third of the length."""
        sizes = cluster_sizes(self.count // 3)
        phase, coarse = self._phase[:, : self._filled], np.hstack(self._coarse)
        differences = self.count + 1 - 2 * sizes
        if self._head is None:
            sums = _sums(phase, 0, sizes)
        else:
            short = self._short_sums + _sums(phase, self._summed, self._short)
            long = sizes[len(self._short) :] // STRIDE
            sums = np.hstack([short, _sums(coarse, 0, long)])[:, : len(sizes)]
            differences[len(self._short) :] = coarse.shape[1] - 2 * long
        variances = sums / (2.0 * differences * sizes * sizes)
        return [
            Curve(period, self.count, sizes, variance, differences, head, np.diff(slow) / STRIDE)
            for variance, head, slow in zip(variances, self._first_samples(), coarse, strict=True)
        ]
