"""A recording through correction and fusion, under simulated time.

ros2 launch imu_cal_nav replay.launch.py bag:=drive_01 vehicle:=car speed:=5
"""

from imu_cal_nav.nodes.launch.actions import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(__file__)
