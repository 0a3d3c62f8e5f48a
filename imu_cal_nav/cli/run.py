"""imu-cal-nav run: several nodes in one process, which pass IMU samples in memory."""

import argparse
from contextlib import suppress

from imu_cal_nav.cli.output import add_json_argument, print_json
from imu_cal_nav.cli.ros_options import add_ros_arguments, prepare_ros
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.nodes.graph import NODES, in_order, kind_of, node_type, nodes_in, parameters_in

EXAMPLE = "imu-cal-nav run --params vehicle.yaml --profile imu.yaml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("--params", metavar="FILE", help="a ROS parameter file")
    parser.add_argument(
        "--nodes",
        nargs="+",
        metavar="NODE",
        help=f"any of {', '.join(NODES)}, or a further bridge by its section's name "
        "(default: those with a section in the file)",
    )
    parser.add_argument(
        "--profile", metavar="FILE", help="the profile for every node that uses one"
    )
    parser.add_argument("--defaults", metavar="FILE", help="a parameter file beneath --params")
    add_json_argument(parser)
    add_ros_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Run the nodes until Ctrl-C or SIGTERM. The JSON result counts what each has received."""
    kinds = in_order(args.nodes or (nodes_in(args.params) if args.params else ()))
    if not kinds:
        place = f"{args.params}: no section names a node; " if args.params else ""
        raise InputError(f"{place}give --nodes, or --params with sections such as /**/fusion")
    profile = {"profile": args.profile} if args.profile else {}
    files = [path for path in (args.defaults, args.params) if path]
    defaults = {
        name: {key: value for path in files for key, value in parameters_in(path, name).items()}
        | profile
        for name in kinds
    }
    with suppress(KeyboardInterrupt):
        ros_args = prepare_ros(args)
        from imu_cal_nav.nodes.common.process import Process

        with Process(ros_args) as process:
            process.defaults = defaults
            for name in kinds:
                process.add(node_type(kind_of(name))(process, name))
            process.spin()
        if args.json:
            received = [node.received() for node in process.nodes]
            print_json({"received": dict(zip(kinds, received, strict=True))})
    return 0
