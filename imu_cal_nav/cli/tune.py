"""imu-cal-nav tune"""

import argparse
import os
from dataclasses import asdict
from typing import TYPE_CHECKING

from imu_cal_nav.cli import trial_options
from imu_cal_nav.cli.fusion_options import fusion_inputs
from imu_cal_nav.cli.output import add_json_argument, print_json, print_notes, printable
from imu_cal_nav.cli.recording_options import add_recording_arguments, read_options
from imu_cal_nav.core.files import check_outputs

if TYPE_CHECKING:
    from imu_cal_nav.evaluation.tuning.tune import Tuning

EXAMPLE = "imu-cal-nav tune imu.csv gnss.csv --vehicle car -o params.yaml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    trial_options.add_trial_arguments(parser)
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="FILE.yaml",
        help="the parameter file to write, for the fusion node and fuse --params",
    )
    parser.add_argument(
        "--outage",
        type=trial_options.outage_seconds,
        metavar="SECONDS",
        help="the length of outage to tune for (default: 30 for a car, else 10)",
    )
    add_json_argument(parser)
    add_recording_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Fit, judge, and write the settings that won."""
    from imu_cal_nav.core.params_file import write_node_parameters
    from imu_cal_nav.evaluation.tuning.tune import tune
    from imu_cal_nav.recordings.reader import open_recordings

    check_outputs([args.output], [*args.recordings, args.profile])
    settings, profile = fusion_inputs(args)
    recordings = open_recordings(args.recordings, read_options(args))
    with trial_options.open_workers(args) as workers:
        tuning = tune(recordings, settings, profile, workers, args.outage)
    values = {"vehicle": settings.vehicle, **tuning.changes}
    if args.profile:  # the noise levels are factors on its model
        values["profile"] = os.path.abspath(args.profile)
    write_node_parameters(args.output, "fusion", values, base=args.params)
    print_notes(tuning.notes)
    if args.json:
        print_json({**asdict(tuning), "output": args.output})
    else:
        print(_described(tuning, "the given settings" if args.params else "the defaults"))
        print(f"Wrote {printable(args.output)}")
    return 0


def _described(tuning: "Tuning", start: str) -> str:
    from imu_cal_nav.evaluation.reports.fuse import describe_estimate
    from imu_cal_nav.evaluation.reports.tables import score_table
    from imu_cal_nav.evaluation.tuning.tune import GEOMETRY, GEOMETRY_AND_NOISE, START

    lines = ["Fitted on the first part of each recording"]
    lines += [f"  {name}: {describe_estimate(name, v)}" for name, v in tuning.measured.items()]
    lines += [f"  {name}: {value:g}" for name, value in tuning.noise.items()]
    names = {
        START: start,
        GEOMETRY: "the fitted geometry",
        GEOMETRY_AND_NOISE: "the fitted geometry and noise",
    }
    if GEOMETRY not in tuning.scores:
        names[GEOMETRY_AND_NOISE] = "the fitted noise"
    title = f"Horizontal error after {tuning.outage_s:g} s outages that were not fitted"
    scores = [(names[key].removeprefix("the "), asdict(s)) for key, s in tuning.scores.items()]
    lines += ["", score_table(title, "Settings", scores).text(), ""]
    if tuning.chosen == START:
        lines.append(f"Kept {start}: nothing beat them by more than chance")
    elif tuning.scores[tuning.chosen].rms_m < tuning.scores[START].rms_m:
        lines.append(f"Chose {names[tuning.chosen]}")
    else:
        lines.append(f"Chose {names[tuning.chosen]}: it ties on drift, and unseen data confirms it")
    return "\n".join(lines + [f"  {name}: {value}" for name, value in tuning.changes.items()])
