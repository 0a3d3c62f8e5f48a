"""The smoother's recursion over ticks, and its corrections to the samples between them."""

import math
from typing import NamedTuple

import numpy as np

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
from imu_cal_nav.navigation.inertial.matrices import (
    add_scaled,
    copy_matrix,
    copy_symmetric,
    copy_transposed,
    inner,
    multiply_row,
    multiply_sparse,
    sandwich,
    solve,
)
from imu_cal_nav.navigation.inertial.prediction import CARRIED, OUTPUT_SLOPES, PRIOR
from imu_cal_nav.navigation.inertial.states import (
    ATTITUDE,
    GYRO_BIAS,
    NAVIGATION_STATES,
    POSITION,
    VELOCITY,
)
from imu_cal_nav.navigation.integrity.alignment import FOUND_STD
from imu_cal_nav.navigation.integrity.bank import NOBODY
from imu_cal_nav.navigation.memory import Memory
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.trail import POSTERIOR, TRAIL


class Block(NamedTuple):
    """The forward filter's rows and their trail, which has one spare tick at its end."""

    stamp_ns: Stamps
    estimates: Floats
    trail: Record
    matrices: Floats
    constants: Record


class BackwardPass:
    """Takes blocks from last to first. Rows before a block's first tick wait for the next."""

    def __init__(self, memory: Memory) -> None:
        self._work = np.zeros_like(memory.work)
        self._waiting = np.zeros(0, np.int64), np.zeros((0, estimate.WIDTH))
        self._later = np.zeros(1, TRAIL), np.zeros(memory.trail_matrices.shape[1:])  # smoothed
        self._later[0]["segment"] = NOBODY
        self._next_row: tuple[int, Floats] | None = None  # smoothed, with its stamp

    def extend(self, block: Block) -> tuple[Stamps, Floats]:
        """Return the rows that can now be finished, smoothed."""
        stamp_ns, estimates, trail, matrices, constants = block
        stamp_ns = np.concatenate([stamp_ns, self._waiting[0]])
        estimates = np.concatenate([estimates, self._waiting[1]])
        trail[-1:], matrices[-1:] = self._later
        trail["row"][-1] = len(stamp_ns)
        _smooth(trail, matrices, constants, estimates, self._work)
        self._later = trail[:1].copy(), matrices[:1].copy()
        for index in np.flatnonzero(trail["settling"][:-1])[::-1]:
            start, end = trail["row"][index : index + 2]
            later = (stamp_ns[end], estimates[end]) if end < len(stamp_ns) else self._next_row
            if later:
                _extend_back(stamp_ns[start:end], estimates[start:end], *later)
        first = trail["row"][0]
        if first < len(stamp_ns):
            self._next_row = stamp_ns[first], estimates[first].copy()
        self._waiting = stamp_ns[:first], estimates[:first]
        return stamp_ns[first:], estimates[first:]


@kernel
def _smooth(
    trail: Record, matrices: Floats, constants: Record, estimates: Floats, work: Floats
) -> None:
    """Carry the last tick's findings back through the others, and into their rows."""
    layout, at_delay = constants[0]["layout"], constants[0]["layout"]["at_delay"]
    for index in range(len(trail) - 2, -1, -1):
        tick, later, cov = trail[index], trail[index + 1], matrices[index, POSTERIOR]
        tick["delay_std"] = later["delay_std"]
        if tick["segment"] != later["segment"] or tick["breaks"] != later["breaks"]:
            continue
        tick["aligned"] |= later["aligned"]
        _step_back(tick, cov, later, matrices[index + 1], work)
        if at_delay < len(cov):
            tick["delay_std"] = math.sqrt(max(cov[at_delay, at_delay], 0.0))
        rows, start, end = estimates[tick["row"] : later["row"]], work[0, 0], work[0, 1]
        slopes = matrices[index, OUTPUT_SLOPES, :NAVIGATION_STATES]
        _output_errors(tick, slopes, tick, layout, start)
        _output_errors(later, matrices[index + 1, OUTPUT_SLOPES], tick, layout, end)
        # The filter books a velocity correction times the delay's error in the next tick.
        booked = scaled(vector_at(tick["correction"], VELOCITY), tick["error"][at_delay])
        put_vector(start, POSITION, add(vector_at(start, POSITION), booked))
        _correct(rows, start, end)
        if tick["aligned"]:  # otherwise rivals remain, which only the forward covariance spans
            _describe(tick, slopes, cov, layout, work, rows)


@subkernel
def _step_back(tick: Record, cov: Floats, later: Record, of_later: Floats, work: Floats) -> None:
    """Smooth a tick's error and covariance. The later error becomes that before its update."""
    size, change, gain = len(cov), of_later[POSTERIOR], work[0]
    add_scaled(later["error"][:size], later["correction"], 1.0)
    for row in range(size):
        add_scaled(change[row], of_later[PRIOR, row], -1.0)
    solve(of_later[PRIOR], of_later[CARRIED], work[1])  # the gain is P·Φᵀ·(P⁻)⁻¹
    multiply_row(later["error"], of_later[CARRIED], tick["error"][:size])
    copy_transposed(gain, of_later[CARRIED])
    sandwich(gain, change, work[1], work[2])
    copy_symmetric(change, work[2])
    for row in range(size):
        add_scaled(cov[row], change[row], 1.0)


@subkernel
def _output_errors(
    at: Record, slopes: Floats, tick: Record, layout: Record, errors: Floats
) -> None:
    """Fill in the errors of position, velocity, attitude and biases at one end of a tick's rows.

    The output's lead is not linear in the delay.
    """
    error, at_delay, set_delay = at["error"], layout["at_delay"], layout["set_delay"]
    late = error[at_delay]
    lead = estimate.output_lead(tick["delay"] + late, set_delay, tick["delay_std"])[0]
    lead -= estimate.output_lead(tick["delay"], set_delay)[0]
    for row in range(NAVIGATION_STATES):
        errors[row] = inner(slopes[row], error)
        if at_delay < len(errors):
            errors[row] += at["motion"][row] * lead - slopes[row, at_delay] * late
    for state in range(GYRO_BIAS, GYRO_BIAS + 6):
        errors[state] = error[state]
    for index in range(layout["bias_states"]):
        share = layout["bias_weight"][index] * error[layout["at_bias_process"] + index]
        errors[GYRO_BIAS + layout["bias_axis"][index]] += share


@subkernel
def _correct(rows: Floats, start: Floats, end: Floats) -> None:
    """Add errors that change evenly over the rows."""
    for index in range(len(rows)):
        row, share = rows[index], index / len(rows)
        place = math.radians(row[estimate.LAT]), math.radians(row[estimate.LON]), row[estimate.ALT]
        lat, lon, alt = moved(place, _blend(start, end, POSITION, share))
        put_vector(row, estimate.LAT, (math.degrees(lat), math.degrees(lon), alt))
        turn = quat_from_rotvec(_blend(start, end, ATTITUDE, share))
        put_quat(row, estimate.QUAT_NB, multiply(turn, quat_at(row, estimate.QUAT_NB)))
        for at, source in ((estimate.VELOCITY_N, 3), (estimate.BIAS, 9), (estimate.BIAS + 3, 12)):
            put_vector(row, at, add(vector_at(row, at), _blend(start, end, source, share)))


@subkernel
def _blend(start: Floats, end: Floats, at: int, share: float) -> Vector:
    return add(scaled(vector_at(start, at), 1 - share), scaled(vector_at(end, at), share))


@subkernel
def _describe(
    tick: Record, slopes: Floats, cov: Floats, layout: Record, work: Floats, rows: Floats
) -> None:
    """Give the rows the smoothed covariances, and the mode that these allow."""
    at_delay, product, own, blocks = layout["at_delay"], work[0], work[1], work[2, 0]
    delay = tick["delay"] + tick["error"][at_delay]
    on_fix_time = estimate.output_lead(delay, layout["set_delay"], tick["delay_std"])[1]
    own = own[:NAVIGATION_STATES]
    copy_matrix(own, slopes)
    for row in range(NAVIGATION_STATES if at_delay < len(cov) else 0):
        own[row, at_delay] = -tick["motion"][row] * on_fix_time
    multiply_sparse(own, cov, product)
    estimate.fill_blocks(blocks, product, own)
    for index in range(len(rows)):
        for at in range(estimate.MODE - estimate.POSITION_COV):
            rows[index, estimate.POSITION_COV + at] = blocks[at]
        if rows[index, estimate.MODE] == estimate.ALIGNING and blocks[26] < FOUND_STD**2:
            rows[index, estimate.MODE] = estimate.AIDED if tick["aided"] else estimate.COASTING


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
