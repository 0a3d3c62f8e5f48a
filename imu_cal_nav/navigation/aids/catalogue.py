"""The list of aids, whose kernels (core.jit) run in this order within a tick."""

import importlib

from imu_cal_nav.core.channels import Channel, Topic
from imu_cal_nav.navigation.aids.declaration import Aid

_MODULES = (
    "gnss_position",
    "gnss_height",
    "gnss_velocity",
    "wheel_speed",
    "wheel_yaw_rate",
    "wheel_side_speed",
    "odometry",
    "map_position",
    "map_yaw",
    "heading",
    "imu_orientation",
    "magnetometer",
    "barometer",
    "heading_hint",
    "rest",
    "zero_rate",
    "no_sideslip",
    "rotor_drag",
    "fixed_wing",
    "afloat",
    "bounded_climb",
)

AIDS: tuple[Aid, ...] = tuple(
    importlib.import_module(f"{__package__}.{module}").AID for module in _MODULES
)
FIX_AID = _MODULES.index("gnss_position")
CHANNELS: tuple[Channel, ...] = tuple(dict.fromkeys(aid.channel for aid in AIDS if aid.channel))
# Each device's topic, with the channels that it carries.
TOPICS: dict[Topic, tuple[Channel, ...]] = {
    topic: tuple(channel for channel in CHANNELS if channel.topic == topic)
    for topic in (channel.topic for channel in CHANNELS)
}
