"""imu-cal-nav node: `ros2 run` for machines without ros2cli."""

import argparse
from contextlib import suppress

from imu_cal_nav.cli.ros_options import add_ros_arguments, prepare_ros
from imu_cal_nav.nodes.graph import NODES, node_type

EXAMPLE = "imu-cal-nav node fusion --ros-args -p vehicle:=car -r gps/fix:=/ublox/fix"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("node", choices=NODES, help="the node to run")
    add_ros_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Run the node until Ctrl-C or SIGTERM."""
    with suppress(KeyboardInterrupt):
        ros_args = prepare_ros(args)
        from imu_cal_nav.nodes.common.process import Process

        with Process(ros_args) as process:
            process.add(node_type(args.node)(process))
            process.spin()
    return 0
