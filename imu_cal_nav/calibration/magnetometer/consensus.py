"""Where a fit starts: a sphere, then an ellipsoid, by random sample consensus.

Neither outliers nor a long rest may decide them, so trials count directions rather than points.
"""

from dataclasses import dataclass

import numpy as np

from imu_cal_nav.calibration.coverage import sphere_through
from imu_cal_nav.calibration.magnetometer.coverage import cells_of
from imu_cal_nav.core.arrays import Flags
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.statistics import MAD_TO_SIGMA, weighted_quantile

MAX_ELONGATION = 4.0  # longest over shortest half-axis

_SPHERE_TRIALS = 50  # for each reach
_REACHES = (0.5, 0.9, 0.99)  # quantiles of the distance from the median reading
_ELLIPSOID_TRIALS = 200
_SPARE_POINTS = 2  # in a trial, beyond those that fix its surface
_TRIAL_POINTS = 1500  # on which a trial is judged
_MIN_FOR_ELLIPSOID = 60  # points; among fewer, a trial's own would decide for it
_SHELL = 0.15  # of the radius: room for soft iron about a trial sphere
_REACH = 2.5  # radii, beyond which no soft iron puts a reading


@dataclass(frozen=True, eq=False)
class Shell:
    """A rough sphere, and where the points lie about it."""

    centre: Floats
    radius: float
    near: Flags
    weight: Floats  # zero far outside, and small for the many points of a rest


def robust_sigma(errors: Floats, weight: Floats) -> float:
    """Return a standard deviation that outliers do not inflate, by the weighted median."""
    return MAD_TO_SIGMA * weighted_quantile(np.abs(errors), weight, 0.5)


def distances(points: Floats, centre: Floats, inverse: Floats) -> Floats:
    """Return each point's distance from the sphere, once the ellipsoid is made one of its volume.

    Disturbances of the field, and noise that grows with an axis's gain, are even there. The plain
    misclosure of the length would shrink as the ellipsoid grows, and favour a large one.
    """
    vectors = (points - centre) @ inverse
    length = np.sqrt(np.einsum("ni,ni->n", vectors, vectors))
    return (length - 1) / abs(np.linalg.det(inverse)) ** (1 / len(centre))


def find_shell(points: Floats) -> Shell | None:
    """Find the sphere that holds most points in most directions; None if they hardly differ."""
    rng, count = np.random.default_rng(0), points.shape[1] + 1 + _SPARE_POINTS // 2
    middle = np.median(points, axis=0)
    some = rng.permutation(points - middle)[:_TRIAL_POINTS]
    apart = np.linalg.norm(some, axis=1)
    best, best_score = None, 0.0
    for reach in filter(None, np.quantile(apart, _REACHES)):
        # Far points are drawn more often, or a rest would fill every trial.
        chance = np.minimum(apart, reach)
        for rows in rng.choice(len(some), (_SPHERE_TRIALS, count), p=chance / chance.sum()):
            sphere = sphere_through(some[rows])
            centre, radius = sphere.centre, sphere.radius
            near = np.abs(np.linalg.norm(some - centre, axis=1) - radius) < _SHELL * radius
            score = np.sqrt(np.bincount(cells_of(some[near] - centre))).sum() * near.mean() ** 2
            if score > best_score:
                best, best_score = (centre + middle, radius), score
    return None if best is None else _shell(points, *best)


def _shell(points: Floats, centre: Floats, radius: float) -> Shell:
    size, cells = np.linalg.norm(points - centre, axis=1) / radius, cells_of(points - centre)
    counts = np.bincount(cells, size < _REACH)
    usual = np.median(counts[counts > 0])
    weight = (size < _REACH) * usual / np.maximum(counts[cells], usual)
    return Shell(centre, radius, np.abs(size - 1) < _SHELL, weight)


def best_ellipsoid(points: Floats, weight: Floats) -> tuple[Floats, Floats, float]:
    """Return the centre, inverse shape and scatter of the trial with the least median distance.

    The points are scaled so that their shell is the unit sphere, which is the first trial.
    """
    rng, axes = np.random.default_rng(0), points.shape[1]
    chance, count = weight / weight.sum(), axes * (axes + 3) // 2 + _SPARE_POINTS
    trials = [(np.zeros(axes), np.eye(axes))]
    if len(points) >= _MIN_FOR_ELLIPSOID:
        drawn = rng.choice(len(points), (_ELLIPSOID_TRIALS, count), p=chance)
        trials += filter(None, (_ellipsoid_through(points[rows]) for rows in drawn))
    some = points[rng.choice(len(points), _TRIAL_POINTS, p=chance)]
    medians = [np.median(np.abs(distances(some, *trial))) for trial in trials]
    return *trials[int(np.argmin(medians))], MAD_TO_SIGMA * float(min(medians))


def _ellipsoid_through(points: Floats) -> tuple[Floats, Floats] | None:
    """Solve xᵀ·A·x + bᵀ·x + c = 0. Return None unless that is a likely ellipsoid."""
    axes = points.shape[1]
    row, column = np.triu_indices(axes)
    design = np.column_stack([points[:, row] * points[:, column], points, np.ones(len(points))])
    terms = np.linalg.svd(design)[2][-1]
    terms = terms * np.sign(terms[0])
    half = np.zeros((axes, axes))
    half[row, column] = terms[: len(row)] / 2
    form = half + half.T
    gains, directions = np.linalg.eigh(form)
    if not gains[-1] < MAX_ELONGATION**2 * gains[0]:
        return None
    centre = -np.linalg.solve(form, terms[len(row) : -1]) / 2
    size = centre @ form @ centre - terms[-1]
    return (centre, directions * np.sqrt(gains / size) @ directions.T) if size > 0 else None
