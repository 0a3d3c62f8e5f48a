"""Writes a simulation's recording and its truth into a folder."""

import shutil
import tempfile
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.files import make_folder, write_text
from imu_cal_nav.core.progress import Progress
from imu_cal_nav.core.yaml_io import dump_yaml
from imu_cal_nav.profile.file import save_profile
from imu_cal_nav.recordings.writer import write_bag, write_tables, write_trajectory
from imu_cal_nav.simulation.simulator import Simulation

_MARK = "truth.yaml"  # by which a folder is known to hold a simulation
_BAGS = {"sqlite3": "bag", "mcap": "bag.mcap"}
_TABLES = ("imu", "gnss", "wheel", "heading", "pressure", "magnetic", "odometry", "truth")
_NAMES = (_MARK, "true_profile.yaml", *_BAGS.values(), *(f"{name}.csv" for name in _TABLES))


def export(simulation: Simulation, folder: Path, file_format: str) -> list[Path]:
    """Replace an earlier simulation in the folder, but never a real recording. List the files."""
    earlier = [folder / name for name in _NAMES if (folder / name).exists()]
    if earlier and folder / _MARK not in earlier:
        raise InputError(f"{earlier[0]}: this is not from a simulation; choose another folder")
    make_folder(folder)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
        _write(simulation, Path(scratch), file_format)
        for path in reversed(earlier):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        written = [Path(scratch, name) for name in _NAMES if Path(scratch, name).exists()]
        return sorted(path.rename(folder / path.name) for path in written)


def _write(simulation: Simulation, folder: Path, file_format: str) -> None:
    source = simulation.recording
    with Progress("simulating", 2 * simulation.imu_count) as progress:
        recording = replace(source, imu_chunks=lambda: progress.counted(source.imu_chunks()))
        if file_format in _BAGS:
            write_bag(folder / _BAGS[file_format], recording)
        else:
            write_tables(folder, recording)
        write_trajectory(folder / "truth.csv", progress.counted(simulation.truth_chunks()))
    save_profile(folder / "true_profile.yaml", simulation.profile)
    errors = simulation.imu_errors
    bias = errors.bias(np.zeros(1))[0]
    facts = {
        "version": 1,
        "scenario": simulation.motion.name,
        "duration_s": simulation.motion.duration_s,
        "seed": simulation.seed,
        "origin": simulation.motion.origin,
        "outages_s": simulation.outages,
        "gyro": {"bias_at_start": bias[:3].tolist(), "scale_error": errors.scale[:3].tolist()},
        "accel": {"bias_at_start": bias[3:].tolist(), "scale_error": errors.scale[3:].tolist()},
        "sensors": asdict(simulation.sensors),
    }
    write_text(folder / _MARK, dump_yaml(facts))
