"""`fuse` with wheels and other odometry, and its table of odom."""

import json
from dataclasses import replace

import field_robot
import numpy as np
import pytest
from field_robot import Robot, in_metres, never

from imu_cal_nav import FusionSettings, Navigator, fuse, open_recording, read_trajectory
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import ODOM_COLUMNS, MagneticSeries
from imu_cal_nav.profile.magnetometer import Magnetometer
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.recordings.writer import write_bag, write_tables


@pytest.mark.parametrize("smooth", [[], ["--smooth"]])
@pytest.mark.parametrize("with_gnss", [True, False])
def test_odom_is_written_from_the_first_sample(cli, tmp_path, with_gnss, smooth):
    robot = Robot().tour()
    tables = write_tables(tmp_path / "run", robot.recording(fixes=lambda t: (t > 4) & with_gnss))
    track, odom = tmp_path / "track.csv", tmp_path / "odom.csv"
    outcome = cli("fuse", *tables, "--vehicle", "car", "-o", track, "--odom-output", odom, *smooth)
    assert outcome.status == 0
    assert track.exists() == with_gnss != ("no trajectory" in outcome.err)
    table = np.genfromtxt(odom, delimiter=",", names=True)
    assert (table.dtype.names, len(table)) == (("t", *ODOM_COLUMNS), len(robot.rows))
    path = np.column_stack([table["odom_x"], table["odom_y"]])
    assert path[-1] == pytest.approx(robot.travelled()[:2], abs=0.35)  # the wheels read 4 % high
    assert table["odom_yaw"][-1] == pytest.approx(np.degrees(robot.travelled()[2]), abs=2)
    assert np.hypot(*np.diff(path, axis=0).T).max() < 0.02


def test_the_python_surface_gives_odom_with_no_fix():
    robot, settings = Robot().tour(), FusionSettings(vehicle="car")
    recording, navigator = robot.recording(fixes=never), Navigator(settings)
    imu, wheels = recording.imu(), recording.wheel_speed
    assert navigator.odom() is None
    for row, stamp_ns in enumerate(imu.stamp_ns.tolist()):
        if row % 5 == 0:
            navigator.add_measurement("wheel_speed", stamp_ns, wheels.value[row // 5], 0.02)
        assert navigator.add_imu(stamp_ns, imu.gyro[row], imu.accel[row]) is None
    assert navigator.odom().position[:2] == pytest.approx(robot.travelled()[:2], abs=0.35)
    assert navigator.odom().velocity_b == pytest.approx([0.8, 0, 0], abs=0.06)
    offline = fuse(recording, settings).odom().select("odom_x", "odom_y")[-1]
    assert offline == pytest.approx(robot.travelled()[:2], abs=0.35)
    with pytest.raises(InputError, match="did you mean 'wheel_speed'"):
        navigator.add_measurement("wheel_sped", 0, 1.0)


@pytest.mark.parametrize("form", ["tables", "bag.mcap"])
def test_every_kind_of_odometry_is_read_and_fused(cli, tmp_path, form):
    robot, recording = field_robot.omni_with_lidar()
    (write_tables if form == "tables" else write_bag)(tmp_path / form, recording)
    read = open_recording([tmp_path / form])
    for name, series in recording.measurements.items():
        assert read.series(name).values == pytest.approx(series.values, abs=1e-4)
    words = "fuse", tmp_path / form, "--vehicle", "omni", "-o", tmp_path / "a.csv", "--json"
    result = json.loads(cli(*words).out)
    assert all(result["aids"][name]["fused"] > 20 for name in recording.measurements)
    scale = result["estimated"]["wheel_yaw_scale"]["value"]
    assert scale == pytest.approx([field_robot.SKID], abs=0.06)
    end = in_metres(*read_trajectory(tmp_path / "a.csv").values[-1, :2])
    assert end == pytest.approx(robot.pose[:2], abs=0.08)


def test_the_summary_names_an_excluded_source_with_its_time(cli, tmp_path):
    tables = write_tables(tmp_path / "run", field_robot.stuck_for_a_while().recording())
    summary = cli("fuse", *tables, "--vehicle", "car", "-o", tmp_path / "a.csv").out
    (line,) = (line for line in summary.splitlines() if line.startswith("  wheel_speed "))
    assert "excluded since 27." in line


def test_the_profile_s_magnetometer_is_applied():
    robot = Robot().drive(5)
    recording, yaw = robot.recording(), robot.pose[2]
    stamps = recording.wheel_speed.stamp_ns
    true = np.tile([2e-5 * np.sin(yaw), 2e-5 * np.cos(yaw), -4e-5], (len(stamps), 1))
    true += np.random.default_rng(0).normal(0, 1e-7, true.shape)
    model = Magnetometer(np.diag([1.1, 0.9, 1.0]), np.array([-3e-5, 2e-5, 0]), 4.5e-5)
    recording = replace(recording, magnetic_field=MagneticSeries(stamps, model.distort(true)))
    settings = FusionSettings(vehicle="car", use_magnetometer=True, declination_deg=0.0)
    track = fuse(recording, settings, Profile(magnetometer=model)).trajectory()
    assert track.column("yaw")[-1] == pytest.approx(np.degrees(yaw), abs=5)


def test_a_receiver_that_sends_only_gll_is_read(tmp_path):
    def sentence(second):
        body = f"GPGLL,4807.038,N,01131.000,E,1235{second:02}.00,A,A"
        return f"${body}*{np.bitwise_xor.reduce(list(body.encode())):02X}\r\n"

    (tmp_path / "gll.nmea").write_text("".join(map(sentence, range(10))))
    latitudes = read_trajectory(tmp_path / "gll.nmea").column("lat")
    assert latitudes == pytest.approx([48 + 7.038 / 60] * 10)
