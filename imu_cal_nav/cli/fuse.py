"""imu-cal-nav fuse: a recording in, a trajectory out."""

import argparse
from collections import deque
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain
from typing import TYPE_CHECKING

from imu_cal_nav.cli.fusion_options import add_fusion_arguments, fusion_inputs
from imu_cal_nav.cli.output import add_json_argument, print_json, print_notes, printable
from imu_cal_nav.cli.recording_options import add_recording_arguments, read_options
from imu_cal_nav.core.errors import InputError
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
        "-o", "--output", help=".csv, .tum, .geojson, .mcap, .db3 or a bag's folder"
    )
    parser.add_argument(
        "--format", choices=TRAJECTORY_FORMATS, help="default: by the output's name"
    )
    add_fusion_arguments(parser)
    parser.add_argument("--smooth", action="store_true", help="also use later data, for mapping")
    parser.add_argument("--report", metavar="FILE", help="write a self-contained HTML report")
    parser.add_argument(
        "--odom-output", metavar="FILE", help="a table of base_link in odom, which needs no GNSS"
    )
    parser.add_argument("--second-profile", metavar="FILE", help="as --profile, for a second IMU")
    add_json_argument(parser)
    add_recording_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Fuse, write, and say how it went."""
    from imu_cal_nav.core.jit import compiles
    from imu_cal_nav.navigation.offline.replay import fuse
    from imu_cal_nav.profile.file import load_profile
    from imu_cal_nav.recordings.reader import open_recording
    from imu_cal_nav.recordings.spool import Spool
    from imu_cal_nav.recordings.writer import write_trajectory

    if not (args.output or args.odom_output):
        raise InputError("give -o for the trajectory, or --odom-output for odom alone")
    outputs = [args.output, args.report, args.odom_output]
    inputs = [*args.recording, args.profile, args.params, args.second_profile]
    check_outputs(outputs, inputs, bags=True)
    settings, profile = fusion_inputs(args)
    compiles()  # the filter needs numba anyway, and with it loaded tables are read faster
    gyro_alone = settings.imu_acceleration == "none"
    recording = open_recording(args.recording, read_options(args), one_triad=gyro_alone)
    second = args.second_profile or getattr(settings, "imu_2_profile", "")
    second_profile = load_profile(second) if second else None
    fusion = fuse(recording, settings, profile, args.smooth, second_profile)
    report = None
    if args.report:
        from imu_cal_nav.evaluation.reports.fuse import FuseReport

        report = FuseReport(recording, settings)

    def chunks(odom: Spool) -> Iterator["Trajectory"]:
        alone = ((chunk, None) for chunk in fusion.chunks()) if not args.odom_output else None
        with Progress("fusing", recording.imu_count_hint) as progress:
            for chunk, in_odom in alone or fusion.pieces(with_odom=True):
                if in_odom:
                    odom.add(in_odom)
                if chunk:
                    progress.advance(len(chunk))
                    if report:
                        report.add(chunk)
                    yield chunk

    with Spool() as odom:
        track = chunks(odom)
        first = next(track, None)
        rows = 0
        if first and args.output:
            rows = write_trajectory(args.output, chain([first], track), args.format)
        deque(track, maxlen=0)
        odom_rows = write_trajectory(args.odom_output, odom, "csv") if args.odom_output else 0
    if report and first:
        report.write(args.report, fusion)
    notes = [*recording.notes, *fusion.notes]
    if not first and (args.output or report):
        notes.append("with no fix there is no trajectory and no report")
    print_notes(notes)
    if args.json:
        written = {"output": args.output, "rows": rows}
        print_json({**written, **asdict(fusion.status), "notes": notes, "odom_rows": odom_rows})
    elif "/dev/stdout" not in outputs:
        if rows:
            print(f"{rows:,} estimates written to {printable(args.output)}")
        if odom_rows:
            print(f"{odom_rows:,} poses in odom written to {printable(args.odom_output)}")
        _print_status(fusion.status)
    return 0


def _print_status(status: "Status") -> None:
    from imu_cal_nav.navigation.checks import describe_fault

    print(f"ended {status.mode}, after {status.resets} reset(s)")
    for name, aid in status.aids.items():
        counts = f"  {name:<20} {aid.fused:>9,} fused {aid.rejected:>7,} rejected"
        print(counts + (f"; {describe_fault('it', aid)}" if aid.fault else ""))
    for name, found in status.estimated.items():
        pairs = zip(found.value, found.std, strict=True)
        print(f"  {name:<20} " + ", ".join(f"{value:.3f} ± {std:.3f}" for value, std in pairs))
