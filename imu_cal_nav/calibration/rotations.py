"""The gyro from turns by hand: each must carry gravity from one pose's direction to the next.

This also aligns the gyro with the accelerometers (Tedaldi, Pretto and Menegatti, 2014).
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.transform import Rotation

from imu_cal_nav.calibration.adjustment import Conditions, adjust
from imu_cal_nav.calibration.gyro_at_rest import Rest
from imu_cal_nav.calibration.result import MATRIX_NAMES, Fit, Residuals, outlier_notes, uncalibrated
from imu_cal_nav.calibration.turns import Turns
from imu_cal_nav.core.arrays import Flags
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.statistics import rms
from imu_cal_nav.geometry.directions import angle_between, axes_across, cross_matrices, unit
from imu_cal_nav.profile.calibration import Triad, is_si

MIN_TURNS = 3
TILTING = np.radians(15)
REMEDY = "record the turns between poses, about each axis, taking 2 s or so for each"


_NAMES = np.array(MATRIX_NAMES)
_MAX_SCALE_STD = 0.01
_MAX_RESIDUAL = np.radians(3)
_GAIN_TRIALS = np.geomspace(0.25, 4, 25)
_FINE_TRIALS = np.geomspace(0.92, 1 / 0.92, 9)


class UnobservedError(InputError):
    """The turns are sound but too few or too alike."""


def nominal_matrix(turns: Turns, rest: Rest) -> Floats:
    """Find the gyro's unit, and which axis is which, by trying guesses on the turns."""
    raw = turns.increments(rest.triad)
    tilt = angle_between(turns.up_before, turns.up_after)
    tilting = tilt > TILTING
    if not tilting.any():
        return np.eye(3)

    def misfit(matrix: Floats) -> float:
        errors = turns.tilt_error(replace(rest.triad, matrix=matrix))[tilting]
        return float(np.minimum(errors, np.radians(20)).mean())

    if misfit(np.eye(3)) < 0.1 * tilt[tilting].mean():
        return np.eye(3)
    # Where the accelerometers follow gravity through a turn, Δup = ∫ up × ω dt is linear in M⁻¹.
    across = cross_matrices(unit(turns.force))
    design = turns.sum(across[..., None] * raw[:, None, None]).reshape(-1, 9)
    change = (turns.up_after - turns.up_before).ravel()
    linear = np.linalg.lstsq(design, change, rcond=1e-3)[0].reshape(3, 3)
    rows, columns = linear_sum_assignment(-np.abs(linear))
    swapped = np.zeros((3, 3))
    swapped[columns, rows] = np.where(linear[rows, columns] < 0, -1, 1)
    size = np.linalg.norm(turns.sum(raw), axis=1)
    gain = float(np.median(size[tilting] / tilt[tilting])) or 1.0
    orders = [np.eye(3)] if np.array_equal(swapped, np.eye(3)) else [np.eye(3), swapped]
    rough = min((order * gain * k for order in orders for k in _GAIN_TRIALS), key=misfit)
    return min((rough * k for k in _FINE_TRIALS), key=misfit)


def from_rotations(turns: Turns, rest: Rest, accel: Triad, nominal: Floats) -> Fit:
    """Fit the whole matrix."""
    if np.sum(angle_between(turns.up_before, turns.up_after) > TILTING) < MIN_TURNS:
        raise UnobservedError(f"too few turns between poses were recorded; {REMEDY}")
    drift = (rest.drift[turns.pose] + rest.drift[turns.pose + 1]) / 2
    raw = turns.increments(rest.triad) - turns.spread(drift) * turns.dt[:, None]
    measured = raw @ np.linalg.inv(nominal).T
    up_before = turns.up_before
    if rest.earth is not None:  # the gyro also sees the desk turn
        carried = Rotation.from_rotvec(rest.earth[turns.pose] * turns.duration[:, None])
        up_before = carried.apply(up_before)
    found = adjust(
        lambda parameters: _conditions(parameters, turns, measured, up_before),
        np.zeros(9),
        np.ones(9, bool),
    )
    matrix = nominal @ (np.eye(3) + found.parameters.reshape(3, 3))
    std = np.hypot(found.std.reshape(3, 3), frame_uncertainty(accel))
    left_out = np.linalg.norm(found.left_out, axis=1)
    miss = rms(turns.tilt_error(replace(rest.triad, matrix=matrix))[found.used])
    if not miss < _MAX_RESIDUAL:
        raise InputError(
            f"the gyro misses the turns between poses by {np.degrees(miss):.1f}°, as when it "
            "saturates or samples are lost; turn more slowly or widen its range, "
            "or keep its scale with --gyro-method bias"
        )
    scale = np.eye(3, dtype=bool).ravel()
    weak = _NAMES[scale & ((found.std > _MAX_SCALE_STD) | (found.observed < 0.5))]
    if len(weak):
        raise UnobservedError(f"the turns do not fix the gyro's {', '.join(weak)}; {REMEDY}")
    triad = with_matrix(rest.triad, matrix, np.abs(nominal) @ std, "rotations")
    residuals = turn_residuals(turns, triad, left_out, found.used)
    fit = Fit(triad, [residuals], found.statistics(), _NAMES[found.observed < 0.7].tolist())
    if fit.unobserved:
        fit.notes.append(
            f"the turns could not observe the gyro's {', '.join(fit.unobserved)}; add more turns"
        )
    fit.notes += outlier_notes("turns", turns.time, found.used)
    if np.any(np.diag(nominal) <= 0):
        fit.notes.append("the gyro's axes are swapped or reversed; its matrix puts that right")
    return fit


def frame_uncertainty(accel: Triad) -> Floats:
    """Return what the gyro's misalignment inherits from the accelerometers that it follows."""
    return np.max(accel.uncertainty["matrix"]) / accel.scale.mean() * (1 - np.eye(3))


def with_matrix(triad: Triad, matrix: Floats, std: Floats, method: str) -> Triad:
    """Complete what the gyro showed at rest."""
    return replace(
        triad,
        matrix=matrix,
        counts=not is_si(float(np.linalg.norm(matrix, axis=1).mean())),
        uncertainty={"matrix": std, **triad.uncertainty},
        method=method,
    )


def turn_residuals(
    turns: Turns, triad: Triad, left_out: Floats | None = None, used: Flags | bool = True
) -> Residuals:
    """Compare gyro and accelerometers over real turns. Without `left_out`, no turn was fitted."""
    before, after = turns.tilt_error(uncalibrated(triad)), turns.tilt_error(triad)
    real = used & (turns.sum(np.linalg.norm(turns.increments(triad), axis=1)) > TILTING)
    errors = np.degrees([before, after, after if left_out is None else left_out])
    return Residuals("tilt between poses", "°", *errors[:, real])


def _conditions(parameters: Floats, turns: Turns, measured: Floats, up: Floats) -> Conditions:
    """Linearise the two components, across `up`, of where each turn says that up was."""
    inverse = np.linalg.pinv(np.eye(3) + parameters.reshape(3, 3))
    increments = measured @ inverse.T
    whole, partial = turns.integrate(increments)
    carried = np.einsum("nij,nj->ni", whole, turns.up_after)
    across = axes_across(up)
    by_matrix = -turns.sum((partial @ inverse)[..., None] * increments[:, None, None])
    return Conditions(
        misclosure=np.einsum("nki,ni->nk", across, carried),
        jacobian=np.cross(carried[:, None], across) @ by_matrix.reshape(-1, 3, 9),
        variance=turns.up_variance,
        # Noise and nonlinearity add up along the way.
        exposure=1 + turns.sum(np.linalg.norm(measured, axis=1)),
    )
