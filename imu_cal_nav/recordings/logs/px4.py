"""PX4's messages as series, from their columns in a ULog or a bag."""

from typing import Any

import numpy as np

from imu_cal_nav.core.arrays import stated, unknown
from imu_cal_nav.core.samples import (
    NS_PER_S,
    FixSeries,
    ImuSeries,
    MagneticSeries,
    ScalarSeries,
    Stamps,
    VelocitySeries,
)
from imu_cal_nav.core.units import GAUSS
from imu_cal_nav.protocols.gnss import TWO_DIMENSIONAL
from imu_cal_nav.protocols.px4 import ACCEL_IS_INVALID
from imu_cal_nav.recordings.logs import autopilot
from imu_cal_nav.recordings.logs.autopilot import Fields, forward_left_up


def imu(data: Fields) -> ImuSeries:
    """Read SensorCombined. An acceleration that it marks as invalid is NaN."""
    gyro, accel = (_vector(data, name) for name in ("gyro_rad", "accelerometer_m_s2"))
    accel[data.get("accelerometer_timestamp_relative", 0) == ACCEL_IS_INVALID] = np.nan
    return ImuSeries(stamps(data), gyro, accel)


def magnetic_field(data: Fields) -> MagneticSeries:
    """Read VehicleMagnetometer."""
    return MagneticSeries(stamps(data), _vector(data, "magnetometer_ga") * GAUSS)


def pressure(data: Fields) -> ScalarSeries:
    """Read VehicleAirData."""
    pascals = data["baro_pressure_pa"].astype(float)
    return ScalarSeries(stamps(data), pascals, unknown(len(pascals)))


def _vector(data: Fields, name: str) -> Any:
    return forward_left_up(data, *(f"{name}[{axis}]" for axis in range(3)))


def stamps(data: Fields) -> Stamps:
    """Return the time of measurement where the topic has it, else that of publication."""
    published = autopilot.from_microseconds(data["timestamp"])
    sampled = autopilot.from_microseconds(data.get("timestamp_sample", data["timestamp"]))
    return np.where((sampled > 0) & (np.abs(published - sampled) < NS_PER_S), sampled, published)


def gnss(data: Fields) -> dict[str, Any]:
    """Read SensorGps into the fields of a Recording."""
    stamp_ns, status = stamps(data), autopilot.nav_status(data["fix_type"])
    if "latitude_deg" in data:
        lat, lon = data["latitude_deg"].copy(), data["longitude_deg"].copy()
        ellipsoidal, above_sea = data["altitude_ellipsoid_m"], data["altitude_msl_m"]
    else:  # older versions count in 1e-7 degrees and millimetres
        lat, lon = data["lat"] / 1e7, data["lon"] / 1e7
        ellipsoidal, above_sea = data.get("alt_ellipsoid", data["alt"]) / 1e3, data["alt"] / 1e3
    flat = data["fix_type"] == TWO_DIMENSIONAL
    alt = np.where(flat, np.nan, ellipsoidal if ellipsoidal.any() else above_sea)
    std = stated(np.column_stack([data["eph"], data["eph"], data["epv"]]))
    enu = np.column_stack([data["vel_e_m_s"], data["vel_n_m_s"], -data["vel_d_m_s"]]).astype(float)
    # Despite its name, s_variance_m_s is an accuracy in m/s.
    velocity = VelocitySeries(stamp_ns, enu, stated(np.outer(data["s_variance_m_s"], np.ones(3))))
    heading = data.get("heading", unknown(len(stamp_ns))).astype(float)
    return {
        "fixes": FixSeries(stamp_ns, lat, lon, alt, std, status),
        "gnss_velocity": velocity[(status >= 0) & (data["vel_ned_valid"] != 0)],
        # Simulators leave the heading at zero instead of NaN.
        "heading": autopilot.heading_series(stamp_ns, np.where(heading == 0, np.nan, heading)),
    }
