"""Whether a receiver's velocity adds up to the path of its own fixes.

What is left over, beyond what the fixes' own errors explain, is put down to the velocity.
"""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.geometry.earth import step_between
from imu_cal_nav.geometry.rotations import put_vector, vector_at
from imu_cal_nav.navigation.aids.receiver import FIX_ERROR_S
from imu_cal_nav.navigation.records import Record, floats, record_type

RECEIVER_CHECK = record_type(
    floats("velocity", 2),
    ("velocity_time",),
    floats("place", 3),  # of the last fix
    ("fix_time",),
    floats("travelled", 2),  # by the velocity since then, up to `velocity_time`
    floats("apart", 2),  # the path less the velocity's integral, over the window
    ("window_s",),
    ("windows",),
    ("step_variance",),  # of that difference from one fix to the next, per axis
    ("excess_variance",),  # (m/s)², per axis
)

_WINDOW_S = 2.0  # long enough for a wrong velocity to outgrow the scatter of fixes
_LONGEST_STEP_S = 1.5  # between velocities or fixes, that can still be compared
_MEMORY_WINDOWS = 30.0  # a minute
_STEP_WEIGHT = 0.05  # of one fix
_TOLERATED_SIGMAS = 2.0  # of the velocity: a smaller mismatch is as likely the fixes' fault
_USELESS_VARIANCE = 3.0**2  # (m/s)²: by then the fixes alone say more
_OUTLIER, _LEAST_VARIANCE = 9.0, 0.1**2  # a jump of the fixes counts no more than this many times


@subkernel
def add_velocity(check: Record, reading: Record, lag_s: float) -> None:
    """Take in a GNSS velocity. One that only lags the fixes still adds up to their path."""
    since = max(check["velocity_time"], check["fix_time"])
    for axis in range(2):
        mean = (check["velocity"][axis] + reading["value"][axis]) / 2
        check["travelled"][axis] += mean * max(reading["time"] - since, 0.0)
        check["travelled"][axis] += lag_s * (reading["value"][axis] - check["velocity"][axis])
        check["velocity"][axis] = reading["value"][axis]
    check["velocity_time"] = reading["time"]


@subkernel
def add_fix(check: Record, fix: Record) -> None:
    """Take in a fix, and judge the window if it is full."""
    place, step_s = (fix["value"][0], fix["value"][1], 0.0), fix["time"] - check["fix_time"]
    moved = step_between(vector_at(check["place"], 0), place)
    rest_s = fix["time"] - max(check["velocity_time"], check["fix_time"])
    recent = max(step_s, fix["time"] - check["velocity_time"]) < _LONGEST_STEP_S
    usable = recent & (check["velocity_time"] != 0) & (check["fix_time"] != 0) & (step_s > 0)
    step_square = 0.0
    for axis in range(2):
        step = moved[axis] - check["travelled"][axis] - check["velocity"][axis] * rest_s
        check["apart"][axis] = check["apart"][axis] + step if usable else 0.0
        check["travelled"][axis] = 0.0
        step_square += step**2 / 2
    put_vector(check["place"], 0, place)
    check["fix_time"] = fix["time"]
    check["window_s"] = check["window_s"] + step_s if usable else 0.0
    if usable:
        weight = max(_STEP_WEIGHT, 1 / (1 + check["windows"] * _WINDOW_S / step_s))
        bounded = min(step_square, _OUTLIER * fix["std"][0] ** 2)
        check["step_variance"] += weight * (bounded - check["step_variance"])
    window_s = check["window_s"]
    if window_s >= _WINDOW_S and window_s > step_s:
        wander = 2 * fix["std"][0] ** 2 * window_s / FIX_ERROR_S
        explained = (check["step_variance"] + wander) / window_s**2
        seen = (math.hypot(check["apart"][0], check["apart"][1]) / window_s) ** 2 / 2
        usual = explained + max(check["excess_variance"], 0.0) + _LEAST_VARIANCE
        check["windows"] = min(check["windows"] + 1, _MEMORY_WINDOWS)
        excess = min(seen, _OUTLIER * usual) - explained
        check["excess_variance"] += (excess - check["excess_variance"]) / check["windows"]
        check["window_s"] = check["apart"][0] = check["apart"][1] = 0.0


@subkernel
def velocity_distrust(check: Record, reading: Record) -> float:
    """Return the variance to add to the velocity's slow error.

    One that is far worse than it states is no Doppler reading, but is made of the same fixes.
    It then adds little to them, and loses its weight faster than its error grows.
    """
    excess = max(check["excess_variance"], 0.0)
    beyond = max(excess / reading["std"][0] ** 2 - _TOLERATED_SIGMAS**2, 0.0)
    return min(excess * beyond, _USELESS_VARIANCE)
