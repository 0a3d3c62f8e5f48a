"""Bags that are split, cut short or damaged give all that they hold."""

import shutil
import sqlite3
import struct

import numpy as np
import pytest
from bag_making import imu_messages, make_bag

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings.bags.storage import zstd
from imu_cal_nav.recordings.reader import open_recording

COUNT = 7000  # over two MCAP chunks


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The bytes of a bag's file, by kind."""
    made = {}

    def get(kind):
        if kind not in made:
            path = make_bag(tmp_path_factory.mktemp("whole") / "bag", imu_messages(COUNT), kind)
            file = path if path.is_file() else next(path.glob("bag.*"))
            made[kind] = file.name, file.read_bytes()
        return made[kind]

    return get


def numbers(path):
    recording = open_recording(path)
    return np.rint(recording.imu().gyro[:, 0] * 1e4).astype(int), " ".join(recording.notes)


@pytest.mark.parametrize("kind", ["sqlite3", "mcap", "ros1", "ros1+lz4"])
@pytest.mark.parametrize("share", [0.05, 0.5, 0.9])
def test_a_bag_cut_short_gives_its_first_messages(tmp_path, whole, kind, share):
    name, data = whole(kind)
    (tmp_path / name).write_bytes(data[: int(len(data) * share)])
    found, notes = numbers(tmp_path)
    np.testing.assert_array_equal(found, np.arange(len(found)))
    assert len(found) > (share - 0.035) * COUNT
    assert "cut short" in notes


@pytest.mark.parametrize("kind", ["mcap+storage", "sqlite3+file"])
def test_a_compressed_bag_cut_short(tmp_path, whole, kind):
    name, data = whole(kind)
    (tmp_path / name).write_bytes(data[: len(data) // 2])
    found, notes = numbers(tmp_path)
    np.testing.assert_array_equal(found, np.arange(len(found)))
    assert len(found) > 0.3 * COUNT
    assert "cut short" in notes


@pytest.mark.parametrize("kind", ["sqlite3", "mcap", "ros1"])
def test_zeros_in_place_of_the_end(tmp_path, whole, kind):
    name, data = whole(kind)
    kept = len(data) // 2 // 4096 * 4096
    (tmp_path / name).write_bytes(data[:kept].ljust(len(data), b"\0"))
    found, notes = numbers(tmp_path)
    np.testing.assert_array_equal(found, np.arange(len(found)))
    assert len(found) > 0.46 * COUNT
    assert "damaged" in notes


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path, whole):
    name, data = whole("ros1+bz2")
    middle = data.index(b"BZh9", len(data) // 2) + 100
    (tmp_path / name).write_bytes(data[:middle] + b"\xff" * 8 + data[middle + 8 :])
    found, notes = numbers(tmp_path)
    assert (found[0], found[-1]) == (0, COUNT - 1)
    assert COUNT - 250 < len(found) < COUNT
    assert "damaged chunk" in notes


@pytest.mark.parametrize("kind", ["sqlite3", "mcap", "mcap+storage", "ros1"])
def test_random_damage_ends_in_samples_or_a_message(tmp_path, whole, kind):
    name, data = whole(kind)
    random, read = np.random.default_rng(5), 0
    for _ in range(25):
        broken = np.frombuffer(data[:60_000] if len(data) > 10**6 else data, np.uint8).copy()
        broken[random.integers(0, random.choice([300, 6000, len(broken)]), 4)] = random.integers(
            256
        )
        (tmp_path / name).write_bytes(broken.tobytes())
        try:
            read += len(open_recording(tmp_path / name).imu()) > 0
        except InputError as error:
            assert name in str(error)
    assert read > 5


def test_an_mcap_file_without_chunks(tmp_path, whole):
    _, data = whole("mcap")
    at, records = 8, [data[:8]]
    while at < len(data) - 8:
        kind, length = struct.unpack_from("<BQ", data, at)
        record, at = data[at : at + 9 + length], at + 9 + length
        if kind not in (7, 8):  # no indexes
            records.append(record[49:] if kind == 6 else record)
    (tmp_path / "flat.mcap").write_bytes(b"".join(records) + data[:8])
    found, notes = numbers(tmp_path / "flat.mcap")
    np.testing.assert_array_equal(found, np.arange(COUNT))
    assert not notes


def test_messages_still_in_the_write_ahead_log_are_read(tmp_path):
    file = make_bag(tmp_path / "bag", imu_messages(5)) / "bag.db3"
    recorder = sqlite3.connect(file)
    recorder.execute("PRAGMA journal_mode = WAL")
    recorder.execute("INSERT INTO messages SELECT id + 5, topic_id, timestamp, data FROM messages")
    recorder.commit()
    shutil.copytree(file.parent, tmp_path / "after power loss #1")
    recorder.close()
    assert len(numbers(tmp_path / "after power loss #1")[0]) == 10


@pytest.mark.parametrize(("kind", "suffix"), [("sqlite3", "db3"), ("mcap", "mcap")])
def test_a_split_bag_with_missing_and_empty_parts(tmp_path, kind, suffix):
    folder, messages = tmp_path / "run", imu_messages(30)
    folder.mkdir()
    for index, number in enumerate((2, 9, 10)):
        part = make_bag(tmp_path / f"p{number}", messages[10 * index :][:10], kind)
        shutil.move(part / f"p{number}.{suffix}", folder / f"run_{number}.{suffix}")
    last = folder / f"run_10.{suffix}"
    last.with_name(f"{last.name}.zstd").write_bytes(zstd().compress(last.read_bytes())[:50])
    (folder / f"run_11.{suffix}").touch()
    found, notes = numbers(folder)
    np.testing.assert_array_equal(found, np.arange(30))
    assert "no metadata.yaml" in notes
    assert f"run_11.{suffix}: the file is empty" in notes
    listed = "".join(f"  - run_{number}.{suffix}\n" for number in (1, 2, 9, 10))
    (folder / "metadata.yaml").write_text(f"relative_file_paths:\n{listed}")
    assert f"missing: run_1.{suffix} " in numbers(folder / "metadata.yaml")[1]
