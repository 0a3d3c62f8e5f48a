"""Samples that a driver repeats because it polls faster than the sensor measures.

They flatten the start of the Allan curve, which a fit would take for very little white noise.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from imu_cal_nav.core.samples import Floats

TRIADS = {"gyro": slice(0, 3), "accel": slice(3, 6)}

_MANY = 0.05  # of the samples; fewer hardly change the curve
_BEYOND_CHANCE = 2.0  # times the repeats that coarse counts alone would give
_FEWEST_CHANGES = 10  # from which that chance can be estimated


def repeating_triad(values: Floats) -> str | None:
    """Name the triad that repeats most, if any does so more often than a coarse sensor would."""
    same = values[1:] == values[:-1]
    shares = {name: _repeated_share(same[:, axes]) for name, axes in TRIADS.items()}
    name = max(shares, key=shares.__getitem__)
    return name if shares[name] > _MANY else None


def _repeated_share(same: np.ndarray) -> float:
    """By chance, each axis stays as often as it does where another shows that a sample is new."""
    chance = 1.0
    for axis in range(3):
        new = ~np.delete(same, axis, axis=1).all(axis=1)
        if new.sum() < _FEWEST_CHANGES:
            return 0.0
        chance *= same[new, axis].mean()
    share = float(same.all(axis=1).mean())
    return share if share > _BEYOND_CHANCE * chance else 0.0


def without_repeats(pieces: Iterable[Floats], triad: str) -> Iterator[Floats]:
    """Yield one row for each new sample of that triad, with the other columns averaged over it."""
    waiting = None
    for piece in filter(len, pieces):
        rows = piece if waiting is None else np.vstack([waiting, piece])
        own = rows[:, TRIADS[triad]]
        starts = np.append(0, np.flatnonzero((own[1:] != own[:-1]).any(axis=1)) + 1)
        # The last sample may go on in the next piece. A stuck sensor must not fill the memory.
        waiting = rows[starts[-1] :][-len(piece) :]
        if starts[-1]:
            yield np.add.reduceat(rows[: starts[-1]], starts[:-1]) / np.diff(starts)[:, None]
    if waiting is not None:
        yield waiting.mean(axis=0, keepdims=True)
