"""The rotation from a magnetometer's axes to the IMU's, which its ellipsoid cannot show.

The field must turn against the gyro, and keep one angle to gravity. Both are linear in an unknown
matrix, so that neither needs a first guess, a unit or a bias. The gyro holds in brisk motion.
Gravity then refines it, since a heading is levelled by the accelerometers.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares, minimize_scalar
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.arrays import interpolated
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.statistics import median_sigma
from imu_cal_nav.geometry.directions import cross_matrices

_WINDOW_S = 0.5  # long enough to turn by more than the noise
_LONGEST_STEP_S = 0.35  # between readings; a hand turns too far in more
_LONGEST_DELAY_S = 0.2  # of the magnetometer behind or before the gyro
_TYPICAL_DELAY_S = 0.05
_DELAY_WITHIN_IMU_S = 0.003  # between its gyro and its accelerometers
_MIN_WINDOWS = 20
_MIN_READINGS = 30
_REWEIGHTINGS = 3
_MAX_STEPS = 15
_LEAST_ERROR = 1e-6
_MAX_SKEW = 1.4  # largest over smallest gain of a matrix that should be a rotation
_MAX_UNEXPLAINED = 0.5  # of the field's changes
GYRO_MISALIGNMENT = np.radians(0.7)  # against the accelerometers, typical before calibration
_ACCEL_BIAS = 0.03  # of gravity, likewise
_MAX_DIP_SCATTER = 0.25  # in the sine of the dip; unrelated directions scatter by 0.58
_CORRELATION = 2.0  # a hand shakes in step with its turns, which the stretches do not show
_PAUSE_S = 1.0
_STILL_ERROR = 0.015  # in that sine, from the sensors alone
_STRETCHES = 20  # of the recording, whose errors count as independent
_MAX_STD = np.radians(3)


@dataclass(frozen=True, eq=False)
class Alignment:
    """field in the IMU's axes = rotation · field in the magnetometer's."""

    rotation: Floats
    std: float  # rad, about the worst axis
    delay: float  # s, by which the magnetometer is late
    dip: float | None = None  # rad below the horizon


def from_gyro(
    time: Floats, field: Floats, gyro_time: Floats, gyro: Floats, misalignment: float
) -> Alignment | None:
    """Solve Δfield = ∫ field × (G·gyro + c) dt for G. `field` holds unit vectors."""
    edges = np.unique(np.searchsorted(time, np.arange(time[0], time[-1], _WINDOW_S)))
    if len(edges) <= _MIN_WINDOWS or not np.ptp(gyro, axis=0).all():
        return None
    whole = np.maximum.reduceat(np.diff(time)[: edges[-1]], edges[:-1]) < _LONGEST_STEP_S
    whole &= (time[edges[:-1]] >= gyro_time[0]) & (time[edges[1:]] <= gyro_time[-1])
    if whole.sum() < _MIN_WINDOWS:
        return None
    rate = gyro - np.median(gyro, axis=0)
    angle = cumulative_trapezoid(rate / rate.std(), gyro_time, axis=0, initial=0)
    across = cross_matrices((field[1:] + field[:-1]) / 2)
    change = np.diff(field[edges], axis=0)[whole].ravel()

    def solve(delay: float) -> tuple[float, Floats, Floats]:
        turned = np.diff(interpolated(time - delay, gyro_time, angle), axis=0)
        steps = across[..., None] * np.column_stack([turned, np.diff(time)])[:, None, None]
        design = np.add.reduceat(steps[: edges[-1]], edges[:-1])[whole].reshape(-1, 12)
        return _robust_solution(design, change)

    delay = minimize_scalar(
        lambda delay: solve(delay)[0],
        bounds=(-_LONGEST_DELAY_S, _LONGEST_DELAY_S),
        method="bounded",
        options={"xatol": _DELAY_WITHIN_IMU_S / 10},
    ).x
    scatter, solution, covariance = solve(delay)
    matrix = solution.reshape(3, 4)[:, :3]
    rotation = _nearest_rotation(matrix.T)
    if rotation is None or scatter > _MAX_UNEXPLAINED * change.std():
        return None
    if np.linalg.det(rotation) < 0:  # a gyro whose own axes are left-handed
        return None
    gain = np.cbrt(np.linalg.det(matrix))
    std = np.sqrt(np.diag(covariance).reshape(3, 4)[:, :3].max()) / gain
    found = Alignment(rotation, float(np.hypot(std, misalignment)), float(delay))
    return found if std < _MAX_STD else None


def with_gravity(
    time: Floats, field: Floats, accel_time: Floats, accel: Floats, start: Alignment | None
) -> Alignment | None:
    """Find or refine the rotation that keeps the dip constant."""
    during = (time >= accel_time[0]) & (time <= accel_time[-1])
    time, field, size = time[during], field[during], np.median(np.linalg.norm(accel, axis=1))
    if len(time) < _MIN_READINGS or not size:
        return None
    first_delay = start.delay if start else 0.0

    def up(delay: float) -> Floats:
        return interpolated(time - first_delay - delay, accel_time, accel) / size

    first = start.rotation if start else _linear_from_gravity(field, up(0.0))
    if first is None:
        return None

    def misclosures(parameters: Floats) -> Floats:
        turn, bias, (delay, sine) = np.split(parameters, [3, 6])
        turned = Rotation.from_rotvec(turn).apply(field @ first.T)
        force = up(delay) - bias
        return np.einsum("ni,ni->n", force, turned) + sine * np.linalg.norm(force, axis=1)

    parameters = np.append(np.zeros(7), -np.median(misclosures(np.zeros(8))))
    turn_std, delay_std = (start.std, _DELAY_WITHIN_IMU_S) if start else (1.0, _TYPICAL_DELAY_S)
    prior = np.repeat([turn_std, _ACCEL_BIAS, delay_std], [3, 3, 1])
    steadiness = _steadiness(time, misclosures(parameters))
    for _ in range(_REWEIGHTINGS):
        errors = misclosures(parameters)
        scatter = float(median_sigma(errors)) + _LEAST_ERROR
        trust = _trust(errors, scatter + _STILL_ERROR) * steadiness
        parts = np.array_split(errors * np.sqrt(trust), min(_STRETCHES, len(errors)))
        # The error of a stretch's mean, spread over its readings.
        sigma = np.sqrt(np.mean([part.sum() ** 2 / len(part) for part in parts])) + _LEAST_ERROR
        found = least_squares(
            lambda p, weight: np.append(misclosures(p) * weight, p[:7] / prior),
            parameters,
            args=(np.sqrt(trust) / (_CORRELATION * sigma),),
            max_nfev=_MAX_STEPS,
        )
        parameters = found.x
    covariance = np.linalg.pinv(found.jac.T @ found.jac, hermitian=True)
    std = float(np.sqrt(np.linalg.eigvalsh(covariance[:3, :3])[-1]))
    if scatter > _MAX_DIP_SCATTER or std > _MAX_STD:
        return None
    turn, _, (delay, sine) = np.split(parameters, [3, 6])
    rotation = Rotation.from_rotvec(turn).as_matrix() @ first
    return Alignment(rotation, std, first_delay + delay, float(np.arcsin(np.clip(sine, -1, 1))))


def _steadiness(time: Floats, errors: Floats) -> Floats:
    """Return weights that favour pauses, in which the accelerometers feel no hand."""
    width = max(1, round(_PAUSE_S * len(time) / (np.ptp(time) + _PAUSE_S)))
    shaking = uniform_filter1d(errors**2, width) - uniform_filter1d(errors, width) ** 2
    return 1 / (1 + np.maximum(shaking, 0.0) / _STILL_ERROR**2)


def _linear_from_gravity(field: Floats, up: Floats) -> Floats | None:
    """Solve upᵀ·R·field = constant + biasᵀ·field for an R of fixed size."""
    products = (up[:, :, None] * field[:, None]).reshape(-1, 9)
    nuisance = np.column_stack([field, np.ones(len(field))])
    rest = products - nuisance @ np.linalg.lstsq(nuisance, products, rcond=None)[0]
    rotation = _nearest_rotation(np.linalg.eigh(rest.T @ rest)[1][:, 0].reshape(3, 3))
    return None if rotation is None else rotation * np.sign(np.linalg.det(rotation))


def _nearest_rotation(matrix: Floats) -> Floats | None:
    """Return the nearest orthogonal matrix, or None if this is far from any multiple of one."""
    left, gains, right = np.linalg.svd(matrix)
    return left @ right if gains[0] < _MAX_SKEW * gains[2] else None


def _trust(errors: Floats, scatter: float) -> Floats:
    """Cauchy's weight, which halves at three standard deviations."""
    return 1 / (1 + (errors / (3 * scatter)) ** 2)


def _robust_solution(design: Floats, values: Floats) -> tuple[float, Floats, Floats]:
    """Return the weighted RMS residual, the solution and its covariance."""
    trust = np.ones(len(values))
    for _ in range(_REWEIGHTINGS):
        inverse = np.linalg.pinv(design.T @ (design * trust[:, None]), hermitian=True)
        solution = inverse @ (design.T @ (values * trust))
        errors = values - design @ solution
        scatter = float(np.sqrt(np.average(errors**2, weights=trust))) + _LEAST_ERROR
        trust = _trust(errors, scatter)
    return scatter, solution, inverse * scatter**2
