"""The fixes' clock against the IMU's: offsets, delays and late arrival."""

import math

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, FixSeries
from imu_cal_nav.evaluation.doctor.findings import Report, duration
from imu_cal_nav.evaluation.doctor.timing import Timing
from imu_cal_nav.navigation.offline.motion_match import Match
from imu_cal_nav.navigation.settings import FusionSettings

_HARMLESS_S = 0.03
_DELAY_S = 0.6  # up to this, fusion finds the delay by itself, given time and motion
_LEAP_SECONDS = {18: "GPS time and UTC", 19: "TAI and GPS time", 37: "TAI and UTC"}
_USUAL_LATENCY_S = 2.5
_LOOSE_MISFIT = 0.4


def offset_by_arrival(timing: Timing, fixes: FixSeries) -> float | None:
    """Return the offset if both arrived at once. Fixes in fact arrive later, so it is too low."""
    imu_delay_ns = timing.arrival_delay_ns()
    if imu_delay_ns is None or fixes.arrival_ns is None:
        return None
    return (imu_delay_ns - float(np.median(fixes.arrival_ns - fixes.stamp_ns))) / NS_PER_S


def rough_offset(timing: Timing, fixes: FixSeries, expected: float) -> tuple[float, str] | None:
    """Return an offset that shows without any motion, if far from that expected, and its basis."""
    if (by_arrival := offset_by_arrival(timing, fixes)) is not None:
        fits = -_USUAL_LATENCY_S < by_arrival - expected < _DELAY_S
        return None if fits else (by_arrival, "by their arrival times")
    starts = (int(fixes.stamp_ns.min()) - timing.first_ns) / NS_PER_S
    ends = (int(fixes.stamp_ns.max()) - timing.last_ns) / NS_PER_S
    offset, span = (starts + ends) / 2, (timing.last_ns - timing.first_ns) / NS_PER_S
    overlap = starts - expected < span and ends - expected > -span
    return None if overlap else (offset, "by the middles of two logs that do not overlap")


def _is_borne_out(offset: float, set_delay: float, timing: Timing, fixes: FixSeries) -> bool:
    """Say whether the arrival times, or the starts or ends of the logs, favour this offset too."""
    starts_ns, ends_ns = (
        fixes.stamp_ns.min() - timing.first_ns,
        fixes.stamp_ns.max() - timing.last_ns,
    )
    by_arrival = offset_by_arrival(timing, fixes)
    others = [starts_ns / NS_PER_S, ends_ns / NS_PER_S] if by_arrival is None else [by_arrival]
    return any(abs(other - offset) < abs(other - set_delay) for other in others)


def _worded(offset: float) -> str:
    return f"{duration(abs(offset) * NS_PER_S)} {'late' if offset >= 0 else 'early'}"


def is_in_doubt(
    match: Match, timing: Timing, fixes: FixSeries, set_delay: float, report: Report
) -> bool:
    """Note an offset that rests on the turns alone, as rows of mowing fit at several."""
    is_rough = match.std > _DELAY_S and match.differs_from(set_delay)
    if not is_rough or _is_borne_out(match.offset, set_delay, timing, fixes):
        return False
    report.note(
        "clocks",
        f"the turns fit best with fixes stamped {_worded(match.offset)}, but nothing else shows "
        "that, and a route that repeats can mislead",
    )
    return True


def _report_offset(offset: float, basis: str, report: Report) -> None:
    text = f"the clocks differ: fixes are stamped {_worded(offset)} against the IMU, {basis}"
    for seconds, scales in _LEAP_SECONDS.items():
        if abs(abs(offset) - seconds) < 0.5:
            text += f"; {seconds} s is the difference between {scales}"
    report.problem("clocks", f"{text}; put both on one clock, or set gnss_delay")


def _report_no_offset(match: Match, set_delay: float, report: Report) -> None:
    given = f"the motion gives {match.offset:+.3f} ± {match.std:.2g} s"
    if not match.differs_from(match.offset + _DELAY_S):
        report.note("clocks", f"too little acceleration to tell the fixes' delay: {given}")
    elif set_delay:
        report.ok("clocks", f"the fixes' delay is gnss_delay, {set_delay:g} s: {given}")
    else:
        report.ok("clocks", f"no delay shows: {given}")


def check_clocks(
    timing: Timing,
    fixes: FixSeries,
    matches: tuple[Match | None, Match | None],
    settings: FusionSettings,
    report: Report,
) -> None:
    """Report the offset of the fixes, and of their velocities, given what the motion showed."""
    match, by_velocity = matches
    offset = settings.gnss_delay
    if match is not None:
        report.measured |= {"gnss_delay_s": match.offset, "gnss_delay_std_s": match.std}
        basis = f"by the motion (±{match.std:.2g} s)"
        if match.misfit > _LOOSE_MISFIT:
            basis += ", which they follow only loosely"
        if abs(match.offset - offset) <= _HARMLESS_S or not match.differs_from(offset):
            _report_no_offset(match, offset, report)
        else:
            if abs(match.offset - offset) > _DELAY_S + min(2 * match.std, _DELAY_S):
                _report_offset(match.offset, basis, report)
            else:
                report.problem(
                    "delay",
                    f"fixes are stamped {_worded(match.offset)}, {basis}; fusion has to "
                    "learn that in each run unless gnss_delay is set",
                )
            offset = report.fusion["gnss_delay"] = round(match.offset, 3)
        if by_velocity is not None and "gnss_velocity_delay" not in report.fusion:
            _check_velocity_delay(match, by_velocity, settings, report)
    if match is None or (match.std > _DELAY_S and "gnss_delay" not in report.fusion):
        if rough := rough_offset(timing, fixes, offset):
            _report_offset(rough[0], f"{rough[1]}, which is rough", report)
            offset = report.fusion["gnss_delay"] = round(rough[0], 1)
        elif match is None:
            start = _worded((int(fixes.stamp_ns.min()) - timing.first_ns) / NS_PER_S)
            report.note(
                "clocks",
                "the motion does not show the offset, so record a minute of turns and braking; "
                f"the first fix is {start} against the first sample",
            )
    _check_latency(timing, fixes, offset, settings, report)


def _check_velocity_delay(
    match: Match, by_velocity: Match, settings: FusionSettings, report: Report
) -> None:
    further = report.measured["gnss_velocity_delay_s"] = by_velocity.offset - match.offset
    limit = max(_HARMLESS_S, 3 * math.hypot(match.std, by_velocity.std))
    if abs(further - settings.gnss_velocity_delay) <= limit or not settings.use_gnss_velocity:
        return
    text = f"GNSS velocity is {_worded(further)} against the fixes"
    if abs(further) <= FusionSettings.specs()["gnss_velocity_delay"].high:
        report.problem("delay", f"{text}; set gnss_velocity_delay")
        report.fusion["gnss_velocity_delay"] = round(further, 3)
    else:
        report.problem("clocks", f"{text}; put both on one clock, or leave the velocity out")
        report.fusion["use_gnss_velocity"] = False


def _check_latency(
    timing: Timing, fixes: FixSeries, offset: float, settings: FusionSettings, report: Report
) -> None:
    imu_delay_ns = timing.arrival_delay_ns()
    if imu_delay_ns is None or fixes.arrival_ns is None:
        return
    waits = (fixes.arrival_ns - fixes.stamp_ns - imu_delay_ns) / NS_PER_S + offset
    latency = report.measured["gnss_latency_s"] = max(0.0, float(np.percentile(waits, 95)))
    text = f"fixes arrive up to {duration(latency * NS_PER_S)} after the IMU samples of their time"
    if latency <= settings.max_latency:
        report.ok("latency", text)
        return
    report.problem("latency", f"{text}, which is beyond max_latency; live, they are lost")
    if latency + 0.5 <= FusionSettings.specs()["max_latency"].high:
        report.fusion["max_latency"] = round(latency + 0.5, 1)
