"""What is written reads back, in other programs' readers where there are any."""

import json
from dataclasses import replace

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from imu_cal_nav.core import samples
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings import writer
from imu_cal_nav.recordings.reader import open_recording, read_trajectory

STAMPS = 1_700_000_000_000_000_001 + np.arange(30) * 10**7
AIDS = ("fixes", "gnss_velocity", "wheel_speed", "heading", "pressure", "magnetic_field")


def recording():
    def numbers(*columns):
        return random.uniform(0.1, 3, (30, *columns)).round(3)

    random = np.random.default_rng(6)
    status = np.arange(30, dtype=np.int8) % 4 - 1
    return samples.Recording.from_imu(
        "run",
        samples.ImuSeries(STAMPS, numbers(3), numbers(3) + 5, numbers()),
        fixes=samples.FixSeries(STAMPS, numbers(), numbers(), numbers(), numbers(3), status)[::2],
        gnss_velocity=samples.VelocitySeries(STAMPS, numbers(3), numbers(3))[::3],
        wheel_speed=samples.ScalarSeries(STAMPS - 10**9, numbers(), numbers()),
        heading=samples.ScalarSeries(STAMPS + 10**9, numbers(), numbers()),
        pressure=samples.ScalarSeries(STAMPS, numbers() + 9e4, numbers()),
        magnetic_field=samples.MagneticSeries(STAMPS, numbers(3) * 2e-5),
        static_transforms=(samples.StaticTransform("a", "b", (1, 2, 3), (0, 0, 1, 0)),),
    )


def assert_same(read, written):
    np.testing.assert_array_equal(read.stamp_ns, written.stamp_ns)
    for name, values in vars(written).items():
        if isinstance(values, np.ndarray):
            np.testing.assert_allclose(getattr(read, name), values, rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("name", ["tables", "bag", "bag.mcap", "bag.db3"])
def test_a_recording_reads_back(tmp_path, name):
    written = recording()
    (writer.write_tables if name == "tables" else writer.write_bag)(tmp_path / name, written)
    read = open_recording(tmp_path / name)
    assert_same(read.imu(), written.imu())
    for aid in AIDS:
        assert_same(getattr(read, aid), getattr(written, aid))
    assert read.static_transforms == (() if name == "tables" else written.static_transforms)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def deserialised(path):
    with AnyReader([path]) as reader:
        return [(c.topic, reader.deserialize(data, c.msgtype)) for c, _, data in reader.messages()]


def test_rosbags_reads_our_messages(tmp_path):
    written = recording()
    writer.write_bag(tmp_path / "bag", written)
    last = dict(deserialised(tmp_path / "bag"))
    imu = last["/imu/data_raw"]
    assert (imu.header.stamp.nanosec, imu.header.frame_id) == (290_000_001, "imu_link")
    assert imu.linear_acceleration.z == written.imu().accel[-1, 2]
    assert imu.orientation_covariance[0] == -1
    assert last["/gps/fix"].position_covariance[4] == written.fixes.std_enu[-1, 1] ** 2
    assert len(last) == 9


def northwards(lon=11.0):
    """10 m/s due north, nose to the north."""
    values = np.zeros((30, len(samples.ESTIMATE_COLUMNS)))
    values[:, :12] = [0, 0, 500, 0, 10, 0, 0, 0, 90, 1, 2, 3]
    values[:, 0], values[:, 1] = 48 + np.arange(30) * 0.1 / 111_199, lon
    return samples.Trajectory(STAMPS, values, samples.ESTIMATE_COLUMNS)


@pytest.mark.parametrize("name", ["track.csv", "track.csv.gz"])
def test_trajectory_as_a_table(tmp_path, name):
    track = northwards()
    assert writer.write_trajectory(tmp_path / name, [track[:0], track[:9], track[9:]]) == 30
    read = read_trajectory(tmp_path / name)
    assert read.columns == track.columns
    np.testing.assert_array_equal(read.stamp_ns, STAMPS)
    np.testing.assert_allclose(read.values, track.values, atol=1e-9, rtol=0)


def test_trajectory_as_tum(tmp_path):
    writer.write_trajectory(tmp_path / "a.txt", [northwards()[:9], northwards()[9:]], "tum")
    last = np.loadtxt(tmp_path / "a.txt")[-1]
    np.testing.assert_allclose(last[1:], [0, 2.9, 0, 0, 0, 0.5**0.5, 0.5**0.5], atol=1e-3)


def test_trajectory_as_geojson_is_thinned_and_cut_at_the_date_line(tmp_path):
    def geometry(track):
        writer.write_trajectory(tmp_path / "a.geojson", [track[:15], track[15:]])
        return json.loads((tmp_path / "a.geojson").read_text())["features"][0]["geometry"]

    line = geometry(northwards())
    assert (line["type"], line["coordinates"][0]) == ("LineString", [11, 48, 500])
    assert [point[1] for point in line["coordinates"]] == list(
        northwards().values[[0, 10, 20, 29], 0].round(9)
    )
    assert len(geometry(northwards(np.repeat([179.9, -179.9], 15)))["coordinates"]) == 2


def test_trajectory_as_a_bag_has_its_twist_in_the_body_frame(tmp_path):
    writer.write_trajectory(tmp_path / "bag", [northwards()])
    last = dict(deserialised(tmp_path / "bag"))
    odometry = last["/odometry/filtered"]
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("map", "base_link")
    assert odometry.pose.pose.position.y == pytest.approx(2.9, abs=1e-3)
    assert odometry.twist.twist.linear.x == pytest.approx(10)
    assert odometry.pose.covariance[[0, 7, 14]].tolist() == [1, 4, 9]
    assert last["/gps/filtered"].longitude == 11


@pytest.mark.parametrize("name", ["a.csv", "a.tum", "a.geojson", "a.mcap", "a"])
def test_a_failure_midway_leaves_nothing(tmp_path, name):
    def chunks():
        yield northwards()
        raise InputError("bad line")

    with pytest.raises(InputError, match="bad line"):
        writer.write_trajectory(tmp_path / name, chunks())
    assert not list(tmp_path.iterdir())


def test_what_cannot_be_written_says_so(tmp_path):
    with pytest.raises(InputError, match="ROS 1 bags are not written"):
        writer.write_trajectory(tmp_path / "a.bag", [northwards()])
    with pytest.raises(InputError, match="times from 0"):
        writer.write_trajectory(tmp_path / "a", [replace(northwards(), stamp_ns=-STAMPS)])
    (tmp_path / "notes.txt").touch()
    with pytest.raises(InputError, match="folder is in use"):
        writer.write_bag(tmp_path, recording())
