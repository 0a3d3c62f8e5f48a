"""Reproduce the papers' outage experiments on simulated drives. docs/papers.md has the results."""

import argparse
from collections.abc import Sequence

import numpy as np

from benchmarks import papers_autoregressive, papers_grades, papers_han_wang
from imu_cal_nav.cli.recording_options import add_recording_arguments, read_options
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.recordings.reader import open_recording

RUNS = {"han-wang": 100, "autoregressive": 20, "grades": 20}


def _noise_at_rest(args: argparse.Namespace) -> Floats:
    if not args.at_rest:
        return papers_autoregressive.simulated_noise(args.rest_seconds)
    imu = open_recording(args.at_rest, read_options(args), aids=False).imu()
    rate, needed_s = (len(imu) - 1) / imu.seconds()[-1], 2 * papers_autoregressive.DRIVE_S + 10
    if abs(rate / papers_autoregressive.RATE - 1) > 0.01 or imu.seconds()[-1] < needed_s:
        raise SystemExit(f"{args.at_rest}: give at least {needed_s:g} s at 100 Hz")
    return np.hstack([imu.gyro, imu.accel])


def main(argv: Sequence[str] | None = None) -> None:
    """Print a Markdown table for each experiment."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=RUNS, help="run one experiment")
    parser.add_argument("--runs", type=int, help=f"seeded drives (default: {RUNS})")
    parser.add_argument("--at-rest", metavar="RECORDING", help="real noise for autoregressive")
    parser.add_argument("--rest-seconds", type=float, default=10_000, help="of simulated noise")
    add_recording_arguments(parser, aids=False)
    args = parser.parse_args(argv)
    experiments = {
        "han-wang": papers_han_wang.report,
        "autoregressive": lambda runs: papers_autoregressive.report(_noise_at_rest(args), runs),
        "grades": papers_grades.report,
    }
    for name in [args.only] if args.only else RUNS:
        experiments[name](args.runs or RUNS[name])


if __name__ == "__main__":
    main()
