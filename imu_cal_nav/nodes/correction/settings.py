"""The correction node's parameters, topics and services. Nothing here needs ROS."""

from dataclasses import dataclass

from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.nodes.graph import Interface

INTERFACES = (
    Interface("in", "imu/data_raw", "sensor_msgs/Imu", "Raw samples, in the profile's raw units."),
    Interface("in", "imu/temperature", "sensor_msgs/Temperature", "Optional; the latest is used."),
    Interface(
        "out",
        "imu/data_calibrated",
        "sensor_msgs/Imu",
        "Corrected samples with the same stamp and frame, and covariances from the profile.",
    ),
    Interface("in", "imu/mag", "sensor_msgs/MagneticField", "If the profile has a magnetometer."),
    Interface(
        "out",
        "imu/mag_calibrated",
        "sensor_msgs/MagneticField",
        "That field without hard and soft iron, in the IMU's axes, with the same stamp and frame.",
    ),
    Interface(
        "service",
        "~/reload",
        "std_srvs/Trigger",
        "Read the profile again. A bad one is refused and the old one stays.",
    ),
)


@dataclass(frozen=True, kw_only=True)
class CorrectionSettings(Settings):
    """Parameters of the correction node."""

    profile: str = setting(
        str, "", "The IMU's profile; without one, samples pass unchanged. Setting it reloads."
    )
