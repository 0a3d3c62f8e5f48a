"""Time reading Imu from a bag beside rosbags, and measure the memory that long recordings take."""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from benchmarks.isolation import measure
from imu_cal_nav.core.samples import NS_PER_S, ImuSeries
from imu_cal_nav.recordings.bags.layouts import encode, typestore
from imu_cal_nav.recordings.bags.messages import IMU
from imu_cal_nav.recordings.reader import open_recording
from imu_cal_nav.recordings.writer import write_imu

START_NS = 1_700_000_000 * NS_PER_S
IMAGE = "sensor_msgs/msg/Image"
IMAGE_BYTES = 640 * 480


def imu_chunks(seconds: float, rate: float) -> Iterator[ImuSeries]:
    """Yield noise at rest, a minute at a time."""
    random, count = np.random.default_rng(1), round(seconds * rate)
    for rows in np.array_split(np.arange(count), max(round(seconds / 60), 1)):
        noise = random.normal(0, 0.01, (2, len(rows), 3))
        stamps = START_NS + np.rint(rows * (NS_PER_S / rate)).astype(np.int64)
        yield ImuSeries(stamps, noise[0], noise[1] + (0, 0, 9.81))


def make_bag(path: Path, seconds: float, rate: float, storage: str, images_hz: float = 0) -> None:
    """Write a bag with rosbags. Storage is sqlite3, mcap or mcap+zstd."""
    plugin = StoragePlugin.SQLITE3 if storage == "sqlite3" else StoragePlugin.MCAP
    writer = Writer(path, version=8, storage_plugin=plugin)
    if storage.endswith("zstd"):
        writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
    image = np.random.default_rng(2).bytes(IMAGE_BYTES)
    with writer:
        imu = writer.add_connection("/imu/data_raw", IMU, typestore=typestore("cdr"))
        camera = writer.add_connection("/camera/image", IMAGE, typestore=typestore("cdr"))
        for chunk in imu_chunks(seconds, rate):
            fields = {"header.frame_id": "imu_link", "orientation.w": 1.0}
            fields["header.stamp.sec"], fields["header.stamp.nanosec"] = np.divmod(
                chunk.stamp_ns, NS_PER_S
            )
            for index, axis in enumerate("xyz"):
                fields[f"angular_velocity.{axis}"] = chunk.gyro[:, index]
                fields[f"linear_acceleration.{axis}"] = chunk.accel[:, index]
            rows = encode(IMU, len(chunk), fields)
            for index, (stamp, row) in enumerate(zip(chunk.stamp_ns.tolist(), rows, strict=True)):
                writer.write(imu, stamp, row.tobytes())
                if images_hz and index % round(rate / images_hz) == 0:
                    writer.write(camera, stamp, image)


def ours(path: Path) -> tuple[int, float]:
    """Return the number of samples and the sum of one axis, to show that both read the same."""
    chunks = open_recording(path, aids=False).imu_chunks()  # the peer reads only Imu too
    parts = [(len(chunk), chunk.accel[:, 2].sum()) for chunk in chunks]
    return sum(count for count, _ in parts), float(sum(total for _, total in parts))


def peer(path: Path) -> tuple[int, float]:
    """Do the same with rosbags, which deserialises each message."""
    count, total = 0, 0.0
    with AnyReader([path]) as reader:
        connections = [item for item in reader.connections if item.msgtype == IMU]
        for _, _, data in reader.messages(connections):
            count, total = count + 1, total + reader.deserialize(data, IMU).linear_acceleration.z
    return count, total


def main(argv: Sequence[str] | None = None) -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=3.0, help="length of the IMU bags")
    parser.add_argument("--rate", type=float, default=200.0, help="Hz")
    parser.add_argument("--camera-minutes", type=float, default=10.0, help="VGA images at 10 Hz")
    parser.add_argument("--csv-hours", type=float, default=10.0)
    args = parser.parse_args(argv)
    cases = [
        (f"{args.hours:g} h", args.hours * 3600, s, 0) for s in ("sqlite3", "mcap", "mcap+zstd")
    ]
    cases += [
        (f"{args.camera_minutes:g} min with images", args.camera_minutes * 60, storage, 10)
        for storage in ("sqlite3", "mcap")
    ]
    print("| Recording | Size, MB | Samples | Ours, s | rosbags, s | Ratio | Our peak memory, MB |")
    print("|---|---|---|---|---|---|---|")
    for label, seconds, storage, images_hz in cases:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "bag")
            make_bag(path, seconds, args.rate, storage, images_hz)
            size = sum(file.stat().st_size for file in path.iterdir()) / 1e6
            count, total, our_s, memory = measure(ours, path)
            peer_count, peer_total, peer_s, _ = measure(peer, path)
        if count != peer_count or not np.isclose(total, peer_total, rtol=1e-9):
            raise SystemExit(f"{storage}: the two readers disagree")
        figures = f"{count:,} | {our_s:.2f} | {peer_s:.2f} | {peer_s / our_s:.1f}× | {memory:.0f}"
        print(f"| {label}, {storage} | {size:,.0f} | {figures} |", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "imu.csv")
        write_imu(path, imu_chunks(args.csv_hours * 3600, args.rate))
        count, _, our_s, memory = measure(ours, path)
        figures = f"{path.stat().st_size / 1e6:,.0f} | {count:,} | {our_s:.2f} | | | {memory:.0f}"
    print(f"| {args.csv_hours:g} h, CSV | {figures} |")


if __name__ == "__main__":
    main()
