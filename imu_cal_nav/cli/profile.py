"""imu-cal-nav profile: show a profile, and exchange its parts with other tools and datasheets."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from imu_cal_nav.cli.output import add_json_argument, print_json, print_notes, printable
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.files import check_outputs, write_text
from imu_cal_nav.profile.datasheet import DATASHEET_UNITS, noise_from_datasheet
from imu_cal_nav.profile.exports import FORMATS, export_noise

if TYPE_CHECKING:
    from imu_cal_nav.profile.model import Profile

EXAMPLE = "imu-cal-nav profile show imu.yaml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the four actions."""
    actions = parser.add_subparsers(metavar="ACTION", required=True)

    def action(run: Callable[..., None], name: str, summary: str, example: str) -> Any:
        added = actions.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"example:\n  imu-cal-nav profile {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        added.set_defaults(action=run)
        add_json_argument(added)
        return added

    show = action(_show, "show", "check a profile and print it in datasheet units", "imu.yaml")
    show.add_argument("profile", metavar="YAML")

    tools = "Kalibr, allan_variance_ros, imu_utils, imu_tk, imu_calib or imucal"
    take = action(_import, "import", f"read files of {tools}", "acc.calib gyro.calib -o imu.yaml")
    take.add_argument("files", nargs="+", metavar="FILE", help="the format is recognised")
    take.add_argument(
        "--rate", type=float, metavar="HZ", help="of the recording that imu_utils saw"
    )
    take.add_argument(
        "--sensor",
        metavar="NAME",
        help="accel or gyro for imu_tk, if the file's name does not say; imu1 and so on for Kalibr",
    )

    summary = "write the noise for Kalibr, ORB-SLAM3, VINS-Fusion or OpenVINS"
    give = action(_export, "export", summary, "imu.yaml --format orb-slam3 -o noise.yaml")
    give.add_argument("profile", metavar="YAML")
    give.add_argument("-o", "--output", metavar="FILE", help="default: print it")
    give.add_argument("--format", choices=FORMATS, default="kalibr", help="default: kalibr")
    give.add_argument("--rate", type=float, metavar="HZ", help="default: as it was measured")
    give.add_argument("--topic", default="/imu0", help="the IMU's topic (default: /imu0)")
    give.add_argument("--temperature", type=float, metavar="°C", help="take the nearest model")

    example = "--gyro-white '0.3 deg/sqrt(h)' --accel-white '60 ug/sqrt(Hz)' -o imu.yaml"
    sheet = action(_datasheet, "datasheet", "make the noise model from a datasheet", example)
    for sensor, units in DATASHEET_UNITS.items():
        group = sheet.add_argument_group(sensor, "Each is a number with any unit of its kind.")
        for term, unit in units.items():
            option = f"--{sensor}-{term.replace('_', '-')}"
            group.add_argument(option, metavar="FIGURE", help=f"such as {unit}")
    sheet.add_argument("--temperature", type=float, metavar="°C", help="at which the figures hold")
    sheet.add_argument("--source", default="", metavar="TEXT", help="which datasheet")
    for writer in (take, sheet):
        writer.add_argument(
            "-o", "--output", required=True, metavar="YAML", help="the profile to create or update"
        )
        writer.add_argument("--name", help="what to call this IMU")


def run(args: argparse.Namespace) -> int:
    """Run the chosen action."""
    args.action(args)
    return 0


def _show(args: argparse.Namespace) -> None:
    from imu_cal_nav.profile.file import load_profile

    _print(load_profile(args.profile), args.json)


def _import(args: argparse.Namespace) -> None:
    from imu_cal_nav.profile.imports import import_file

    check_outputs([args.output], args.files)
    found = [import_file(path, args.rate, args.sensor) for path in args.files]
    if args.sensor and sum(each.tool == "imu_tk" for each in found) > 1:
        raise InputError("--sensor names the triad of one imu_tk file; import them one at a time")
    _store(args, [each.profile for each in found])
    print_notes(note for each in found for note in each.notes)


def _datasheet(args: argparse.Namespace) -> None:
    from imu_cal_nav.profile.model import Profile

    gyro, accel = (
        {term: text for term in DATASHEET_UNITS[name] if (text := getattr(args, f"{name}_{term}"))}
        for name in ("gyro", "accel")
    )
    _store(
        args, [Profile(noise=(noise_from_datasheet(gyro, accel, args.temperature, args.source),))]
    )


def _export(args: argparse.Namespace) -> None:
    from imu_cal_nav.profile.file import load_profile

    model = load_profile(args.profile).noise_at(args.temperature)
    if model is None:
        raise InputError(f"{args.profile}: it has no noise model; run 'imu-cal-nav allan' first")
    data, text, notes = export_noise(model, args.format, args.rate, args.topic)
    if args.output:
        check_outputs([args.output], [args.profile])
        write_text(args.output, text)
    print_notes(notes)
    if args.json:
        print_json(data)
    else:
        print(printable(f"Wrote {args.output}") if args.output else text.rstrip())


def _store(args: argparse.Namespace, parts: list["Profile"]) -> None:
    from imu_cal_nav.profile.file import merged, update_profile

    notes: list[str] = []

    def change(profile: "Profile") -> "Profile":
        for part in parts:
            profile = merged(profile, part, notes)
        return replace(profile, name=args.name or profile.name)

    _print(update_profile(args.output, change), args.json)
    print_notes(notes)


def _print(profile: "Profile", as_json: bool) -> None:
    from imu_cal_nav.evaluation.reports.profile_tables import profile_tables
    from imu_cal_nav.profile.file import profile_to_data

    if as_json:
        print_json(profile_to_data(profile))
        return
    tables = [t._replace(title=printable(t.title)).text() for t in profile_tables(profile)]
    name = [printable(f"IMU: {profile.name}")] if profile.name else []
    print("\n\n".join(name + (tables or ["The profile holds no calibration and no noise model."])))
