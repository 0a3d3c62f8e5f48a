"""imu-cal-nav migrate: robot_localization's parameter file in, ours out."""

import argparse
import shlex
from dataclasses import asdict

from imu_cal_nav.cli.output import add_json_argument, print_json, printable
from imu_cal_nav.core.files import check_outputs

EXAMPLE = "imu-cal-nav migrate dual_ekf_navsat.yaml -o robot.yaml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("file", help="with the sections of the filters and of navsat_transform")
    parser.add_argument("-o", "--output", required=True, help="the parameter file to write")
    add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Write the file, and print the launch line and what was left out."""
    from imu_cal_nav.core.params_file import write_node_parameters
    from imu_cal_nav.nodes.fusion.migration import migrate

    check_outputs([args.output], [args.file])
    result = migrate(args.file)
    write_node_parameters(args.output, "fusion", result.parameters)
    if args.json:
        print_json(asdict(result))
        return 0
    words = [f"{k}:={v}" for k, v in ({"params_file": args.output} | result.arguments).items()]
    print(printable(f"ros2 launch imu_cal_nav ground.launch.py {shlex.join(words)}"))
    print("vehicle: car is assumed; set omni if the robot can move sideways")
    for text in result.notes:
        print(printable(text))
    for text in result.left_out:
        print(f"not carried over: {printable(text)}")
    return 0
