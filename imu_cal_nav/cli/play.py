"""imu-cal-nav play: `ros2 bag play --clock` for any recording, and for machines without rosbag2."""

import argparse
import math
from contextlib import suppress

from imu_cal_nav.cli.output import add_json_argument, print_json, print_notes
from imu_cal_nav.cli.recording_options import add_recording_arguments, read_options
from imu_cal_nav.cli.ros_options import add_ros_arguments, prepare_ros
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.progress import Progress

EXAMPLE = "imu-cal-nav play imu.csv gnss.csv --speed 5"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "recording",
        nargs="+",
        help="a bag, a log, or the tables of one run; it is published on imu/data_raw, gps/fix "
        "and the other names that the nodes read",
    )
    parser.add_argument("--speed", type=float, default=1.0, help="times real time (default 1)")
    parser.add_argument("--start", type=float, default=0.0, metavar="S", help="seconds to skip")
    parser.add_argument(
        "--duration", type=float, default=math.inf, metavar="S", help="seconds to play"
    )
    parser.add_argument("--loop", action="store_true", help="start again at the end")
    parser.add_argument("--no-wait", action="store_true", help="start without a subscriber")
    add_json_argument(parser)
    add_recording_arguments(parser)
    add_ros_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Play to the end, or until Ctrl-C or SIGTERM, and say what was published."""
    if not (args.speed > 0 and args.duration > 0 and args.start >= 0):
        raise InputError("--speed and --duration must be above 0, and --start at least 0")
    with suppress(KeyboardInterrupt):
        counts = _play(args)
        if args.json:
            print_json({"messages": counts})
        else:
            print("\n".join(f"{topic}: {count:,}" for topic, count in counts.items()))
    return 0


def _play(args: argparse.Namespace) -> dict[str, int]:
    ros_args = prepare_ros(args)
    from imu_cal_nav.nodes.common.process import Process
    from imu_cal_nav.nodes.tools.player import Player
    from imu_cal_nav.recordings.reader import open_recording

    recording = open_recording(args.recording, read_options(args))
    with Process(ros_args) as process:
        player = process.add(Player(process, recording))
        print_notes(recording.notes)
        told = len(recording.notes)
        if not args.no_wait:
            print_notes(
                [f"waiting for a subscriber, as of {player.imu_topic}; --no-wait skips this"]
            )
            player.wait_for_reader()
        whole = args.start == 0 and math.isinf(args.duration)
        while not process.interrupted:
            with Progress("playing", recording.imu_count_hint if whole else None) as progress:
                player.play(args.speed, args.start, args.duration, progress.advance)
            if not (player.counts or process.interrupted):
                raise InputError(f"{recording.name}: it ends before --start {args.start:g}")
            if not args.loop:
                break
        print_notes(recording.notes[told:])
        return dict(sorted(player.counts.items()))
