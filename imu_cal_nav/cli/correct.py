"""imu-cal-nav correct: apply a profile to a recording, or only convert it."""

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING

from imu_cal_nav.cli.output import add_json_argument, print_json, print_notes, printable
from imu_cal_nav.cli.recording_options import add_recording_arguments, read_options
from imu_cal_nav.core.files import check_outputs
from imu_cal_nav.core.progress import Progress

if TYPE_CHECKING:
    from imu_cal_nav.core.samples import ImuSeries

EXAMPLE = "imu-cal-nav correct drive.csv --profile imu.yaml -o calibrated.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "recording",
        nargs="+",
        metavar="RECORDING",
        help="a table, bag or log; or one table for each sensor",
    )
    parser.add_argument("--profile", metavar="YAML", help="without it, values are only converted")
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="CSV",
        help="t,gx,gy,gz,ax,ay,az[,temperature] in SI",
    )
    add_json_argument(parser)
    add_recording_arguments(parser, aids=False)


def run(args: argparse.Namespace) -> int:
    """Write the corrected table, in bounded memory."""
    from imu_cal_nav.calibration.correction import Correction
    from imu_cal_nav.profile.file import load_profile
    from imu_cal_nav.recordings.reader import open_recording
    from imu_cal_nav.recordings.writer import write_imu

    check_outputs([args.output], [*args.recording, args.profile], bags=True)
    correction = Correction(load_profile(args.profile) if args.profile else None)
    recording = open_recording(args.recording, read_options(args), aids=False)

    def chunks() -> Iterator["ImuSeries"]:
        with Progress("correcting", recording.imu_count_hint) as progress:
            for chunk in recording.imu_chunks():
                yield correction.apply(chunk)
                progress.advance(len(chunk))

    write_imu(args.output, chunks())
    notes = list(dict.fromkeys([*recording.notes, *correction.notes()]))
    print_notes(notes)
    if args.json:
        result = {"samples": correction.samples, "corrected": correction.triads}
        print_json(result | {"output": args.output, "notes": notes})
    elif args.output != "/dev/stdout":
        print(printable(f"Wrote {correction.samples:,} samples to {args.output}"))
    return 0
