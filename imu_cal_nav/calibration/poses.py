"""A whole calibration at one temperature: picking the method from the poses that were held."""

from dataclasses import replace

import numpy as np

from imu_cal_nav.calibration import six_position
from imu_cal_nav.calibration.coverage import (
    MIN_POSES,
    Sphere,
    fit_sphere,
    is_flat,
    missing_faces,
    nearest_face,
    require_spread,
    same_pose,
)
from imu_cal_nav.calibration.gyro import calibrate_gyro
from imu_cal_nav.calibration.holds import Holds
from imu_cal_nav.calibration.multi_position import multi_position
from imu_cal_nav.calibration.result import Fit, Result
from imu_cal_nav.calibration.schedule import Schedule
from imu_cal_nav.calibration.session import Session
from imu_cal_nav.calibration.settings import CalibrationSettings
from imu_cal_nav.calibration.table import from_table, match_steps
from imu_cal_nav.profile.calibration import Calibration

_MAX_WANDER = 0.05  # of gravity; a hold that leans by more is a slow turn
_SQUARE_DEG = 0.75  # faces less level than this would add more misalignment than they find
_TILTED_FOR_MULTI_POSITION = 3


def from_poses(
    session: Session,
    holds: Holds,
    settings: CalibrationSettings,
    gravity: float,
    schedule: Schedule | None,
    old: Calibration,
) -> Result:
    """Calibrate the accelerometers, then the gyro."""
    if schedule:
        poses = match_steps(session, holds, schedule)
        fits = from_table(poses, schedule, gravity, settings.latitude)
    else:
        holds, poses = _usable(holds)
        fits = {"accel": _accelerometers(poses, require_spread(poses), settings.method, gravity)}
    accel = fits["accel"].triad
    result = Result(accel.method, fits, gravity, session, poses)
    if "gyro" not in fits:
        same_units = old.accel is None or old.accel.counts == accel.counts
        earlier = old.gyro if same_units else None
        gyro, result.notes = calibrate_gyro(session, holds, accel, settings, earlier)
        fits.update({"gyro": gyro} if gyro else {})
    known = poses.temperature[np.isfinite(poses.temperature)]
    for fit in fits.values() if len(known) else ():
        fit.triad = replace(fit.triad, measured_at=round(float(known.mean()), 2))
    return result


def _usable(holds: Holds) -> tuple[Holds, Holds]:
    """Return the holds without slow turns, and those of them that serve the accelerometers."""
    limit = max(_MAX_WANDER * fit_sphere(holds.accel).radius, 2 * np.median(holds.accel_scatter))
    holds = holds[holds.accel_scatter <= limit]
    still = holds.still()
    enough = len(still) >= MIN_POSES and not is_flat(still.accel)
    return holds, still if enough else holds  # on a turntable, the spins may be all there is


def _accelerometers(poses: Holds, sphere: Sphere, method: str, gravity: float) -> Fit:
    if method == "six-position-direct":
        return six_position.direct(*six_position.on_faces(poses, sphere), gravity)
    if method == "six-position":
        return six_position.weighted(*six_position.on_faces(poses, sphere), gravity)
    up = sphere.directions(poses.accel)
    tilted = len(set(same_pose(up)[nearest_face(up)[1] >= six_position.ON_FACE]))
    all_faces = not missing_faces(up, six_position.ON_FACE)
    if method != "multi-position" and all_faces and tilted < _TILTED_FOR_MULTI_POSITION:
        fit = six_position.weighted(*six_position.on_faces(poses, sphere), gravity)
        if fit.statistics["tilt_of_faces_deg"] < _SQUARE_DEG:
            return fit
    return multi_position(poses, sphere, gravity)
