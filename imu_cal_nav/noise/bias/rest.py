"""Decide when the IMU has come to rest.

Steady readings are not enough. A turn about a horizontal axis moves gravity, so it shows in time.
A steady turn about the vertical looks just like bias: it is told by its size alone, and is then
remembered until it ends, however uncertain the bias becomes.
"""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.noise.bias.kalman import (
    ACCEL,
    GYRO,
    OFFSET,
    POSE,
    Record,
    bias_covariance,
    bias_of,
    copy_belief,
    forget_pose,
    widen,
)
from imu_cal_nav.noise.bias.layout import (
    AT_REST,
    MOVING,
    NEWER,
    NO_GRAVITY,
    NOW,
    OLDER,
    SETTLING,
    TURNING,
)

PROOF_S = 5.0  # of steady gravity, after which a surprise is a new bias and no motion
SWAY = 0.01  # m/s², of a floor or a suspension, which is still rest
_STEADY_SIGMAS, _BIAS_SIGMAS = 5.0, 4.0
_GRAVITY_TOLERANCE = 1.5  # m/s²
_DRIFT_TIME = 200.0  # s, in which `max_drift` can build up
_QUANTISATION_TIME = 0.1  # s, over which Q is matched by white noise


@kernel
def close_window(est: Record) -> bool:
    """Sum up a window, and return whether it was quiet. Its sums are about the last mean."""
    count, quiet = est["window_samples"], True
    steady = est["steady_windows"] > 0
    for triad in range(2):
        for axis in range(3):
            at = triad, axis
            shift = est["sum"][at] / count
            est["last_mean"][at] = est["mean"][at]
            est["mean"][at] += shift
            variance = max(est["squares"][at] - count * shift * shift, 0.0) / (count - 1)
            white = est["white"][at] / est["period"]
            rounding = 2 * est["quantisation"][at] / est["period"]
            bench = white + rounding / est["period"]
            quiet = quiet and variance < est["rest_variance"][triad] + 4 * bench
            weight = max(1 / (est["steady_windows"] + 1), 0.1)
            est["scatter"][at] += weight * (variance - est["scatter"][at])
            vibration = max(est["scatter"][at] - 1.2 * bench, 0.0)
            est["noise"][at] = white + rounding / _QUANTISATION_TIME + vibration
            steady = steady and _is_near_anchor(est, triad, axis)
            est["sum"][at] = est["squares"][at] = 0.0
    if not quiet:
        est["steady_windows"] = 0
    elif steady or est["state"] == AT_REST:
        est["steady_windows"] += 1
    else:
        est["steady_windows"], est["steady_since"] = 1, est["window_start"]
        for triad in range(2):
            for axis in range(3):
                est["anchor"][triad, axis] = est["mean"][triad, axis]
    return quiet


@kernel
def _is_near_anchor(est: Record, triad: int, axis: int) -> bool:
    at, elapsed = (triad, axis), est["window_start"] - est["steady_since"]
    forgotten = 1 - math.exp(-elapsed / est["drift_time"][at])
    drift = 2 * est["drift_variance"][at] * forgotten + est["walk"][at] * elapsed
    variance = 2 * est["noise"][at] / est["window_samples"] + drift
    change = est["mean"][at] - est["anchor"][at]
    return bool(change**2 < _STEADY_SIGMAS**2 * variance + triad * SWAY**2)


@kernel
def try_to_rest(est: Record) -> int:
    """Begin a rest if the last two windows allow it. Return the new state."""
    if est["steady_windows"] < 2:
        return TURNING if est["turn_rate"] != 0 and est["steady_windows"] else MOVING
    belief, up = est["beliefs"][NOW], est["up"]
    if not _expect(est):
        return NO_GRAVITY
    turn, turn_variance, tilt_squared, tilt_variance = _surprise(est, GYRO)
    lift, lift_variance, _, _ = _surprise(est, ACCEL)
    first = est["rests"] == 0 or est["trusting"] != 0
    # Before the first rest, the horizontal biases show how large this gyro's can be.
    allowed = _BIAS_SIGMAS * math.sqrt(max(turn_variance, tilt_squared / 2 if first else 0.0))
    allowed += est["max_drift"] * min((est["time"] - est["left_rest"]) / _DRIFT_TIME, 1.0)
    still_turning = turn * est["turn_rate"] > 0.5 * est["turn_rate"] ** 2
    # Temperature shifts the horizontal gyros too, which a turn does not.
    warming = tilt_squared > max(4 * tilt_variance, turn**2 / 8) and abs(turn) < est["max_drift"]
    if not (est["trusting"] or warming) and (still_turning or abs(turn) > allowed):
        if not still_turning or abs(turn) < abs(est["turn_rate"]):
            est["turn_rate"] = math.copysign(min(abs(turn), 2 * allowed), turn)
        return TURNING
    est["turn_rate"] = 0.0
    surprised = tilt_squared / tilt_variance + lift**2 / lift_variance > _BIAS_SIGMAS**2
    proven = first or est["time"] - est["steady_since"] >= PROOF_S
    if est["time"] < est["wait_until"] or (surprised and not proven):
        return SETTLING
    # What the model did not foresee is learnt afresh, not averaged in.
    widen(
        belief[GYRO],
        OFFSET,
        up,
        turn**2 if turn**2 > 4 * turn_variance else 0.0,
        tilt_squared if tilt_squared > 4 * tilt_variance else 0.0,
    )
    widen(belief[ACCEL], OFFSET, up, lift**2 if lift**2 > 4 * lift_variance else 0.0, 0.0)
    for triad in range(2):
        forget_pose(belief[triad])
        widen(
            belief[triad], POSE, up, est["pose_variance"][triad, 0], est["pose_variance"][triad, 1]
        )
    for slot in (NEWER, OLDER):
        copy_belief(belief, est["beliefs"][slot])
        est["belief_time"][slot] = est["time"]
    est["trend"].fill(0.0)
    est["rests"] += 1
    est["trusting"] = 0
    return AT_REST


@kernel
def _unbiased_mean(est: Record, triad: int, axis: int) -> float:
    mean = (est["mean"][triad, axis] + est["last_mean"][triad, axis]) / 2
    return mean - bias_of(est["beliefs"][NOW, triad], axis)


@kernel
def _expect(est: Record) -> bool:
    """Find up, and what a perfect IMU would read. Return whether this can be gravity at all."""
    x, y, z = (
        _unbiased_mean(est, ACCEL, 0),
        _unbiased_mean(est, ACCEL, 1),
        _unbiased_mean(est, ACCEL, 2),
    )
    length = math.sqrt(x * x + y * y + z * z)
    if abs(length - est["gravity"]) > _GRAVITY_TOLERANCE:
        return False
    x, y, z = x / length, y / length, z / length
    level = max(math.hypot(y, z), 1e-9)
    up, ahead, left = (x, y, z), (y * y + z * z, -x * y, -x * z), (0.0, z, -y)
    rate = est["earth_rate"]
    for axis in range(3):
        est["up"][axis] = up[axis]
        est["expected"][ACCEL, axis] = est["gravity"] * up[axis]
        horizontal = (rate[0] * ahead[axis] + rate[1] * left[axis]) / level
        est["expected"][GYRO, axis] = horizontal + rate[2] * up[axis]
    return True


@kernel
def _surprise(est: Record, triad: int) -> tuple[float, float, float, float]:
    """Return the residual along up and its variance, then its square across up and that's mean."""
    cov, up = est["beliefs"][NOW, triad], est["up"]
    along = along_variance = squared = variance = 0.0
    for row in range(3):
        residual = _unbiased_mean(est, triad, row) - est["expected"][triad, row]
        noise = est["noise"][triad, row] / (2 * est["window_samples"])
        along += residual * up[row]
        squared += residual**2
        variance += bias_covariance(cov, row, row) + noise
        along_variance += noise * up[row] ** 2
        for column in range(3):
            along_variance += up[row] * bias_covariance(cov, row, column) * up[column]
    return (
        along,
        along_variance + est["pose_variance"][triad, 0],
        max(squared - along**2, 0.0),
        variance - along_variance + 2 * est["pose_variance"][triad, 1],
    )
