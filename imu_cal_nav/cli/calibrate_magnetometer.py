"""The reading half of `imu-cal-nav calibrate --method magnetometer`."""

import argparse
from dataclasses import replace

import numpy as np

from imu_cal_nav.calibration.magnetometer.procedure import calibrate_magnetometer
from imu_cal_nav.calibration.magnetometer.result import MagnetometerResult
from imu_cal_nav.calibration.session import read_samples
from imu_cal_nav.calibration.settings import CalibrationSettings
from imu_cal_nav.cli.output import print_notes
from imu_cal_nav.cli.recording_options import read_options
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S, ImuSeries, MagneticSeries, concatenate
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.recordings.magnetic import MagneticRun, open_magnetic

_UNTIMED_RATE = 50.0  # Hz; any usual rate serves, since the gyro's unit is found as well
_BETWEEN_RUNS_NS = 10 * NS_PER_S


def from_recordings(
    args: argparse.Namespace, settings: CalibrationSettings, old: Profile, source: str
) -> MagnetometerResult:
    """Calibrate from the command's recordings, with the IMU as the profile corrects it."""
    runs, notes = open_magnetic(
        args.recordings, read_options(args), _UNTIMED_RATE, to_calibrate=True
    )
    runs = [run for run in runs if run.field]
    if not runs:
        raise InputError(
            f"{source}: no magnetic field in it; name mx,my,mz with --columns, "
            "or its topic with --magnetic-topic"
        )
    field, imu = _end_to_end(runs)
    print_notes(notes)
    try:
        result = calibrate_magnetometer(field, imu, settings, old.calibration)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    had_full = old.magnetometer and not old.magnetometer.planar
    if had_full and result.magnetometer.planar and not settings.planar:
        raise InputError(
            f"{source}: the readings lie in one plane, and {args.output} holds a full calibration; "
            "turn the sensor through every direction, or give --planar to replace it"
        )
    return result


def _end_to_end(runs: list[MagneticRun]) -> tuple[MagneticSeries, ImuSeries | None]:
    """Join runs on one time axis, since each may count from its own start."""
    fields, imus, start_ns = [], [], 0
    for run in runs:
        assert run.field is not None
        samples = read_samples([run.imu]) if run.imu else []
        stamps = np.concatenate([part.stamp_ns for part in (run.field, *samples)])
        shift = start_ns - int(stamps.min())
        fields.append(replace(run.field, stamp_ns=run.field.stamp_ns + shift))
        imus += [replace(imu, stamp_ns=imu.stamp_ns + shift) for imu in samples]
        start_ns = int(stamps.max()) + shift + _BETWEEN_RUNS_NS
    return concatenate(fields), concatenate(imus) if imus else None
