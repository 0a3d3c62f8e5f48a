"""imu-cal-nav bias: the bias estimator node's filter, run over a recording."""

import argparse
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from imu_cal_nav.cli.output import add_json_argument, print_json, print_notes, printable
from imu_cal_nav.cli.recording_options import add_recording_arguments, read_options
from imu_cal_nav.cli.settings_options import add_settings_arguments, given_settings
from imu_cal_nav.core.files import check_outputs
from imu_cal_nav.core.progress import Progress
from imu_cal_nav.noise.bias.settings import BiasSettings
from imu_cal_nav.recordings.options import NO_TOPIC

if TYPE_CHECKING:
    from imu_cal_nav.core.samples import Floats, ImuSeries, Recording
    from imu_cal_nav.noise.bias.filter import BiasFilter
    from imu_cal_nav.profile.model import Profile

EXAMPLE = "imu-cal-nav bias imu.csv --profile imu.yaml -o unbiased.csv --estimates bias.csv"

_AXES = ("gx", "gy", "gz", "ax", "ay", "az")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("recording", nargs="+", help="a bag, a log or tables; wheel speed, if there, vetoes rest")
    add("-o", "--output", metavar="FILE", help="write the samples without their biases")
    add("--estimates", metavar="CSV", help="write each sample's biases, their sigmas and at_rest")
    add("--profile", metavar="YAML", help="the IMU's calibration, which is applied, and its noise")
    add("--params", metavar="FILE", help="the bias_estimator node's parameter file")
    add("--wheel-topic", metavar="TOPIC", help=f"a bag's wheel odometry, or '{NO_TOPIC}'")
    add_json_argument(parser)
    group = parser.add_argument_group("settings", "These win over --params.")
    add_settings_arguments(group, BiasSettings)
    add_recording_arguments(parser, aids=False)


def run(args: argparse.Namespace) -> int:
    """Filter in bounded memory, and print the last estimate."""
    from imu_cal_nav.calibration.correction import Correction
    from imu_cal_nav.noise.bias.filter import BiasFilter
    from imu_cal_nav.recordings.reader import open_recording
    from imu_cal_nav.recordings.topics import with_one_aid

    check_outputs(
        [args.output, args.estimates], [*args.recording, args.profile, args.params], bags=True
    )
    settings, profile = _inputs(args)
    raw = open_recording(args.recording, with_one_aid(read_options(args), "wheel"))
    correction = Correction(profile)
    corrected = replace(raw, imu_chunks=lambda: map(correction.apply, raw.imu_chunks()))
    recording = corrected if profile and profile.calibration else raw
    states: Counter[str] = Counter()
    notes: list[str] = []
    estimator = BiasFilter(settings, profile)
    chunks = _filtered(estimator, recording, states, notes)
    if args.output:
        from imu_cal_nav.recordings.writer import write_imu

        write_imu(args.output, (imu for imu, _ in chunks))
        if args.estimates:  # a second pass costs less than keeping either in memory
            _write_estimates(args.estimates, BiasFilter(settings, profile).replay(recording))
    elif args.estimates:
        _write_estimates(args.estimates, chunks)
    else:
        deque(chunks, maxlen=0)
    notes = [*raw.notes, *(correction.notes() if recording is corrected else []), *notes]
    if not states["at rest"]:
        notes.append("no rest was found, so no bias was learnt")
    print_notes(notes)
    _print(args, estimator, states, notes)
    return 0


def _inputs(args: argparse.Namespace) -> tuple[BiasSettings, "Profile | None"]:
    from imu_cal_nav.core.params_file import read_node_settings
    from imu_cal_nav.nodes.bias.settings import BiasEstimatorSettings
    from imu_cal_nav.profile.file import load_profile

    settings = BiasEstimatorSettings()
    if args.params:
        settings = read_node_settings(args.params, "bias_estimator", BiasEstimatorSettings)
    settings = replace(settings, **given_settings(args, BiasSettings))
    path = args.profile or settings.profile
    return settings, load_profile(path) if path else None


def _filtered(
    estimator: "BiasFilter", recording: "Recording", states: Counter[str], notes: list[str]
) -> Iterator[tuple["ImuSeries", "Floats"]]:
    from imu_cal_nav.noise.bias.layout import STATES

    with Progress("filtering", recording.imu_count_hint) as progress:
        for imu, rows in estimator.replay(recording):
            states.update({name: int((rows[:, -1] == i).sum()) for i, name in enumerate(STATES)})
            if not notes and (complaint := estimator.complaint()):
                notes.append(complaint)
            progress.advance(len(imu))
            yield imu, rows


def _write_estimates(path: str, chunks: Iterator[tuple["ImuSeries", "Floats"]]) -> None:
    import numpy as np

    from imu_cal_nav.noise.bias.layout import AT_REST
    from imu_cal_nav.recordings.tables.writer import write_rows

    names = [f"{kind}_{axis}" for kind in ("bias", "std") for axis in _AXES]
    table = (
        (imu.stamp_ns, np.column_stack([rows[:, :-1], rows[:, -1] == AT_REST]))
        for imu, rows in chunks
    )
    write_rows(path, ",".join(["t", *names, "at_rest"]), [10] * len(names) + [0], table)


def _print(
    args: argparse.Namespace, estimator: "BiasFilter", states: Counter[str], notes: list[str]
) -> None:
    triads = {
        sensor: {"bias": row[:3], "std": abs(row[3::4]) ** 0.5, "covariance": row[3:].reshape(3, 3)}
        for sensor, row in zip(("gyro", "accel"), estimator.estimate(), strict=True)
    }
    if args.json:
        counts = {"samples": states.total(), "states": states, "rests": estimator.rests}
        print_json({**counts, **triads, "output": args.output, "notes": notes})
    elif "/dev/stdout" not in (args.output, args.estimates):
        shares = ", ".join(f"{n / states.total():.0%} {name}" for name, n in states.items() if n)
        print(f"{states.total():,} samples: {shares}")
        for (sensor, found), unit in zip(triads.items(), ("rad/s", "m/s²"), strict=True):
            pairs = zip(found["bias"], found["std"], strict=True)
            print(f"{sensor} bias, {unit}: " + ", ".join(f"{b:.4g} ± {s:.2g}" for b, s in pairs))
        for path in filter(None, [args.output, args.estimates]):
            print(f"wrote {printable(path)}")
