"""Poses in the map, second devices, gates, and headings as drivers give them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from field_robot import ORIGIN, Robot, in_metres, never, on_earth, wrapped

from imu_cal_nav import FusionSettings, ReadOptions, Recording, fuse, open_recording
from imu_cal_nav.core.samples import ScalarSeries
from imu_cal_nav.recordings.writer import write_bag, write_gnss, write_tables

CAR = FusionSettings(vehicle="car", antenna_position=(0.0, 0.0, 0.0))


def errors(robot, run):
    track = run.trajectory()
    truth = np.array(robot.rows)[-len(track) :]
    apart = in_metres(track.column("lat"), track.column("lon")) - truth[:, 1:3]
    return np.hypot(*apart.T), np.abs(wrapped(np.radians(track.column("yaw")) - truth[:, 3]))


@pytest.mark.parametrize("form", ["tables", "bag.mcap"])
def test_from_a_field_into_a_barn_and_back(tmp_path, form):
    robot, barn = Robot().tour(5), (-300.0, 400.0, 0.7)
    poses = robot.map_poses(*barn)
    poses = poses[(poses.seconds() > 13) & (poses.seconds() < 52)]
    recording = robot.recording(fixes=lambda t: (t < 15) | (t > 50))
    recording = replace(recording, wheel_speed=None, measurements={"map_pose": poses})
    (write_tables if form == "tables" else write_bag)(tmp_path / form, recording)
    recording = open_recording([tmp_path / form])
    lat, lon, _ = on_earth(np.array(barn[0]), np.array(barn[1]))
    run = fuse(recording, replace(CAR, datum=(lat, lon, barn[2]), datum_altitude=ORIGIN[2]))
    distance, yaw = errors(robot, run)
    assert distance.max() < 0.12
    assert yaw[750:].max() < 0.03
    assert run.status.resets == run.status.aids["map_position"].rejected == 0
    without_datum = fuse(recording, CAR)
    assert errors(robot, without_datum)[0].max() > 0.5
    assert "unless datum is set" in without_datum.notes[0]


def test_poses_alone_give_a_track_and_the_heading_at_rest():
    robot = Robot(4.0, -2.0).tour()
    recording = robot.recording(fixes=never).with_series({"map_pose": robot.map_poses()})
    distance, yaw = errors(robot, fuse(recording, replace(CAR, datum=(*ORIGIN[:2], 0.0))))
    assert distance.max() < 0.1
    assert yaw[100:].max() < 0.03


def test_a_second_receiver_has_its_own_antenna_and_carries_on_alone(cli, tmp_path):
    robot = Robot().tour(3)
    tables = write_tables(tmp_path, robot.recording(fixes=lambda t: t < 15))
    write_gnss(second := tmp_path / "gnss_2.csv", robot.recording(antenna=(-0.8, 0.4)).fixes)
    settings = replace(CAR, extra_antenna_positions=(-0.8, 0.4, 0.0))
    run = fuse(open_recording([*tables, second]), settings)
    assert errors(robot, run)[0][500:].max() < 0.1
    assert run.status.aids["gnss_position_2"].fused > 170
    result = json.loads(cli("fuse", *tables, second, "-o", tmp_path / "a.csv", "--json").out)
    assert "gnss_position_2" in result["aids"]


def test_further_topics_of_a_bag_are_named_with_commas(tmp_path):
    robot = Robot().drive(2, 0.5)
    lidar = robot.other_odometry()
    write_bag(tmp_path / "a.mcap", robot.recording().with_series({"odometry": lidar}))
    options = ReadOptions(topics=(("odometry", "/wheel/odometry,/odometry/other"),))
    second = open_recording([tmp_path / "a.mcap"], options).series("odometry_2")
    assert second.values == pytest.approx(lidar.values)


@pytest.mark.parametrize("gate", [{"gnss_min_status": 2}, {"gnss_max_std": 0.1}])
def test_gates_skip_poor_fixes(gate):
    recording = Robot().tour().recording()
    recording.fixes.status[40:60], recording.fixes.std_enu[40:60] = 0, 0.5
    gated, plain = fuse(recording, replace(CAR, **gate)), fuse(recording, CAR)
    assert len(gated.trajectory()) == len(plain.trajectory())
    assert (gated.status.skipped, plain.status.skipped) == ({"below the gates on quality": 20}, {})


def test_a_bearing_and_an_orientation_that_count_from_north():
    robot = Robot(yaw=2.5).drive(4)  # 53.2° west of north
    recording = robot.recording()
    stamps, imu, half = recording.fixes.stamp_ns, recording.imu(), np.radians(53.2) / 2
    bearing = ScalarSeries(stamps, *np.tile([[np.radians(306.8)], [0.01]], len(stamps)))
    run = fuse(replace(recording, heading=bearing), replace(CAR, heading_clockwise_from_north=True))
    assert errors(robot, run)[1][-1] < 0.02
    imu = replace(imu, quat_wxyz=np.tile([np.cos(half), 0, 0, np.sin(half)], (len(imu), 1)))
    settings = replace(CAR, use_imu_orientation=True, imu_yaw_offset_deg=90.0, declination_deg=0.0)
    run = fuse(Recording.from_imu("north", imu, fixes=recording.fixes), settings)
    assert errors(robot, run)[1][-1] < 0.1
