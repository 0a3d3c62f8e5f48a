"""What the commands that start ROS nodes share."""

import argparse
import signal

from imu_cal_nav.core.errors import require


def add_ros_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --ros-args, which takes the rest of the command line."""
    parser.add_argument(
        "--ros-args",
        nargs=argparse.REMAINDER,
        default=[],
        help="the rest goes to ROS: -p NAME:=VALUE, -r FROM:=TO, --params-file FILE",
    )


def prepare_ros(args: argparse.Namespace) -> list[str]:
    """Check that ROS is installed, and return the arguments for a `Process`."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as Ctrl-C, also while importing
    require("rclpy", "without a sourced ROS 2, this command", "imu_cal_nav[ros]")
    return ["--ros-args", *args.ros_args]
