"""Tell a file's format from its content, and hand it to its reader."""

from pathlib import Path

from imu_cal_nav.core.samples import Trajectory
from imu_cal_nav.core.text import byte_blocks
from imu_cal_nav.recordings.bags.files import is_bag
from imu_cal_nav.recordings.bags.reader import read_bag
from imu_cal_nav.recordings.source import Request, Source
from imu_cal_nav.recordings.tables.array_table import ArrayTable
from imu_cal_nav.recordings.tables.reader import read_table, table_trajectory
from imu_cal_nav.recordings.tables.text_table import TextTable


def read_sources(path: Path, request: Request) -> list[Source]:
    """Read a file, or the files of a folder."""
    if path.is_dir():
        return [read_bag(path, request)]
    start = next(byte_blocks(path, []), b"")
    if is_bag(path, start):
        return [read_bag(path, request)]
    if path.suffix == ".npz":
        return [read_table(ArrayTable(path), request)]
    return [read_table(TextTable(path, request), request)]


def read_track(path: Path, request: Request) -> Trajectory:
    """Read a trajectory."""
    return table_trajectory(TextTable(path, request), request)
