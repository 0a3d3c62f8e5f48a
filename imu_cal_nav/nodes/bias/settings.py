"""The bias estimator's parameters and interfaces."""

from dataclasses import dataclass

from imu_cal_nav.core.settings import setting
from imu_cal_nav.nodes.graph import Interface
from imu_cal_nav.noise.bias.settings import BiasSettings

_MOTION = (
    "nav_msgs/Odometry or geometry_msgs/TwistStamped or geometry_msgs/TwistWithCovarianceStamped"
)

INTERFACES = (
    Interface("in", "imu/data_calibrated", "sensor_msgs/Imu", "The samples."),
    Interface("in", "wheel/odometry", _MOTION, "Optional. Any motion forbids rest."),
    Interface(
        "in",
        "cmd_vel",
        "geometry_msgs/Twist or geometry_msgs/TwistStamped",
        "Optional. Any commanded motion forbids rest.",
    ),
    Interface("out", "imu/data_unbiased", "sensor_msgs/Imu", "Each sample less the bias."),
    Interface(
        "out",
        "imu/bias",
        "sensor_msgs/Imu",
        "The biases as angular_velocity and linear_acceleration, with their covariances.",
    ),
    Interface(
        "service",
        "~/relearn",
        "std_srvs/Trigger",
        "Take the next steady readings as rest, even if they look like a turn.",
    ),
)


@dataclass(frozen=True, kw_only=True)
class BiasEstimatorSettings(BiasSettings):
    """The filter's settings, and its noise model."""

    profile: str = setting(
        str, "", "The profile whose noise tunes the filter. Empty: consumer MEMS."
    )
