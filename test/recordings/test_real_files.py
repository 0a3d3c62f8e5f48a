"""Other people's recordings."""

import numpy as np
import pytest
from bag_making import ROS2
from rosbags.highlevel import AnyReader

from imu_cal_nav.recordings.reader import ReadOptions, open_recording, read_trajectory

COUNTS = {"columns": "gx,gy,gz,ax,ay,az", "gyro_unit": "deg/s", "accel_unit": "g"}


@pytest.mark.parametrize(
    ("name", "options", "rows", "rate"),
    [
        ("calibration/xsens_by_hand", {}, 51175, 100),
        ("calibration/mpu9150_by_hand", {"columns": "ax,ay,az,gx,gy,gz", "rate": 100}, 15969, 100),
        ("calibration/six_faces", {"rate": 102.4, "gyro_unit": "deg/s"}, 10376, 102.4),
        ("calibration/temperature_sweep", {}, 8400, 2),
        ("allan/adis16405/counts.npz", COUNTS, 10**6, 100),
        ("formats/sensor_logger", {}, 2705, 100),
        ("formats/px4/sample_log_small.ulg", {}, 1298, 204),
    ],
)
def test_every_set_opens(shared_data, name, options, rows, rate):
    if name.endswith(".ulg"):
        pytest.importorskip("pyulog")
    imu = open_recording(shared_data / name, ReadOptions(**options)).imu()
    assert len(imu) == rows
    assert 1e9 / np.median(np.diff(imu.stamp_ns)) == pytest.approx(rate, rel=0.03)
    if "xsens" not in name:
        assert 9 < np.median(np.linalg.norm(imu.accel, axis=1)) < 11  # before calibration
    else:
        assert imu.accel[0].tolist() == [33108, 33329, 36429]


@pytest.mark.parametrize("name", ["unita_ros2", "husky_ros1.bag"])
def test_bags_read_as_rosbags_reads_them(shared_data, name):
    recording = open_recording(shared_data / "bags" / name)
    with AnyReader([shared_data / "bags" / name], default_typestore=ROS2) as reader:
        imu, fixes = (
            [
                reader.deserialize(d, c.msgtype)
                for c, _, d in reader.messages(reader.topics[t].connections)
            ]
            for t in ("/imu/data", "/fix")
        )
    samples = recording.imu()
    assert samples.accel[:, 1].tolist() == [message.linear_acceleration.y for message in imu]
    assert (samples.stamp_ns % 10**9).tolist() == [message.header.stamp.nanosec for message in imu]
    assert recording.fixes.lon_deg.tolist() == [message.longitude for message in fixes]
    assert (recording.wheel_speed is not None) == name.startswith("husky")


def test_the_rtklib_solution_matches_the_table_made_from_it(shared_data):
    solution = read_trajectory(shared_data / "formats/rtklib/gnss_1934_sf.pos")
    table = read_trajectory(shared_data / "drives/rtkx_car/gnss.csv")
    np.testing.assert_allclose(solution.values[:, :6], table.values[:, :6], atol=1e-4)
    np.testing.assert_array_equal(solution.seconds(), table.seconds())
