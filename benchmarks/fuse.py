"""Time `fuse` beside KF-GINS and python-ins, and measure its memory on long drives."""

import argparse
import compileall
import contextlib
import io
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import imu_cal_nav
from benchmarks import fuse_peers
from benchmarks.isolation import measure
from imu_cal_nav.cli.main import main as command
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.offline.replay import fuse
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.recordings.writer import write_tables
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.motion import scripted
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation

COMMAND = [sys.executable, "-m", "imu_cal_nav"]
REPEATS = 3
ENGINES = {
    "Engine alone": FusionSettings(vehicle="car"),
    "Engine alone, fixes only, as the peers": FusionSettings(
        use_gnss_velocity=False, use_rest_updates=False, gnss_delay_std=0, lever_arm_std=0
    ),
}


def drive(hours: float) -> Simulation:
    """A car with a 200 Hz IMU, and position and velocity at 5 Hz."""
    return Simulation(vehicles.car(hours * 3600, seed=1), Sensors(imu_rate=200.0), seed=1)


def fuse_words(folder: Path) -> list[str]:
    """Return the command that fuses a folder's tables."""
    tables = [str(folder / "imu.csv"), str(folder / "gnss.csv")]
    return ["fuse", *tables, "--vehicle", "car", "-o", str(folder / "track.csv")]


def whole_process(folder: Path, *options: str) -> tuple[float, Floats]:
    """Return the seconds from starting Python to its exit, and the last place written."""
    begun = time.perf_counter()
    subprocess.run([*COMMAND, *fuse_words(folder), *options], check=True, capture_output=True)
    spent = time.perf_counter() - begun
    last = (folder / "track.csv").read_bytes()[-1000:].splitlines()[-1]
    return spent, np.array(last.split(b",")[1:3], float)


def engine_alone(sim: Simulation, settings: FusionSettings) -> Callable[[], tuple[float, Floats]]:
    """Return a run from samples in memory to rows in memory."""
    recording = replace(sim.recording, imu_chunks=(sim.recording.imu(),).__iter__)

    def run() -> tuple[float, Floats]:
        begun = time.perf_counter()
        for chunk in fuse(recording, settings).chunks():
            last = chunk.values[-1, :2]
        return time.perf_counter() - begun, last

    return run


def per_sample(runs: Sequence[Callable[[], tuple[float, Floats]]], sim: Simulation) -> Floats:
    """Return each run's median microseconds a sample, having checked that it ends near the truth.

    They take turns, as a machine's speed varies.
    """
    results = [[run() for run in runs] for _ in range(REPEATS)]
    *_, truth = sim.truth_chunks()
    for run, (_, last) in zip(runs, results[-1], strict=True):
        if not np.abs(last - truth.values[-1, :2]).max() < 5e-5:  # about 5 m
            raise SystemExit(f"{run} ended at {last}, far from the truth")
    return (
        np.median([[spent for spent, _ in turn] for turn in results], axis=0) / sim.imu_count * 1e6
    )


def beside_peers(hours: float, kf_gins: str | None) -> None:
    """Print the table of speeds."""
    sim, short = drive(hours), drive(min(hours, 1 / 30))
    print(f"| {hours:g} h at 200 Hz | Ours, µs a sample | Peer, µs | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_tables(folder, sim.recording)
        whole_process(folder)  # compiles, if it must
        runs = [partial(whole_process, folder)]
        if kf_gins:
            config = fuse_peers.prepare_kf_gins(sim, folder)
            runs.append(partial(fuse_peers.run_kf_gins, kf_gins, config))
        ours, *peers = per_sample(runs, sim)
    peer = f"KF-GINS: {peers[0]:.1f} | {peers[0] / ours:.1f}×" if peers else "KF-GINS: not run | "
    print(f"| Whole process, text in and out | {ours:.2f} | {peer} |", flush=True)
    (theirs,) = per_sample([partial(fuse_peers.run_python_ins, short)], short)
    for label, settings in ENGINES.items():
        (ours,) = per_sample([engine_alone(sim, settings)], sim)
        print(f"| {label} | {ours:.2f} | python-ins: {theirs:,.0f} | {theirs / ours:,.0f}× |")
    print()


def costly_cases(hours: float) -> None:
    """Print what smoothing, and a heading that is never found, cost over a forward drive."""
    parked = Simulation(scripted(hours * 3600, lambda t: (0, 0, 0)), Sensors(imu_rate=200.0))
    print("| Whole process | s | Against driving |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        driving, standing = Path(name, "driving"), Path(name, "parked")
        write_tables(driving, drive(hours).recording)
        write_tables(standing, parked.recording)
        cases = {"Driving": [driving], "Parked": [standing], "Smoothed": [driving, "--smooth"]}
        spent = [[whole_process(*case)[0] for case in cases.values()] for _ in range(REPEATS)]
    seconds = np.median(spent, axis=0)
    for label, each in zip(cases, seconds, strict=True):
        print(f"| {label} | {each:.1f} | {each / seconds[0]:.1f}× |")
    print(flush=True)


def fuse_here(options: list[str], folder: Path) -> tuple[int, float]:
    """Return the rows written and the resets."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        command([*fuse_words(folder), "--json", *options])
    result = json.loads(printed.getvalue())
    return result["rows"], result["resets"]


def growth(hours: float) -> None:
    """Print time and memory at one and ten times the length."""
    print("| `fuse` | Samples | Time, s | µs a sample | Peak memory, MB |\n|---|---|---|---|---|")
    for length in (hours, 10 * hours):
        with tempfile.TemporaryDirectory() as name:
            write_tables(Path(name), drive(length).recording)
            for options in ([], ["--smooth"]):
                rows, _, spent, memory = measure(partial(fuse_here, options), Path(name))
                figures = f"{rows:,} | {spent:.1f} | {spent / rows * 1e6:.1f} | {memory:.0f}"
                print(f"| {' '.join([f'{length:g} h', *options])} | {figures} |", flush=True)


def help_times() -> None:
    """Print how long the top-level help and the slowest subcommand's take."""
    from imu_cal_nav.cli.main import COMMANDS

    def timed(*words: str) -> float:
        begun = time.perf_counter()
        subprocess.run([*COMMAND, *words, "--help"], check=True, capture_output=True)
        return time.perf_counter() - begun

    slowest, name = max(
        (np.median([timed(name) for _ in range(REPEATS)]), name) for name in COMMANDS
    )
    print(f"\n| `--help` | s |\n|---|---|\n| imu-cal-nav | {timed():.2f} |")
    print(f"| slowest subcommand, {name} | {slowest:.2f} |")


def main(argv: Sequence[str] | None = None) -> None:
    """Print four Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kf-gins", metavar="PATH", help="a KF-GINS binary, built in release mode")
    parser.add_argument("--hours", type=float, default=1.0, help="of driving")
    parser.add_argument("--no-growth", action="store_true", help="skip the long drive")
    args = parser.parse_args(argv)
    compileall.compile_dir(Path(imu_cal_nav.__file__).parent, quiet=1)  # as pip does
    beside_peers(args.hours, args.kf_gins)
    costly_cases(args.hours)
    if not args.no_growth:
        growth(args.hours)
    help_times()


if __name__ == "__main__":
    main()
