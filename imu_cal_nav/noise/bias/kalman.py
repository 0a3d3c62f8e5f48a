"""The Kalman filter of the bias estimator (Unsal and Demirbas), one for each triad.

Each axis has their Gauss-Markov state and two more. The offset is the turn-on bias and its random
walk, which must not decay in motion. The pose state is what is unknown of gravity or the Earth
rate at one rest; it starts anew at the next, so that tilt is never taken for bias.
"""

import math
from typing import Any

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats

GYRO, ACCEL = 0, 1
OFFSET, MARKOV, POSE, STATES = 0, 3, 6, 9
MEAN = STATES  # a belief is (2, 10, 9): each triad's covariance, then its mean as the last row
BELIEF_SHAPE = (2, STATES + 1, STATES)

Record = Any  # one element of a structured array


@kernel
def predict(belief: Floats, model: Record, dt: float) -> None:
    """Let the biases drift for dt seconds."""
    for triad in range(2):
        cov = belief[triad]
        for axis in range(3):
            state, kept = MARKOV + axis, math.exp(-dt / model["drift_time"][triad, axis])
            for other in range(STATES):
                cov[state, other] *= kept
                cov[other, state] *= kept
            cov[MEAN, state] *= kept
            cov[state, state] += model["drift_variance"][triad, axis] * (1 - kept * kept)
            cov[OFFSET + axis, OFFSET + axis] += model["walk"][triad, axis] * dt


@kernel
def innovate(cov: Floats, axis: int, reading: float, link: Floats) -> tuple[float, float]:
    """Return the innovation and its variance without noise. `link` receives P·Hᵀ."""
    for row in range(STATES + 1):
        link[row] = cov[row, OFFSET + axis] + cov[row, MARKOV + axis] + cov[row, POSE + axis]
    variance = link[OFFSET + axis] + link[MARKOV + axis] + link[POSE + axis]
    return reading - link[MEAN], max(variance, 0.0)


@kernel
def update(cov: Floats, link: Floats, innovation: float, variance: float) -> None:
    """Take in what `innovate` found, given the variance with noise."""
    weight = 1 / variance
    for row in range(STATES):
        cov[MEAN, row] += link[row] * innovation * weight
        for column in range(STATES):
            cov[row, column] -= link[row] * link[column] * weight


@kernel
def bias_of(cov: Floats, axis: int) -> float:
    """Return one axis' bias."""
    return cov[MEAN, OFFSET + axis] + cov[MEAN, MARKOV + axis]


@kernel
def bias_covariance(cov: Floats, row: int, column: int) -> float:
    """Return one element of the covariance of the three biases."""
    within = cov[OFFSET + row, OFFSET + column] + cov[MARKOV + row, MARKOV + column]
    return within + cov[OFFSET + row, MARKOV + column] + cov[MARKOV + row, OFFSET + column]


@kernel
def widen(cov: Floats, first: int, up: Floats, vertical: float, horizontal: float) -> None:
    """Add variances along and across `up` to the three states from `first`."""
    for row in range(3):
        cov[first + row, first + row] += horizontal
        for column in range(3):
            cov[first + row, first + column] += (vertical - horizontal) * up[row] * up[column]


@kernel
def forget_pose(cov: Floats) -> None:
    """Cut the pose states loose from the last rest."""
    for state in range(POSE, STATES):
        cov[MEAN, state] = 0.0
        for other in range(STATES):
            cov[state, other] = cov[other, state] = 0.0


@kernel
def copy_belief(source: Floats, target: Floats) -> None:
    """Copy without a temporary array."""
    for triad in range(2):
        for row in range(STATES + 1):
            for column in range(STATES):
                target[triad, row, column] = source[triad, row, column]
