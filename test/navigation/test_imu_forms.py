"""IMUs without gravity, and gyros alone, offline and one sample at a time."""

from dataclasses import replace

import numpy as np
import pytest
from field_robot import ACCEL, Robot, in_metres
from scipy.spatial.transform import Rotation

from imu_cal_nav import FusionSettings, Navigator, fuse, read_trajectory
from imu_cal_nav.navigation import estimate as est
from imu_cal_nav.recordings.writer import write_tables

RPY = 90.0, 20.0, 0.0


def has_fix(t):
    return t < 30


@pytest.mark.parametrize("form", ["without_gravity", "none"])
def test_a_tilted_imu_of_either_form_bridges_an_outage(form):
    robot = Robot().tour(3)
    recording, mounting = robot.recording(fixes=has_fix), Rotation.from_euler("xyz", RPY, True)
    imu, rows = recording.imu(), np.array(robot.rows)
    quats = np.roll((Rotation.from_euler("z", rows[:, 3:4]) * mounting).as_quat(), 1, axis=1)
    accel = mounting.inv().apply(rows[:, ACCEL:] - [0, 0, 9.81]) * (form != "none")
    imu = replace(imu, gyro=mounting.inv().apply(imu.gyro), accel=accel, quat_wxyz=quats)
    settings = FusionSettings(vehicle="car", imu_rpy_deg=RPY, imu_acceleration=form)
    run = fuse(replace(recording, imu_chunks=(imu,).__iter__), settings)
    assert in_metres(*run.trajectory().values[-1, :2]) == pytest.approx(robot.pose[:2], abs=0.2)
    assert not run.notes

    navigator, fixes, wheels = Navigator(settings), recording.fixes, recording.wheel_speed
    for at, stamp_ns in enumerate(imu.stamp_ns.tolist()):
        if at % 5 == 0:
            navigator.add_wheel_speed(stamp_ns, wheels.value[at // 5], 0.02)
        if at % 10 == 0 and (n := at // 10) < len(fixes):
            place = fixes.lat_deg[n], fixes.lon_deg[n], fixes.alt[n]
            navigator.add_fix(stamp_ns, *place, fixes.std_enu[n])
        navigator.add_imu_orientation(stamp_ns, quats[at])
        row = navigator.add_imu(stamp_ns, imu.gyro[at], imu.accel[at])
    assert in_metres(row[est.LAT], row[est.LON]) == pytest.approx(robot.pose[:2], abs=0.2)


def test_fuse_reads_the_table_of_a_gyro_alone(cli, tmp_path):
    robot = Robot().tour(2)
    tables = write_tables(tmp_path, robot.recording())
    lines = tables[0].read_text().splitlines()
    tables[0].write_text("".join(",".join(line.split(",")[:4]) + "\n" for line in lines))
    (tmp_path / "robot.yaml").write_text("vehicle: car\nimu_acceleration: none\n")
    words = "--params", tmp_path / "robot.yaml", "-o", tmp_path / "track.csv"
    assert cli("fuse", *tables, *words).status == 0
    end = in_metres(*read_trajectory(tmp_path / "track.csv").values[-1, :2])
    assert end == pytest.approx(robot.pose[:2], abs=0.1)
