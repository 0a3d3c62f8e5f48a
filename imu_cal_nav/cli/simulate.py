"""imu-cal-nav simulate"""

import argparse
from pathlib import Path

from imu_cal_nav.cli.output import add_json_argument, print_json, print_notes, printable
from imu_cal_nav.cli.settings_options import add_settings_arguments, given_settings
from imu_cal_nav.cli.trial_options import add_seed_argument, bounded
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.simulation.scenarios import SCENARIOS, Scenario
from imu_cal_nav.simulation.sensors import Sensors

EXAMPLE = "imu-cal-nav simulate car --duration 300 --outage 200 260 -o drive"
MAX_DURATION_S = 48 * 3600
# The presets themselves need numpy, which would slow --help.
PRESET_NAMES = ("consumer", "3dm-gx2", "hg1900", "hg1700", "c-migits", "perfect")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    listed = "; ".join(f"{s.name}: {s.summary} ({s.duration_s:g} s)" for s in SCENARIOS.values())
    parser.add_argument("scenario", choices=SCENARIOS, metavar="SCENARIO", help=listed)
    parser.add_argument("-o", "--output", required=True, metavar="FOLDER", help="where to write")
    parser.add_argument(
        "--format",
        choices=("csv", "sqlite3", "mcap"),
        default="csv",
        help="tables, or a rosbag2 with this storage (default: csv)",
    )
    parser.add_argument(
        "--duration", type=bounded(float, 1, MAX_DURATION_S), metavar="S", help="in seconds"
    )
    add_seed_argument(parser)
    parser.add_argument(
        "--outage",
        type=bounded(float, 0, MAX_DURATION_S),
        nargs=2,
        action="append",
        default=[],
        metavar=("START", "END"),
        help="give no GNSS between these seconds; may be repeated",
    )
    parser.add_argument(
        "--origin", type=float, nargs=3, metavar=("LAT", "LON", "ALT"), help="where to start"
    )
    imu = parser.add_mutually_exclusive_group()
    imu.add_argument("--imu", choices=PRESET_NAMES, default="consumer", help="(default: consumer)")
    imu.add_argument("--profile", metavar="FILE", help="take the IMU's errors from this profile")
    parser.add_argument(
        "--uncalibrated",
        action=argparse.BooleanOptionalAction,
        help="add errors of scale, axes and bias, as poses, faces and warmup do by default",
    )
    add_json_argument(parser)
    add_settings_arguments(parser.add_argument_group("sensors"), Sensors)


def run(args: argparse.Namespace) -> int:
    """Write the recording and its truth."""
    from imu_cal_nav.profile.file import load_profile
    from imu_cal_nav.simulation.export import export
    from imu_cal_nav.simulation.motion import DEFAULT_ORIGIN
    from imu_cal_nav.simulation.presets import PRESETS
    from imu_cal_nav.simulation.simulator import Simulation
    from imu_cal_nav.simulation.uncalibrated import uncalibrated

    scenario = SCENARIOS[args.scenario]
    duration_s = float(args.duration or scenario.duration_s)
    _check_times(scenario, duration_s, args.outage)
    given = given_settings(args, Sensors)
    sensors = Sensors.from_mapping({"gnss_rate": 0.0} | given if scenario.on_bench else given)
    motion = scenario.motion(duration_s, args.seed, tuple(args.origin or DEFAULT_ORIGIN))  # type: ignore[arg-type]
    profile = load_profile(args.profile) if args.profile else PRESETS[args.imu]
    by_default = scenario.uncalibrated and profile.calibration is None
    if by_default if args.uncalibrated is None else args.uncalibrated:
        profile = uncalibrated(profile, args.seed, with_temperature=motion.temperature is not None)
    simulation = Simulation(motion, sensors, profile, seed=args.seed, outages=args.outage)
    files = export(simulation, Path(args.output), args.format)
    if args.profile and not profile.noise:
        print_notes([f"{args.profile} has no noise model, so the IMU has no noise"])
    if args.format == "csv" and (sensors.gnss_latency or "orientation" in sensors.aids):
        print_notes(["tables hold neither arrival times nor orientation; use --format mcap"])
    if args.json:
        print_json({"imu_samples": simulation.imu_count, "files": list(map(str, files))})
    else:
        names = ", ".join(path.name for path in files)
        print(f"Wrote {duration_s:g} s of {scenario.name} to {printable(args.output)}: {names}")
    return 0


def _check_times(scenario: Scenario, duration_s: float, outages: list[list[float]]) -> None:
    if duration_s < scenario.shortest_s:
        raise InputError(f"--duration: {scenario.name} takes at least {scenario.shortest_s:g} s")
    for start, end in outages:
        if start >= min(end, duration_s):
            raise InputError(
                f"--outage {start:g} {end:g}: START must be before END and within the "
                f"{duration_s:g} s of the run"
            )
