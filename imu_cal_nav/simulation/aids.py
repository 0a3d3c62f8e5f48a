"""What GNSS and the other slow sensors report, given the true state at their stamps."""

import numpy as np
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.samples import (
    FixSeries,
    Floats,
    MagneticSeries,
    MeasurementSeries,
    ScalarSeries,
    Series,
    Stamps,
    VelocitySeries,
)
from imu_cal_nav.geometry import wgs84
from imu_cal_nav.simulation.motion import Motion, PointState
from imu_cal_nav.simulation.sensors import Sensors

EARTH_FIELD_N = np.array([0.0, 21e-6, -44e-6])  # T; mid-northern latitudes, no declination

# A perfect sensor still states an uncertainty, since zero would mean unknown.
_LEAST_STATED_STD = 1e-3
_WHEEL_NOISE = 0.02  # m/s, and rad/s
_STANDING = 1e-3  # m/s or rad/s: above the Earth's rate, and too slow for an encoder to count
_POSE_NOISE = np.array([0.004] * 3 + [0.001] * 3)  # m and rad, of other odometry
_POSE_DRIFT = np.array([0.008] * 3 + [0.002])  # m, and rad of yaw, per √m travelled
_HEADING_NOISE = np.radians(0.5)
_MAGNETIC_NOISE = 0.3e-6  # T
_PRESSURE_NOISE = 3.0  # Pa


def fix_errors(count: int, sensors: Sensors, rng: np.random.Generator) -> Floats:
    """Return the position errors of successive fixes: white, or first-order Gauss-Markov."""
    errors = rng.standard_normal((count, 3))
    if sensors.gnss_correlation:
        kept = np.exp(-1 / (sensors.gnss_rate * sensors.gnss_correlation))
        errors[1:] *= np.sqrt(1 - kept**2)
        for row in range(1, count):
            errors[row] += kept * errors[row - 1]
    return errors * _fix_std(sensors)


def fixes(stamp_ns: Stamps, antenna: PointState, errors: Floats, sensors: Sensors) -> FixSeries:
    """Return the antenna's position with these errors."""
    lat, lon, alt = wgs84.enu_to_geodetic(errors, (antenna.lat, antenna.lon, antenna.alt))
    stated = np.tile(np.maximum(_fix_std(sensors), _LEAST_STATED_STD), (len(stamp_ns), 1))
    status = np.zeros(len(stamp_ns), np.int8)
    return FixSeries(stamp_ns, np.degrees(lat), np.degrees(lon), alt, stated, status)


def _fix_std(sensors: Sensors) -> Floats:
    return sensors.gnss_noise * np.array([1.0, 1.0, 2.0])


def gnss_velocity(
    stamp_ns: Stamps, antenna: PointState, sensors: Sensors, rng: np.random.Generator
) -> VelocitySeries:
    """Return the antenna's velocity with white noise."""
    std = sensors.gnss_velocity_noise
    stated = np.full((len(stamp_ns), 3), max(std, _LEAST_STATED_STD))
    return VelocitySeries(stamp_ns, rng.normal(antenna.velocity_n, std), stated)


def slow_aid(
    name: str,
    stamp_ns: Stamps,
    base: PointState,
    rot_bs: Floats,
    sensors: Sensors,
    rng: np.random.Generator,
) -> Series:
    """Return the series that a Recording holds under this name."""

    def scalar(true: Floats, typical_std: float) -> ScalarSeries:
        std = typical_std * sensors.aid_noise
        stated = np.full(len(true), max(std, _LEAST_STATED_STD))
        return ScalarSeries(stamp_ns, rng.normal(true, std), stated)

    forward_n = base.rot_nb[:, :, 0]
    if name.startswith("wheel_"):
        true, rolling = _wheel_reading(name, base, sensors)
        read = scalar(true, _WHEEL_NOISE)
        value = read.value * rolling if sensors.wheel_encoders else read.value
        kind = ScalarSeries if name == "wheel_speed" else MeasurementSeries
        return kind.of(stamp_ns, value[:, None], read.std[:, None])
    if name == "heading":
        return scalar(np.arctan2(forward_n[:, 1], forward_n[:, 0]), _HEADING_NOISE)
    if name == "pressure":  # the standard atmosphere's lowest layer
        ratio = np.maximum(1 - 2.25577e-5 * base.alt, 0.0)
        return scalar(101325.0 * ratio**5.25588, _PRESSURE_NOISE)
    field_s = EARTH_FIELD_N @ base.rot_nb @ rot_bs
    return MagneticSeries(stamp_ns, rng.normal(field_s, _MAGNETIC_NOISE * sensors.aid_noise))


def _wheel_reading(name: str, base: PointState, sensors: Sensors) -> tuple[Floats, np.ndarray]:
    """Return what the wheels read before noise, and whether any of them turns."""
    ahead, left, _ = np.einsum("nji,nj->in", base.rot_nb, base.velocity_n)
    earth_rate_n = wgs84.EARTH_RATE * wgs84.rot_ne(base.lat, base.lon)[:, :, 2]
    yaw_rate = base.rate_b[:, 2] - np.sum(base.rot_nb[:, :, 2] * earth_rate_n, axis=1)
    readings = {
        "wheel_speed": ahead * (1 + sensors.wheel_scale_error),
        "wheel_side_speed": left * (1 + sensors.wheel_scale_error),
        "wheel_yaw_rate": yaw_rate * (1 + sensors.wheel_skid),
    }
    return readings[name], np.abs([ahead, left, yaw_rate]).max(axis=0) > _STANDING


def other_odometry(
    stamp_ns: Stamps, motion: Motion, t: Floats, sensors: Sensors, rng: np.random.Generator
) -> MeasurementSeries:
    """Return a lidar's or camera's pose of base_link, in a level frame that drifts with travel."""
    position, attitude = motion.position(t), motion.attitude(t)
    steps = np.diff(position, axis=0, prepend=position[:1])
    spread = sensors.aid_noise * np.sqrt(np.linalg.norm(steps, axis=1, keepdims=True))
    drift = spread * _POSE_DRIFT * rng.standard_normal((len(t), len(_POSE_DRIFT)))
    frame_yaw = np.cumsum(drift[:, 3]) - attitude[0].as_euler("xyz")[2]
    to_frame = Rotation.from_rotvec(np.outer(frame_yaw, (0, 0, 1)))
    place = np.cumsum(to_frame.apply(steps) + drift[:, :3], axis=0)
    pose = np.hstack([place, (to_frame * attitude).as_euler("xyz")])
    pose = rng.normal(pose, sensors.aid_noise * _POSE_NOISE)
    return MeasurementSeries(stamp_ns, pose, np.full((len(t), 1), np.nan))
