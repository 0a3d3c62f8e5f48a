"""A wheeled robot: correction and fusion in one process, with TF for Nav2.

ros2 launch imu_cal_nav ground.launch.py imu_topic:=/imu/data_raw fix_topic:=/ublox/fix
"""

from imu_cal_nav.nodes.launch.actions import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(__file__)
