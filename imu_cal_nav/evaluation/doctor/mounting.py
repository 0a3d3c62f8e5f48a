"""How the IMU sits on the vehicle: up from gravity, and forward from changes of speed and turns."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.arrays import interpolated
from imu_cal_nav.core.samples import NS_PER_S, Floats, Recording
from imu_cal_nav.evaluation.doctor.findings import Report
from imu_cal_nav.evaluation.doctor.fixes import claimed_std, span_m
from imu_cal_nav.geometry.directions import angle_between
from imu_cal_nav.navigation.offline.imu_track import (
    ON_WHEELS,
    STEP_S,
    ImuTrack,
    rate_of,
    rotated,
    smoothed,
)
from imu_cal_nav.navigation.offline.motion_match import GnssMotion
from imu_cal_nav.navigation.settings import FusionSettings

_TOLERANCE_DEG = 25.0  # fusion refines a mounting that is nearer than this
_SNAP_DEG = 15.0
_NOTABLE_TILT_DEG = 7.0  # less may be the slope of the road
_SLOW_S = 3.0  # changes slower than this are taken for gravity
_LEAST_EXPLAINED = 0.3
_LEAST_SPEED_CHANGE = 3.0  # m/s, summed
_ONE_SIDE_UP = 0.85  # the least size of the mean force, over its mean size
_FAR_M, _FAR_STDS = 50.0, 5.0  # fixes at one place wander less than the larger of these


def _speed(
    track: ImuTrack, recording: Recording, motion: GnssMotion | None, offset: float | None
) -> tuple[Floats, np.ndarray, float] | None:
    """Return the speed on the track's grid, where it is known, and the smoothing that it needs."""
    grid, wheels = track.seconds(), recording.wheel_speed
    if wheels is not None and len(wheels := wheels[np.abs(wheels.value) < 1e3]) > 1:
        stamp_ns, rows = np.unique(wheels.stamp_ns, return_index=True)
        times = (stamp_ns - track.start_ns) / NS_PER_S
        speed, width = np.interp(grid, times, wheels.value[rows]), 0.3
    elif motion is not None and offset is not None:
        times = (motion.stamp_ns - track.start_ns) / NS_PER_S - offset
        values, width = interpolated(grid, times, motion.values), motion.smoothing()
        velocity = smoothed(rate_of(values), width / 2) if motion.order == 2 else values
        speed = np.linalg.norm(velocity, axis=1)
    else:
        return None
    missing = np.diff(times, prepend=-np.inf, append=np.inf)[np.searchsorted(times, grid)] > 2.5
    missing[[0, -1]] = True
    return speed, smoothed(missing.astype(float), _SLOW_S) < 0.03, width


def _forward(
    track: ImuTrack, vehicle: str, speed: Floats, known: np.ndarray, width: float
) -> Floats | None:
    """Fit the sensor's axis d along which the vehicle moves: its velocity is speed · rot_0s · d."""
    rot_0s = track.attitude()
    by_axis = smoothed(rate_of(speed[:, None, None] * rot_0s), width, _SLOW_S)[known].reshape(-1, 3)
    felt = smoothed(rotated(rot_0s, track.accel), width, _SLOW_S)[known].ravel()
    if np.abs(by_axis).sum() * STEP_S / 3 < _LEAST_SPEED_CHANGE:
        return None
    axis = np.linalg.lstsq(by_axis, felt, rcond=1e-3)[0]
    explained = ((by_axis @ axis) ** 2).sum() / ((felt**2).sum() + 1e-12)
    # The way that a multirotor happens to fly says nothing of its nose.
    pushed = track.pushed_share()
    if vehicle == "free" and not (pushed > ON_WHEELS or (pushed < 0.1 and explained > 0.8)):
        return None
    size = np.linalg.norm(axis)
    return axis / size if explained > _LEAST_EXPLAINED and 0.5 < size < 1.5 else None


def _angle_deg(a: Floats, b: Floats) -> float:
    return math.degrees(angle_between(a, b))


def _snapped(direction: Floats) -> Floats:
    """Return the nearest of the sensor's own axes, if one is near."""
    axis = np.eye(3)[np.abs(direction).argmax()]
    axis = axis * np.sign(axis @ direction)
    return axis if _angle_deg(axis, direction) < _SNAP_DEG else direction


def _name(direction: Floats, within_deg: float = _SNAP_DEG) -> str:
    index = int(np.abs(direction).argmax())
    name = f"{'-' if direction[index] < 0 else '+'}{'xyz'[index]}"
    off = math.degrees(math.acos(min(1.0, abs(direction[index]))))
    return name if off < within_deg else f"{name} ({off:.0f}° off)"


def _rpy_deg(up: Floats, forward: Floats | None) -> list[float]:
    """Return the mounting with these directions, and no yaw if forward is unknown."""
    roll = math.atan2(up[1], up[2]) if math.hypot(up[1], up[2]) > 1e-9 else 0.0
    pitch = math.atan2(-up[0], math.hypot(up[1], up[2]))
    yaw = 0.0
    if forward is not None:
        ahead, left, _ = Rotation.from_euler("xyz", [roll, pitch, 0]).apply(forward)
        yaw = -math.atan2(left, ahead)
    angles = [float(round(math.degrees(angle))) + 0.0 for angle in (roll, pitch, yaw)]
    return [180.0 if angle == -180 else angle for angle in angles]


def _why_no_side_is_up(recording: Recording, settings: FusionSettings) -> str:
    if not (fixes := recording.fixes):
        return "the IMU is turned every way, as for a calibration or when carried"
    span = span_m(fixes)
    if span < max(_FAR_M, _FAR_STDS * float(np.median(claimed_std(fixes, settings)))):
        return "the IMU is turned every way, as for a calibration"
    advice = "" if settings.vehicle == "free" else "; if it is not fixed in place, use vehicle free"
    return (
        f"the IMU travels over {span:,.0f} m and is turned or swung about, as in a pocket, in the "
        f"hand or in aerobatics{advice}"
    )


def check_mounting(
    track: ImuTrack,
    recording: Recording,
    settings: FusionSettings,
    travel: tuple[GnssMotion | None, float | None],
    report: Report,
) -> None:
    """Compare the mounting that is set with the one that shows. `travel` is GNSS and its offset."""
    force = track.accel.mean(axis=0)
    if np.linalg.norm(force) < _ONE_SIDE_UP * np.linalg.norm(track.accel, axis=1).mean():
        report.note("mounting", f"not checked: {_why_no_side_is_up(recording, settings)}")
        return
    up, forward = force / np.linalg.norm(force), None
    # A multirotor flies in any direction.
    if settings.vehicle != "multirotor" and (speed := _speed(track, recording, *travel)):
        forward = _forward(track, settings.vehicle, *speed)
    if forward is not None:
        level = forward - (forward @ up) * up
        forward = level / np.linalg.norm(level) if np.linalg.norm(level) > 0.7 else None
    text = f"up is the IMU's {_name(up, _NOTABLE_TILT_DEG)}"
    text += "; forward does not show" if forward is None else f" and forward its {_name(forward)}"
    rot_bs = Rotation.from_euler("xyz", settings.imu_rpy_deg or (0, 0, 0), degrees=True).as_matrix()
    errors = [_angle_deg(rot_bs[2], up), 0 if forward is None else _angle_deg(rot_bs[0], forward)]
    if max(errors) < _TOLERANCE_DEG:
        report.ok("mounting", text)
        return
    rpy = _rpy_deg(_snapped(up), None if forward is None else _snapped(forward))
    report.fusion["imu_rpy_deg"] = rpy
    wrong = "is not set" if settings.imu_rpy_deg is None else "is set otherwise"
    advice = "; check its yaw against the vehicle" if forward is None else ""
    report.problem(
        "mounting",
        f"{text}: the likely mounting is roll {rpy[0]:g}°, pitch {rpy[1]:g}°, yaw {rpy[2]:g}°, "
        f"and it {wrong}{advice}",
    )
