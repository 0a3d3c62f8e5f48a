"""From recordings to a calibration, by whichever method they allow."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from imu_cal_nav.calibration.coverage import MIN_POSES, fit_sphere
from imu_cal_nav.calibration.holds import Holds, find_holds
from imu_cal_nav.calibration.poses import from_poses
from imu_cal_nav.calibration.result import Fit, Result
from imu_cal_nav.calibration.schedule import Schedule, load_schedule
from imu_cal_nav.calibration.session import Session, join
from imu_cal_nav.calibration.settings import CalibrationSettings
from imu_cal_nav.calibration.several_temperatures import combine, temperature_groups
from imu_cal_nav.calibration.sweep import MIN_SPAN, from_sweep, places, widest_span
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import ImuSeries
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY, normal_gravity
from imu_cal_nav.profile.calibration import SI_UNITS, TRIADS, Calibration, is_si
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
    schedule = load_schedule(settings.schedule) if settings.schedule else None
    session = join(_with_temperatures(recordings, settings.temperatures))
    tumbling = schedule is not None and not schedule.up.any(axis=1).all()
    holds = find_holds(session, tumbling)
    gravity = local_gravity(settings)
    groups = temperature_groups(session, holds)
    groups = [group for group in groups if places(session, group)[-1] + 1 >= MIN_POSES]
    if len(groups) > 1:
        each = [_at_temperature(session, g, settings, gravity, schedule) for g in groups]
        fits = _combined([result.calibration for result in each], settings.degree)
        notes = [note for result in each for note in result.all_notes()]
        result = Result("temperature", fits, gravity, session, notes=notes)
    elif settings.method == "temperature" or (_is_sweep(session, holds, settings) and not groups):
        still = holds.still() if len(holds.still()) else holds
        fits = from_sweep(session, still, old, settings.degree)
        return Result("temperature", fits, None, session, still)
    else:
        old = _in_same_units(old, holds, gravity)
        if old.uses_temperature and np.isfinite(session.temperature).any():
            session = _at_reference(session, old)
            holds = find_holds(session, tumbling)
        result = from_poses(session, holds, settings, gravity, schedule, old)
        _keep_temperature_terms(result, old)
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


def _is_sweep(session: Session, holds: Holds, settings: CalibrationSettings) -> bool:
    undecided = settings.method == "auto" and not settings.schedule
    # Poses while the IMU warms up are no sweep: none of them sees much of the change.
    span = widest_span(session, holds) if undecided else 0.0
    few = places(session, holds)[-1] + 1 < MIN_POSES
    return bool(span >= MIN_SPAN and (few or np.median(holds.duration) > 60))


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


def _in_same_units(old: Calibration, holds: Holds, gravity: float) -> Calibration:
    """Forget an earlier calibration that was for other raw units."""
    gain = fit_sphere(holds.accel).radius / gravity
    return old if old.accel is None or is_si(gain / old.accel.scale.mean()) else Calibration()


def _at_reference(session: Session, old: Calibration) -> Session:
    """Return the raw samples as they would have been at the terms' reference temperature."""
    changed = {}
    for name, triad in old.triads().items():
        if triad.temperature:
            change, factor = triad.temperature.at(session.temperature)
            changed[name] = (getattr(session, name) - triad.bias - change) / factor + triad.bias
    return replace(session, **changed)  # type: ignore[arg-type]


def _keep_temperature_terms(result: Result, old: Calibration) -> None:
    for name, triad in old.triads().items():
        if triad.temperature and name in result.fits:
            fit, reference = result.fits[name], triad.temperature.reference
            if fit.triad.measured_at is None:
                result.notes.append(
                    f"the recording has no temperature, so it is taken to be at {reference:.0f} °C, "
                    "the reference of the profile's temperature terms; else give --temperatures"
                )
            fit.triad = replace(fit.triad, temperature=triad.temperature, measured_at=reference)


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
