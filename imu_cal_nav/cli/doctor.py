"""imu-cal-nav doctor: find what would spoil fusion, and print the settings that mend it."""

import argparse
import sys
import time
from dataclasses import asdict
from typing import TYPE_CHECKING

from imu_cal_nav.cli.fusion_options import add_fusion_arguments, fusion_inputs
from imu_cal_nav.cli.output import add_json_argument, print_json, print_notes, printable
from imu_cal_nav.cli.recording_options import add_recording_arguments, read_options
from imu_cal_nav.cli.ros_options import add_ros_arguments, prepare_ros
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.files import atomic_path, check_outputs
from imu_cal_nav.core.progress import Progress

if TYPE_CHECKING:
    from imu_cal_nav.core.samples import Recording
    from imu_cal_nav.evaluation.doctor.findings import Report

EXAMPLE = "imu-cal-nav doctor imu.csv gnss.csv --vehicle car -o mended.yaml"
_LONGEST_S = 900.0  # the motion checks use no more than this
_DISCOVERY_S, _PATIENCE_S, _POLL_S = 1.5, 15.0, 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "recording", nargs="*", help="a bag, or the files of one run; none checks live topics"
    )
    parser.add_argument(
        "--duration",
        type=float,
        default=60.0,
        metavar="S",
        help="how long to listen to live topics; Ctrl-C ends it early (default: 60)",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="write the settings, with those of --params"
    )
    add_fusion_arguments(parser)
    add_json_argument(parser)
    add_recording_arguments(parser)
    add_ros_arguments(parser)


def _listen(args: argparse.Namespace) -> tuple["Recording", list[str]]:
    """Return what the live topics carried, and those of them that were silent."""
    if not 1 <= args.duration <= _LONGEST_S:
        raise InputError(f"--duration must be from 1 to {_LONGEST_S:g} s")
    options, ros_args = read_options(args), prepare_ros(args)
    from imu_cal_nav.nodes.common.process import Process
    from imu_cal_nav.nodes.tools.doctor import DoctorNode

    print(f"Listening for {args.duration:g} s; move the vehicle if you can.", file=sys.stderr)
    with Process(ros_args) as process, Progress("listening", round(args.duration / _POLL_S)) as bar:
        node = process.add(DoctorNode(process, options))
        process.spin(_DISCOVERY_S)
        end, heard = time.monotonic() + _PATIENCE_S, False
        while time.monotonic() < end and not process.interrupted:
            node.discover()
            process.spin(_POLL_S)
            if node.imu_count and not heard:
                end, heard = time.monotonic() + args.duration, True
            bar.advance(heard)
        return node.recording(), node.silent()


def _write(report: "Report", args: argparse.Namespace) -> None:
    from imu_cal_nav.core.params_file import write_node_parameters

    base = args.params
    with atomic_path(args.output) as scratch:
        for node, values in (report.parameters() or {"fusion": {}}).items():
            write_node_parameters(scratch, node, values, base)
            base = scratch


def _print(report: "Report") -> None:
    from imu_cal_nav.core.params_file import node_parameters_text

    for finding in report.findings:
        level = finding.level.upper() if finding.level == "problem" else finding.level
        print(f"{level:8}{finding.check:12}{printable(finding.message)}")
    count = len(report.problems())
    print(f"\n{count} problem{'s' * (count > 1)} found." if count else "\nNo problem found.")
    if report.parameters():
        print("\n# Paste this into the parameter file.")
    if report.bridge:
        print("# To mend another driver's messages, run the bridge with port: topic:/ITS_TOPIC")
    for node, values in report.parameters().items():
        print(node_parameters_text(node, values), end="")


def run(args: argparse.Namespace) -> int:
    """Check a recording or the live topics. Faults in the data are results, so the status is 0."""
    from imu_cal_nav.evaluation.doctor.examine import examine
    from imu_cal_nav.recordings.reader import open_recording

    settings, profile = fusion_inputs(args)
    check_outputs([args.output], [*args.recording, args.profile])
    silent: list[str] = []
    if args.recording:
        recording = open_recording(args.recording, read_options(args))
    else:
        recording, silent = _listen(args)
    report = examine(
        recording, settings, profile, getattr(settings, "base_link_frame", "base_link")
    )
    for topic in silent:
        report.problem("topics", f"nothing was received on {topic}; check its driver and its name")
    print_notes(recording.notes)
    if args.output:
        _write(report, args)
    if args.json:
        print_json(
            {
                "problems": len(report.problems()),
                "findings": [asdict(finding) for finding in report.findings],
                "measured": report.measured,
                "parameters": report.parameters(),
            }
        )
    else:
        _print(report)
    return 0
