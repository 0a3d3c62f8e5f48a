"""The imu-cal-nav command. Only the chosen subcommand is imported, so that --help is quick."""

import argparse
import atexit
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from imu_cal_nav import __version__
from imu_cal_nav.cli.output import printable
from imu_cal_nav.cli.terminal import spell_out_missing_characters
from imu_cal_nav.core.errors import ImuCalNavError

# Each names a module here with EXAMPLE, add_arguments(parser) and run(args) -> exit status.
COMMANDS = {
    "fuse": "fuse an IMU and GNSS recording into a trajectory",
    "evaluate": "measure drift and consistency by withholding fixes",
    "tune": "fit the fusion settings to your own recordings",
    "doctor": "check a recording or live topics and print the settings that mend them",
    "calibrate": "find scale, misalignment, bias and temperature terms",
    "correct": "apply a profile to a recording, or convert it to the standard table",
    "allan": "measure the noise of an IMU at rest",
    "bias": "estimate biases at rest and remove them from a recording",
    "profile": "show, import, export or make a profile",
    "decode": "turn a capture of a device's bytes into the standard tables",
    "simulate": "make a recording with known truth",
    "demo": "simulate a drive with an outage, fuse it and plot the error",
    "migrate": "turn a robot_localization parameter file into ours",
    "compile": "compile the filter ahead of its first use, as for a robot's image",
    "node": "run one ROS 2 node",
    "run": "run several ROS 2 nodes in one process",
    "play": "publish a recording on ROS 2 topics with /clock",
}
BAD_INPUT = 2
INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: error: {printable(message)} (see --help)\n")


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="imu-cal-nav",
        description="From a raw IMU to a position that can be trusted when GNSS drops out.",
        epilog="example: imu-cal-nav fuse imu.csv gnss.csv --vehicle car -o track.csv",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        if name == chosen:
            module = importlib.import_module(f"imu_cal_nav.cli.{name}")
            module.add_arguments(command)
            command.epilog = f"example:\n  {module.EXAMPLE}"
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status."""
    # The matrices are small, so BLAS threads only add latency. numpy reads this as it loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None:
        # Loading numba makes many objects and no garbage; collecting would take a tenth of a run.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    spell_out_missing_characters()
    words = list(sys.argv[1:] if argv is None else argv)
    chosen = words[0] if words else None
    if chosen in ("node", "run"):
        # The live filter uses little of its large arrays. In huge pages all of them would be
        # resident, which is over 100 MB more. numpy reads this as it loads, too.
        os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    args = _parser(chosen).parse_args(words)
    try:
        return int(args.run(args))
    except ImuCalNavError as error:
        message = str(error)
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        message = f"{place}{error.strerror or error}"
    except KeyboardInterrupt:
        return INTERRUPTED
    print(f"imu-cal-nav {args.command}: error: {printable(message)}", file=sys.stderr)
    return BAD_INPUT
