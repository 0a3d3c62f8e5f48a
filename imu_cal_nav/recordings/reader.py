"""Open recordings, whatever their format."""

from collections.abc import Sequence
from pathlib import Path

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Recording, Trajectory
from imu_cal_nav.recordings.assembly import assemble, runs
from imu_cal_nav.recordings.formats import read_sources, read_track
from imu_cal_nav.recordings.options import ReadOptions
from imu_cal_nav.recordings.source import Request, Source

__all__ = ["ReadOptions", "open_recording", "open_recordings", "read_trajectory"]

Paths = str | Path | Sequence[str | Path]


def open_recording(
    paths: Paths, options: ReadOptions | None = None, *, aids: bool = True, one_triad: bool = False
) -> Recording:
    """Open one run: a bag, a log, a folder, or the tables of its sensors in any order.

    Without `aids`, only the IMU and its temperature are read. With `one_triad`, a gyro or an
    accelerometer alone will do, and the other is NaN.
    """
    request = Request(options or ReadOptions(), aids)
    return assemble(_sources(paths, request), request, one_triad)


def open_recordings(
    paths: Paths, options: ReadOptions | None = None, *, aids: bool = True, one_triad: bool = False
) -> list[Recording]:
    """Open several runs, such as imu1.csv gnss1.csv imu2.csv gnss2.csv. They share their notes."""
    request = Request(options or ReadOptions(), aids)
    return [assemble(run, request, one_triad) for run in runs(_sources(paths, request))]


def read_trajectory(path: str | Path) -> Trajectory:
    """Read an estimate or a truth. Pose columns that the file lacks are NaN."""
    return read_track(Path(path), Request(ReadOptions()))


def _sources(paths: Paths, request: Request) -> list[Source]:
    listed = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    if not listed:
        raise InputError("no recording was given")
    sources = [source for path in listed for source in read_sources(path, request)]
    for text in (request.options.columns or "").split(";"):
        if text and text not in request.used_columns:
            raise InputError(
                f"--columns {text}: no table of that kind has {text.count(',') + 1} columns; "
                "name every column, with _ for those to skip"
            )
    return sources
