"""Write recordings and trajectories. Every output appears whole or not at all."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from imu_cal_nav.core.arrays import unknown
from imu_cal_nav.core.channels import on_common_stamps
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.files import make_folder
from imu_cal_nav.core.samples import (
    POSE_COLUMNS,
    FixSeries,
    Floats,
    ImuSeries,
    MagneticSeries,
    Recording,
    Series,
    Stamps,
    Trajectory,
    VelocitySeries,
)
from imu_cal_nav.recordings.channels import channels_of, declared_topics, device_suffixes
from imu_cal_nav.recordings.options import TRAJECTORY_FORMATS
from imu_cal_nav.recordings.tables.writer import write_rows

Chunk = TypeVar("Chunk", bound=Series)

_SUFFIXES = {
    ".tum": "tum",
    ".geojson": "geojson",
    ".json": "geojson",
    ".mcap": "rosbag2",
    ".db3": "rosbag2",
    "": "rosbag2",
}
# Decimals by the start of a column's name. Each keeps rounding far below the best sensor's error.
_DECIMALS = {
    "gx": 12,
    "gy": 12,
    "gz": 12,
    "mx": 12,
    "my": 12,
    "mz": 12,
    "lat": 9,
    "lon": 9,
    "alt": 4,
    "vel_": 5,
    "roll": 5,
    "pitch": 5,
    "yaw": 5,
    "std_": 5,
    "bias_a": 6,
    "odom_": 5,
    "temperature": 4,
    "pressure": 3,
    "mode": 0,
    "status": 0,
}
_DEFAULT_DECIMALS = 9
_FIELD_COLUMNS = ["mx", "my", "mz"]


def output_format(path: str | Path) -> str:
    """Tell csv, tum, geojson or rosbag2 from a name. One with no suffix is a bag's folder."""
    name = Path(Path(path).name.lower().removesuffix(".gz"))
    if name.suffix == ".bag":
        raise InputError(f"{path}: ROS 1 bags are not written; use .mcap, .db3 or a folder's name")
    is_stream = Path(path).is_char_device() or Path(path).is_fifo() or Path(path).is_file()
    return "csv" if is_stream and not name.suffix else _SUFFIXES.get(name.suffix, "csv")


def write_imu(
    path: str | Path, chunks: Iterable[ImuSeries], field: MagneticSeries | None = None
) -> int:
    """Write the standard IMU table, or a bag if the name says so. Return the number of samples.

    Each row of a table gets the latest reading of `field`, which without samples stands alone.
    """
    kind = output_format(path)
    if kind == "rosbag2":
        counted = _Counted(chunks)
        write_bag(path, Recording(str(path), counted.__iter__, magnetic_field=field))
        return counted.rows
    if kind != "csv":
        raise InputError(f"{path}: IMU samples are written as .csv, .mcap, .db3 or a bag's folder")
    first, chunks = _peek(chunks)
    if field and first is None:
        _write_table(path, _FIELD_COLUMNS, [(field.stamp_ns, field.field_tesla)])
        return 0
    warm = first is not None and first.temperature is not None

    def rows(chunk: ImuSeries) -> tuple[Stamps, Floats]:
        temperature = unknown(len(chunk)) if chunk.temperature is None else chunk.temperature
        return chunk.stamp_ns, np.column_stack([chunk.gyro, chunk.accel, *[temperature] * warm])

    names = ["gx", "gy", "gz", "ax", "ay", "az", *["temperature"] * warm]
    if field:
        return _write_table(path, names + _FIELD_COLUMNS, _with_field(map(rows, chunks), field))
    return _write_table(path, names, map(rows, chunks))


def _with_field(
    rows: Iterable[tuple[Stamps, Floats]], field: MagneticSeries
) -> Iterator[tuple[Stamps, Floats]]:
    field = field[np.argsort(field.stamp_ns, kind="stable")]
    readings = np.vstack([unknown(1, 3), field.field_tesla])
    for stamp_ns, values in rows:
        latest = readings[np.searchsorted(field.stamp_ns, stamp_ns, side="right")]
        yield stamp_ns, np.hstack([values, latest])


def write_gnss(path: str | Path, fixes: FixSeries, velocity: VelocitySeries | None = None) -> int:
    """Write the standard GNSS table. A velocity with no fix of the same stamp has its own row."""
    stamps = fixes.stamp_ns
    position = np.column_stack([fixes.lat_deg, fixes.lon_deg, fixes.alt, fixes.std_enu])
    columns = dict(zip(("lat", "lon", "alt", "std_e", "std_n", "std_u"), position.T, strict=True))
    status = {"status": fixes.status.astype(float)} if fixes.status.any() else {}
    if velocity is not None and len(velocity):
        rows = {stamp: row for row, stamp in enumerate(stamps.tolist())}
        at = np.array([rows.pop(stamp, -1) for stamp in velocity.stamp_ns.tolist()])
        stamps = np.concatenate([stamps, velocity.stamp_ns[at < 0]])
        at[at < 0] = np.arange(len(fixes), len(stamps))
        spread = unknown(len(stamps), 6)
        spread[at] = np.hstack([velocity.velocity_enu, velocity.std_enu])
        names = [f"{kind}_{axis}" for kind in ("vel", "std_vel") for axis in "enu"]
        columns |= dict(zip(names, spread.T, strict=True))
    columns = {
        name: np.concatenate([values, unknown(len(stamps) - len(values))])
        for name, values in (columns | status).items()
        if name in ("lat", "lon", "alt") or not np.isnan(values).all()
    }
    order = np.argsort(stamps, kind="stable") if len(stamps) > len(fixes) else slice(None)
    table = np.column_stack(list(columns.values()))
    return _write_table(path, list(columns), [(stamps[order], table[order])])


def write_tables(folder: str | Path, recording: Recording) -> list[Path]:
    """Write imu.csv, gnss.csv and a table for each other aid into a folder, and list them."""
    make_folder(folder)
    written = [Path(folder, "imu.csv")]
    write_imu(written[0], recording.imu_chunks())
    if recording.second_imu_chunks:
        written.append(Path(folder, "imu_2.csv"))
        write_imu(written[-1], recording.second_imu_chunks())
    for suffix in device_suffixes(recording, channels_of("fix")):
        if (fixes := recording.series(f"fixes{suffix}") if suffix else recording.fixes) is not None:
            written.append(Path(folder, f"gnss{suffix}.csv"))
            write_gnss(written[-1], fixes, recording.series(f"gnss_velocity{suffix}"))
    devices = [
        (topic, [item for item in channels if item.columns], suffix)
        for topic, channels in declared_topics().items()
        for suffix in device_suffixes(recording, channels)
    ]
    for topic, tabled, suffix in devices:
        if found := on_common_stamps(recording, tabled, suffix):
            table = {}
            for channel, (values, std) in found[1].items():
                for index, column in enumerate(channel.columns):
                    table[column.name] = values[:, index] / column.to_si
                    if column.std:
                        table[column.std] = std[:, index] / column.to_si
            written.append(Path(folder, f"{topic.option}{suffix}.csv"))
            rows = found[0].stamp_ns, np.column_stack(list(table.values()))
            _write_table(written[-1], list(table), [rows])
    return written


def write_bag(path: str | Path, recording: Recording) -> None:
    """Write rosbag2: a folder with sqlite3 storage, or one .mcap or .db3 file."""
    from imu_cal_nav.recordings.bags.writer import write_recording_bag

    write_recording_bag(Path(path), recording)


def write_trajectory(
    path: str | Path, chunks: Iterable[Trajectory], file_format: str | None = None
) -> int:
    """Write one of TRAJECTORY_FORMATS, by default the one that the name tells. Return the rows."""
    kind, counted = file_format or output_format(path), _Counted(chunks)
    if kind == "csv":
        first, rest = _peek(counted)
        names = list(POSE_COLUMNS if first is None else first.columns)
        _write_table(path, names, ((chunk.stamp_ns, chunk.values) for chunk in rest))
    elif kind == "tum":
        _write_tum(path, counted)
    elif kind == "geojson":
        from imu_cal_nav.recordings.geojson import write_geojson

        write_geojson(Path(path), counted)
    elif kind == "rosbag2":
        from imu_cal_nav.recordings.bags.writer import write_trajectory_bag

        write_trajectory_bag(Path(path), counted)
    else:
        raise InputError(f"unknown format '{kind}'; use {', '.join(TRAJECTORY_FORMATS)}")
    return counted.rows


def _write_tum(path: str | Path, chunks: Iterable[Trajectory]) -> None:
    from imu_cal_nav.recordings.poses import LocalPoses

    poses = LocalPoses()

    def rows(chunk: Trajectory) -> tuple[Stamps, Floats]:
        position, attitude = poses(chunk)
        return chunk.stamp_ns, np.hstack([position, attitude.as_quat()])

    first, chunks = _peek(chunks)
    header = "# t x y z qx qy qz qw"
    if first is not None:
        lat, lon, alt = first.select("lat", "lon", "alt")[0]
        header += f"; east, north, up from lat {lat:.9f} lon {lon:.9f} alt {alt:.4f}"
    write_rows(path, header, [4] * 3 + [9] * 4, map(rows, chunks), " ")


def _write_table(path: str | Path, names: list[str], rows: Iterable[tuple[Stamps, Floats]]) -> int:
    decimals = [
        next((n for start, n in _DECIMALS.items() if name.startswith(start)), _DEFAULT_DECIMALS)
        for name in names
    ]
    return write_rows(path, ",".join(["t", *names]), decimals, rows)


def _peek(chunks: Iterable[Chunk]) -> tuple[Chunk | None, Iterator[Chunk]]:
    """Return the first chunk that has rows, and all such chunks."""
    rest = (chunk for chunk in chunks if len(chunk))
    first = next(rest, None)
    return first, rest if first is None else itertools.chain([first], rest)


class _Counted(Iterable[Chunk]):
    def __init__(self, chunks: Iterable[Chunk]) -> None:
        self._chunks, self.rows = chunks, 0

    def __iter__(self) -> Iterator[Chunk]:
        for chunk in self._chunks:
            self.rows += len(chunk)
            yield chunk
