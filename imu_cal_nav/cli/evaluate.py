"""imu-cal-nav evaluate"""

import argparse

from imu_cal_nav.cli import trial_options
from imu_cal_nav.cli.fusion_options import fusion_inputs
from imu_cal_nav.cli.output import add_json_argument, print_json, print_notes, printable
from imu_cal_nav.cli.recording_options import add_recording_arguments, read_options
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.files import check_outputs

EXAMPLE = "imu-cal-nav evaluate imu.csv gnss.csv --vehicle car --report outages.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    trial_options.add_trial_arguments(parser)
    parser.add_argument(
        "--outage",
        type=trial_options.outage_seconds,
        nargs="+",
        action="extend",
        metavar="SECONDS",
        help="lengths of outage (default: those of 10 30 60 120 300 600 that fit)",
    )
    parser.add_argument(
        "--span",
        type=trial_options.bounded(float, 0, 1e8),
        nargs=2,
        metavar=("START", "END"),
        help="try outages only here, in seconds since the first IMU sample "
        "(default: from 30 s after the heading is found)",
    )
    parser.add_argument(
        "--truth",
        action="append",
        metavar="FILE",
        help="the true trajectory of base_link on the IMU's clock; once for each recording",
    )
    parser.add_argument("--report", metavar="FILE.html", help="write a page with figures")
    add_json_argument(parser)
    add_recording_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Withhold GNSS in windows and print the drift."""
    from imu_cal_nav.evaluation.reports.evaluate import write_report
    from imu_cal_nav.evaluation.reports.tables import summary_tables
    from imu_cal_nav.evaluation.trials.evaluate import evaluate
    from imu_cal_nav.recordings.reader import open_recordings, read_trajectory

    if args.span and args.span[0] >= args.span[1]:
        raise InputError("--span: START must be before END")
    if args.report:
        inputs = [*args.recordings, *(args.truth or ()), args.profile, args.params]
        check_outputs([args.report], inputs)
    settings, profile = fusion_inputs(args)
    recordings = open_recordings(args.recordings, read_options(args))
    if args.truth and len(args.truth) != len(recordings):
        raise InputError(
            f"--truth: {len(args.truth)} given for {len(recordings)} recordings; "
            "give one for each, in the same order"
        )
    truths = [read_trajectory(path) for path in args.truth or ()]
    with trial_options.open_workers(args) as workers:
        evaluation = evaluate(
            recordings,
            settings,
            profile,
            workers,
            durations_s=args.outage or (),
            span_s=args.span,
            truths=truths,
        )
    if args.report:
        write_report(args.report, evaluation)
    print_notes(evaluation.notes)
    summary = evaluation.summary()
    if args.json:
        print_json(summary)
        return 0
    blocks = []
    if len(recordings) > 1:
        for item in summary["recordings"]:
            blocks.append(f"{printable(item['name'])}\n{summary_tables(item)[0].text()}")
        blocks.append(f"All {len(recordings)} recordings")
    print("\n\n".join(blocks + [table.text() for table in summary_tables(summary)]))
    return 0
