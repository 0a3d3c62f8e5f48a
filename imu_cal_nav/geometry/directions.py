"""Directions, as rows of vectors or as angles in degrees."""

from typing import Any

import numpy as np

from imu_cal_nav.core.samples import Floats


def unit(vectors: Floats) -> Floats:
    """Return vectors at length 1; a zero vector stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def angle_between(a: Floats, b: Floats) -> Floats:
    """Return the angles between vectors, in radians."""
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1))


def axes_across(direction: Floats) -> Floats:
    """Return, as two rows, unit vectors that make a right-handed frame with a unit vector."""
    first = unit(np.cross(np.eye(3)[np.argmin(np.abs(direction), axis=-1)], direction))
    return np.stack([first, np.cross(direction, first)], axis=-2)


def cross_matrices(vectors: Floats) -> Floats:
    """Return for each row v the matrix that takes w to v × w."""
    return np.cross(vectors[:, None], np.eye(3)).transpose(0, 2, 1)


def wrapped_deg(degrees: Any) -> Any:
    """Return the same directions within ±180°."""
    return (degrees + 180) % 360 - 180
