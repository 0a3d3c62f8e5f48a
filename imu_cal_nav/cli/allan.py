"""imu-cal-nav allan: a recording at rest in, a noise model out."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from imu_cal_nav.cli.output import add_json_argument, print_json, print_notes, printable
from imu_cal_nav.cli.recording_options import add_recording_arguments, read_options
from imu_cal_nav.core.errors import InputError, require
from imu_cal_nav.core.files import check_outputs, write_text
from imu_cal_nav.core.settings import Spec
from imu_cal_nav.evaluation.reports.plots import PLOT_SUFFIXES, check_plot_name, save_plot
from imu_cal_nav.profile.noise import PROCESS_PARAMETERS

if TYPE_CHECKING:
    from imu_cal_nav.noise.analysis import NoiseAnalysis

EXAMPLE = "imu-cal-nav allan rest.csv -o imu.yaml --plot allan.png"

_SI = {"gyro": "rad/s", "accel": "m/s2"}
_SKIP = Spec(float, 0.0, "", unit="s", low=0, high=1e9)
_TEMPERATURE = Spec(float, None, "", unit="°C", low=-273, high=1000)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("recording", nargs="+", help="a table, bag or recorder file of an IMU at rest")
    add("-o", "--output", metavar="YAML", help="store the model in this profile, keeping the rest")
    add("--plot", metavar="FILE", help=f"draw the curves and terms: {', '.join(PLOT_SUFFIXES)}")
    add("--report", metavar="FILE", help="write a self-contained HTML report")
    add("--kalibr", metavar="FILE", help="write Kalibr's imu.yaml")
    add("--profile", metavar="YAML", help="apply this profile's calibration to the samples first")
    add("--temperature", type=float, metavar="°C", help="label the model (default: as recorded)")
    add("--skip", type=float, default=0.0, metavar="S", help="leave out the start, as for warm-up")
    add("--as-is", action="store_true", help="cut out no bumps, and accept an IMU that moves")
    add(
        "--process",
        choices=PROCESS_PARAMETERS,
        metavar="KIND",
        help=f"store this kind, not the best ranked: {', '.join(PROCESS_PARAMETERS)}",
    )
    add_json_argument(parser)
    add_recording_arguments(parser, aids=False)


def run(args: argparse.Namespace) -> int:
    """Analyse, write the files asked for, and print the terms."""
    from imu_cal_nav.calibration.correction import Correction
    from imu_cal_nav.noise.analysis import analyse_noise
    from imu_cal_nav.noise.summary import summary
    from imu_cal_nav.profile.file import load_profile
    from imu_cal_nav.recordings.reader import open_recording

    hints = _check_options(args)
    profile = load_profile(args.profile) if args.profile else None
    correction = Correction(profile)
    raw = open_recording(args.recording, read_options(args), aids=False, one_triad=True)
    corrected = replace(raw, imu_chunks=lambda: map(correction.apply, raw.imu_chunks()))
    recording = corrected if profile and profile.calibration else raw
    analysis = analyse_noise(recording, skip_s=args.skip, as_is=args.as_is, process=args.process)
    notes = [*raw.notes, *hints, *analysis.notes()]
    notes += correction.notes() if recording is corrected else []
    if args.process and (
        others := [a.name for a in analysis.axes if a.chosen.name != args.process]
    ):
        notes.append(f"no {args.process} was found on {', '.join(others)}; the best ranked is used")
    notes += _check_units(args, analysis, correction.triads, hints)
    _write(args, analysis, notes)
    notes = list(dict.fromkeys(notes))
    print_notes(notes)
    if args.json:
        print_json({**summary(analysis), "output": args.output, "notes": notes})
    else:
        _print(analysis, args.output)
    return 0


def _check_options(args: argparse.Namespace) -> list[str]:
    """Fail now rather than after reading a day of samples. Return notes."""
    from imu_cal_nav.profile.file import existing_profile

    _SKIP.checked("--skip", args.skip)
    _TEMPERATURE.checked("--temperature", args.temperature)
    check_outputs([args.output, args.kalibr, args.plot, args.report], args.recording)
    check_outputs([args.kalibr, args.plot, args.report], [args.profile])
    if args.plot:
        check_plot_name(args.plot)
    if args.plot or args.report:
        require("matplotlib", "drawing")
    if args.kalibr and _is_profile(args.kalibr):
        raise InputError(f"--kalibr {args.kalibr}: this is a profile; choose another name")
    if args.output and existing_profile(args.output).calibration and not args.profile:
        return [
            f"the calibration in {args.output} was not applied; "
            f"if the recording is raw, add --profile {args.output}"
        ]
    return []


def _check_units(
    args: argparse.Namespace, analysis: "NoiseAnalysis", calibrated: list[str], hints: list[str]
) -> list[str]:
    """Refuse to store terms that are not in SI, unless the user vouches for the unit."""
    from imu_cal_nav.noise.allan.units import counts_doubt, unit_doubts
    from imu_cal_nav.recordings.units import factor, is_counts

    given = {sensor: getattr(args, f"{sensor}_unit") or "" for sensor in analysis.sensors()}
    counts = [
        counts_doubt(s) for s, unit in given.items() if is_counts(unit) and s not in calibrated
    ]
    is_stored = args.output or args.kalibr
    for doubt in [*counts, *unit_doubts(analysis.survey)] if is_stored else ():
        unit = given[doubt.sensor]
        vouched_for = not is_counts(unit) and factor(doubt.sensor, unit) == 1
        if doubt.certain and not vouched_for:
            way_out = f"if it is in SI after all, give --{doubt.sensor}-unit {_SI[doubt.sensor]}"
            remedies = hints or ([] if unit else [way_out])
            causes = "; ".join([doubt.text, *remedies])
            raise InputError(f"{analysis.name}: nothing was written: {causes}")
    return [doubt.text for doubt in counts]


def _is_profile(path: str) -> bool:
    """Kalibr's file is usually called imu.yaml too."""
    from imu_cal_nav.profile.file import existing_profile

    try:
        profile = existing_profile(path)
    except InputError:
        return False
    return bool(profile.calibration or profile.noise or profile.magnetometer)


def _write(args: argparse.Namespace, analysis: "NoiseAnalysis", notes: list[str]) -> None:
    from imu_cal_nav.evaluation.reports.allan import allan_figure, write_allan_report
    from imu_cal_nav.profile.file import update_profile
    from imu_cal_nav.profile.kalibr import DEFAULT_TOPIC, kalibr_text, to_kalibr
    from imu_cal_nav.profile.noise_file import with_model

    if args.output or args.kalibr:
        model = analysis.model(args.temperature)
        if args.kalibr:
            data, remarks = to_kalibr(model, topic=args.imu_topic or DEFAULT_TOPIC)
            write_text(args.kalibr, kalibr_text(data))
            notes += remarks
        if args.output:
            update_profile(
                args.output, lambda old: replace(old, noise=with_model(old.noise, model))
            )
    if args.plot:
        save_plot(args.plot, allan_figure(analysis))
    if args.report:
        write_allan_report(args.report, analysis, notes)


def _print(analysis: "NoiseAnalysis", output: str | None) -> None:
    from imu_cal_nav.evaluation.reports.tables import Table
    from imu_cal_nav.noise.allan.intervals import CONFIDENCE
    from imu_cal_nav.noise.summary import process_text, term_table

    curve = analysis.survey.curves[0]
    print(
        f"{printable(analysis.name)}: {curve.count:,} samples at {1 / curve.period:.5g} Hz, "
        f"{curve.duration:,.0f} s. Intervals and upper bounds (<) are {CONFIDENCE:.0%}."
    )
    for sensor, axes in analysis.sensors().items():
        header, *rows = map(tuple, term_table(sensor, axes))
        print(Table("", header, rows).text())
    print("\nprocesses for the filter, in SI")
    for axes in analysis.sensors().values():
        for axis in axes:
            print(f"  {axis.name:<8} {process_text(axis.chosen)}, from {axis.chosen.method}")
    if output:
        print(f"\nnoise model written to {printable(output)}")
