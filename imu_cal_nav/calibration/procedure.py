"""From recordings to a calibration, by whichever method they allow."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from imu_cal_nav.calibration.coverage import MIN_POSES
from imu_cal_nav.calibration.holds import Holds, find_holds
from imu_cal_nav.calibration.pose_means import as_pose_means
from imu_cal_nav.calibration.poses import from_poses
from imu_cal_nav.calibration.result import Fit, Result
from imu_cal_nav.calibration.schedule import Schedule, load_schedule
from imu_cal_nav.calibration.session import Session, join
from imu_cal_nav.calibration.settings import CalibrationSettings
from imu_cal_nav.calibration.several_temperatures import combine, temperature_groups
from imu_cal_nav.calibration.sweep import MIN_SPAN, from_sweep, spans_at_rest
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import ImuSeries
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY, normal_gravity
from imu_cal_nav.profile.calibration import SI_UNITS, TRIADS, Calibration, Triad, is_si
from imu_cal_nav.profile.model import Profile

# Gains that are a unit, not counts, with the option that says so.
_UNITS = {"accel": (1 / STANDARD_GRAVITY, "g"), "gyro": (np.degrees(1.0), "deg/s")}
_LARGE_SCALE_ERROR = 0.1


def calibrate(
    recordings: Sequence[ImuSeries],
    settings: CalibrationSettings | None = None,
    old: Calibration | None = None,
) -> Result:
    """Calibrate from raw samples, or raise an `InputError` that says what to record.

    What `old` knows and these recordings cannot show, such as its temperature terms, is kept.
    """
    settings, old = settings or CalibrationSettings(), old or Calibration()
    if settings.method == "magnetometer":
        raise InputError("the magnetometer method needs the field: call calibrate_magnetometer")
    schedule = load_schedule(settings.schedule) if settings.schedule else None
    recordings = _with_temperatures(recordings, settings.temperatures)
    gravity = local_gravity(settings)
    if settings.method != "temperature" and (means := as_pose_means(recordings)):
        result = from_poses(*means, settings, gravity, schedule, old)
        result.notes.append("each row is taken as the mean of one pose")
        _keep_temperature_terms(result, _lasting_temperature_terms(result, old))
        return _with_scale_notes(result, settings)
    session = join(recordings)
    tumbling = schedule is not None and not schedule.up.any(axis=1).all()
    holds = find_holds(session, tumbling)
    spans = spans_at_rest(session, holds)
    # Poses while the IMU warms up are no sweep: few of them see much of the change.
    swept = (spans.max() if len(spans) < MIN_POSES else np.median(spans)) >= MIN_SPAN
    swept = swept and settings.method in ("auto", "temperature") and not schedule
    groups = [] if swept else temperature_groups(session, holds)
    if len(groups) > 1:
        each = [_at_temperature(session, group, settings, gravity, schedule) for group in groups]
        fits = _combined([result.calibration for result in each], settings.degree)
        notes = [note for result in each for note in result.all_notes()]
        result = Result("temperature", fits, gravity, session, notes=notes)
    elif swept or settings.method == "temperature":
        still = holds.still() if len(holds.still()) else holds
        return Result(
            "temperature", from_sweep(session, still, old, settings.degree), None, session
        )
    else:
        result = from_poses(session, holds, settings, gravity, schedule, old)
        kept = _lasting_temperature_terms(result, old)
        if kept and np.isfinite(session.temperature).any():
            session = _at_reference(session, kept)
            holds = find_holds(session, tumbling)
            notes = result.notes
            result = from_poses(session, holds, settings, gravity, schedule, old)
            result.notes += notes
        _keep_temperature_terms(result, kept)
    return _with_scale_notes(result, settings)


def _with_scale_notes(result: Result, settings: CalibrationSettings) -> Result:
    result.notes += _unit_notes(result)
    if settings.gravity is None and settings.latitude is None:
        result.notes.append(
            f"gravity was taken as {STANDARD_GRAVITY} m/s², which may put the accelerometers' "
            "scale off by 0.3 %; give --latitude or --gravity"
        )
    return result


def combine_profiles(by_name: Mapping[str, Profile], settings: CalibrationSettings) -> Result:
    """Fit temperature terms to profiles made at different temperatures. Messages use the names."""
    calibrations = []
    given = _one_each(settings.temperatures, len(by_name))
    for (key, profile), celsius in zip(by_name.items(), given, strict=True):
        triads = (profile.calibration or Calibration()).triads()
        if celsius is not None:
            triads = {name: replace(triad, measured_at=celsius) for name, triad in triads.items()}
        if not triads:
            raise InputError(f"{key}: the profile holds no calibration")
        if any(triad.measured_at is None for triad in triads.values()):
            raise InputError(f"{key}: measured_at is missing; give --temperatures")
        calibrations.append(Calibration(**triads))
    return Result("temperature", _combined(calibrations, settings.degree))


def local_gravity(settings: CalibrationSettings) -> float:
    """Return gravity in m/s²: as given, else from latitude and height, else the standard value."""
    if settings.gravity is None and settings.latitude is not None:
        return float(normal_gravity(np.radians(settings.latitude), settings.height))
    return settings.gravity or STANDARD_GRAVITY


def _one_each(temperatures: Sequence[float], count: int) -> Sequence[float | None]:
    if temperatures and len(temperatures) != count:
        raise InputError(f"--temperatures has {len(temperatures)} values for {count} inputs")
    return temperatures or [None] * count


def _with_temperatures(
    recordings: Sequence[ImuSeries], temperatures: Sequence[float]
) -> list[ImuSeries]:
    return [
        imu if value is None else replace(imu, temperature=np.full(len(imu), value))
        for imu, value in zip(recordings, _one_each(temperatures, len(recordings)), strict=True)
    ]


def _at_temperature(
    session: Session,
    group: Holds,
    settings: CalibrationSettings,
    gravity: float,
    schedule: Schedule | None,
) -> Result:
    try:
        return from_poses(session, group, settings, gravity, schedule, Calibration())
    except InputError as error:
        raise InputError(f"at {group.temperature.mean():.0f} °C: {error}") from error


def _combined(calibrations: Sequence[Calibration], degree: int | None) -> dict[str, Fit]:
    found = {name: [t for each in calibrations if (t := getattr(each, name))] for name in TRIADS}
    fits = {name: combine(name, triads, degree) for name, triads in found.items() if triads[1:]}
    if not fits:
        raise InputError("temperature terms need calibrations at two or more temperatures")
    return fits


def _lasting_temperature_terms(result: Result, old: Calibration) -> dict[str, Triad]:
    """Return the earlier triads with temperature terms, unless those were for other raw units."""
    kept = {}
    for name, triad in old.triads().items():
        if triad.temperature and name in result.fits:
            if is_si(result.fits[name].triad.scale.mean() / triad.scale.mean()):
                kept[name] = triad
            else:
                result.notes.append(f"dropped the {name}'s temperature terms: the units differ")
    return kept


def _at_reference(session: Session, triads: Mapping[str, Triad]) -> Session:
    """Return the raw samples as they would have been at the terms' reference temperature."""
    changed: dict[str, Any] = {}
    for name, triad in triads.items():
        true = triad.correct(getattr(session, name), session.temperature)
        changed[name] = triad.distort(true)
    return replace(session, **changed)


def _keep_temperature_terms(result: Result, triads: Mapping[str, Triad]) -> None:
    for name, triad in triads.items():
        if triad.temperature and (fit := result.fits.get(name)):
            reference = triad.temperature.reference
            if fit.triad.measured_at is None:
                result.notes.append(
                    f"the recording has no temperature, so it is taken to be at the profile's "
                    f"reference of {reference:.0f} °C; if it was not, give --temperatures"
                )
            fit.triad = replace(fit.triad, temperature=triad.temperature, measured_at=reference)
    change = np.ptp(result.poses.temperature) if result.poses else 0.0
    if change >= MIN_SPAN and not triads:
        result.notes.append(
            f"the temperature changed by {change:.0f} °C between the poses; "
            "let the IMU warm up first, or calibrate a sweep into the same profile first"
        )


def _unit_notes(result: Result) -> list[str]:
    notes = []
    for name, triad in result.calibration.triads().items():
        gain = float(triad.scale.mean())
        unit_gain, unit = _UNITS[name]
        if abs(gain / unit_gain - 1) < _LARGE_SCALE_ERROR:
            notes.append(
                f"the {name} values look like {unit}, and the profile expects that unit; "
                f"for a stream in {SI_UNITS[name]}, calibrate again with --{name}-unit {unit}"
            )
        elif _LARGE_SCALE_ERROR < abs(np.log(gain)) < np.log(4.5):
            causes = "its range setting" + (" and the sample rate" if name == "gyro" else "")
            notes.append(f"the {name} reads {gain:.3g} times the true value; check {causes}")
    return notes
