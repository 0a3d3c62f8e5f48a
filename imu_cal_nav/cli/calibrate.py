"""imu-cal-nav calibrate: find the deterministic errors of an IMU and store them in a profile."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from imu_cal_nav.calibration.settings import CalibrationSettings
from imu_cal_nav.cli.output import add_json_argument, print_json, print_notes, printable
from imu_cal_nav.cli.recording_options import add_recording_arguments, read_options
from imu_cal_nav.cli.ros_options import add_ros_arguments
from imu_cal_nav.cli.settings_options import add_settings_arguments, given_settings
from imu_cal_nav.core.errors import InputError, MissingDependencyError
from imu_cal_nav.core.files import check_outputs
from imu_cal_nav.evaluation.reports.plots import check_plot_name, save_plot
from imu_cal_nav.recordings.options import ReadOptions

if TYPE_CHECKING:
    from imu_cal_nav.calibration.result import Result
    from imu_cal_nav.core.samples import ImuSeries
    from imu_cal_nav.profile.calibration import Calibration
    from imu_cal_nav.profile.model import Profile

EXAMPLE = "imu-cal-nav calibrate poses.csv --latitude 48.1 -o imu.yaml"

_MOST_NAMED = 4  # recordings, in a profile's source


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "recordings",
        nargs="*",
        metavar="RECORDING",
        help="tables, bags or logs of one IMU; or profiles made at different temperatures",
    )
    parser.add_argument("-o", "--output", metavar="YAML", help="the profile to create or update")
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="a .png, .svg or .pdf, or none (default: the profile's name with _calibration.png or "
        "_magnetometer.png)",
    )
    parser.add_argument("--report", metavar="HTML", help="also write everything as one page")
    add_json_argument(parser)
    add_settings_arguments(parser.add_argument_group("calibrating"), CalibrationSettings)
    add_recording_arguments(parser, aids=False)
    parser.add_argument(
        "--magnetic-topic", metavar="TOPIC", help="the MagneticField, in a bag or live (imu/mag)"
    )
    live = parser.add_argument_group("guided, on a live topic (--imu-topic, or imu/data_raw)")
    live.add_argument("--live", action="store_true", help="say when to hold and when to turn")
    live.add_argument(
        "--raw", metavar="FILE", help="where to keep the samples (default: beside the profile)"
    )
    live.add_argument("--poses", type=int, default=18, metavar="N", help="how many (default: 18)")
    add_ros_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Calibrate, print the result, and write the profile and its plot."""
    from imu_cal_nav.profile.file import existing_profile, update_profile
    from imu_cal_nav.profile.model import Profile

    settings = CalibrationSettings(**given_settings(args, CalibrationSettings))
    if args.live == bool(args.recordings):
        raise InputError("give either recordings or --live")
    is_magnetic = settings.method == "magnetometer"
    part = "magnetometer" if is_magnetic else "calibration"
    plot = _plot_path(args, part)
    check_outputs([args.output, plot, args.report], args.recordings)
    old = existing_profile(args.output) if args.output else Profile()
    if args.live:
        from imu_cal_nav.cli.calibrate_live import record

        args.recordings = [record(args, settings)]
        args.imu_topic = args.temperature_topic = args.magnetic_topic = None
    try:
        result, report, found = (_magnetic if is_magnetic else _inertial)(args, settings, old)
    except InputError as error:
        if args.live:
            raise InputError(f"{error}; the samples are kept in {args.recordings[0]}") from error
        raise
    if args.output:
        update_profile(args.output, lambda profile: replace(profile, **{part: found}))
    else:
        result.notes.append("nothing was stored; give -o imu.yaml")
    _finish(args, result, report, plot)
    return 0


def _plot_path(args: argparse.Namespace, part: str) -> Path | None:
    if args.plot is None and args.output and not args.output.startswith("/dev/"):
        return Path(args.output).parent / f"{Path(args.output).stem}_{part}.png"
    if args.plot in (None, "none"):
        return None
    check_plot_name(args.plot)
    return Path(args.plot)


def _source(paths: list[Any]) -> str:
    more = f" and {len(paths) - _MOST_NAMED} more" if len(paths) > _MOST_NAMED else ""
    return ", ".join(Path(path).resolve().name for path in paths[:_MOST_NAMED]) + more


def _read(paths: list[Any], options: ReadOptions) -> tuple[list["ImuSeries"], list[str]]:
    from imu_cal_nav.calibration.session import read_samples
    from imu_cal_nav.recordings.reader import open_recordings

    recordings = open_recordings(paths, options, aids=False, one_triad=True)
    return read_samples(recordings), [note for recording in recordings for note in recording.notes]


def _from_recordings(
    args: argparse.Namespace, settings: CalibrationSettings, old: "Calibration"
) -> "Result":
    from imu_cal_nav.calibration.pose_means import as_pose_means
    from imu_cal_nav.calibration.procedure import calibrate
    from imu_cal_nav.recordings.tables.clock import NoTimeError

    try:
        samples, notes = _read(args.recordings, read_options(args))
    except NoTimeError:  # one row for each pose needs no time
        samples, notes = _read(args.recordings, replace(read_options(args), rate=1.0))
        if as_pose_means(samples) is None:
            raise
    print_notes(notes)
    try:
        return calibrate(samples, settings, old)
    except InputError as error:
        about_schedule = settings.schedule and str(error).startswith(settings.schedule)
        place = "" if about_schedule else f"{_source(args.recordings)}: "
        raise InputError(f"{place}{error}") from error


def _from_profiles(args: argparse.Namespace, settings: CalibrationSettings) -> "Result":
    from imu_cal_nav.calibration.procedure import combine_profiles
    from imu_cal_nav.profile.file import load_profile

    return combine_profiles({path: load_profile(path) for path in args.recordings}, settings)


def _inertial(
    args: argparse.Namespace, settings: CalibrationSettings, old: "Profile"
) -> tuple[Any, Any, Any]:
    """Return the result, the module that reports on it, and the profile's new part."""
    from imu_cal_nav.evaluation.reports import calibration as report
    from imu_cal_nav.profile.calibration import Calibration

    earlier = old.calibration or Calibration()
    names = [Path(path).name.lower() for path in args.recordings]
    if any(name.endswith((".yaml", ".yml")) and name != "metadata.yaml" for name in names):
        result = _from_profiles(args, settings)
    else:
        result = _from_recordings(args, settings, earlier)
    result.credit(_source(args.recordings))
    return result, report, earlier.updated(result.calibration)


def _magnetic(
    args: argparse.Namespace, settings: CalibrationSettings, old: "Profile"
) -> tuple[Any, Any, Any]:
    from imu_cal_nav.cli.calibrate_magnetometer import from_recordings
    from imu_cal_nav.evaluation.reports import magnetometer as report

    source = _source(args.recordings)
    result = from_recordings(args, settings, old, source)
    result.magnetometer = replace(result.magnetometer, source=source)
    return result, report, result.magnetometer


def _finish(args: argparse.Namespace, result: Any, report: Any, plot: Path | None) -> None:
    source = _source(args.recordings)
    if plot:
        try:
            save_plot(plot, report.figure(result))
        except MissingDependencyError as error:  # a robot may have only what the nodes need
            result.notes.append(f"no plot was written: {error}")
            plot = None
    if args.report:
        report.write_report(args.report, result, source)
    print_notes(result.all_notes())
    written = {"profile": args.output, "plot": plot and str(plot), "report": args.report}
    if args.json:
        raw = {"recording": str(args.recordings[0])} if args.live else {}
        print_json(report.summary(result) | written | raw)
        return
    lines = [f"{name}: {value}" for name, value in report.facts(result)]
    for table in report.tables(result):
        lines += ["", *table._replace(title=printable(table.title)).text().splitlines()]
    if any(written.values()):
        lines += ["", printable(f"Wrote {', '.join(filter(None, written.values()))}")]
    print("\n".join(lines))
