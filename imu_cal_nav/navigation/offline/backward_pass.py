"""The smoother's recursion over ticks, and its corrections to the samples between them."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from imu_cal_nav.core.jit import kernel, subkernel
from imu_cal_nav.core.samples import NS_PER_S, Floats, Stamps
from imu_cal_nav.geometry.earth import moved
from imu_cal_nav.geometry.rotations import (
    Vector,
    add,
    multiply,
    put_quat,
    put_vector,
    quat_at,
    quat_from_rotvec,
    rotate,
    scaled,
    vector_at,
)
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.navigation import estimate
from imu_cal_nav.navigation.cycle import SETTLE_TICKS
from imu_cal_nav.navigation.inertial.prediction import OUTPUT_SLOPES, PRIOR, TRANSITION
from imu_cal_nav.navigation.inertial.states import GYRO_BIAS, VELOCITY
from imu_cal_nav.navigation.integrity.alignment import FOUND_STD
from imu_cal_nav.navigation.memory import NOW, Memory
from imu_cal_nav.navigation.records import Record

_LEAST_VARIANCE = 1e-300  # of a state that is exact
_JITTER = 1e-12  # on the diagonal of a correlation matrix that exact states leave singular


@dataclass(frozen=True)
class Tick:
    """What the forward filter did in the tick that ends at a row of the estimates."""

    row: int
    lineage: tuple[int, int]  # nothing is smoothed across a change
    settling: bool  # the filter starts anew in the next tick
    aligned: bool
    aided: bool
    transition: Floats
    prior: Floats
    posterior: Floats
    correction: Floats
    slopes: Floats  # of position, velocity and attitude of base_link
    delay: float
    motion: Floats  # the rates of those nine


@functools.cache
def _lower_triangle(size: int) -> NDArray[np.bool_]:
    return np.tri(size, dtype=bool)


def read_tick(memory: Memory, row: int) -> Tick:
    """Copy the tick that has just ended."""
    slot, work = memory.moments[NOW]["output"]["slot"], memory.work
    member, cov = memory.members[NOW, slot], memory.covs[NOW, slot]
    ins, standing = member["ins"], member["standing"]
    return Tick(
        row,
        (int(standing["segment"]), int(standing["breaks"])),
        bool(memory.timeline[0]["intake"]["ticks"] <= SETTLE_TICKS),
        bool(memory.moments[NOW]["alignment"]["aligned"]),
        bool(member["scene"]["aided"]),
        work[TRANSITION].copy(),
        np.where(_lower_triangle(len(cov)), work[PRIOR], work[PRIOR].T),
        cov.copy(),
        member["errors"]["correction"][: work.shape[1]].copy(),
        work[OUTPUT_SLOPES, :9].copy(),
        float(ins["state"][memory.constants[0]["layout"]["at_delay"]]),
        np.concatenate([ins["velocity_n"], ins["past_accel_n"][0], ins["past_rate_n"][0]]),
    )


class BackwardPass:
    """Takes blocks from last to first. Rows before a block's first tick wait for the next."""

    def __init__(self, layout: Record) -> None:
        size, count = int(layout["size"]), int(layout["bias_states"])
        self._at_delay, self._set_delay = int(layout["at_delay"]), float(layout["set_delay"])
        self._bias_slopes = np.eye(6, size, GYRO_BIAS)
        processes = layout["at_bias_process"] + np.arange(count)
        self._bias_slopes[layout["bias_axis"][:count], processes] = layout["bias_weight"][:count]
        self._waiting = np.zeros(0, np.int64), np.zeros((0, estimate.WIDTH))
        self._later: tuple[Tick, Floats, Floats] | None = None  # with its error and covariance
        self._next_row: tuple[int, Floats] | None = None  # smoothed, with its stamp
        self._delay_std = 0.0  # smoothed
        self._aligned = False  # at some later time, on this line

    def extend(
        self, stamp_ns: Stamps, estimates: Floats, ticks: list[Tick]
    ) -> tuple[Stamps, Floats]:
        """Return the rows that can now be finished, smoothed."""
        stamp_ns = np.concatenate([stamp_ns, self._waiting[0]])
        estimates = np.concatenate([estimates, self._waiting[1]])
        end = len(stamp_ns)
        for tick in reversed(ticks):
            self._smooth_rows(tick, estimates[tick.row : end])
            if tick.settling and self._next_row is not None:
                _extend_back(stamp_ns[tick.row : end], estimates[tick.row : end], *self._next_row)
            self._next_row, end = (stamp_ns[tick.row], estimates[tick.row].copy()), tick.row
        self._waiting = stamp_ns[:end], estimates[:end]
        return stamp_ns[end:], estimates[end:]

    def _smooth_rows(self, tick: Tick, rows: Floats) -> None:
        error, cov = np.zeros(len(tick.correction)), tick.posterior
        unbroken = self._later is not None and self._later[0].lineage == tick.lineage
        self._aligned = tick.aligned or (self._aligned and unbroken)
        if self._later is not None and unbroken:
            later, later_error, later_cov = self._later
            gain = _gain(tick, later)
            end_error = later_error + later.correction  # of the estimate before its update
            error = gain @ end_error
            cov = cov + gain @ (later_cov - later.prior) @ gain.T
            if self._at_delay < len(cov):
                self._delay_std = math.sqrt(max(cov[self._at_delay, self._at_delay], 0.0))
            start, end = (
                self._shift(tick, tick.delay, error),
                self._shift(later, tick.delay, end_error),
            )
            # The filter books a velocity correction times the delay's error in the next tick.
            start[:3] += tick.correction[VELOCITY:][:3] * self._delay_error(error)
            _correct(rows, start, end)
            slopes = self._slopes(tick, self._lead(tick.delay + self._delay_error(error))[1])
            whole = slopes @ cov @ slopes.T
            blocks = [whole[at : at + 3, at : at + 3] for at in (0, 3, 6)]
            if self._aligned:  # otherwise rivals remain, which only the forward covariance spans
                rows[:, estimate.POSITION_COV : estimate.MODE] = np.ravel(blocks)
            if self._aligned and blocks[2][2, 2] < FOUND_STD**2:
                modes = rows[:, estimate.MODE]
                modes[modes == estimate.ALIGNING] = (
                    estimate.AIDED if tick.aided else estimate.COASTING
                )
        self._later = tick, error, cov

    def _lead(self, delay: float, smoothed: bool = True) -> tuple[float, bool]:
        return estimate.output_lead(delay, self._set_delay, self._delay_std * smoothed)

    def _delay_error(self, error: Floats) -> float:
        return float(error[self._at_delay]) if self._at_delay < len(error) else 0.0

    def _slopes(self, tick: Tick, on_fix_time: bool) -> Floats:
        slopes = tick.slopes.copy()
        slopes[:, self._at_delay : self._at_delay + 1] = -tick.motion[:, None] * on_fix_time
        return slopes

    def _shift(self, tick: Tick, delay: float, error: Floats) -> Floats:
        """Return the errors of the output, whose lead is not linear in the delay."""
        late = self._delay_error(error)
        motion = tick.slopes @ error
        if self._at_delay < len(error):
            lead_change = self._lead(delay + late)[0] - self._lead(delay, smoothed=False)[0]
            motion += tick.motion * lead_change - tick.slopes[:, self._at_delay] * late
        return np.concatenate([motion, self._bias_slopes @ error])


def _extend_back(stamp_ns: Stamps, rows: Floats, later_ns: int, later: Floats) -> None:
    """Integrate back through rows of the first half second, whose filter was dropped."""
    for stamp, row in zip(stamp_ns[::-1], rows[::-1], strict=True):
        if estimate.WAITING in (row[estimate.MODE], later[estimate.MODE]):
            return
        step = (stamp - later_ns) / NS_PER_S
        turn = quat_from_rotvec(scaled(vector_at(row, estimate.RATE_B), step))
        quat = multiply(quat_at(later, estimate.QUAT_NB), turn)
        accel = add(rotate(quat, vector_at(row, estimate.FORCE_B)), (0.0, 0.0, -STANDARD_GRAVITY))
        velocity = add(vector_at(later, estimate.VELOCITY_N), scaled(accel, step))
        lat, lon, alt = vector_at(later, estimate.LAT)
        lat, lon, alt = moved((math.radians(lat), math.radians(lon), alt), scaled(velocity, step))
        put_vector(row, estimate.LAT, (math.degrees(lat), math.degrees(lon), alt))
        put_vector(row, estimate.VELOCITY_N, velocity)
        put_quat(row, estimate.QUAT_NB, quat)
        row[estimate.BIAS : estimate.BIAS + 6] = later[estimate.BIAS : estimate.BIAS + 6]
        kept = slice(estimate.POSITION_COV, estimate.MODE + 1)
        row[kept] = later[kept]
        # These rows' rates and forces still hold the biases.
        for at, bias in ((estimate.ATTITUDE_COV, 0), (estimate.VELOCITY_COV, 3)):
            drift = np.linalg.norm(vector_at(later, estimate.BIAS + bias)) * abs(step)
            row[at : at + 9 : 4] = (np.sqrt(np.abs(row[at : at + 9 : 4])) + drift) ** 2
        later_ns, later = stamp, row


def _gain(tick: Tick, later: Tick) -> Floats:
    """Return P·Φᵀ·(P⁻)⁻¹, solved on the correlations, as states differ by many powers of ten."""
    scale = np.maximum(later.prior.diagonal(), _LEAST_VARIANCE)[:, None] ** -0.5
    correlation = later.prior * scale * scale.T
    correlation.flat[:: len(scale) + 1] += _JITTER
    return (np.linalg.solve(correlation, later.transition @ tick.posterior * scale) * scale).T


@kernel
def _correct(rows: Floats, start: Floats, end: Floats) -> None:
    """Add errors of position, velocity, attitude and biases that change evenly over the rows."""
    for index in range(len(rows)):
        row, share = rows[index], index / len(rows)
        place = math.radians(row[estimate.LAT]), math.radians(row[estimate.LON]), row[estimate.ALT]
        lat, lon, alt = moved(place, _blend(start, end, 0, share))
        put_vector(row, estimate.LAT, (math.degrees(lat), math.degrees(lon), alt))
        turn = quat_from_rotvec(_blend(start, end, 6, share))
        put_quat(row, estimate.QUAT_NB, multiply(turn, quat_at(row, estimate.QUAT_NB)))
        for at, source in ((estimate.VELOCITY_N, 3), (estimate.BIAS, 9), (estimate.BIAS + 3, 12)):
            put_vector(row, at, add(vector_at(row, at), _blend(start, end, source, share)))


@subkernel
def _blend(start: Floats, end: Floats, at: int, share: float) -> Vector:
    return add(scaled(vector_at(start, at), 1 - share), scaled(vector_at(end, at), share))
