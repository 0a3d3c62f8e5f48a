"""An IMU on the bench: correction, bias estimation and a recording for Allan analysis.

ros2 launch imu_cal_nav bench.launch.py port:=/dev/ttyUSB0
"""

from imu_cal_nav.nodes.launch.actions import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(__file__)
