"""imu-cal-nav correct: apply a profile to a recording, or only convert it."""

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING

from imu_cal_nav.cli.output import add_json_argument, print_json, print_notes, printable
from imu_cal_nav.cli.recording_options import add_recording_arguments, read_options
from imu_cal_nav.core.files import check_outputs
from imu_cal_nav.core.progress import Progress

if TYPE_CHECKING:
    from imu_cal_nav.core.samples import ImuSeries, MagneticSeries, Recording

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
        help="t,gx,gy,gz,ax,ay,az[,temperature][,mx,my,mz] in SI",
    )
    add_json_argument(parser)
    add_recording_arguments(parser, aids=False)
    parser.add_argument("--magnetic-topic", metavar="TOPIC", help="the MagneticField to correct")


def run(args: argparse.Namespace) -> int:
    """Write the corrected table, in bounded memory."""
    from imu_cal_nav.calibration.correction import Correction
    from imu_cal_nav.profile.file import load_profile
    from imu_cal_nav.recordings.writer import write_imu

    check_outputs([args.output], [*args.recording, args.profile], bags=True)
    profile = load_profile(args.profile) if args.profile else None
    correction = Correction(profile)
    recording, field, notes = _open(args, with_field=bool(profile and profile.magnetometer))

    def chunks(recording: "Recording") -> Iterator["ImuSeries"]:
        with Progress("correcting", recording.imu_count_hint) as progress:
            yield from map(correction.apply, progress.counted(recording.imu_chunks()))

    field = correction.apply_to_field(field) if field else None
    write_imu(args.output, chunks(recording) if recording else (), field)
    count = correction.samples or len(field or ())
    notes = list(dict.fromkeys([*notes, *correction.notes()]))
    print_notes(notes)
    if args.json:
        corrected = [*correction.triads] if recording else []
        corrected += ["magnetometer"] if field else []
        print_json(
            {"samples": count, "corrected": corrected, "output": args.output, "notes": notes}
        )
    elif args.output != "/dev/stdout":
        print(printable(f"Wrote {count:,} samples to {args.output}"))
    return 0


def _open(
    args: argparse.Namespace, with_field: bool
) -> tuple["Recording | None", "MagneticSeries | None", list[str]]:
    """Return the IMU, the field where it is wanted, and the notes, which grow while reading."""
    from imu_cal_nav.recordings.magnetic import open_magnetic
    from imu_cal_nav.recordings.reader import open_recording

    options = read_options(args)
    if not with_field:
        recording = open_recording(args.recording, options, aids=False)
        return recording, None, recording.notes
    (run,), notes = open_magnetic(args.recording, options, untimed_rate=1.0)
    return run.imu, run.field, notes
