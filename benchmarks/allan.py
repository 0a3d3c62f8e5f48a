"""Time the Allan deviation beside AllanTools, and `imu-cal-nav allan` on long recordings."""

import argparse
import contextlib
import io
import json
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.bags import imu_chunks, make_bag
from benchmarks.isolation import measure
from imu_cal_nav.cli.main import main as command
from imu_cal_nav.core.errors import require
from imu_cal_nav.noise.allan.variance import allan_deviation
from imu_cal_nav.recordings.imu_log import ROW, ImuLogWriter

SIZES = 90


def beside_allantools(count: int) -> None:
    """Both compute every overlapping cluster of the same array at the same sizes."""
    allantools = require("allantools", "this benchmark")
    samples = np.random.default_rng(1).standard_normal((count, 6))
    spread = (np.geomspace(1, count // 3, points) for points in range(SIZES, 3 * SIZES))
    sizes = next(s for values in spread if len(s := np.unique(values.astype(int))) >= SIZES)
    allan_deviation(samples[:1000], [1])  # compile, or load the cache
    start = time.perf_counter()
    ours = allan_deviation(samples, sizes)
    middle = time.perf_counter()
    peer = [allantools.oadev(axis, data_type="freq", taus=sizes)[1] for axis in samples.T]
    our_s, peer_s = middle - start, time.perf_counter() - middle
    difference = np.abs(ours / np.transpose(peer) - 1).max()
    print("| Overlapping Allan deviation | Ours, s | AllanTools, s | Ratio | Largest difference |")
    print("|---|---|---|---|---|")
    work = f"6 axes, {count:,} samples, {len(sizes)} cluster sizes"
    print(f"| {work} | {our_s:.2f} | {peer_s:.2f} | {peer_s / our_s:.1f}× | {difference:.0e} |\n")


def make_log(path: Path, seconds: float, rate: float) -> None:
    """Write a recorder file in the blocks that the node writes, four a second."""
    writer, block = ImuLogWriter(path), max(round(rate / 4), 1)
    writer.begin("imu_link")
    for chunk in imu_chunks(seconds, rate):
        rows = np.zeros(len(chunk), ROW)
        rows["stamp_ns"], rows["gyro"], rows["accel"] = chunk.stamp_ns, chunk.gyro, chunk.accel
        for start in range(0, len(rows), block):
            writer.append([rows[start : start + block].tobytes()])
    writer.close()


def analyse(path: Path) -> tuple[int, float]:
    """Run the whole command with all outputs. Return the samples and one gyro's N."""
    outputs = ["-o", f"{path}.yaml", "--report", f"{path}.html", "--json"]
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.redirect_stderr(io.StringIO()) as complaints,
    ):
        if command(["allan", str(path), *outputs]):
            raise RuntimeError(complaints.getvalue())
    result = json.loads(printed.getvalue())
    return result["samples"], result["gyro"]["N"][0]


def main(argv: Sequence[str] | None = None) -> None:
    """Print two Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=4_000_000, help="beside AllanTools")
    parser.add_argument("--scale", type=float, default=1.0, help="of the recordings' lengths")
    parser.add_argument("--folder", help="for the recordings; the largest takes 13 GB")
    args = parser.parse_args(argv)
    beside_allantools(args.samples)
    print("| `allan`, whole command | Samples | Time, s | µs a sample | Peak memory, MB |")
    print("|---|---|---|---|---|")
    cases = [("recorder file", 24, 400), ("MCAP", 24, 400), ("MCAP", 3, 100), ("MCAP", 30, 100)]
    for kind, hours, rate in cases:
        with tempfile.TemporaryDirectory(dir=args.folder) as folder:
            path, seconds = Path(folder, "rest"), hours * 3600 * args.scale
            if kind == "MCAP":
                make_bag(path, seconds, rate, "mcap")
            else:
                make_log(path, seconds, rate)
            count, white, spent, memory = measure(analyse, path)
        if not np.isclose(white, 0.01 / rate**0.5, rtol=0.05):
            raise SystemExit(f"{kind}: N is {white}, not that of the recording")
        figures = f"{count:,} | {spent:.1f} | {spent / count * 1e6:.2f} | {memory:.0f}"
        print(f"| {seconds / 3600:g} h at {rate} Hz, {kind} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
