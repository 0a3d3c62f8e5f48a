"""The units of the accelerometer and the gyro, from gravity."""

import math
from dataclasses import replace

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.units import DEGREE
from imu_cal_nav.evaluation.doctor.findings import Report
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.navigation.offline.imu_track import STEP_S, ImuTrack, rate_of
from imu_cal_nav.protocols.units import IN_SI

_PER_SECOND = round(1 / STEP_S)
_STEADY = 0.01  # of gravity: the scatter within a second at rest
_GRAVITY_TOLERANCE = 0.03  # local gravity varies by 0.3 %, and the rest is the sensor's
_IN_MOTION = (0.8, 1.6)  # the median force over gravity, from a bench to aerobatics
_LARGEST_RATE = 40.0  # rad/s: beyond the 2000 °/s of most gyros
_FAST = 12.0  # rad/s
_TUMBLING, _BRIEF = 7.0, 0.2  # rad/s, and the share of the time for which a vehicle may tumble


def _by_second(values: Floats) -> Floats:
    count = min(_PER_SECOND, len(values))
    return values[: len(values) // count * count].reshape(-1, count, 3)


def steady_seconds(track: ImuTrack) -> np.ndarray:
    """Mark the seconds in which the accelerometer's reading hardly changes."""
    accel = _by_second(track.accel)
    size = np.linalg.norm(accel.mean(axis=1), axis=1)
    return np.linalg.norm(accel.std(axis=1), axis=1) < _STEADY * size


def rates_at_rest(track: ImuTrack) -> Floats:
    """Return the mean rate of each second in which the accelerometer reads only steady gravity."""
    size = np.linalg.norm(_by_second(track.accel).mean(axis=1), axis=1)
    is_gravity = np.abs(size / STANDARD_GRAVITY - 1) < _GRAVITY_TOLERANCE
    return _by_second(track.gyro)[steady_seconds(track) & is_gravity].mean(axis=1)


def check_accel(track: ImuTrack, report: Report) -> ImuTrack | None:
    """Return the track with acceleration in m/s², or None if it has no gravity to go by."""
    sizes = np.linalg.norm(track.accel, axis=1)
    low, size = np.percentile(sizes, [20, 50])
    report.measured["accel_norm"] = size
    reads = f"the accelerometer reads {size:.3g} where gravity is 9.81 m/s²"
    if _IN_MOTION[0] < size / STANDARD_GRAVITY < _IN_MOTION[1]:
        report.ok("units", "acceleration is in m/s²")
        _check_gravity(track, report)
        return track
    # Gravity holds the size steady in any unit; without it the size comes and goes.
    if size < 0.8 * STANDARD_GRAVITY and not (low > 0.75 * size and size > 0.8):
        report.problem(
            "gravity",
            f"{reads}: gravity has been removed, which no setting here can undo; use the driver's "
            "raw topic, or turn off its gravity compensation",
        )
        return None
    for unit in ("g", "mg", "ft/s2"):
        if 0.9 < size * IN_SI[unit] / STANDARD_GRAVITY < (_IN_MOTION[1] if unit == "g" else 1.1):
            report.problem("units", f"{reads}: acceleration is in {unit} (--accel-unit {unit})")
            report.bridge["accel_unit"] = unit
            return replace(track, accel=track.accel * IN_SI[unit])
    if size < 100:
        report.problem("gravity", f"{reads}: the driver's scale does not match the sensor's range")
    else:
        report.problem(
            "units",
            f"{reads}: these are raw counts; take the scales from the data sheet, or find them "
            "with imu-cal-nav calibrate",
        )
    is_unsigned = size >= 100 and track.accel.min() > 0.1 * size  # then the zero is unknown too
    if not is_unsigned:
        report.bridge["accel_scale"] = float(f"{STANDARD_GRAVITY / size:.4g}")
    return replace(track, accel=track.accel * STANDARD_GRAVITY / size) if size < 100 else None


def _check_gravity(track: ImuTrack, report: Report) -> None:
    turning = np.linalg.norm(_by_second(track.gyro - np.median(track.gyro, axis=0)), axis=2)
    at_rest = steady_seconds(track) & (turning.mean(axis=1) < 0.02)
    if at_rest.sum() < 3:
        report.ok("gravity", "present; its size can be checked only at rest")
        return
    size = float(np.median(np.linalg.norm(_by_second(track.accel)[at_rest].mean(axis=1), axis=1)))
    error = size / STANDARD_GRAVITY - 1
    report.measured["gravity"] = size
    text = f"{size:.2f} m/s² at rest, {error:+.1%} from standard"
    if abs(error) > _GRAVITY_TOLERANCE:
        report.problem("gravity", f"{text}; run imu-cal-nav calibrate, and use its profile")
    else:
        report.ok("gravity", text)


def tilt_misfit(track: ImuTrack, used: np.ndarray | None = None) -> float:
    """Return how far the gyro fails to predict gravity's turning over a second.

    0 is a perfect prediction, and 1 is what a gyro that read nothing would get. `used` marks
    the seconds that count.
    """
    accel = _by_second(track.accel)
    gyro = _by_second(track.gyro - np.median(track.gyro, axis=0))
    predicted = _by_second(np.cumsum(np.cross(accel, gyro).reshape(-1, 3), axis=0) * STEP_S)
    change = np.diff(accel.mean(axis=1), axis=0)
    error = change - np.diff(predicted.mean(axis=1), axis=0)
    if used is not None:
        change, error = (part[used[1:] & used[:-1]] for part in (change, error))
    floor = 0.1**2 * max(1, len(change))  # changes below 0.1 m/s² prove nothing
    return float(((error**2).sum() + floor) / ((change**2).sum() + floor))


def _spins(track: ImuTrack) -> bool:
    """Say whether gravity sweeps round from step to step as fast as the gyro says."""
    change = rate_of(track.accel)
    return bool(((change - np.cross(track.accel, track.gyro)) ** 2).sum() < (change**2).sum() / 2)


def _outside_tumbles(track: ImuTrack) -> np.ndarray:
    """Mark the seconds that can show the unit. In a crash the accelerometer feels no gravity."""
    calm = np.linalg.norm(_by_second(track.gyro), axis=2).max(axis=1) < _TUMBLING
    return calm if calm.mean() > 1 - _BRIEF else np.ones_like(calm)


def _looks_like_degrees(track: ImuTrack) -> bool:
    in_degrees, used = replace(track, gyro=track.gyro * DEGREE), _outside_tumbles(track)
    misfit = tilt_misfit(track, used)
    if misfit < 0.5 or _spins(track):
        return False
    # A rate in °/s taken for rad/s predicts tilts 57 times too large.
    if misfit > 30 * tilt_misfit(in_degrees, used) or (used.all() and _peak_rate(track) > _FAST):
        return True
    # At rest only bias and noise are left, and no gyro has this much of either in rad/s.
    gyro = _by_second(track.gyro)[steady_seconds(track)]
    up = track.accel.mean(axis=0) / (np.linalg.norm(track.accel.mean(axis=0)) + 1e-12)
    return len(gyro) >= 2 and (
        np.percentile(gyro.std(axis=1).min(axis=1), 20) > 0.015
        or np.percentile(np.linalg.norm(np.cross(gyro.mean(axis=1), up), axis=1), 20) > 0.3
    )


def _peak_rate(track: ImuTrack) -> float:
    return float(np.percentile(np.linalg.norm(track.gyro, axis=1), 99))


def check_gyro(
    track: ImuTrack, has_gravity: bool, fastest: float, report: Report
) -> ImuTrack | None:
    """Return the track with rates in rad/s, or None if their unit cannot be told.

    `fastest` is the largest single reading. It is quoted, but one jolt must not decide the unit.
    """
    peak = _peak_rate(track)
    if not np.ptp(track.gyro, axis=0).max() > 1e-12 and np.ptp(track.accel, axis=0).max() > 1e-6:
        report.problem("units", "the gyro's reading never changes; check that the driver fills it")
        return None
    if peak * DEGREE > _LARGEST_RATE or (not has_gravity and report.measured["accel_norm"] > 100):
        report.problem("units", f"the gyro reads up to {fastest:.5g}, which may be raw counts too")
        return None
    if not (_looks_like_degrees(track) if has_gravity else peak > _FAST):
        report.ok("units", f"angular rate fits rad/s, and reaches {math.degrees(fastest):,.1f} °/s")
        return track
    report.problem(
        "units",
        f"the gyro reads up to {fastest:.4g}, more than the motion bears out in rad/s: "
        "rates are in °/s (--gyro-unit deg/s)",
    )
    report.bridge["gyro_unit"] = "deg/s"
    return replace(track, gyro=track.gyro * DEGREE)
