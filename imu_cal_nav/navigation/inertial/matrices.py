"""Matrix steps as loops, which compile quickly and run fastest, with numpy twins for no numba."""

import numpy as np

from imu_cal_nav.core.jit import subkernel, subkernel_or
from imu_cal_nav.core.samples import Floats

_ROUNDING = 1e-12  # of a variance: a state of which the others leave less is exact


@subkernel_or(lambda matrix: matrix.fill(0.0))
def clear(matrix: Floats) -> None:
    """Set every element to zero."""
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            matrix[row, column] = 0.0


@subkernel_or(lambda target, source: np.copyto(target, source))
def copy_matrix(target: Floats, source: Floats) -> None:
    """Copy a matrix."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@subkernel_or(lambda target, source: np.copyto(target, source.T))
def copy_transposed(target: Floats, source: Floats) -> None:
    """Copy a square matrix's rows to another's columns."""
    for row in range(len(source)):
        for column in range(len(source)):
            target[row, column] = source[column, row]


@subkernel_or(lambda target, source: np.copyto(target, np.tril(source) + np.tril(source, -1).T))
def copy_symmetric(target: Floats, source: Floats) -> None:
    """Copy the lower triangle into both triangles."""
    for row in range(len(source)):
        for column in range(row + 1):
            target[row, column] = target[column, row] = source[row, column]


@subkernel_or(lambda target, source, factor: np.add(target, factor * source[: len(target)], target))
def add_scaled(target: Floats, source: Floats, factor: float) -> None:
    """Add factor times the start of source to target."""
    for index in range(len(target)):
        target[index] += factor * source[index]


@subkernel_or(lambda a, b: float(a @ b[: len(a)]), summing=True)
def inner(a: Floats, b: Floats) -> float:
    """Return the product of a with the start of b."""
    total = 0.0
    for index in range(len(a)):
        total += a[index] * b[index]
    return total


@subkernel_or(lambda row, right, product: np.dot(row[: len(right)], right, product))
def multiply_row(row: Floats, right: Floats, product: Floats) -> None:
    """Fill `product` with the first columns of a row, mostly zeros, times a matrix."""
    for column in range(len(product)):
        product[column] = 0.0
    for index in range(len(right)):
        if row[index]:
            add_scaled(product, right[index], row[index])


@subkernel_or(lambda left, right, product: np.dot(left, right, product[: len(left)]))
def multiply_sparse(left: Floats, right: Floats, product: Floats) -> None:
    """Multiply matrices, of which the left is mostly zeros."""
    for row in range(len(left)):
        multiply_row(left[row], right, product[row])


@subkernel_or(lambda matrix, v, factor: np.add(matrix, factor * np.outer(v, v), matrix))
def add_outer(matrix: Floats, vector: Floats, factor: float) -> None:
    """Add factor · v·vᵀ."""
    for row in range(len(matrix)):
        add_scaled(matrix[row], vector, factor * vector[row])


@subkernel
def _mixes_states(transition: Floats, row: int) -> bool:
    others = 0
    for column in range(len(transition)):
        others += transition[row, column] != 0
    return bool(others > (transition[row, row] != 0))


@subkernel_or(lambda phi, cov, carried, result: np.dot(np.dot(phi, cov, carried), phi.T, result))
def sandwich(transition: Floats, cov: Floats, carried: Floats, result: Floats) -> None:
    """Work out Φ·P and the lower triangle of Φ·P·Φᵀ. Most rows of Φ only scale their own state."""
    for row in range(len(cov)):
        if _mixes_states(transition, row):
            multiply_row(transition[row], cov, carried[row])
            for column in range(row + 1):
                result[row, column] = inner(transition[row], carried[column])
        else:
            kept = transition[row, row]
            for column in range(len(cov)):
                carried[row, column] = kept * cov[row, column]
            for column in range(row + 1):
                result[row, column] = kept * carried[column, row]


@subkernel
def solve(cov: Floats, right: Floats, scratch: Floats) -> None:
    """Replace `right` by P⁻¹·right, using P up. Exact states, which leave P singular, get zeros.

    A covariance needs no pivoting, so states may differ by any power of ten.
    """
    size, inverse_pivots, factors, known = len(cov), scratch[0], scratch[1], scratch[2]
    for row in range(size):
        variance = cov[row, row]
        for above in range(row):
            factors[above] = cov[above, row] * inverse_pivots[above]
        multiply_row(factors, cov[:row], known)
        add_scaled(cov[row], known, -1.0)
        multiply_row(factors, right[:row], known)
        add_scaled(right[row], known, -1.0)
        inverse_pivots[row] = 1 / cov[row, row] if cov[row, row] > _ROUNDING * variance else 0.0
    for row in range(size - 1, -1, -1):
        multiply_row(cov[row, row + 1 :], right[row + 1 :], known)
        for column in range(size):
            right[row, column] = (right[row, column] - known[column]) * inverse_pivots[row]
