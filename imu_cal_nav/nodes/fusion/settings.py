"""The fusion node's parameters: those of the engine, with frames, datum and outputs."""

from dataclasses import dataclass
from typing import Any

from imu_cal_nav.core.channels import Channel, Topic
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import setting
from imu_cal_nav.navigation.aids.catalogue import TOPICS
from imu_cal_nav.navigation.frames.utm import Zone
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.nodes.graph import Interface

TF_MODES = ("auto", "full", "map_to_odom", "none", "odom")


def _rate(default: float, description: str) -> Any:
    return setting(float, default, description, unit="Hz", low=0.0, high=10_000.0)


@dataclass(frozen=True, kw_only=True)
class FusionNodeSettings(FusionSettings):
    """Offline commands read the same parameter file, so this needs no ROS."""

    profile: str = setting(
        str, "", "The IMU's profile, for its noise model. Empty: a typical MEMS."
    )
    map_frame: str = setting(str, "map", "The frame that is fixed to the Earth at the datum.")
    odom_frame: str = setting(str, "odom", "The frame that drifts but never jumps.")
    base_link_frame: str = setting(str, "base_link", "The vehicle's frame: x forward, z up.")
    tf_mode: str = setting(
        str,
        "auto",
        "full is map → odom → base_link; map_to_odom sits on another node's odometry; auto is "
        "full until another node is heard to publish odom → base_link; odom is that link "
        "alone, under another node's map → odom.",
        choices=TF_MODES,
    )
    tf_rate: float = _rate(50.0, "Highest rate of /tf; 0 is every IMU sample.")
    tf_time_offset: float = setting(
        float, 0.0, "Added to the stamps on /tf.", unit="s", low=0.0, high=10.0
    )
    output_rate: float = _rate(0.0, "Highest rate of the other outputs; 0 is every IMU sample.")
    planar: bool = setting(bool, False, "Publish odometry and TF with zero height, roll and pitch.")
    wait_for_datum: bool = setting(
        bool, False, "Publish nothing in the map frame until a datum is given."
    )
    state_file: str = setting(
        str, "", "Where to keep what is learnt, and the last pose, for a restart. Empty: nowhere."
    )
    state_save_period: float = setting(
        float, 10.0, "Longest time between two saves of that file.", unit="s", low=1.0, high=3600.0
    )
    imu_2_profile: str = setting(
        str, "", "The second IMU's profile. This node applies its calibration too."
    )
    utm_frame: str = setting(
        str, "", "The name of a UTM frame to tie to the map on /tf_static, as utm. Empty: none."
    )
    utm_frame_as_parent: bool = setting(bool, False, "Publish utm → map rather than map → utm.")
    utm_zone: str = setting(str, "", "Its zone and hemisphere, as 32N. Empty: that of the datum.")

    def __post_init__(self) -> None:
        super().__post_init__()
        frames = (self.map_frame, self.odom_frame, self.base_link_frame)
        if len(set(frames)) < len(frames) or any(frame[:1] in ("", "/") for frame in frames):
            raise InputError(
                "map_frame, odom_frame and base_link_frame must be three different names "
                f"without a leading slash, not {frames!r}"
            )
        if self.utm_frame in frames or self.utm_frame.startswith("/"):
            raise InputError(
                f"utm_frame must be a new name without a leading slash, not {self.utm_frame!r}"
            )
        if self.utm_zone:
            Zone.parse(self.utm_zone)


def _aid_interface(topic: Topic, channels: tuple[Channel, ...]) -> Interface:
    types = dict.fromkeys(message.type for channel in channels for message in channel.messages)
    if topic.option == "fix":
        types["gps_msgs/GPSFix"] = None
    return Interface(
        "in", topic.name, " or ".join(types), " ".join(c.description for c in channels)
    )


INTERFACES = (
    Interface("in", "imu/data_calibrated", "sensor_msgs/Imu", "Rates and specific force."),
    *(_aid_interface(*item) for item in TOPICS.items()),
    Interface(
        "in",
        "imu/temperature",
        "sensor_msgs/Temperature",
        "Chooses the noise model, if the profile has several.",
    ),
    Interface("in", "imu/data_raw_2", "sensor_msgs/Imu", "A second IMU, with extra_sources."),
    Interface("in", "imu/temperature_2", "sensor_msgs/Temperature", "Its temperature."),
    Interface(
        "in",
        "initialpose",
        "geometry_msgs/PoseWithCovarianceStamped",
        "Sets the heading, and without a fix the position too, as from RViz's 2D Pose Estimate.",
    ),
    Interface("in", "set_pose", "geometry_msgs/PoseWithCovarianceStamped", "The same."),
    Interface(
        "in",
        "/tf_static",
        "tf2_msgs/TFMessage",
        "Mounting and lever arm, where not set. With utm_frame, it is written too.",
    ),
    Interface("in", "/tf", "tf2_msgs/TFMessage", "Another node's odom → base_link or map → odom."),
    Interface("out", "odometry/filtered", "nav_msgs/Odometry", "base_link in the map frame."),
    Interface("out", "odometry/local", "nav_msgs/Odometry", "base_link in the odom frame."),
    Interface(
        "out", "gps/filtered", "sensor_msgs/NavSatFix", "base_link on Earth; status -1 when lost."
    ),
    Interface(
        "out",
        "imu/data",
        "sensor_msgs/Imu",
        "Orientation in east, north, up, and rates and force less their biases, in base_link.",
    ),
    Interface("out", "/tf", "tf2_msgs/TFMessage", "See tf_mode."),
    Interface("service", "~/reset", "std_srvs/Trigger", "Start afresh; keep the datum and odom."),
    Interface("service", "set_pose", "robot_localization/SetPose", "As the topic."),
    Interface("service", "datum", "robot_localization/SetDatum", "Move the map's origin."),
    Interface(
        "service",
        "fromLL",
        "robot_localization/FromLL",
        "Latitude and longitude to the map frame. Offered once there is a datum.",
    ),
    Interface("service", "fromLLArray", "robot_localization/FromLLArray", "The same for a list."),
    Interface("service", "toLL", "robot_localization/ToLL", "The inverse of fromLL."),
)
