"""Whether one hypothesis uses a source: healthy, excluded, and the ways between."""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.jit_records import copy_record
from imu_cal_nav.navigation.aids.declaration import VALUES
from imu_cal_nav.navigation.inertial.kalman import MAX_ROWS
from imu_cal_nav.navigation.records import Record, floats, record_type

# How it came to be excluded. MISLED: another source disagreed, and this one is blamed.
JUMPED, DRIFTED, FROZEN, MISLED = range(4)

# One spell of exclusion.
FAULT = record_type(
    ("start",),
    ("duration",),
    ("cause", "i8"),
    ("largest",),  # innovation, with the reading that had it
    floats("value", VALUES),
    floats("innovation", MAX_ROWS),
)

HEALTH = record_type(
    ("excluded", "?"),
    ("stale", "?"),  # by its aid's own word, so nothing else is in doubt
    ("agreed_s",),  # for how long it has been fused
    ("agreeing_s",),  # for how long it has fitted again, while excluded
    floats("mean_sigmas", MAX_ROWS),
    floats("last_fused_innovation", MAX_ROWS),
    floats("first_rejected_innovation", MAX_ROWS),
    floats("last_value", VALUES),
    ("fault", FAULT),  # the present or last
    ("longest_fault", FAULT),  # of those that have ended
    ("faults", "i8"),
    ("faulty_s",),
    # Of hypotheses that trust it again; see recovery.py.
    ("rivals", "i8"),
    ("next_rival_time",),
)

REPORTED_S = 1.0  # a shorter spell is an outlier, not a fault
_REJECTIONS, _REJECTED_S = 3, 0.15  # in a row, before it is excluded
_MEAN_READINGS, _MEAN_S = 5.0, 1.5  # the running mean of innovations spans at least both
_ONE_SIDED = 3.0  # σ of that mean: it stays inside the gate, but always to one side
_SLACK_SHARE = 0.25  # of the gate's slack, in those σ
_AGREEMENT, _AGREEING_S = 2.5, 0.5  # σ, and for how long, to be let back
_MENDED = 0.5  # of the fault's size: only growing uncertainty would hide it otherwise
_LEAST_BLAMED_S = 3.0  # the estimate is too unsure at first to clear a blamed source
_ABRUPT = 0.6  # of the innovation, that must come in one step for a jump
_STEADY = 0.5  # of a jump: if it changes by more it is a drift
_LONGEST_STEP_S = 3.5  # between readings: after a longer silence any change may be gradual


@subkernel
def span_of(reading: Record) -> float:
    """Return the time that a reading stands for."""
    return min(abs(reading["interval"]), _LONGEST_STEP_S)


@subkernel
def distance(a: Record, b: Record, weight: float) -> float:
    """Return the length of a − weight·b, over the rows that both have."""
    total = 0.0
    for row in range(MAX_ROWS):
        apart = a[row] - (weight * b[row] if weight else 0.0)
        total += 0.0 if math.isnan(apart) else apart**2
    return math.sqrt(total)


@subkernel
def _copy(target: Record, source: Record) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@subkernel
def exclude(health: Record, cause: int, start: float) -> None:
    """Stop using a source."""
    fault = health["fault"]
    fault["start"], fault["cause"], fault["duration"], fault["largest"] = start, cause, 0.0, 0.0
    health["excluded"], health["agreeing_s"] = True, 0.0
    health["rivals"], health["next_rival_time"] = 0, start


@subkernel
def readmit(health: Record, was_faulty: bool) -> None:
    """Use a source again."""
    fault = health["fault"]
    if was_faulty and fault["duration"] >= REPORTED_S:
        health["faults"] += 1
        health["faulty_s"] += fault["duration"]
        if fault["duration"] > health["longest_fault"]["duration"]:
            copy_record(health["longest_fault"], fault)
    health["excluded"] = health["stale"] = False
    for row in range(MAX_ROWS):
        health["mean_sigmas"][row] = health["last_fused_innovation"][row] = 0.0


@subkernel
def _is_one_sided(health: Record, status: Record, rows: Record, reading: Record) -> bool:
    weight, mean = min(1 / _MEAN_READINGS, span_of(reading) / _MEAN_S), health["mean_sigmas"]
    one_sided = False
    for row in range(MAX_ROWS):
        if not math.isnan(status["innovation"][row]):
            std = math.sqrt(status["innovation_std"][row] ** 2 + _SLACK_SHARE * rows["slack"])
            sigmas = min(max(status["innovation"][row] / std, -2 * _ONE_SIDED), 2 * _ONE_SIDED)
            mean[row] += weight * (sigmas - mean[row])
            one_sided = one_sided or abs(mean[row]) > _ONE_SIDED
    return one_sided


@subkernel
def _note_size(fault: Record, status: Record, reading: Record) -> float:
    size = distance(status["innovation"], status["innovation"], 0.0)
    if size > fault["largest"]:
        fault["largest"] = size
        _copy(fault["value"], reading["value"])
        _copy(fault["innovation"], status["innovation"])
    return size


@subkernel
def _judge_healthy(
    health: Record, status: Record, rows: Record, reading: Record, stuck: bool
) -> bool:
    innovation, rejected = status["innovation"], status["test_ratio"] > 1
    if status["streak"] == 0:
        _copy(health["first_rejected_innovation"], innovation)
        step = distance(innovation, health["last_fused_innovation"], 1.0)
        abrupt = step > _ABRUPT * distance(innovation, innovation, 0.0)
        recent = reading["time"] - status["last_fused"] < _LONGEST_STEP_S
        health["fault"]["cause"] = JUMPED if abrupt and recent else DRIFTED
        health["fault"]["start"] = reading["time"]
    one_sided, start = _is_one_sided(health, status, rows, reading), health["fault"]["start"]
    lasting = status["streak"] + 1 >= _REJECTIONS and reading["time"] - start >= _REJECTED_S
    if (rejected and lasting) or (one_sided and not rejected):
        first = health["first_rejected_innovation"]
        steady = distance(innovation, first, 1.0) < _STEADY * distance(first, first, 0.0)
        cause = health["fault"]["cause"] if rejected and steady else DRIFTED
        exclude(health, FROZEN if stuck else cause, start)
        _note_size(health["fault"], status, reading)
    elif not rejected:
        health["agreed_s"] += span_of(reading)
        _copy(health["last_fused_innovation"], innovation)
    return not (rejected or health["excluded"])


@subkernel
def _judge_excluded(health: Record, status: Record, reading: Record, firm: bool) -> None:
    fault, size = health["fault"], _note_size(health["fault"], status, reading)
    if fault["cause"] == MISLED:
        mended = reading["time"] - fault["start"] > _LEAST_BLAMED_S
    else:
        mended = size < _MENDED * fault["largest"] or not firm
    if mended and status["sigmas"] < _AGREEMENT:
        health["agreeing_s"] += min(span_of(reading), _AGREEING_S / 2)
    else:
        health["agreeing_s"], fault["duration"] = 0.0, reading["time"] - fault["start"]
    if health["agreeing_s"] >= _AGREEING_S:
        readmit(health, True)


@subkernel
def judge(
    health: Record,
    status: Record,
    rows: Record,
    reading: Record,
    doubted: bool,
    firm: bool,
    may_stand: bool,
) -> bool:
    """Say whether a measurement that has been compared is to be fused.

    A source that is not `doubted` is never excluded for its own rejections. Unless the estimate
    is `firm`, an excluded one comes back as soon as it fits, however uncertain the fit. If the
    vehicle `may_stand`, a repeated value is no sign of a fault.
    """
    _copy(health["last_value"], reading["value"])
    stuck = reading["repeated"] and not may_stand
    if (rows["stale"] and not may_stand) or (health["stale"] and stuck):
        if not health["excluded"]:
            exclude(health, FROZEN, reading["time"])
            health["stale"] = True
        health["fault"]["duration"] = reading["time"] - health["fault"]["start"]
        return False
    if health["stale"]:
        readmit(health, True)
        status["streak"] = 0
    if health["excluded"]:
        _judge_excluded(health, status, reading, firm)
        return not health["excluded"]
    if not doubted:
        return bool(status["test_ratio"] <= 1)
    return _judge_healthy(health, status, rows, reading, stuck)
