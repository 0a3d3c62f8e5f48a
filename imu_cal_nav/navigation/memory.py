"""All that the engine remembers, as arrays that its kernels (core.jit) work on in place."""

import math
from typing import NamedTuple

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation import layout
from imu_cal_nav.navigation.inertial.mechanisation import SAMPLE_WIDTH
from imu_cal_nav.navigation.inertial.prediction import WORK_PLANES
from imu_cal_nav.navigation.layout import AIDS, Record, floats, record_type
from imu_cal_nav.navigation.model import Model

HEADINGS = 8
MOUNTINGS = 4  # quarter turns of an IMU whose forward axis is in doubt
MAX_TICK_SAMPLES = 1000  # a faster IMU than 10 kHz shortens the tick
NOW = -1  # the row of the bank that holds the present; the others hold recent ticks
SPARE, BLANK = -1, -2  # columns of the bank: one for swaps, and one that stays all zero
QUEUE_LENGTH = 4096

SKIP_REASONS = (
    "IMU sample not finite",
    "IMU sample out of order",
    "no fix",
    "status never set",
    "not a position",
    "not finite",
    "too late",
    "ahead of the IMU",
)
(
    IMU_NOT_FINITE,
    IMU_OUT_OF_ORDER,
    NO_FIX,
    STATUS_UNSET,
    NOT_A_POSITION,
    NOT_FINITE,
    TOO_LATE,
    TOO_EARLY,
) = range(len(SKIP_REASONS))

# What starts afresh when time jumps back. Times are seconds since `origin_ns`.
STREAM = record_type(
    ("samples", "i8"),
    ("ticks", "i8"),
    ("origin_ns", "i8"),
    ("last_ns", "i8"),
    ("time",),
    ("lag",),  # of `time` behind the newest stamp, while bursts are being evened out
    ("period",),
    ("burst_share",),
    ("burst_span",),
    ("suspects", "i8"),  # stamps in a row that agree with each other but not with the past
    ("first_suspect_ns", "i8"),
    ("last_suspect_ns", "i8"),
    floats("previous", 6),
    floats("before_previous", 6),
    floats("turn_bend", 3),
    ("next_tick_time",),
    ("queued", "i8"),
    ("redo_from", "i8"),  # the earliest tick that a late measurement has outdated
    ("admitted", "i8", (AIDS,)),
    ("last_admitted_ns", "i8", (AIDS,)),
    floats("last_fix", 3),
    ("fix_lost", "?"),
)

# What is counted over the whole run.
TALLY = record_type(
    ("skipped", "i8", (len(SKIP_REASONS),)),
    ("time_jumps", "i8"),
    ("gaps", "i8"),
    ("longest_gap",),
    ("same_stamps", "i8"),  # in a row
    ("seconds",),
    ("force_integral",),
    ("spinning_seconds",),
    ("earlier_resets", "i8"),  # of filters that no longer exist
    ("logged", "i8"),
)


class Memory(NamedTuple):
    """Arrays of one record are indexed with 0."""

    model: Record
    noise: Record
    start_cov: Floats
    stream: Record
    tally: Record
    samples: Floats  # a ring
    ticks: Record  # a ring
    queue: Record  # measurements in order of time, kept until no late one can precede them
    log: Record  # measurements that have left the queue; of length 0 if nobody reads them
    navs: Record  # the bank: a row per moment, a column per hypothesis
    covs: Floats
    work: Floats


def allocate(model: Model, logged: bool) -> Memory:
    """Make the memory of a new run. Pages that alignment never touches cost nothing."""
    size = len(model.covariance)
    latency = float(model.constants[0]["max_latency"])
    kept_ticks = math.ceil(latency / layout.TICK_S) + 2 if latency else 0
    ticks = kept_ticks + layout.QUIET_TICKS + 2
    bank = (kept_ticks + 1, HEADINGS * MOUNTINGS + 2)
    return Memory(
        model.constants,
        model.noise,
        model.covariance,
        np.zeros(1, STREAM),
        np.zeros(1, TALLY),
        np.zeros(((kept_ticks + 2) * MAX_TICK_SAMPLES, SAMPLE_WIDTH)),
        np.zeros(ticks, layout.TICK),
        np.zeros(QUEUE_LENGTH, layout.MEASUREMENT),
        np.zeros(2 * QUEUE_LENGTH if logged else 0, layout.MEASUREMENT),
        np.zeros(bank, layout.FILTER),
        np.zeros((*bank, size, size)),
        np.zeros((WORK_PLANES, size, size)),
    )
