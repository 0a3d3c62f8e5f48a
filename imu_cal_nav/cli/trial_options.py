"""The options that evaluate, tune, simulate and demo share."""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

from imu_cal_nav.cli.fusion_options import add_fusion_arguments

if TYPE_CHECKING:
    from imu_cal_nav.evaluation.trials.workers import Workers


def bounded(kind: type, low: float, high: float) -> Callable[[str], Any]:
    """Return an argparse type for a number within limits."""

    def number(text: str) -> Any:
        value = kind(text)
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"must be from {low:g} to {high:g}, not {text}")
        return value

    return number


outage_seconds = bounded(float, 1, 86_400)


def add_seed_argument(parser: argparse.ArgumentParser) -> None:
    """Add --seed."""
    parser.add_argument(
        "--seed",
        type=bounded(int, 0, 2**63),
        default=0,
        metavar="N",
        help="chooses the journey and the sensors' errors (default: 0)",
    )


def add_trial_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the recordings, the filter's settings, and where to run."""
    parser.add_argument(
        "recordings",
        nargs="+",
        metavar="RECORDING",
        help="bags, logs, folders, or tables as imu1.csv gnss1.csv imu2.csv gnss2.csv",
    )
    add_fusion_arguments(parser)
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=bounded(int, 1, 1024), metavar="N", help="cores to use (default: all)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run the trials on a Dask cluster")


def open_workers(args: argparse.Namespace) -> AbstractContextManager["Workers"]:
    """Connect to the cluster, or use this machine."""
    from imu_cal_nav.evaluation.trials.workers import on_cluster, on_cores

    return (
        nullcontext(on_cores(args.jobs)) if args.scheduler is None else on_cluster(args.scheduler)
    )
