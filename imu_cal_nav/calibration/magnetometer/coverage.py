"""Which directions the field took in the sensor's axes, and which are missing."""

import numpy as np

from imu_cal_nav.calibration.coverage import FACE_NAMES, FACES
from imu_cal_nav.core.arrays import Flags, Indices
from imu_cal_nav.core.samples import Floats

RECIPE = (
    "turn the sensor slowly through every direction, also upside down and on each side, "
    "away from iron and cables"
)

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_NAMED_SHARE = 0.4  # of a direction along an axis, from which that axis is part of its name


def _spiral(count: int) -> Floats:
    height = 1 - (2 * np.arange(count) + 1) / count
    around = _GOLDEN_ANGLE * np.arange(count)
    return np.column_stack([_circle(around) * np.sqrt(1 - height**2)[:, None], height])


def _circle(angles: Floats) -> Floats:
    return np.column_stack([np.cos(angles), np.sin(angles)])


# The centres of cells of equal size, by the number of axes: 15° wide on a circle, 25° on a sphere.
CELLS = {2: _circle(np.radians(np.arange(0.0, 360.0, 15.0))), 3: _spiral(64)}


def cells_of(vectors: Floats) -> Indices:
    """Return the cell into which each vector of two or three axes points."""
    return np.argmax(vectors @ CELLS[vectors.shape[1]].T, axis=1)


def visited(vectors: Floats) -> Flags:
    """Mark the cells that some vector points into."""
    return np.bincount(cells_of(vectors), minlength=len(CELLS[vectors.shape[1]])) > 0


def coverage(vectors: Floats) -> float:
    """Return the share of all directions that were visited."""
    return float(visited(vectors).mean())


def advice(vectors: Floats) -> str:
    """Say how to fill the widest hole among the directions of the field."""
    if vectors.shape[1] == 2:
        return "drive or turn through two whole circles on level ground"
    centres = CELLS[3]
    hole = centres[np.argmin((centres @ centres[visited(vectors)].T).max(axis=1))]
    sides = [n for n, face in zip(FACE_NAMES, FACES, strict=True) if face @ hole > _NAMED_SHARE]
    return (
        f"point its {' and '.join(sides)} side along the field (north, and steeply down in the "
        "northern hemisphere or up in the southern) and roll it about there"
    )
