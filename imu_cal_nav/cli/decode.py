"""imu-cal-nav decode: what the bridge node does, on a file."""

import argparse
from typing import TYPE_CHECKING

from imu_cal_nav.cli.output import add_json_argument, print_json, print_notes, printable
from imu_cal_nav.cli.settings_options import add_settings_arguments, given_settings
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.files import check_outputs
from imu_cal_nav.protocols.settings import DeviceSettings

if TYPE_CHECKING:
    from imu_cal_nav.core.samples import Recording
    from imu_cal_nav.protocols.capture import Capture

EXAMPLE = "imu-cal-nav decode capture.bin -o imu.csv --gnss-output gnss.csv"
_TIME_SCALES = {"utc": "UTC", "device": "the device's clock", "rate": "the given rate, from 0"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("capture", help="a file of the bytes that a device sent")
    parser.add_argument("-o", "--output", metavar="FILE", help="the IMU table, or a bag of it all")
    parser.add_argument("--gnss-output", metavar="FILE", help="the GNSS table")
    parser.add_argument("--params", metavar="FILE", help="take the bridge's settings from a file")
    add_json_argument(parser)
    device = parser.add_argument_group(
        "the device", "These are the bridge node's parameters. Write --axes=-y,x,z with the = sign."
    )
    add_settings_arguments(device, DeviceSettings)


def _settings(args: argparse.Namespace) -> DeviceSettings:
    values = {}
    if args.params:
        from imu_cal_nav.core.params_file import read_node_parameters

        values = read_node_parameters(args.params, "bridge")
    values |= given_settings(args, DeviceSettings)
    return DeviceSettings(**{name: values[name] for name in DeviceSettings.specs() & values.keys()})


def _only_for_a_bag(recording: "Recording") -> list[str]:
    others = {
        "magnetic field": recording.magnetic_field,
        "pressure": recording.pressure,
        "heading": recording.heading,
    }
    counts = [f"{len(series)} of {name}" for name, series in others.items() if series]
    return [f"readings that only -o FILE.mcap would write ({', '.join(counts)})"] if counts else []


def _write(capture: "Capture", args: argparse.Namespace) -> list[str]:
    """Write what was asked for and is there, and return the files' names."""
    from imu_cal_nav.recordings import writer

    recording, written, absent = capture.recording, [], []
    as_bag = bool(args.output) and writer.output_format(args.output) == "rosbag2"
    if args.output and capture.imu_count:
        if as_bag:
            writer.write_bag(args.output, recording)
        else:
            writer.write_imu(args.output, recording.imu_chunks())
            absent += _only_for_a_bag(recording)
        written.append(args.output)
    elif args.output:
        absent.append(f"no samples of angular rate and acceleration for {args.output}")
    if args.gnss_output and recording.fixes is not None:
        writer.write_gnss(args.gnss_output, recording.fixes, recording.gnss_velocity)
        written.append(args.gnss_output)
    elif args.gnss_output:
        absent.append(f"no valid fixes for {args.gnss_output}")
    elif args.output and recording.fixes is not None and not (as_bag and written):
        absent.append(f"{len(recording.fixes)} fixes, which --gnss-output FILE would write")
    held = f"its {capture.counts['frames']} {capture.protocol} frames hold {', and '.join(absent)}"
    if absent and not written:
        advice = filter(None, [capture.advice, *recording.notes])
        raise InputError("; ".join([f"{args.capture}: {held}", *advice]))
    if absent:
        recording.notes.append(f"{args.capture}: {held}")
    return written


def run(args: argparse.Namespace) -> int:
    """Decode a capture. Without an output, say only what it holds."""
    from imu_cal_nav.protocols.capture import decode_capture

    check_outputs([args.output, args.gnss_output], [args.capture, args.params], bags=True)
    capture = decode_capture(args.capture, _settings(args))
    written = _write(capture, args)
    counts, notes = capture.counts, capture.recording.notes
    if capture.advice and not (capture.imu_count or counts["fixes"]):
        notes.append(capture.advice)
    print_notes(notes)
    if args.json:
        facts = {"protocol": capture.protocol, **counts, "time_scale": capture.time_scale}
        print_json({**facts, "outputs": written, "notes": notes})
        return 0
    print(
        f"{capture.protocol}: {counts['frames']} frames, {counts['checksum_errors']} damaged\n"
        f"{counts['samples']} IMU samples, {counts['lost']} lost, {counts['discarded']} discarded\n"
        f"{counts['fixes']} fixes, {counts['without_fix']} epochs without one\n"
        f"times are by {_TIME_SCALES[capture.time_scale]}"
    )
    for path in written:
        print(f"wrote {printable(path)}")
    return 0
