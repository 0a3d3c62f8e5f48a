"""How to read a device: parameters of the bridge node, and options of `decode`."""

from dataclasses import dataclass
from typing import Any

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.protocols.axes import UNCHANGED, AxisMap
from imu_cal_nav.protocols.columns import parse_columns

PROTOCOLS = ("text", "vectornav", "xsens", "mip", "3dm-gx2", "witmotion", "mavlink", "nmea", "ubx")
NS_PER_TIME_UNIT = {"s": 1_000_000_000, "ms": 1_000_000, "us": 1000, "ns": 1}


def _own_axes(sensor: str) -> Any:
    return setting(str, None, f"As axes, for the {sensor} alone. Not set: axes.")


def _scale(sensor: str) -> Any:
    text = f"For raw counts in text or a topic: {sensor}_unit per count."
    return setting(float, 1.0, text, low=1e-15, high=1e6)


def _zero(sensor: str) -> Any:
    text = f"For unsigned counts in text or a topic: the count at which the {sensor} reads zero."
    return setting(float, 0.0, text, low=-1e12, high=1e12)


@dataclass(frozen=True, kw_only=True)
class DeviceSettings(Settings):
    """The protocol, units and axes of a device."""

    protocol: str = setting(
        str, "auto", "The device's protocol; auto recognises it.", choices=("auto", *PROTOCOLS)
    )
    columns: str | None = setting(
        str,
        None,
        "The numbers on a line of text, in order, from t, count, pps, gx, gy, gz, ax, ay, az, mx, "
        "my, mz, temperature and _ (ignored). Not set: from the device's header or labels.",
    )
    time_unit: str = setting(
        str, "s", "Unit of the t and pps columns.", choices=tuple(NS_PER_TIME_UNIT)
    )
    gyro_unit: str = setting(
        str,
        "rad/s",
        "Unit of the gyro in text or a topic; rad and deg are angles per sample.",
        choices=("rad/s", "deg/s", "mrad/s", "mdeg/s", "rad", "deg"),
    )
    accel_unit: str = setting(
        str,
        "m/s2",
        "Unit of the accelerometer in text or a topic; m/s and g*s are velocities per sample.",
        choices=("m/s2", "g", "mg", "ft/s2", "m/s", "g*s"),
    )
    gyro_scale: float = _scale("gyro")
    accel_scale: float = _scale("accel")
    gyro_zero: float = _zero("gyro")
    accel_zero: float = _zero("accelerometer")
    mag_scale: float | None = setting(
        float,
        None,
        "Magnetic field per unit, where the protocol has no fixed unit. Not set: 1e-6 for text, "
        "5e-5 for xsens, and for witmotion that of its chip if it says, else 1.5e-7.",
        unit="T",
        low=1e-15,
        high=1.0,
    )
    axes: str = setting(
        str,
        UNCHANGED,
        "The device's axes that become x, y and z: x,-y,-z turns forward-right-down into "
        "forward-left-up.",
    )
    gyro_axes: str | None = _own_axes("gyro")
    accel_axes: str | None = _own_axes("accelerometer")
    mag_axes: str | None = _own_axes("magnetometer")
    rate: float | None = setting(
        float, None, "Sample rate of a device that sends no clock.", unit="Hz", low=0.01, high=1e5
    )
    geoid_separation: float | None = setting(
        float,
        None,
        "Height of sea level above the ellipsoid, for a receiver that does not send it.",
        unit="m",
        low=-120.0,
        high=120.0,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        AxisMap.parse("axes", self.axes)
        for sensor in ("gyro", "accel", "mag"):
            self.axis_map(sensor)
        if self.columns is not None:
            parse_columns(self.columns)
            if self.protocol not in ("auto", "text"):
                raise InputError(f"columns are for the text protocol, not {self.protocol}")

    def axis_map(self, sensor: str) -> AxisMap:
        """Return the map for "gyro", "accel" or "mag"."""
        own = getattr(self, f"{sensor}_axes")
        return AxisMap.parse(f"{sensor}_axes", self.axes if own is None else own)
