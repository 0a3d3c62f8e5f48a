"""All that the engine remembers, as arrays that its kernels (core.jit) work on in place."""

import math
from typing import NamedTuple

import numpy as np

from imu_cal_nav.core.samples import Floats, Stamps
from imu_cal_nav.navigation.aids.declaration import MEASUREMENT
from imu_cal_nav.navigation.estimate import OUTPUT
from imu_cal_nav.navigation.frames.odom import ODOM
from imu_cal_nav.navigation.inertial.kalman import ROWS
from imu_cal_nav.navigation.inertial.mechanisation import SAMPLE_WIDTH
from imu_cal_nav.navigation.inertial.prediction import WORK_PLANES
from imu_cal_nav.navigation.inertial.states import TICK_S
from imu_cal_nav.navigation.integrity.alignment import ALIGNMENT
from imu_cal_nav.navigation.integrity.bank import CAPACITY, NOBODY, SUMMARY
from imu_cal_nav.navigation.integrity.hypothesis import HYPOTHESIS
from imu_cal_nav.navigation.integrity.recovery import RECOVERY
from imu_cal_nav.navigation.model import Model
from imu_cal_nav.navigation.records import Record, record_type
from imu_cal_nav.navigation.timing.admission import QUEUE, QUEUE_LENGTH, QUEUE_TALLY
from imu_cal_nav.navigation.timing.imu_clock import IMU_CLOCK
from imu_cal_nav.navigation.timing.intake import (
    IMU_TALLY,
    INTAKE,
    MAX_TICK_SAMPLES,
    QUIET_TICKS,
    TICK,
)
from imu_cal_nav.navigation.trail import TRAIL, TRAIL_PLANES

NOW = -1  # the moment that holds the present; the others hold recent ticks
_CACHE_LINE = 64  # bytes
_BIRTHS = 4 * CAPACITY  # more than one tick can start
_LONGEST_LINE = 8  # of forks from forks within one tick

# What starts afresh when time jumps back.
TIMELINE = record_type(("clock", IMU_CLOCK), ("intake", INTAKE), ("queue", QUEUE))

# What lasts the whole run.
RUN = record_type(
    ("imu", IMU_TALLY),
    ("queue", QUEUE_TALLY),
    ("earlier_resets", "i8"),  # of timelines that have ended
    # Ids for the smoother. The newest that exists is output; with none, the likeliest.
    ("followed", "i8", (_LONGEST_LINE,)),
    ("trail_ticks", "i8"),  # run, and rows written, since the smoother set these to zero
    ("trail_rows", "i8"),
    ("keeps_odom", "?"),
    ("odom", ODOM),
    ("rows", ROWS),  # scratch
    ("assumption", MEASUREMENT),  # the reading that an assumption is given
)

# What a late measurement can change, besides the hypotheses.
MOMENT = record_type(
    ("summary", SUMMARY), ("alignment", ALIGNMENT), ("recovery", RECOVERY), ("output", OUTPUT)
)


class Memory(NamedTuple):
    """Arrays of one record are indexed with 0."""

    constants: Record
    plans: Record
    noise: Record
    start_cov: Floats
    timeline: Record
    run: Record
    samples: Floats  # a ring
    ticks: Record  # a ring
    queue: Record  # measurements in order of time, kept until no late one can precede them
    log: Record  # measurements that have left the queue; of length 0 if nobody reads them
    moments: Record
    members: Record  # the bank: a row per moment, a column per hypothesis
    covs: Floats
    births: Stamps
    work: Floats
    trail: Record  # for the smoother; otherwise of length 0
    trail_matrices: Floats


def _matrices(*shape: int) -> Floats:
    """Return zeros that start on a cache line, where whole vectors of them load fastest."""
    room = np.zeros(math.prod(shape) + _CACHE_LINE // 8)
    return room[-room.ctypes.data % _CACHE_LINE // 8 :][: math.prod(shape)].reshape(shape)


def allocate(model: Model, logged: bool) -> Memory:
    """Make the memory of a new run. Pages that no hypothesis touches cost nothing."""
    size, latency = len(model.covariance), float(model.constants[0]["max_latency"])
    kept_ticks = math.ceil(latency / TICK_S) + 2 if latency else 0
    bank, run = (kept_ticks + 1, CAPACITY + 1), np.zeros(1, RUN)
    run["followed"] = NOBODY
    return Memory(
        model.constants,
        model.plans,
        model.noise,
        model.covariance,
        np.zeros(1, TIMELINE),
        run,
        np.zeros(((kept_ticks + 2) * MAX_TICK_SAMPLES, SAMPLE_WIDTH)),
        np.zeros(kept_ticks + QUIET_TICKS + 2, TICK),
        np.zeros(QUEUE_LENGTH, MEASUREMENT),
        np.zeros(2 * QUEUE_LENGTH if logged else 0, MEASUREMENT),
        np.zeros(kept_ticks + 1, MOMENT),
        np.zeros(bank, HYPOTHESIS),
        _matrices(*bank, size, size),
        np.zeros(_BIRTHS, np.int64),
        _matrices(WORK_PLANES, size, size),
        np.zeros(0, TRAIL),
        _matrices(0, TRAIL_PLANES, size, size),
    )


def with_trail(memory: Memory, ticks: int) -> Memory:
    """Return the same memory, in which the engine leaves a trail of up to so many ticks."""
    matrices = _matrices(ticks, *memory.trail_matrices.shape[1:])
    return memory._replace(trail=np.zeros(ticks, TRAIL), trail_matrices=matrices)
