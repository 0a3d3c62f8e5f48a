"""Runs the checks in order. Each works on the data as the ones before would have mended it."""

from dataclasses import replace

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.progress import Progress
from imu_cal_nav.core.samples import NS_PER_S, FixSeries, Recording
from imu_cal_nav.evaluation.doctor import axes, clocks, units
from imu_cal_nav.evaluation.doctor.departures import Departures
from imu_cal_nav.evaluation.doctor.epochs import check_epochs
from imu_cal_nav.evaluation.doctor.findings import Report
from imu_cal_nav.evaluation.doctor.fixes import check_fixes, claimed_std, grid_m
from imu_cal_nav.evaluation.doctor.gyro_bias import check_gyro_bias
from imu_cal_nav.evaluation.doctor.lever_arm import check_lever_arm
from imu_cal_nav.evaluation.doctor.mounting import check_mounting
from imu_cal_nav.evaluation.doctor.peak import Peak
from imu_cal_nav.evaluation.doctor.shaking import Shaking
from imu_cal_nav.evaluation.doctor.sizes import check_sizes
from imu_cal_nav.evaluation.doctor.stalls import Stalls
from imu_cal_nav.evaluation.doctor.timing import Timing
from imu_cal_nav.evaluation.doctor.velocity import check_velocity
from imu_cal_nav.navigation.frames.mounting import with_transforms
from imu_cal_nav.navigation.offline.clock_offset import (
    measure_offsets,
    position_motion,
    velocity_motion,
)
from imu_cal_nav.navigation.offline.imu_track import ImuTrack, TrackBuilder
from imu_cal_nav.navigation.offline.motion_match import Match
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.profile.model import Profile

Matches = tuple[Match | None, Match | None]


def examine(
    recording: Recording,
    settings: FusionSettings | None = None,
    profile: Profile | None = None,
    base_frame: str = "base_link",
) -> Report:
    """Check a recording as fusion would read it with these settings, in one pass over the IMU."""
    report, timing, stalls, builder = Report(), Timing(), Stalls(), TrackBuilder()
    shaking, peak, imu_frame, oriented = Shaking(), Peak(), "", 0
    calibration = profile.calibration if profile else None
    with Progress("reading", recording.imu_count_hint) as progress:
        for chunk in progress.counted(filter(len, recording.imu_chunks())):
            timing.add(chunk)
            if chunk.arrival_ns is not None and timing.is_stuck():
                chunk = replace(chunk, stamp_ns=chunk.arrival_ns)
            stalls.add(chunk)
            shaking.add(chunk)
            corrected = calibration.correct(chunk) if calibration else chunk
            builder.add(corrected)
            peak.add(corrected)
            imu_frame = chunk.frame_id
            if chunk.quat_wxyz is not None:
                oriented += int((np.abs(np.linalg.norm(chunk.quat_wxyz, axis=1) - 1) < 0.1).sum())
    if not timing.count:
        raise InputError(f"{recording.name}: there are no IMU samples")
    fix_frame = recording.fixes.frame_id if recording.fixes else ""
    settings = with_transforms(
        settings or FusionSettings(), recording.static_transforms, imu_frame, fix_frame, base_frame
    )
    timing.check(report)
    stalls.check(report)
    track, has_gyro = _check_units(builder.finish(), peak.rate, report)
    if track and has_gyro and "accel_scale" not in report.bridge:
        shaking.check(report, calibration)
    if has_gyro:
        peak.check(timing.first_ns, report)
    _check_orientation(oriented > timing.count / 2, settings, report)
    check_sizes(recording, settings, report)

    fixes = check_fixes(recording, timing.first_ns, settings, report)
    velocity = recording.gnss_velocity if fixes else None
    if timing.is_stuck():
        fixes = velocity = None
    recording = replace(recording, fixes=fixes, gnss_velocity=velocity)
    positions = position_motion(recording)
    if fixes and positions:
        std_m = float(np.median(claimed_std(fixes, settings)))
        check_epochs(positions, grid_m(fixes), std_m, report)
    if fixes and velocity:
        velocity = check_velocity(velocity, fixes, positions, settings, report)
        recording = replace(recording, gnss_velocity=velocity)
    matches: Matches = None, None
    if track and has_gyro:
        track, matches = _check_motion(track, recording, timing, settings, report)
    if fixes:
        match = matches[0]
        if match and clocks.is_in_doubt(match, timing, fixes, settings.gnss_delay, report):
            matches = None, None
        clocks.check_clocks(timing, fixes, matches, settings, report)
    if track:
        motion = velocity_motion(recording) or positions
        travel = motion, matches[0].offset if matches[0] else None
        moving = recording if has_gyro else replace(recording, wheel_speed=None)
        check_mounting(track, moving, settings, travel, report)
    if track and has_gyro:
        _check_against_gnss(track, recording, timing, matches, settings, report)
    return report


def _check_against_gnss(
    track: ImuTrack,
    recording: Recording,
    timing: Timing,
    matches: Matches,
    settings: FusionSettings,
    report: Report,
) -> None:
    """Report what remains once the clocks and the mounting are mended."""
    settings, (match, by_velocity) = replace(settings, **report.fusion), matches
    sharper = min(filter(None, matches), key=lambda found: found.misfit, default=None)
    arms = [found.lever_arm for found in matches if found and found.lever_arm]
    check_lever_arm(min(arms, key=lambda arm: arm.std.prod(), default=None), settings, report)
    check_gyro_bias(track, sharper.gyro_bias if sharper else None, report)
    departures = Departures(track, (track.start_ns - timing.first_ns) / NS_PER_S, settings)
    if recording.fixes and (positions := position_motion(recording)):
        departures.check_fixes(recording.fixes, positions, match, report)
    if settings.use_gnss_velocity and (velocities := velocity_motion(recording)):
        departures.check_velocity(velocities, by_velocity, report)


def _check_units(
    raw: ImuTrack | None, fastest: float, report: Report
) -> tuple[ImuTrack | None, bool]:
    """Return the track in SI if its gravity is usable, and whether its gyro is."""
    if raw is None:
        report.note("units", "not checked: no stretch of samples is long enough")
        return None, False
    track = units.check_accel(raw, report)
    with_gyro = units.check_gyro(track or raw, track is not None, fastest, report)
    return track and (with_gyro or track), with_gyro is not None


def _check_orientation(present: bool, settings: FusionSettings, report: Report) -> None:
    if settings.use_imu_orientation and not present:
        report.problem("orientation", "use_imu_orientation is set, but it is absent or all zero")
        report.fusion["use_imu_orientation"] = False
    elif not present:
        report.ok("orientation", "absent or all zero, and not needed")
    else:
        used = "used" if settings.use_imu_orientation else "used only with use_imu_orientation"
        report.ok("orientation", f"present, and {used}")


def _check_motion(
    track: ImuTrack, recording: Recording, timing: Timing, settings: FusionSettings, report: Report
) -> tuple[ImuTrack, Matches]:
    """Wrong axes hide the offset and an offset hides the axes, so each gets the other's best."""
    matches = measure_offsets(track, recording, timing.first_ns)
    offset = _best_guess(matches, recording.fixes, timing, settings)
    motion = velocity_motion(recording) or position_motion(recording)
    if mended := axes.check_axes(track, motion, offset, report):
        return mended, measure_offsets(mended, recording, timing.first_ns)
    return track, matches


def _best_guess(
    matches: Matches, fixes: FixSeries | None, timing: Timing, settings: FusionSettings
) -> float:
    if match := matches[1] or matches[0]:
        return match.offset
    rough = fixes and clocks.rough_offset(timing, fixes, settings.gnss_delay)
    return rough[0] if rough else settings.gnss_delay
