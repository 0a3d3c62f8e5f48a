"""An air vehicle: correction and fusion in one process, on mavros's topics or PX4's own.

ros2 launch imu_cal_nav air.launch.py vehicle:=plane profile:=imu.yaml
ros2 launch imu_cal_nav air.launch.py autopilot:=px4
"""

from imu_cal_nav.nodes.launch.actions import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(__file__)
