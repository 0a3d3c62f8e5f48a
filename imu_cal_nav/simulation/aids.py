"""What GNSS and the other slow sensors report, given the true state at their stamps."""

import numpy as np

from imu_cal_nav.core.samples import (
    FixSeries,
    Floats,
    MagneticSeries,
    ScalarSeries,
    Series,
    Stamps,
    VelocitySeries,
)
from imu_cal_nav.geometry import wgs84
from imu_cal_nav.simulation.motion import PointState
from imu_cal_nav.simulation.sensors import Sensors

EARTH_FIELD_N = np.array([0.0, 21e-6, -44e-6])  # T; mid-northern latitudes, no declination

# A perfect sensor still states an uncertainty, since zero would mean unknown.
_LEAST_STATED_STD = 1e-3
_WHEEL_NOISE = 0.02  # m/s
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
    if name == "wheel_speed":
        speed = np.sum(forward_n * base.velocity_n, axis=1)
        return scalar(speed * (1 + sensors.wheel_scale_error), _WHEEL_NOISE)
    if name == "heading":
        return scalar(np.arctan2(forward_n[:, 1], forward_n[:, 0]), _HEADING_NOISE)
    if name == "pressure":  # the standard atmosphere's lowest layer
        ratio = np.maximum(1 - 2.25577e-5 * base.alt, 0.0)
        return scalar(101325.0 * ratio**5.25588, _PRESSURE_NOISE)
    field_s = EARTH_FIELD_N @ base.rot_nb @ rot_bs
    return MagneticSeries(stamp_ns, rng.normal(field_s, _MAGNETIC_NOISE * sensors.aid_noise))
