"""imu-cal-nav fuse: a recording in, a trajectory out."""

import argparse
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

from imu_cal_nav.cli.fusion_options import add_fusion_arguments, fusion_inputs
from imu_cal_nav.cli.output import add_json_argument, print_json, print_notes, printable
from imu_cal_nav.cli.recording_options import add_recording_arguments, read_options
from imu_cal_nav.core.files import check_outputs
from imu_cal_nav.core.progress import Progress
from imu_cal_nav.recordings.options import TRAJECTORY_FORMATS

if TYPE_CHECKING:
    from imu_cal_nav.core.samples import Trajectory
    from imu_cal_nav.navigation.status import Status

EXAMPLE = "imu-cal-nav fuse imu.csv gnss.csv --vehicle car -o track.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("recording", nargs="+", help="a bag, a log, or the tables of one run")
    parser.add_argument(
        "-o", "--output", required=True, help=".csv, .tum, .geojson, .mcap, .db3 or a bag's folder"
    )
    parser.add_argument(
        "--format", choices=TRAJECTORY_FORMATS, help="default: by the output's name"
    )
    add_fusion_arguments(parser)
    parser.add_argument("--smooth", action="store_true", help="also use later data, for mapping")
    parser.add_argument("--report", metavar="FILE", help="write a self-contained HTML report")
    add_json_argument(parser)
    add_recording_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Fuse, write, and say how it went."""
    from imu_cal_nav.navigation.offline.replay import fuse
    from imu_cal_nav.recordings.reader import open_recording
    from imu_cal_nav.recordings.writer import write_trajectory

    check_outputs(
        [args.output, args.report], [*args.recording, args.profile, args.params], bags=True
    )
    settings, profile = fusion_inputs(args)
    recording = open_recording(args.recording, read_options(args))
    fusion = fuse(recording, settings, profile, args.smooth)
    report = None
    if args.report:
        from imu_cal_nav.evaluation.reports.fuse import FuseReport

        report = FuseReport(recording, settings)

    def chunks() -> Iterator["Trajectory"]:
        with Progress("fusing", recording.imu_count_hint) as progress:
            for chunk in fusion.chunks():
                progress.advance(len(chunk))
                if report:
                    report.add(chunk)
                yield chunk

    rows = write_trajectory(args.output, chunks(), args.format)
    if report:
        report.write(args.report, fusion)
    notes = [*recording.notes, *fusion.notes]
    print_notes(notes)
    if args.json:
        print_json({"output": args.output, "rows": rows, **asdict(fusion.status), "notes": notes})
    elif args.output != "/dev/stdout":
        print(f"{rows:,} estimates written to {printable(args.output)}")
        _print_status(fusion.status)
    return 0


def _print_status(status: "Status") -> None:
    print(f"ended {status.mode}, after {status.resets} reset(s)")
    for name, aid in status.aids.items():
        print(f"  {name:<20} {aid.fused:>9,} fused {aid.rejected:>7,} rejected")
    for name, found in status.estimated.items():
        pairs = zip(found.value, found.std, strict=True)
        print(f"  {name:<20} " + ", ".join(f"{value:.3f} ± {std:.3f}" for value, std in pairs))
