"""Checks the yaw without the filter: the IMU's accelerations must point where the fixes' do.

Both are second differences over the same windows, so neither a covariance nor a correction enters.
"""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.earth import step_between
from imu_cal_nav.geometry.rotations import put_vector, vector_at
from imu_cal_nav.navigation.inertial.states import TICK_S
from imu_cal_nav.navigation.records import Record, floats, record_type

HEADING_CHECK = record_type(
    floats("felt_velocity", 2),  # the integral of the IMU's acceleration, never corrected
    floats("felt_path", 2),  # its integral over the open window
    ("felt_s",),
    floats("place", 3),  # of the fix that opened the window
    ("opened",),
    ("last_window_s",),  # 0 if there is none to compare with
    floats("last_velocity", 2, 2),  # means over that window: the IMU's, then the fixes'
    # Fading sums over pairs of accelerations.
    ("pairs",),
    ("along",),
    ("across",),
    ("felt_square",),
    ("seen_square",),
)

_WINDOW_S, _LONGEST_WINDOW_S = 1.5, 4.0  # long against a receiver's delay, short against a turn
_KEPT = 0.9  # of the sums in each window, which remembers about 15 s
_LEAST_PAIRS = 3.0  # to judge their own scatter by
_LEAST_ACCEL = 0.5  # m/s² RMS: less may be 3° of tilt
_SIGMAS = 3.0
_ALLOWANCE = math.radians(25.0)  # a receiver's delay turns the accelerations in a bend


@subkernel
def add_acceleration(check: Record, accel_n: Floats, step_s: float) -> None:
    """Take in the IMU's mean acceleration over a tick, east and north by the estimated attitude."""
    check["felt_s"] += step_s
    for axis in range(2):
        change = accel_n[axis] * step_s
        check["felt_path"][axis] += (check["felt_velocity"][axis] + change / 2) * step_s
        check["felt_velocity"][axis] += change


@subkernel
def add_place(check: Record, latitude: float, longitude: float, time: float) -> None:
    """Take in a fix, in radians, and close the window if it is full."""
    window_s, place, last = (
        time - check["opened"],
        (latitude, longitude, 0.0),
        check["last_velocity"],
    )
    if 0 <= window_s < _WINDOW_S:
        return
    usable, moved = (
        0 < window_s < _LONGEST_WINDOW_S,
        step_between(vector_at(check["place"], 0), place),
    )
    felt_s = max(check["felt_s"], TICK_S)
    felt_e, felt_n = check["felt_path"][0] / felt_s, check["felt_path"][1] / felt_s
    seen_e, seen_n = moved[0] / window_s, moved[1] / window_s
    if usable and check["last_window_s"] > 0:
        span_s = (window_s + check["last_window_s"]) / 2
        felt = (felt_e - last[0, 0]) / span_s, (felt_n - last[0, 1]) / span_s
        seen = (seen_e - last[1, 0]) / span_s, (seen_n - last[1, 1]) / span_s
        check["pairs"] = _KEPT * check["pairs"] + 1
        check["along"] = _KEPT * check["along"] + felt[0] * seen[0] + felt[1] * seen[1]
        check["across"] = _KEPT * check["across"] + felt[0] * seen[1] - felt[1] * seen[0]
        check["felt_square"] = _KEPT * check["felt_square"] + felt[0] ** 2 + felt[1] ** 2
        check["seen_square"] = _KEPT * check["seen_square"] + seen[0] ** 2 + seen[1] ** 2
    last[0, 0], last[0, 1], last[1, 0], last[1, 1] = felt_e, felt_n, seen_e, seen_n
    put_vector(check["place"], 0, place)
    check["opened"], check["last_window_s"] = time, window_s * usable
    check["felt_path"][0] = check["felt_path"][1] = check["felt_s"] = 0.0


@subkernel
def forget_pairs(check: Record) -> None:
    """Start again, as after the yaw was turned."""
    check["pairs"] = check["along"] = check["across"] = 0.0
    check["felt_square"] = check["seen_square"] = check["last_window_s"] = 0.0


@subkernel
def contradicts_yaw(check: Record, yaw_variance: float) -> bool:
    """Say whether the accelerations are turned against each other by more than is claimed."""
    pairs, felt = check["pairs"], check["felt_square"]
    if pairs < _LEAST_PAIRS or min(felt, check["seen_square"]) < pairs * _LEAST_ACCEL**2:
        return False
    matched = math.hypot(check["along"], check["across"])
    scatter = (felt + check["seen_square"] - 2 * matched) / (2 * pairs - 1)
    std = math.sqrt(max(scatter, 0.0) / felt + yaw_variance)
    return bool(abs(math.atan2(check["across"], check["along"])) > _SIGMAS * std + _ALLOWANCE)
