"""The gyro from motion of known size: turns through a known angle, or spins at a known rate."""

from dataclasses import replace

import numpy as np

from imu_cal_nav.calibration.coverage import FACES, nearest_face
from imu_cal_nav.calibration.gyro_at_rest import Rest, vertical_earth_rate
from imu_cal_nav.calibration.holds import Holds, variances
from imu_cal_nav.calibration.linear import fit_linear, is_determined
from imu_cal_nav.calibration.result import Fit, Residuals, rate_residuals, uncalibrated
from imu_cal_nav.calibration.rotations import UnobservedError, frame_uncertainty, with_matrix
from imu_cal_nav.calibration.six_position import ON_FACE
from imu_cal_nav.calibration.turns import Turns
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.statistics import rms
from imu_cal_nav.geometry.directions import angle_between, unit
from imu_cal_nav.profile.calibration import Triad

_LEVEL = np.radians(5)  # a turn about the vertical ends with the same side up
_ANGLE_TOLERANCE = 0.08
_PLACEMENT = np.radians(0.3)  # how well a box returns to a straight edge
_MAX_RATE_RESIDUAL = 0.03  # of the fastest rate


def from_turn_angles(
    turns: Turns, rest: Rest, accel: Triad, nominal: Floats | None, angle: float | None
) -> Fit:
    """Fit the matrix to turns about the vertical by `angle` in rad, or else by whole turns.

    `nominal` is the rough matrix, if other turns gave one.
    """
    raw = turns.sum(turns.increments(rest.triad))
    level = angle_between(turns.up_before, turns.up_after) < _LEVEL
    if nominal is None:
        largest = np.linalg.norm(raw[level], axis=1).max(initial=0.0)
        nominal = np.eye(3) * (largest / angle if angle and largest else 1.0)
    found = _known_turns(turns, raw @ np.linalg.inv(nominal).T, level, angle)
    true = np.array([vector for _, vector in found]).reshape(-1, 3)
    if len(true) < 3 or np.linalg.svd(unit(true), compute_uv=False)[2] < 0.3:
        size = f"{np.degrees(angle):g}°" if angle else "360°"
        raise UnobservedError(
            f"{len(true)} turns of {size} about the vertical were found, and one with each axis "
            "up is needed, with the IMU still before and after it"
        )
    totals = np.array([raw[rows].sum(axis=0) for rows, _ in found])
    variance = np.full(totals.shape, (_PLACEMENT * np.abs(nominal).max()) ** 2)
    solution = fit_linear(true, totals, variance)
    kept = _kept(accel)
    std = np.hypot(solution.std, np.abs(nominal).max() * frame_uncertainty(accel))
    triad = with_matrix(rest.triad, kept * solution.coefficients, kept * std, "turn-angle")
    measured = [turns.sum(turns.increments(model)) for model in (uncalibrated(triad), triad)]
    errors = [[each[rows].sum(axis=0) - vector for rows, vector in found] for each in measured]
    sizes = np.linalg.norm(np.array([*errors, solution.left_out @ triad.inverse.T]), axis=2)
    return Fit(triad, [Residuals("angle of known turns", "°", *np.degrees(sizes))])


def _known_turns(
    turns: Turns, measured: Floats, level: Floats, angle: float | None
) -> list[tuple[slice, Floats]]:
    """Return the rows and the true rotation vector of each. A hand may pause within one."""
    found = []
    first = 0
    while first < len(turns):
        best, best_miss = None, _ANGLE_TOLERANCE
        for last in range(first, len(turns)):
            if not level[last] or turns.pose[last] - turns.pose[first] != last - first:
                break
            total = measured[first : last + 1].sum(axis=0)
            up = unit(turns.up_before[first] + turns.up_after[last])
            about_up = float(total @ up)
            true = angle or 2 * np.pi * max(1, round(abs(about_up) / (2 * np.pi)))
            vector = np.copysign(true, about_up) * up
            miss = float(np.linalg.norm(total - vector)) / true
            if miss < best_miss:
                # Pauses after it must not be mistaken for a better end.
                best, best_miss = (slice(first, last + 1), vector), miss - _ANGLE_TOLERANCE / 2
        if best:
            found.append(best)
        first = best[0].stop if best else first + 1
    return found


def from_turn_rate(holds: Holds, accel: Triad, rate: float, latitude_deg: float | None) -> Fit:
    """Fit to spins about the vertical at a known rate in rad/s, and to any still poses."""
    force = accel.correct(holds.accel)
    face, tilt = nearest_face(force)
    # Off the table's centre the accelerometers lean outwards, so a face is the better guess.
    up = np.where((tilt < ON_FACE)[:, None], FACES[face], unit(force))
    about_up = np.sum((holds.gyro - np.median(holds.gyro, axis=0)) * up, axis=1)
    spins = np.abs(about_up) > 0.5 * np.abs(about_up).max()
    usual = np.median(np.abs(about_up[spins])) if spins.any() else 0.0
    share = np.abs(about_up) / (usual or 1.0)
    keep = (np.abs(share - 1) < 0.2) | ((share < 0.2) & ~holds.spinning)
    true = (np.sign(about_up) * spins * rate)[:, None] * up
    if not is_determined(np.column_stack([true, np.ones(len(true))])[keep]):
        raise InputError(
            f"steady spins at {np.degrees(rate):g}°/s were not found about all three axes; "
            "spin the IMU for 10 s or more with each axis up and with each axis down"
        )
    true += vertical_earth_rate(force, latitude_deg)
    return from_known_rates(holds[keep], true[keep], accel, "turn-rate")


def _kept(accel: Triad) -> Floats:
    """The direct method gives the gyro, like the accelerometers, no misalignment."""
    return np.eye(3) if accel.method == "six-position-direct" else np.ones((3, 3))


def from_known_rates(holds: Holds, rate: Floats, accel: Triad, method: str) -> Fit:
    """Fit matrix, bias and, where the motion separates it from scale, g-sensitivity."""
    force = accel.correct(holds.accel)  # measured, as a spin off the table's centre adds its own
    design = np.column_stack([rate, np.ones(len(rate)), force])
    with_g = len(holds) > design.shape[1] and is_determined(design)
    found = fit_linear(
        design if with_g else design[:, :4],
        holds.gyro,
        variances(holds.gyro_covariance),
        holds.time,
    )
    triad = Triad(bias=found.coefficients[:, 3], uncertainty={"bias": found.std[:, 3]})
    if with_g:
        triad = replace(triad, g_sensitivity=found.coefficients[:, 4:])
        triad.uncertainty["g_sensitivity"] = found.std[:, 4:]
    kept = _kept(accel)
    triad = with_matrix(triad, kept * found.coefficients[:, :3], kept * found.std[:, :3], method)
    residuals = rate_residuals("rate of steps", triad, holds, rate, force, found.left_out)
    if not rms(residuals.after) < _MAX_RATE_RESIDUAL * np.degrees(np.abs(rate).max()):
        raise InputError(
            f"the gyro misses the known rates by {rms(residuals.after):.2g}°/s; "
            "check the rates, and that they are within its range"
        )
    return Fit(triad, [residuals], {"variance_factor": found.variance_factor})
