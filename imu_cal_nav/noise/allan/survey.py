"""Read a recording at rest into Allan curves, and note what is wrong with it on the way."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.progress import Progress
from imu_cal_nav.core.samples import LARGEST_READING, NS_PER_S, Floats, Recording, Stamps
from imu_cal_nav.noise.allan.blocks import Blocks, BlockSurvey
from imu_cal_nav.noise.allan.bumps import Bump, find_disturbances
from imu_cal_nav.noise.allan.limits import MOST_SAMPLES, require_length
from imu_cal_nav.noise.allan.repeats import repeating_triad, without_repeats
from imu_cal_nav.noise.allan.timing import Timing, TimingSurvey
from imu_cal_nav.noise.allan.variance import AllanAccumulator, Curve

_PIECE = 1 << 16  # samples; a source may hand over everything at once

_Piece = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Survey:
    """Six curves, gyro x, y, z then accelerometer x, y, z, and the conditions behind them."""

    curves: list[Curve]
    timing: Timing
    blocks: Blocks  # of the whole recording
    used_blocks: Blocks  # of what the curves are made from
    bumps: tuple[Bump, ...]
    bumps_cut: bool
    moving: bool
    invalid: int  # samples that are not numbers
    absent: tuple[str, ...]  # "gyro" or "accel", if the recording lacks one
    repeats: float = 0.0  # share of the rows that repeat the one before, and were left out


class _Samples:
    """The usable samples as (seconds, temperature, values). An absent triad reads 0."""

    def __init__(self, recording: Recording, skip_s: float) -> None:
        self._recording, self._skip_s = recording, skip_s
        self.invalid = 0
        self.absent = np.zeros(6, bool)
        self.stamps = TimingSurvey()
        self.rows = 0  # with the repeats

    def __iter__(self) -> Iterator[_Piece]:
        rest = self._pieces()
        first = list(itertools.islice(rest, 1))
        pieces = itertools.chain(first, rest)
        triad = repeating_triad(first[0][2]) if first else None
        if triad is None:
            return pieces
        tables = (np.column_stack([values, *others]) for *others, values in pieces)
        return ((new[:, 6], new[:, 7], new[:, :6]) for new in without_repeats(tables, triad))

    def _pieces(self) -> Iterator[_Piece]:
        self.invalid, self.rows, self.stamps, first_ns = 0, 0, TimingSurvey(), None
        with Progress("reading", self._recording.imu_count_hint) as progress:
            for whole in progress.counted(self._recording.imu_chunks()):
                for start in range(0, len(whole), _PIECE):
                    chunk = whole[start : start + _PIECE]
                    values = np.hstack([chunk.gyro, chunk.accel])
                    if first_ns is None:
                        first_ns = chunk.stamp_ns[0]
                        self.absent = np.isnan(values).reshape(-1, 2, 3).all(axis=(0, 2)).repeat(3)
                    values[:, self.absent & ~self.absent.all()] = 0.0
                    seconds = (chunk.stamp_ns - first_ns) / NS_PER_S
                    celsius = np.nan * seconds if chunk.temperature is None else chunk.temperature
                    stamp_ns, piece = self._usable(chunk.stamp_ns, seconds, celsius, values)
                    self.stamps.add(stamp_ns)
                    self.rows += len(stamp_ns)
                    if len(stamp_ns):
                        yield piece

    def _usable(
        self, stamp_ns: Stamps, seconds: Floats, celsius: Floats, values: Floats
    ) -> tuple[Stamps, _Piece]:
        if not self._skip_s and np.abs(values).max() < LARGEST_READING:
            return stamp_ns, (seconds, celsius, values)
        rows = (np.abs(values) < LARGEST_READING).all(axis=1)
        self.invalid += int(np.count_nonzero(~rows))
        if self._skip_s:
            rows &= seconds >= self._skip_s
        return stamp_ns[rows], (seconds[rows], celsius[rows], values[rows])


def survey(recording: Recording, skip_s: float = 0.0, as_is: bool = False) -> Survey:
    """Read once, or twice if bumps must be cut out. `as_is` cuts nothing and accepts motion."""
    samples = _Samples(recording, skip_s)
    allan, statistics = AllanAccumulator(), BlockSurvey()
    for seconds, celsius, values in samples:
        statistics.add(seconds, celsius, values)
        allan.add(values)
        if allan.count > MOST_SAMPLES:
            raise InputError(f"{recording.name}: more than {MOST_SAMPLES:,} samples; use a part")
    timing, fresh = samples.stamps.result(), (allan.count or 1) / (samples.rows or 1)
    timing = replace(timing, period=timing.period / fresh)
    if allan.count > 1 and not timing.period:
        raise InputError(f"{recording.name}: the stamps do not advance, so the rate is unknown")
    require_length(recording.name, allan.count, timing.period, "after the skip" * bool(skip_s))
    curves = allan.curves(timing.period)
    del allan  # its buffer is most of the memory
    blocks = used = statistics.result()
    found = find_disturbances(blocks, timing.period)
    if found.moving and not as_is:
        raise InputError(
            f"{recording.name}: the IMU is not at rest for much of the time; "
            "record it on a firm surface, or analyse this anyway with --as-is"
        )
    cut = found.harmful and not as_is
    if cut:
        allan, used = AllanAccumulator(), found.cut_blocks(blocks)
        for values in found.cut((columns[-1] for columns in samples), blocks.size):
            allan.add(values)
        require_length(recording.name, allan.count, timing.period, "between its bumps")
        curves = allan.curves(timing.period)
    flags = samples.absent[::3] & ~samples.absent.all()
    absent = tuple(name for name, flag in zip(("gyro", "accel"), flags, strict=True) if flag)
    return Survey(
        curves,
        timing,
        blocks,
        used,
        found.bumps,
        cut,
        found.moving,
        samples.invalid,
        absent,
        1 - fresh,
    )
