"""Turns IMU stamps into time steps, through bursts, gaps and jumps."""

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.navigation.records import Record, record_type

GAP_S = 0.5  # nothing is integrated across a longer silence
ON_TIME, AFTER_GAP, OUT_OF_ORDER, JUMPED_BACK = range(4)

_LATE_S = 1.0  # an older sample than this may be the start of a new timeline
_JUMP_SAMPLES, _JUMP_S = 5, 0.25  # and is one if it is followed for this long
_BURST_STEP = 0.2  # of the period: a shorter step is within a burst
_BURST_SHARE = 0.3  # of the steps, above which the stamps are taken for arrival times
_PERIOD_WEIGHT, _BURST_WEIGHT = 0.002, 0.01  # of one sample in the running means
_PULL = 0.005  # per sample, of evened-out time towards the stamps

IMU_CLOCK = record_type(
    ("samples", "i8"),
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
)


@subkernel
def judge_stamp(clock: Record, stamp_ns: int) -> int:
    """Place a stamp against the past. One wild stamp is dropped; a jump takes two or more."""
    step = (stamp_ns - clock["last_ns"]) * 1e-9
    if clock["samples"] == 0 or 0 <= step <= GAP_S:
        clock["suspects"] = 0
        return ON_TIME
    if -_LATE_S < step < 0:
        return OUT_OF_ORDER
    if clock["suspects"] == 0 or not 0 <= (stamp_ns - clock["last_suspect_ns"]) * 1e-9 <= GAP_S:
        clock["suspects"], clock["first_suspect_ns"] = 0, stamp_ns
    clock["suspects"] += 1
    clock["last_suspect_ns"] = stamp_ns
    if step > 0:
        return AFTER_GAP if clock["suspects"] > 1 else OUT_OF_ORDER
    followed = (stamp_ns - clock["first_suspect_ns"]) * 1e-9 >= _JUMP_S
    return JUMPED_BACK if followed and clock["suspects"] >= _JUMP_SAMPLES else OUT_OF_ORDER


@subkernel
def advance_clock(clock: Record, stamp_ns: int, after_gap: bool) -> float:
    """Move the clock to a sample, and return the time that has passed.

    Samples that arrive in bursts and are stamped on arrival were taken evenly. They are spaced by
    the mean period, as late as can be without passing their stamps.
    """
    if clock["samples"] == 0:
        clock["origin_ns"] = clock["last_ns"] = stamp_ns
    stamped = (stamp_ns - clock["last_ns"]) * 1e-9
    available, lag = stamped + clock["lag"], 0.0
    if clock["samples"] and not after_gap:
        weight = max(1 / clock["samples"], _PERIOD_WEIGHT)
        clock["period"] += weight * (stamped - clock["period"])
        bunched = 1.0 if stamped <= _BURST_STEP * clock["period"] else 0.0
        clock["burst_share"] += max(weight, _BURST_WEIGHT) * (bunched - clock["burst_share"])
        clock["burst_span"] = max(stamped, clock["burst_span"] * (1 - _PULL))
        if clock["burst_share"] > _BURST_SHARE:
            lag = max(available - clock["period"], 0.0) * (1 - _PULL)
            lag = min(lag, clock["burst_span"])
    clock["last_ns"], clock["lag"], clock["suspects"] = stamp_ns, lag, 0
    clock["samples"] += 1
    clock["time"] = (stamp_ns - clock["origin_ns"]) * 1e-9 - lag
    return max(available - lag, 0.0)
