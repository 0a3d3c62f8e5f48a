"""Measure speed and memory beside the peers, and print the tables of docs/performance.md."""

import argparse
import os
import platform
import subprocess
import sys

# The options that make each benchmark short. Its figures then include more start-up.
QUICK = {
    "fuse": ["--hours", "0.1"],
    "bags": ["--hours", "0.2", "--camera-minutes", "1", "--csv-hours", "0.5"],
    "damaged_bags": [],
    "tables": ["--hours", "0.1"],
    "allan": ["--samples", "400000", "--scale", "0.02"],
    "protocols": ["--samples", "5000"],
    "tune": ["--seconds", "300"],
    "live": ["--seconds", "3", "--no-start"],
    "soak": ["--seconds", "30"],
}


def main() -> int:
    """Run each benchmark in a process of its own; return how many failed."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=QUICK, default=list(QUICK))
    parser.add_argument("--quick", action="store_true", help="minutes instead of most of an hour")
    parser.add_argument("--kf-gins", metavar="PATH", help="a KF-GINS binary, built in release mode")
    args = parser.parse_args()
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    failures = 0
    for name in args.only:
        print(f"\n## {name}\n", flush=True)
        options = QUICK[name] if args.quick else []
        if name == "fuse" and args.kf_gins:
            options = [*options, "--kf-gins", args.kf_gins]
        words = [sys.executable, "-m", f"benchmarks.{name}", *options]
        failures += subprocess.run(words, check=False).returncode != 0
    return failures


if __name__ == "__main__":
    sys.exit(main())
