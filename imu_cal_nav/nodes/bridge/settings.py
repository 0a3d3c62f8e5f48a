"""The bridge node's parameters and topics."""

import re
from dataclasses import dataclass

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import setting
from imu_cal_nav.nodes.graph import Interface
from imu_cal_nav.protocols.settings import DeviceSettings

INTERFACES = (
    Interface("out", "imu/data_raw", "sensor_msgs/Imu", "Samples in SI, without orientation."),
    Interface("out", "imu/temperature", "sensor_msgs/Temperature", "The IMU's temperature."),
    Interface("out", "imu/mag", "sensor_msgs/MagneticField", "Magnetic field in the IMU's frame."),
    Interface("out", "imu/pressure", "sensor_msgs/FluidPressure", "Air pressure."),
    Interface("out", "gps/fix", "sensor_msgs/NavSatFix", "Fixes, with ellipsoidal height."),
    Interface(
        "out",
        "gps/vel",
        "geometry_msgs/TwistWithCovarianceStamped",
        "GNSS velocity east, north and up. An unknown up is 0 with variance 1e6.",
    ),
    Interface(
        "out",
        "gps/heading",
        "geometry_msgs/QuaternionStamped",
        "Dual-antenna heading, as yaw from east.",
    ),
    Interface(
        "in",
        "rtcm",
        "rtcm_msgs/Message or mavros_msgs/RTCM",
        "Corrections for an NMEA or UBX receiver, or a MAVLink autopilot.",
    ),
)
DEFAULT_FRAME = "imu_link"
PX4_FRAME = "base_link"  # PX4 has turned its sensors to the vehicle's axes


@dataclass(frozen=True, kw_only=True)
class BridgeSettings(DeviceSettings):
    """Where the device is, and how its messages are stamped and labelled."""

    port: str = setting(
        str,
        "",
        "A serial port, a capture file, tcp://HOST:PORT, tcp-listen://[HOST]:PORT, "
        "udp://[HOST]:PORT, topic:NAME, or px4:/fmu for PX4's topics. Listening without a HOST is "
        "on loopback.",
    )
    baud: int = setting(int, 115200, "Speed of a serial port.", unit="bit/s", low=50, high=2e7)
    stamps: str = setting(
        str,
        "auto",
        "Time scale of the stamps. host follows the device's clock on to the host's; gnss uses "
        "GNSS time when known; auto does so if the host agrees, and keeps a topic's stamps.",
        choices=("auto", "gnss", "host", "arrival"),
    )
    latency: float = setting(
        float,
        0.0,
        "Least time from a sample to its arrival, taken off stamps that are not on GNSS time.",
        unit="s",
        low=-4e9,
        high=4e9,
    )
    frame_id: str | None = setting(
        str,
        None,
        f"Frame of the IMU. Not set: {DEFAULT_FRAME}, a topic's own, or {PX4_FRAME} for PX4's.",
    )
    gnss_frame_id: str = setting(str, "gps_link", "Frame of the antenna.")
    gyro_std: float | None = setting(
        float,
        None,
        "Noise of one gyro sample, for the covariance. Not set: unknown, or a topic's own.",
        unit="rad/s",
        low=1e-12,
        high=100.0,
    )
    accel_std: float | None = setting(
        float, None, "Likewise for the accelerometer.", unit="m/s²", low=1e-12, high=1000.0
    )
    listen_only: bool = setting(
        bool, False, "Send the device nothing: no heartbeat, no request and no corrections."
    )
    request_rate: float = setting(
        float,
        50.0,
        "IMU rate to ask of a MAVLink autopilot that sends less.",
        unit="Hz",
        low=1.0,
        high=1000.0,
    )
    topic_suffix: str = setting(
        str,
        "",
        "_2 for a second device of a kind. It ends the names of the topics and of unset frames.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"\w*", self.topic_suffix, re.ASCII):
            raise InputError(f"topic_suffix must be such as _2, not {self.topic_suffix!r}")
