"""The fusion node alone, on an IMU that is already calibrated.

ros2 launch imu_cal_nav fusion.launch.py imu_topic:=/xsens/imu vehicle:=car
"""

from imu_cal_nav.nodes.launch.actions import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(__file__)
