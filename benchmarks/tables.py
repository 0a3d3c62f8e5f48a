"""Read and write a table with our compiled code, and with each library that is installed.

Every reading starts from the same text and every writing from the same rows, a piece at a time.
Each runs in a process of its own, and counts the CPU time of all its threads.
"""

import argparse
import importlib
import importlib.util
import itertools
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.isolation import measure
from imu_cal_nav.core.samples import ESTIMATE_COLUMNS, NS_PER_S, Floats, Stamps

RATE = 200  # Hz
START_NS = 1_700_000_000 * NS_PER_S
PIECE_ROWS = 8192
IMU_COLUMNS = ("gx", "gy", "gz", "ax", "ay", "az")
DECIMALS = 6  # about the mean of the trajectory table's columns

Pieces = Iterator[tuple[Stamps, Floats]]


def pieces(rows: int, width: int) -> Pieces:
    """Yield about so many rows of noise."""
    values = np.random.default_rng(1).normal(0, 10, (PIECE_ROWS, width))
    for start in range(0, rows, PIECE_ROWS):
        yield START_NS + np.arange(start, start + PIECE_ROWS) * (NS_PER_S // RATE), values


def read_ours(_: Any, path: Path) -> Iterator[Floats]:
    """This alone also returns the stamps as exact nanoseconds."""
    from imu_cal_nav.recordings.reader import open_recording

    return (chunk.accel[:, 2] for chunk in open_recording(path, aids=False).imu_chunks())


def read_numpy(numpy: Any, path: Path) -> Iterator[Floats]:
    """Yield the last column, having parsed them all, as the other readers do."""
    with path.open() as file:
        next(file)
        while lines := list(itertools.islice(file, PIECE_ROWS)):
            yield numpy.loadtxt(lines, delimiter=",", ndmin=2)[:, -1]


def read_pandas(pandas: Any, path: Path) -> Iterator[Floats]:
    """Use its C parser."""
    return (frame["az"].to_numpy() for frame in pandas.read_csv(path, chunksize=PIECE_ROWS))


def read_pyarrow(csv: Any, path: Path) -> Iterator[Floats]:
    """Use its streaming reader."""
    return (np.from_dlpack(batch["az"]) for batch in csv.open_csv(path))


def read_polars(polars: Any, path: Path) -> Iterator[Floats]:
    """Use its streaming engine."""
    return (frame["az"].to_numpy() for frame in polars.scan_csv(path).collect_batches())


def write_ours(_: Any, path: Path, rows: Pieces) -> None:
    """This alone also syncs the file to disk."""
    from imu_cal_nav.recordings.tables.writer import write_rows

    write_rows(path, "header", [DECIMALS] * len(ESTIMATE_COLUMNS), rows)


def write_numpy(numpy: Any, path: Path, rows: Pieces) -> None:
    """The peers write the stamps as whole nanoseconds or rounded seconds, whichever is easier."""
    with path.open("wb") as file:
        for stamp_ns, values in rows:
            table = np.column_stack([stamp_ns / NS_PER_S, values])
            numpy.savetxt(file, table, f"%.{DECIMALS}f", ",")


def write_pandas(pandas: Any, path: Path, rows: Pieces) -> None:
    """Rounding first is faster than its float_format."""
    with path.open("w") as file:
        for stamp_ns, values in rows:
            pandas.DataFrame(values.round(DECIMALS), stamp_ns).to_csv(file, header=False)


def write_pyarrow(csv: Any, path: Path, rows: Pieces) -> None:
    """It has no fixed decimals, so the values are rounded first."""
    table = importlib.import_module("pyarrow").table
    with path.open("wb") as file:
        for stamp_ns, values in rows:
            columns = table([stamp_ns, *values.round(DECIMALS).T], ["t", *ESTIMATE_COLUMNS])
            csv.write_csv(columns, file, csv.WriteOptions(include_header=False))


def write_polars(polars: Any, path: Path, rows: Pieces) -> None:
    """It has one number of decimals for all columns."""
    with path.open("wb") as file:
        for stamp_ns, values in rows:
            frame = polars.DataFrame(values).insert_column(0, polars.Series("t", stamp_ns))
            frame.write_csv(file, include_header=False, float_precision=DECIMALS)


# The module to import, its reader and its writer. `fuse` has numba loaded in any case.
LIBRARIES: dict[str, tuple[str, Callable[..., Iterator[Floats]], Callable[..., None]]] = {
    "ours": ("imu_cal_nav.core.jit", read_ours, write_ours),
    "numpy": ("numpy", read_numpy, write_numpy),
    "pandas": ("pandas", read_pandas, write_pandas),
    "pyarrow": ("pyarrow.csv", read_pyarrow, write_pyarrow),
    "polars": ("polars", read_polars, write_polars),
}


def cpu_times(name: str, rows: int, folder: Path) -> tuple[float, ...]:
    """Return the sum of a column, and the seconds of start-up, reading and writing."""
    module, read, write = LIBRARIES[name]
    times = [time.process_time()]
    library = importlib.import_module(module)
    list(read(library, folder / "start.csv"))
    write(library, folder / "out.csv", pieces(2 * PIECE_ROWS, len(ESTIMATE_COLUMNS)))
    times.append(time.process_time())
    total = sum(float(column.sum()) for column in read(library, folder / "imu.csv"))
    times.append(time.process_time())
    write(library, folder / "out.csv", pieces(rows, len(ESTIMATE_COLUMNS)))
    times.append(time.process_time())
    return total, *np.diff(times).tolist()


def main(argv: Sequence[str] | None = None) -> None:
    """Print a Markdown table."""
    from imu_cal_nav.recordings.tables.writer import write_rows

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=1.0, help=f"at {RATE} Hz")
    rows = round(parser.parse_args(argv).hours * 3600 * RATE)
    print("| Library | Start-up, s | Read the IMU, s | Write the trajectory, s | Peak, MB |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder, header = Path(scratch), ",".join(["t", *IMU_COLUMNS])
        for name, count in (("start.csv", PIECE_ROWS), ("imu.csv", rows)):
            write_rows(folder / name, header, [12] * 3 + [9] * 3, pieces(count, len(IMU_COLUMNS)))
        expected = sum(values[:, -1].sum() for _, values in pieces(rows, len(IMU_COLUMNS)))
        for name in LIBRARIES:
            if name != "ours" and importlib.util.find_spec(name) is None:
                print(f"| {name} | not installed | | | |")
                continue
            total, *seconds, _, memory = measure(partial(cpu_times, name, rows), folder)
            if not np.isclose(total, expected):
                raise SystemExit(f"{name} has read other numbers")
            figures = " | ".join(f"{spent:.2f}" for spent in seconds)
            print(f"| {name} | {figures} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    main()
