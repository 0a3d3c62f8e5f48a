"""The Allan recorder's file: exact, and readable whatever happened to its end or middle."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings.imu_log import MAGIC, ImuLogWriter, open_imu_log, pack_row
from imu_cal_nav.recordings.reader import open_recording

FIXTURE = Path(__file__).parents[1] / "fixtures" / "recorder_v1.imulog"
HEADER_BYTES, BLOCK_BYTES = 16 + len("imu_link"), 12 + 10 * 64


def row(k):
    return pack_row(
        1_700_000_000_000_000_001 + 10_000_000 * k, k / 1e3, 0.2, -0.3, 0.1, 0, 9.81, 25.5
    )


def write(path):
    writer = ImuLogWriter(path)
    writer.begin("imu_link")
    for start in range(0, 30, 10):
        writer.append([row(k) for k in range(start, start + 10)])
    writer.close()


def test_a_file_of_the_first_release_opens():
    recording = open_recording(FIXTURE)
    imu = recording.imu()
    assert (len(imu), imu.frame_id, recording.notes) == (30, "imu_link", [])
    assert imu.stamp_ns[29] == 1_700_000_000_290_000_001
    assert [*imu.gyro[29], *imu.accel[29]] == [0.029, 0.2, -0.3, 0.1, 0, 9.81]
    assert imu.temperature[29] == 25.5


def test_what_is_written_is_that_format_and_replaces_nothing(tmp_path):
    write(tmp_path / "log")
    with pytest.raises(FileExistsError):
        ImuLogWriter(tmp_path / "log")
    assert (tmp_path / "log").read_bytes() == FIXTURE.read_bytes()


@given(st.integers(HEADER_BYTES + BLOCK_BYTES, HEADER_BYTES + 3 * BLOCK_BYTES - 1), st.booleans())
def test_a_file_cut_anywhere_gives_its_whole_blocks(tmp_path_factory, length, zero_filled):
    path = tmp_path_factory.mktemp("cut") / "log"
    path.write_bytes(FIXTURE.read_bytes()[:length] + bytes(5000 * zero_filled))
    blocks, rest = divmod(length - HEADER_BYTES, BLOCK_BYTES)
    recording = open_imu_log(path)
    assert len(recording.imu()) == 10 * blocks
    assert len(recording.notes) == bool(rest or zero_filled)


@given(st.integers(0, BLOCK_BYTES - 1))
def test_damage_costs_one_block(tmp_path_factory, offset):
    data, path = bytearray(FIXTURE.read_bytes()), tmp_path_factory.mktemp("damaged") / "log"
    data[HEADER_BYTES + BLOCK_BYTES + offset] ^= 0x10
    path.write_bytes(data)
    recording = open_imu_log(path)
    assert recording.imu().gyro[:, 0].tolist() == [k / 1e3 for k in (*range(10), *range(20, 30))]
    assert f"{BLOCK_BYTES} bytes" in recording.notes[0]


def test_more_rows_than_a_block_holds(tmp_path):
    writer = ImuLogWriter(tmp_path / "log")
    writer.begin("")
    writer.append([pack_row(k, 0, 0, 0, 0, 0, 0, math.nan) for k in range(70_000)])
    writer.close()
    imu = open_imu_log(tmp_path / "log").imu()
    assert np.array_equal(imu.stamp_ns, np.arange(70_000))
    assert imu.temperature is None


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "no samples"),
        (MAGIC + b"\1\0\0\0\0\0\0\0", "no samples"),
        (MAGIC + b"\2\0\0\0\0\0\0\0", "version 2; upgrade"),
        (b"t,gx", "not a file of the Allan recorder"),
    ],
)
def test_other_files_are_refused(tmp_path, data, cause):
    (tmp_path / "log").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        open_imu_log(tmp_path / "log").imu()
