"""How long `tune` takes, from reading the tables to writing the parameter file."""

import argparse
import io
import tempfile
import time
from collections.abc import Sequence
from contextlib import redirect_stdout

from imu_cal_nav.cli.main import main as command


def main(argv: Sequence[str] | None = None) -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", default="600", help="of simulated driving")
    seconds = parser.parse_args(argv).seconds
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        faults = ["--gnss-delay", "0.1", "--antenna-position", "0.5", "0", "1"]
        recording = [f"{folder}/imu.csv", f"{folder}/gnss.csv", "--vehicle", "car"]
        command(["simulate", "car", "--duration", seconds, "-o", folder, *faults])
        command(["fuse", *recording, "-o", f"{folder}/track.csv"])  # compiles, if it must
        wall, processor = time.perf_counter(), time.process_time()
        if command(["tune", *recording, "-o", f"{folder}/params.yaml"]):
            raise SystemExit("tune failed")
        wall, processor = time.perf_counter() - wall, time.process_time() - processor
    print("| Work | Time (s) | Processor time (s) |\n|---|---|---|")
    print(f"| `tune` on {seconds} s of driving at 100 Hz | {wall:.0f} | {processor:.0f} |")


if __name__ == "__main__":
    main()
