"""One sample through the bias estimator."""

import math

import numpy as np
from numpy.typing import NDArray

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats, Stamps
from imu_cal_nav.noise.bias.kalman import (
    ACCEL,
    GYRO,
    Record,
    bias_covariance,
    bias_of,
    copy_belief,
    innovate,
    predict,
    update,
)
from imu_cal_nav.noise.bias.layout import (
    AT_REST,
    FIRST,
    MOVING,
    NEWER,
    NOW,
    OLDER,
    SETTLING,
    VETOED,
)
from imu_cal_nav.noise.bias.rest import PROOF_S, SWAY, close_window, try_to_rest

_GAP_S, _GAP_PERIODS = 0.5, 10
_RESTART_S = 1.0  # time going back by more is a bag that loops
_FEWEST_SAMPLES = 5  # in a window
_CHECKPOINT_S = 2.0
_TREND_TIMES = (0.25, 2.0)  # s
_SAMPLE_SIGMAS, _TREND_SIGMAS = 7.0, 5.5
_LARGEST_READING = 1e6


@kernel
def step(
    holder: Record, stamp_ns: int, veto: bool, gx: float, gy: float, gz: float,
    ax: float, ay: float, az: float,
) -> tuple[float, float, float, float, float, float]:  # fmt: skip
    """Take one sample into `holder[0]`, and return it without the bias."""
    est = holder[0]
    if abs(gx) + abs(gy) + abs(gz) + abs(ax) + abs(ay) + abs(az) < _LARGEST_READING:
        reading = est["reading"]
        reading[GYRO, 0], reading[GYRO, 1], reading[GYRO, 2] = gx, gy, gz
        reading[ACCEL, 0], reading[ACCEL, 1], reading[ACCEL, 2] = ax, ay, az
        _advance(est, stamp_ns)
        if veto:
            _interrupt(est, VETOED)
        else:
            if est["state"] == AT_REST:
                _learn(est)
            _watch(est)
    gyro, accel = est["beliefs"][NOW, GYRO], est["beliefs"][NOW, ACCEL]
    return (
        gx - bias_of(gyro, 0),
        gy - bias_of(gyro, 1),
        gz - bias_of(gyro, 2),
        ax - bias_of(accel, 0),
        ay - bias_of(accel, 1),
        az - bias_of(accel, 2),
    )


@kernel
def _advance(est: Record, stamp_ns: int) -> None:
    dt = (stamp_ns - est["stamp_ns"]) * 1e-9
    if est["samples"] == 0 or dt < -_RESTART_S:
        est["state"], est["rests"], est["samples"], est["turn_rate"] = SETTLING, 0, 0, 0.0
        est["left_rest"] = est["wait_until"] = est["steady_since"] = est["time"] = 0.0
        copy_belief(est["beliefs"][FIRST], est["beliefs"][NOW])
        _interrupt(est, SETTLING)
        est["stamp_ns"], est["samples"] = stamp_ns, 1
        return
    dt = max(dt, 0.0)
    est["stamp_ns"] = max(stamp_ns, est["stamp_ns"])
    est["time"] += dt
    predict(est["beliefs"][NOW], est, dt)
    if dt > max(_GAP_S, _GAP_PERIODS * est["period"]):
        _interrupt(est, SETTLING)
        dt = _GAP_S  # so that a rate this low is still found in the end
    est["period"] += max(1 / est["samples"], 0.01) * (dt - est["period"])
    est["samples"] += 1


@kernel
def _interrupt(est: Record, state: int) -> None:
    """Start the search for rest anew. Motion is seen late, so the last seconds are unlearnt."""
    if est["state"] == AT_REST:
        copy_belief(est["beliefs"][OLDER], est["beliefs"][NOW])
        predict(est["beliefs"][NOW], est, est["time"] - est["belief_time"][OLDER])
        est["left_rest"] = est["time"]
    est["state"], est["steady_windows"], est["window_samples"] = state, 0, 0
    est["window_start"] = est["time"]
    est["sum"].fill(0.0)
    est["squares"].fill(0.0)


@kernel
def _learn(est: Record) -> None:
    """Update each axis, unless one of its innovations, or their trend, shows motion."""
    belief, link = est["beliefs"][NOW], est["link"]
    for triad in range(2):
        for axis in range(3):
            reading = est["reading"][triad, axis] - est["expected"][triad, axis]
            innovation, variance = innovate(belief[triad], axis, reading, link)
            variance += est["noise"][triad, axis]
            if innovation**2 > _SAMPLE_SIGMAS**2 * (variance + est["scatter"][triad, axis]):
                _interrupt(est, MOVING)
                return
            for span in range(2):
                weight = min(est["period"] / _TREND_TIMES[span], 1.0)
                trend = est["trend"][span, triad, axis]
                trend += weight * (innovation / math.sqrt(variance) - trend)
                est["trend"][span, triad, axis] = trend
                if trend**2 > _TREND_SIGMAS**2 * weight / (2 - weight) + triad * SWAY**2 / variance:
                    if triad == GYRO and span == 1:  # give a turn that begins gently time to show
                        est["wait_until"] = est["time"] + PROOF_S
                    _interrupt(est, MOVING)
                    return
            update(belief[triad], link, innovation, variance)
    # Sooner at first, so that a short rest is not unlearnt whole.
    spacing = min(_CHECKPOINT_S, (est["time"] - est["steady_since"]) / 3)
    if est["time"] - est["belief_time"][NEWER] >= spacing:
        copy_belief(est["beliefs"][NEWER], est["beliefs"][OLDER])
        copy_belief(belief, est["beliefs"][NEWER])
        est["belief_time"][OLDER] = est["belief_time"][NEWER]
        est["belief_time"][NEWER] = est["time"]


@kernel
def _watch(est: Record) -> None:
    for triad in range(2):
        for axis in range(3):
            change = est["reading"][triad, axis] - est["mean"][triad, axis]
            est["sum"][triad, axis] += change
            est["squares"][triad, axis] += change * change
    est["window_samples"] += 1
    full = est["time"] - est["window_start"] >= est["window_time"]
    if not full or est["window_samples"] < _FEWEST_SAMPLES:
        return
    if not close_window(est):
        _interrupt(est, MOVING)
    elif est["state"] != AT_REST:
        est["state"] = try_to_rest(est)
    est["window_samples"], est["window_start"] = 0, est["time"]


@kernel
def read_estimate(holder: Record, out: Floats) -> None:
    """Write (2, 12) values: each triad's three biases, then their covariance by rows."""
    for triad in range(2):
        cov = holder[0]["beliefs"][NOW, triad]
        for row in range(3):
            out[triad, row] = bias_of(cov, row)
            for column in range(3):
                out[triad, 3 + 3 * row + column] = bias_covariance(cov, row, column)


@kernel
def run(
    holder: Record, stamp_ns: Stamps, veto: NDArray[np.bool_], values: Floats, out: Floats
) -> None:
    """Take many samples. A row of `out` is six biases, their six sigmas, and the state."""
    est = holder[0]
    for index in range(len(stamp_ns)):
        v = values[index]
        step(holder, stamp_ns[index], veto[index], v[0], v[1], v[2], v[3], v[4], v[5])
        for column in range(6):
            cov, axis = est["beliefs"][NOW, column // 3], column % 3
            out[index, column] = bias_of(cov, axis)
            out[index, 6 + column] = math.sqrt(max(bias_covariance(cov, axis, axis), 0.0))
        out[index, 12] = est["state"]
