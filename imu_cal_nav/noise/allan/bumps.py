"""Find where an IMU that should have been at rest was touched, and cut those places out."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import special

from imu_cal_nav.core.arrays import Flags, Indices, block_means, runs
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.statistics import median_sigma
from imu_cal_nav.noise.allan.blocks import AXIS_NAMES, Blocks, robust_scores

_SIGMAS = 7.0
_LOUDER = 4.0  # times the usual variance
_HARMLESS_SHARE = 0.02  # of an axis' whole variance
_MOST_DISTURBED = 0.3  # of the recording
_SETTLED_BLOCKS = 10  # on each side, to measure a step
_MOVING = (0.002, 0.04)  # rad/s and m/s², from one block to the next


@dataclass(frozen=True)
class Bump:
    """One disturbance, in seconds from the start of the recording."""

    start: float
    end: float
    axis: str  # on which it is strongest


@dataclass(frozen=True, eq=False)
class Disturbances:
    """The bumps, and how to do without them."""

    bumps: tuple[Bump, ...]
    harmful: bool  # they change the curve
    moving: bool  # there is too little rest to analyse
    kept: Flags  # by block
    shift: Floats  # (blocks, 6) what bumps so far have added for good, as by tilting the IMU

    def cut(self, chunks: Iterable[Floats], block_size: int) -> Iterator[Floats]:
        """Yield the samples between the bumps, levelled across each."""
        done = 0
        for values in chunks:
            block = np.minimum((done + np.arange(len(values))) // block_size, len(self.kept) - 1)
            done += len(values)
            yield (values - self.shift[block])[self.kept[block]]

    def cut_blocks(self, blocks: Blocks) -> Blocks:
        """Do to the blocks what `cut` does to the samples."""
        return replace(
            blocks,
            time=blocks.time[self.kept],
            temperature=blocks.temperature[self.kept],
            mean=(blocks.mean - self.shift)[self.kept],
            variance=blocks.variance[self.kept],
        )


def find_disturbances(blocks: Blocks, period: float) -> Disturbances:
    """Find blocks that are much louder than the rest, or whose mean jumps."""
    count = len(blocks.time)
    usual = np.median(blocks.variance, axis=0)
    # A sensor quieter than its last digit flickers now and then, which is no bump.
    flicker = np.where(usual < blocks.resolution**2 / 4, blocks.resolution / 4, 0.0)
    loudness = np.log(np.maximum(blocks.variance, (2 * flicker) ** 2) + 1e-24)
    loud = robust_scores(loudness, math.log(_LOUDER) / _SIGMAS)
    change = np.diff(blocks.mean, axis=0, prepend=blocks.mean[:1])
    jumps = np.abs(robust_scores(change, flicker))
    # With few blocks, the usual scatter is itself uncertain.
    limit = max(-special.stdtrit(0.37 * count, 1e-4 / count), _SIGMAS)
    scores = np.maximum(loud, jumps)
    hit = scores.max(axis=1) > limit
    kept = np.convolve(hit, np.ones(3), "same") == 0
    edges = np.column_stack(runs(~kept))
    half = blocks.size * period / 2
    bumps = []
    for first, stop in edges:
        times = blocks.time[first:stop][hit[first:stop]]
        axis = AXIS_NAMES[int(np.argmax(scores[first:stop].max(axis=0)))]
        bumps.append(Bump(max(float(times[0] - half), 0.0), float(times[-1] + half), axis))
    excess = (blocks.variance[hit] - usual).sum(axis=0)
    harmful = np.any(jumps > limit) or np.any(excess > _HARMLESS_SHARE * count * usual)
    moving = hit.mean() > _MOST_DISTURBED or _wanders(blocks, kept)
    return Disturbances(
        tuple(bumps), bool(harmful), bool(moving), kept, _shift(blocks, kept, edges)
    )


def _wanders(blocks: Blocks, kept: Flags) -> bool:
    """Tell whether both triads keep changing by more than any sensor's noise, as on a vehicle."""
    if kept.sum() < 3:
        return True
    change = np.median(np.abs(np.diff(blocks.mean[kept], axis=0)), axis=0)
    white = np.sqrt(np.median(blocks.variance, axis=0) / blocks.size)
    restless = (change > np.repeat(_MOVING, 3) / 2) & (change > 3 * white)
    return bool(restless[:3].any() and restless[3:].any())


def _shift(blocks: Blocks, kept: Flags, edges: Indices) -> Floats:
    """Return the sum of the steps across bumps that drift cannot explain."""
    steps, still = np.zeros_like(blocks.mean), blocks.mean[kept]
    width = min(_SETTLED_BLOCKS, len(still) // 8)
    if not (len(edges) and width):
        return steps
    drift = median_sigma(np.diff(block_means(still, width), axis=0))
    # Average only up to the next bump, which may have a step of its own.
    borders = np.concatenate([[0], edges.ravel(), [len(kept)]]).reshape(-1, 2)
    for (begin, first), (stop, end) in pairwise(borders):
        before, after = blocks.mean[begin:first][-width:], blocks.mean[stop:end][:width]
        if len(before) and len(after):
            step = after.mean(axis=0) - before.mean(axis=0)
            spread = drift * math.sqrt(width / min(len(before), len(after)))
            steps[stop] = np.where(np.abs(step) > 4 * spread, step, 0.0)
    return np.cumsum(steps, axis=0)
