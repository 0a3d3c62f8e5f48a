"""The measurement update. Errors are truth minus estimate.

Corrections gather until the end of the tick, so that all aids of one tick are linearised about
the same estimate.
"""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import Vector
from imu_cal_nav.navigation.inertial.matrices import add_outer, add_scaled, inner, multiply_row
from imu_cal_nav.navigation.inertial.states import MAX_STATES
from imu_cal_nav.navigation.records import Record, floats, record_type

MAX_ROWS = 6
# What a measurement says about motion. STILL is a sensor's word; AT_REST holds once it is fused.
UNSAID, MOVING, STILL, AT_REST = range(4)

# The filter's books between two predictions.
ERRORS = record_type(
    floats("correction", MAX_STATES),
    floats("pending_variance", MAX_STATES),  # added by the next prediction
    floats("pending_decay", MAX_STATES),  # the share of a state that the next prediction drops
    floats("velocity_step_n", 3),  # the last correction, once velocity is roughly known
)

# One measurement as an aid linearises it. A row whose residual stays NaN is left out.
ROWS = record_type(
    floats("residual", MAX_ROWS),  # measured less predicted
    floats("jacobian", MAX_ROWS, MAX_STATES),  # of the prediction
    floats("stated", MAX_ROWS),  # the variance that is learnt a factor for
    floats("extra", MAX_ROWS),  # variance on top of that
    ("slack",),  # variance that widens the gate but not the weight
    ("motion", "i8"),
    ("stale", "?"),  # the sensor repeats an old value
    # Not the aid's: the whole variance, and P·hᵀ.
    floats("variance", MAX_ROWS),
    floats("spread", MAX_STATES),
)


@subkernel
def begin(rows: Record, size: int) -> None:
    """Clear the rows that the last measurement used."""
    for row in range(MAX_ROWS):
        if not math.isnan(rows["residual"][row]):
            for state in range(size):
                rows["jacobian"][row, state] = 0.0
        rows["residual"][row], rows["stated"][row], rows["extra"][row] = math.nan, 0.0, 0.0
    rows["slack"], rows["motion"], rows["stale"] = 0.0, UNSAID, False


@subkernel
def add_to_row(rows: Record, row: int, at: int, slope: Vector) -> None:
    """Add the derivatives with respect to three neighbouring states."""
    jacobian = rows["jacobian"]
    jacobian[row, at] += slope[0]
    jacobian[row, at + 1] += slope[1]
    jacobian[row, at + 2] += slope[2]


@subkernel
def unit(axis: int) -> Vector:
    """Return the unit vector along an axis."""
    return 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)


@subkernel
def project(rows: Record, row: int, errors: Record, cov: Floats) -> tuple[float, float]:
    """Return h·P·hᵀ and the residual left after this tick's corrections; keep P·hᵀ in `spread`."""
    slopes, spread = rows["jacobian"][row, : len(cov)], rows["spread"][: len(cov)]
    multiply_row(slopes, cov, spread)
    innovation = rows["residual"][row] - inner(slopes, errors["correction"])
    return max(inner(slopes, spread), 0.0), innovation


@subkernel
def update(rows: Record, errors: Record, cov: Floats, softening: float) -> None:
    """Apply the rows one by one, with their variances multiplied by `softening`."""
    spread = rows["spread"][: len(cov)]
    for row in range(MAX_ROWS):
        if not math.isnan(rows["residual"][row]):
            variance, innovation = project(rows, row, errors, cov)
            weight = 1 / (variance + rows["variance"][row] * softening)
            add_scaled(errors["correction"][: len(cov)], spread, innovation * weight)
            add_outer(cov, spread, -weight)
