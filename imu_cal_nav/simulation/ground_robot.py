"""A slow wheeled robot on uneven ground. It can reverse, turn on the spot and move sideways."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.simulation.motion import DEFAULT_ORIGIN, Motion, Origin, ease
from imu_cal_nav.simulation.plan import integral

_RAMP_S = 1.0  # in which the drive reaches a new command
_GRID_S, _MARGIN_S = 0.05, 5.0
_GROUND_WAVES_M = np.array([17.0, 11.0])  # the lengths over which it slopes about east and north
_FULL_SHAKE_SPEED = 0.4  # m/s
_HALF_TRACK = 0.3  # m, so that a turn on the spot shakes it too
_ROW_M, _TURN_RATE = (6.0, 10.0), 0.7  # of mowing; rad/s


class Leg(NamedTuple):
    """One command to the drive, in m/s and rad/s. With only a time, the robot stands."""

    seconds: float
    speed: float = 0.0
    yaw_rate: float = 0.0
    side_speed: float = 0.0


def route(
    legs: Sequence[Leg], seed: int = 0, origin: Origin = DEFAULT_ORIGIN, slope: float = 0.04
) -> Motion:
    """Follow commands from a random heading, over ground that is up to `slope` rad steep."""
    start_yaw, *phases = np.random.default_rng([seed, 4]).uniform(-np.pi, np.pi, 3)
    table = np.array(legs, float)
    ends, commands = np.cumsum(table[:, 0]), table[:, 1:]
    starts, changes = ends - table[:, 0], np.diff(commands, axis=0, prepend=commands[:1])
    grid = np.arange(-_MARGIN_S, ends[-1] + _MARGIN_S, _GRID_S)
    driven = np.tile(commands[0], (len(grid), 1))
    for start, change in zip(starts, changes, strict=True):
        first, end = np.searchsorted(grid, [start, start + _RAMP_S])
        driven[first:end] += np.outer(ease(grid[first:end], start, start + _RAMP_S), change)
        driven[end:] += change
    speed, yaw_rate, side_speed = driven.T
    travel = integral(grid, np.column_stack([speed + side_speed, yaw_rate]))

    def attitude(t: Floats) -> Rotation:
        distance, turned = travel(t).T
        tilt = slope * np.sin(2 * np.pi * distance[:, None] / _GROUND_WAVES_M + phases)
        ground = Rotation.from_rotvec(np.column_stack([tilt, np.zeros_like(t)]))
        return ground * Rotation.from_rotvec(np.outer(start_yaw + turned, (0, 0, 1)))

    velocity_b = np.column_stack([speed, side_speed, np.zeros_like(speed)])
    position = integral(grid, attitude(grid).apply(velocity_b))
    pace = np.hypot(speed, side_speed) + _HALF_TRACK * np.abs(yaw_rate)
    shaking = np.minimum(pace / _FULL_SHAKE_SPEED, 1.0)
    return Motion(
        float(ends[-1]), position, attitude, origin, lambda t: np.interp(t, grid, shaking), "route"
    )


def mowing(seconds: float, seed: int = 0, speed: float = 0.6) -> list[Leg]:
    """Return rows joined by half turns, on the spot or in an arc, with a reverse before some."""
    rng, legs, left_s, side = np.random.default_rng([seed, 5]), [], seconds, 1.0
    while left_s > 0:
        lap = [Leg(rng.uniform(*_ROW_M) / speed, speed)]
        if rng.random() < 1 / 3:
            lap += [Leg(1.5), Leg(2.0, -speed / 2), Leg(2.0)]
        lap.append(Leg(np.pi / _TURN_RATE, rng.choice([0.0, speed / 2]), side * _TURN_RATE))
        side = -side
        for leg in lap:
            if left_s > 0:
                legs.append(leg._replace(seconds=min(leg.seconds, left_s)))
            left_s -= leg.seconds
    return legs


def mower(
    duration_s: float, seed: int = 0, origin: Origin = DEFAULT_ORIGIN, rest_s: float = 10.0
) -> Motion:
    """Stand, then mow at 0.6 m/s."""
    legs = [Leg(rest_s)] * (rest_s > 0) + mowing(duration_s + _MARGIN_S, seed)
    return replace(route(legs, seed, origin), duration_s=duration_s, name="mower")
