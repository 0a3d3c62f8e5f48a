"""Tells a running filter that its samples now come from another sensor, at another place.

What was learnt of the vehicle stays. What was learnt of the old sensor goes, except that the new
one's whole error starts as the old one's plus the difference that was measured between them.
"""

from collections.abc import Sequence

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.earth import moved
from imu_cal_nav.geometry.rotations import rotate
from imu_cal_nav.navigation.inertial.kinematics import attitude
from imu_cal_nav.navigation.inertial.mechanisation import COUPLINGS, open_tick
from imu_cal_nav.navigation.inertial.states import (
    ATTITUDE,
    GYRO_BIAS,
    GYRO_SCALE,
    POSITION,
    VELOCITY,
    YAW,
)
from imu_cal_nav.navigation.integrity.heading_check import forget_pairs
from imu_cal_nav.navigation.memory import NOW, Memory
from imu_cal_nav.navigation.model import Model
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.standby.selector import SECOND, Switch

_BIASES = slice(GYRO_BIAS, GYRO_BIAS + 6)
_OF_THE_SENSOR = "bias_states", "bias_axis", "bias_weight", "imu_position_b", "lever_arm_b"
_TICK_SUMS = "mean_quat_ns", "mean_velocity_n", "mean_force_n"
# rad and m, by which one measured mounting may be off the other.
_MOUNTING_STD, _PLACE_STD = 0.02, 0.02


class Handover:
    """Keeps its own copy of each IMU's model, as the filter's memory is that of the first."""

    def __init__(self, memory: Memory, models: Sequence[Model]) -> None:
        self._memory, layout = memory, memory.constants[0]["layout"]
        self._rows = rows = slice(GYRO_BIAS, int(layout["at_accel_coupling"]) + 3)
        self._models = [
            (model.constants.copy()[0], model.noise.copy(), model.covariance[rows, rows].copy())
            for model in models
        ]
        # The second one's axes are off the first's, which reads as cross-axis errors.
        skews = np.arange(layout["at_gyro_coupling"], rows.stop) - GYRO_BIAS
        self._models[SECOND][2][skews, skews] += _MOUNTING_STD**2

    def install(self, index: int) -> None:
        """Make an IMU's noise and place those of the filter, and of any that starts anew."""
        constants, noise, prior = self._models[index]
        memory, own = self._memory, self._memory.constants[0]
        for name in _OF_THE_SENSOR:
            own["layout"][name] = constants["layout"][name]
        own["tuning"], memory.noise[:] = constants["tuning"], noise
        memory.start_cov[self._rows, self._rows] = prior
        own["blank"]["ins"]["state"][self._rows] = 0.0

    def switch(self, switch: Switch) -> None:
        """Change every hypothesis, between the old IMU's last sample and the new one's first."""
        memory, timeline = self._memory, self._memory.timeline[0]
        old = memory.constants.copy()[0]["layout"]
        self.install(switch.to)
        layout = memory.constants[0]["layout"]
        count = int(memory.moments[NOW]["summary"]["count"])
        step = -memory.members[NOW, 0]["ins"]["bias"] * bool(count)
        step = switch.difference.mean if switch.difference else step
        running = memory.ticks[timeline["intake"]["ticks"] % len(memory.ticks)]
        for member, cov in zip(memory.members[NOW, :count], memory.covs[NOW], strict=False):
            ins = member["ins"]
            self._change_sensor(ins["state"][: len(cov)], cov, old, switch)
            _move(member, cov, layout["imu_position_b"] - old["imu_position_b"], running)
            _doubt_mounting(member, cov, layout)
            sums = [ins[name].copy() for name in _TICK_SUMS]
            open_tick(ins, layout)
            for name, value in zip(_TICK_SUMS, sums, strict=True):
                ins[name] = value
            member["scene"]["rest_gyro_bias"] += step[:3]
            np.maximum(member["adaptation"]["boost"], 1.0, out=member["adaptation"]["boost"])
            member["standing"]["breaks"] += 1
            forget_pairs(member["heading_check"])
        _shift_history(memory, running, step)
        timeline["clock"]["period"], timeline["clock"]["burst_share"] = switch.period_s, 0.0
        # Running a tick again for a late measurement would undo all this.
        timeline["queue"]["first_open_tick"] = timeline["intake"]["ticks"] + 1

    def _change_sensor(self, state: Floats, cov: Floats, old: Record, switch: Switch) -> None:
        rows, size, (_, noise, prior) = self._rows, len(cov), self._models[switch.to]
        kept, fresh, shift = np.eye(size), np.zeros((size, size)), np.zeros(size)
        kept[rows], fresh[rows, rows] = 0.0, prior
        if found := switch.difference:
            before = _error_slopes(old, found.reading, size)
            after = _error_slopes(self._memory.constants[0]["layout"], found.reading, size)
            variance = found.variance + noise["walk"].max(axis=0) * found.span_s
            # A sensor that is better known than the old one was keeps its own prior.
            carried = np.diag(before @ cov @ before.T) + variance < np.diag(after @ fresh @ after.T)
            at, spread = GYRO_BIAS + np.flatnonzero(carried), np.eye(size)
            kept[at], shift[at] = before[carried], found.mean[carried]
            # The bias is what the other states leave of the whole error.
            spread[at], fresh[at, at] = -after[carried], variance[carried]
            spread[at, at] = 1.0
            fresh = spread @ fresh @ spread.T
        state[:] = kept @ state + shift
        cov[:] = kept @ cov @ kept.T + fresh


def _error_slopes(layout: Record, reading: Floats, size: int) -> Floats:
    """Return how the error of each of the six axes, at a reading, follows the states."""
    slopes = np.zeros((6, size))
    slopes[:, _BIASES], slopes[:, GYRO_SCALE : GYRO_SCALE + 6] = np.eye(6), np.diag(reading)
    processes = np.arange(layout["bias_states"])
    axes, weights = layout["bias_axis"][processes], layout["bias_weight"][processes]
    slopes[axes, layout["at_bias_process"] + processes] = weights
    for index, (row, column) in enumerate(COUPLINGS):
        slopes[row, layout["at_gyro_coupling"] + index] = reading[column]
        if index < 3:
            slopes[3 + row, layout["at_accel_coupling"] + index] = reading[3 + column]
    return slopes


def _move(member: Record, cov: Floats, lever_b: Floats, running: Record) -> None:
    """The filter follows the IMU's own point of the vehicle."""
    ins = member["ins"]
    lever_n = np.array(rotate(attitude(ins), tuple(lever_b)))
    swing_n = np.cross(rotate(tuple(ins["quat_ns"]), tuple(ins["rate_s"])), lever_n)
    ins["place"] = moved(tuple(ins["place"]), tuple(lever_n))
    ins["velocity_n"] += swing_n
    ins["mean_velocity_n"] += swing_n * running["duration"]
    member["scene"]["rest_height"] += lever_n[2]
    slopes = np.eye(len(cov))
    for at, vector in ((POSITION, lever_n), (VELOCITY, swing_n)):
        slopes[at : at + 3, ATTITUDE : ATTITUDE + 3] = np.cross(vector, np.eye(3))
    cov[:] = slopes @ cov @ slopes.T


def _doubt_mounting(member: Record, cov: Floats, layout: Record) -> None:
    """A tilt between the two went into the biases. A yaw turns the axes, but not the travel."""
    turn = np.zeros(len(cov))
    turn[YAW] = _MOUNTING_STD
    if at := member["own"]["no_sideslip"][0]["at_angle"]:
        turn[at] = -_MOUNTING_STD
    cov += np.outer(turn, turn)
    for first in (POSITION, layout["at_lever_arm"], layout["at_pivot"]):
        for state in range(first, min(first + 3, len(cov))):
            cov[state, state] += _PLACE_STD**2


def _shift_history(memory: Memory, running: Record, step: Floats) -> None:
    """Otherwise the step between the sensors' biases would pass for a jolt."""
    intake, sums = memory.timeline[0]["intake"], running["mean"] + step * running["duration"]
    memory.ticks["mean"] += step
    memory.ticks["level"] += step[3:]
    memory.ticks["slow_force"] += step[3:]
    running["mean"], running["temperature"] = sums, np.nan
    intake["previous"] += step
    intake["before_previous"] += step
    intake["watch"] = np.zeros((), intake["watch"].dtype)
