"""The recording half of `imu-cal-nav calibrate --live`."""

import argparse
import sys
import time
from pathlib import Path

from imu_cal_nav.calibration.coverage import MIN_POSES
from imu_cal_nav.calibration.guide import MAX_POSES, Guide
from imu_cal_nav.calibration.magnetometer.guide import MagnetometerGuide
from imu_cal_nav.calibration.settings import CalibrationSettings
from imu_cal_nav.cli.output import printable
from imu_cal_nav.cli.ros_options import prepare_ros
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings.imu_log import SUFFIX


def record(args: argparse.Namespace, settings: CalibrationSettings) -> Path:
    """Guide the user through the poses, and return the file that holds the samples."""
    if not MIN_POSES <= args.poses <= MAX_POSES:
        raise InputError(f"--poses must be from {MIN_POSES} to {MAX_POSES}")
    if settings.schedule or settings.temperatures:
        raise InputError(
            "--live guides poses by hand; for --schedule or --temperatures, record first"
        )
    profile = Path(args.output or "imu")
    is_magnetic = settings.method == "magnetometer"
    suffix = ".csv" if is_magnetic else SUFFIX
    default = profile.parent / f"{profile.stem}_raw_{time.strftime('%Y%m%d_%H%M%S')}{suffix}"
    path = Path(args.raw or default)
    if path.exists() or path.resolve() == profile.resolve():
        raise InputError(f"{path}: that name is taken; choose another for --raw")
    ros_args = prepare_ros(args)
    from imu_cal_nav.nodes.common.process import Process
    from imu_cal_nav.nodes.tools.guided import GuidedNode
    from imu_cal_nav.nodes.tools.guided_magnetometer import GuidedMagnetometerNode

    imu_topic = args.imu_topic or "imu/data_raw"
    with Process(ros_args) as process:
        node: GuidedNode | GuidedMagnetometerNode
        if is_magnetic:
            topics = args.magnetic_topic or "imu/mag", imu_topic
            guide = MagnetometerGuide(settings.planar)
            node = GuidedMagnetometerNode(process, *topics, path, guide, _say)
        else:
            topics = imu_topic, args.temperature_topic or "imu/temperature"
            node = GuidedNode(process, *topics, path, Guide(args.poses), _say)
        process.add(node)
        _say(f"Waiting for {node.input.topic}. Samples are kept in {path}; Ctrl-C ends early.")
        process.spin()
    if not node.input.count:
        option = "--magnetic-topic" if is_magnetic else "--imu-topic"
        raise InputError(f"nothing was received on {node.input.topic}; name it with {option}")
    return path


def _say(text: str) -> None:
    # The user is looking at the IMU, not the screen.
    bell = "\a" if sys.stderr.isatty() and text.startswith(("TURN it", "DONE")) else ""
    print(bell + printable(text), file=sys.stderr, flush=True)
