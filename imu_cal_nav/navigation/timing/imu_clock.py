"""Turns IMU stamps into time steps, through bursts, gaps and jumps."""

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.navigation.layout import Record

GAP_S = 0.5  # nothing is integrated across a longer silence
ON_TIME, AFTER_GAP, OUT_OF_ORDER, JUMPED_BACK = range(4)

_LATE_S = 1.0  # an older sample than this may be the start of a new timeline
_JUMP_SAMPLES, _JUMP_S = 5, 0.25  # and is one if it is followed for this long
_BURST_STEP = 0.2  # of the period
_BURST_SHARE = 0.3
_PERIOD_WEIGHT = 0.002
_PULL = 0.005


@kernel
def judge_stamp(stream: Record, stamp_ns: int) -> int:
    """Place a stamp against the past. One wild stamp is dropped; a jump takes two or more."""
    step = (stamp_ns - stream["last_ns"]) * 1e-9
    if stream["samples"] == 0 or 0 <= step <= GAP_S:
        stream["suspects"] = 0
        return ON_TIME
    if -_LATE_S < step < 0:
        return OUT_OF_ORDER
    if stream["suspects"] == 0 or not 0 <= (stamp_ns - stream["last_suspect_ns"]) * 1e-9 <= GAP_S:
        stream["suspects"], stream["first_suspect_ns"] = 0, stamp_ns
    stream["suspects"] += 1
    stream["last_suspect_ns"] = stamp_ns
    if step > 0:
        return AFTER_GAP if stream["suspects"] > 1 else OUT_OF_ORDER
    followed = (stamp_ns - stream["first_suspect_ns"]) * 1e-9 >= _JUMP_S
    return JUMPED_BACK if followed and stream["suspects"] >= _JUMP_SAMPLES else OUT_OF_ORDER


@kernel
def advance_clock(stream: Record, stamp_ns: int, after_gap: bool) -> float:
    """Move the clock to a sample, and return the time that has passed.

    Samples that arrive in bursts and are stamped on arrival were taken evenly. They are spaced by
    the mean period, as late as can be without passing their stamps.
    """
    if stream["samples"] == 0:
        stream["origin_ns"] = stream["last_ns"] = stamp_ns
    stamped = (stamp_ns - stream["last_ns"]) * 1e-9
    available, lag = stamped + stream["lag"], 0.0
    if stream["samples"] and not after_gap:
        weight = max(1 / stream["samples"], _PERIOD_WEIGHT)
        stream["period"] += weight * (stamped - stream["period"])
        bunched = 1.0 if stamped <= _BURST_STEP * stream["period"] else 0.0
        stream["burst_share"] += max(weight, 0.01) * (bunched - stream["burst_share"])
        stream["burst_span"] = max(stamped, stream["burst_span"] * (1 - _PULL))
        if stream["burst_share"] > _BURST_SHARE:
            lag = max(available - stream["period"], 0.0) * (1 - _PULL)
            lag = min(lag, stream["burst_span"])
    stream["last_ns"], stream["lag"], stream["suspects"] = stamp_ns, lag, 0
    stream["time"] = (stamp_ns - stream["origin_ns"]) * 1e-9 - lag
    return max(available - lag, 0.0)
