"""Tables that other programs write, sensors in separate files, and the aids."""

import zipfile

import numpy as np
import pytest

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings.reader import ReadOptions, open_recording

S = 1_600_000_000
IMU = "t,gx,gy,gz,ax,ay,az\n" + "".join(f"{n / 100},0.1,0.2,0.3,0,0,9.8\n" for n in range(50))


@pytest.fixture
def files(tmp_path):
    def write(**texts):
        for name, text in texts.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        return [tmp_path / f"{name}.csv" for name in texts]

    return write


def rows(header, row, count=20):
    return "\n".join([header, *(row(n) for n in range(count))]) + "\n"


def xyz(pattern, axes="xyz"):
    return ",".join(pattern.format(axis) for axis in axes)


def test_euroc(files):
    header = f"#timestamp [ns],{xyz('w_RS_S_{} [rad s^-1]')},{xyz('a_RS_S_{} [m s^-2]')}"
    text = rows(
        header, lambda n: f"{1403636579758555392 + n * 5000001},-0.099,0.14,0.029,8.1,0,-2.4"
    )
    imu = open_recording(files(data=text)).imu()
    assert imu.stamp_ns[3] == 1403636579773555395
    assert [*imu.gyro[0], *imu.accel[0]] == [-0.099, 0.14, 0.029, 8.1, 0, -2.4]


def test_rostopic_echo_uses_header_stamps_and_message_conventions(files):
    start = "%time,field.header.seq,field.header.stamp,field.header.frame_id"
    nine = "012345678"
    imu = rows(
        f"{start},{xyz('field.orientation.{}', 'xyzw')},"
        f"{xyz('field.orientation_covariance{}', nine)},"
        f"{xyz('field.angular_velocity.{}')},{xyz('field.angular_velocity_covariance{}', nine)},"
        f"{xyz('field.linear_acceleration.{}')}",
        lambda n: (
            f"{n * 10**7 + 77},{n},{n * 10**7},imu,0,0,0,1,-1{',0' * 8},1,2,3{',7' * 9},4,5,6"
        ),
    )
    fix = rows(
        f"{start},field.status.status,field.status.service,field.latitude,field.longitude,"
        f"field.altitude,{xyz('field.position_covariance{}', nine)},field.position_covariance_type",
        lambda n: (
            f"{n}000000099,{n},{n}000000000,gps,{-(n == 0)},1,48.1,11.5,nan,4,0,0,0,9,0,0,0,16,2"
        ),
    )
    odom = rows(
        f"{start},{xyz('field.twist.twist.linear.{}')}", lambda n: f"1,1,{n}00000000,o,0.7,0,0"
    )
    recording = open_recording(files(imu=imu, fix=fix, odom=odom))
    samples = recording.imu()
    assert samples.stamp_ns[2] == 2 * 10**7
    assert [*samples.gyro[0], *samples.accel[0]] == [1, 2, 3, 4, 5, 6]
    assert np.isnan(samples.quat_wxyz).all()
    assert recording.fixes.status[:2].tolist() == [-1, 0]
    assert recording.fixes.std_enu[0].tolist() == [2, 3, 4]
    assert recording.wheel_speed.value[0] == 0.7


def plotjuggler(*imu_topics):
    fields = f"header/stamp,{xyz('angular_velocity/{}')},{xyz('linear_acceleration/{}')}".split(",")
    names = [f"{topic}/{field}" for topic in imu_topics for field in fields]
    names += [f"/fix/{name}" for name in ("altitude", "header/stamp", "latitude", "longitude")]
    names += [f"/{topic}/twist/linear/{axis}" for topic in ("cmd_vel", "gps/vel") for axis in "xyz"]
    lines = [",".join(["__time", *names])]
    for n in range(30):
        for index in range(len(imu_topics)):
            cells = [""] * len(names)
            cells[7 * index : 7 * index + 7] = f"{S}.{n:02},{index},2,3,0,0,9.8".split(",")
            lines.append(",".join([f"{S}.{n:02}5", *cells]))
        if n % 10 == 0:
            blank = "," * 7 * len(imu_topics)
            lines.append(f"{S}.{n:02}7{blank},500,{S}.{n:02}1,48.1,11.5,9,9,9,1.5,2.5,0")
    return "\n".join(lines) + "\n"


def test_plotjuggler_has_a_topic_on_each_row(files):
    paths = files(export=plotjuggler("/imu/data", "/camera/imu"))
    recording = open_recording(paths)
    imu = recording.imu()
    np.testing.assert_array_equal(imu.stamp_ns, S * 10**9 + np.arange(30) * 10**7)
    assert imu.gyro[0].tolist() == [0, 2, 3]
    assert recording.fixes.stamp_ns.tolist() == [S * 10**9 + n * 10**8 + 10**6 for n in range(3)]
    np.testing.assert_array_equal(recording.gnss_velocity.velocity_enu[0], [1.5, 2.5, np.nan])
    assert recording.wheel_speed is None
    assert not any("lack a value" in note for note in recording.notes)
    assert open_recording(paths, ReadOptions(imu_topic="camera/imu")).imu().gyro[0, 0] == 1
    with pytest.raises(InputError, match=r"/left/imu, /right/imu.*--imu-topic"):
        open_recording(files(export=plotjuggler("/left/imu", "/right/imu")))


def test_triads_on_alternate_rows_are_paired(files):
    text = rows(
        IMU.split()[0], lambda n: f"{n / 100}," + (f"{n},0,0,,," if n % 2 else f",,,{n},0,9")
    )
    imu = open_recording(files(both=text)).imu()
    assert len(imu) == 9
    np.testing.assert_allclose(imu.accel[:, 0], imu.gyro[:, 0])


def test_phyphox_zip_interpolates_acceleration_to_the_gyro(tmp_path):
    tables = {
        "Gyroscope": ("rad/s", lambda n: f"{n / 100 + 0.004:.9E},1E-1,2E-1,3E-1"),
        "Accelerometer": ("m/s^2", lambda n: f"{n / 150:.9E},{n / 150:.9E},0E0,9.8E0"),
        "Linear Accelerometer": ("m/s^2", lambda n: f"{n / 150:.9E},0E0,0E0,0E0"),
    }
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        for name, (unit, row) in tables.items():
            header = '"Time (s)",' + xyz(f'"{{}} ({unit})"', "XYZ")
            archive.writestr(f"{name}.csv", rows(header, row, 30_000))
    recording = open_recording(tmp_path / "export.zip")
    imu = recording.imu()
    assert len(imu) == 19_999
    np.testing.assert_allclose(imu.accel[:, 0], imu.stamp_ns / 1e9, atol=1e-6)
    assert imu.accel[0, 2] == 9.8
    assert any("10001 gyro samples have no acceleration" in note for note in recording.notes)


def sensor_logger(z, y, x):
    return rows("time,seconds_elapsed,z,y,x", lambda n: f"{S}{n:02}0000001,{n / 100},{z},{y},{x}")


def test_sensor_logger_gives_specific_force_on_both_platforms(files):
    (gyro,) = files(Gyroscope=sensor_logger(3, 2, 1))
    ios = open_recording([gyro, *files(AccelerometerUncalibrated=sensor_logger(-1, 0, 0.1))]).imu()
    assert ios.gyro[0].tolist() == [1, 2, 3]
    np.testing.assert_allclose(ios.accel[0], [-0.980665, 0, 9.80665])
    android = open_recording([gyro, *files(TotalAcceleration=sensor_logger(9.8, 0, 1))]).imu()
    assert android.accel[0].tolist() == [1, 0, 9.8]
    paths = [gyro, *files(Accelerometer=sensor_logger(-0.5, 0, 1))]
    with pytest.raises(InputError, match="removed gravity"):
        open_recording(paths)
    files(Gravity=sensor_logger(-9.8, 0, 0), Metadata="version,platform\n2,ios\n")
    np.testing.assert_allclose(open_recording(paths).imu().accel[0], [-1, 0, 10.3])


def test_one_triad_is_enough_only_where_asked(files):
    paths = files(gyro=rows("", lambda n: f"{n / 10} 1 2 3"))
    imu = open_recording(paths, one_triad=True).imu()
    assert imu.gyro[0].tolist() == [1, 2, 3]
    assert np.isnan(imu.accel).all()
    with pytest.raises(InputError, match="no accelerometer data"):
        open_recording(paths)


def test_each_list_of_columns_finds_its_table(files):
    gnss = rows("t,lat,lon,alt,std_e,std_n,std_u", lambda n: f"{n},48,11,5,1,2,3")
    a, b = (rows("", lambda n, v=v: f"{n / 10},{v},0,0") for v in (9.8, 0.5))
    options = ReadOptions(columns="t,ax,ay,az;t,gx,gy,gz")
    assert open_recording(files(a=a, b=b), options).imu().gyro[0, 0] == 0.5
    options = ReadOptions(columns="t,ax,ay,az,gx,gy,gz")
    recording = open_recording(files(gnss=gnss, imu=IMU.partition("\n")[2]), options)
    assert recording.fixes.lat_deg[0] == 48
    assert recording.imu().gyro[0, 2] == 9.8


def test_gnss_with_a_receivers_own_columns(files):
    header = "time_ms,Latitude,Longitude,Height (ft),hAcc [mm],fix_type,Speed (km/h),Course"
    gnss = rows(header, lambda n: f"{n * 200},48.1,350,100,1500,{min(n, 3)},36,90")
    recording = open_recording(files(imu=IMU, gnss=gnss))
    fixes = recording.fixes
    assert (fixes.stamp_ns[1], fixes.lon_deg[0], fixes.alt[0]) == (2 * 10**8, -10, 30.48)
    assert fixes.status[:4].tolist() == [-1, -1, 0, 0]
    np.testing.assert_array_equal(fixes.std_enu[0], [1.5, 1.5, np.nan])
    np.testing.assert_allclose(recording.gnss_velocity.velocity_enu[5], [10, 0, np.nan], atol=1e-9)


def test_latitudes_that_are_no_degrees_are_refused(files):
    gnss = rows("t,lat,lon", lambda n: f"{n},4807.038,1131.000")
    with pytest.raises(InputError, match="must be decimal degrees"):
        open_recording(files(imu=IMU, gnss=gnss))


def test_values_held_between_fixes_count_once(files):
    header = f"{IMU.split()[0]},lat,lon,mag_x,mag_y,mag_z,pressure,wheel_speed"
    text = rows(header, lambda n: f"{n / 100},0,0,0,0,0,9.8,48.{n // 10},11,20,{n},-40,1013,0", 30)
    recording = open_recording(files(log=text))
    assert recording.fixes.stamp_ns.tolist() == [0, 10**8, 2 * 10**8]
    np.testing.assert_allclose(recording.magnetic_field.field_tesla[1], [2e-5, 1e-6, -4e-5])
    assert recording.pressure.value[0] == 101_300
    assert len(recording.wheel_speed) == 30


def test_a_dense_aid_is_thinned_past_its_limit(files, monkeypatch):
    monkeypatch.setattr("imu_cal_nav.recordings.source.MAX_DENSE_ROWS", 50)
    wheel = rows("t,wheel_speed", lambda n: f"{n / 100},{n}", 100)
    recording = open_recording(files(imu=IMU, wheel=wheel))
    assert recording.wheel_speed.value.tolist() == list(range(0, 100, 10))
    assert "ten a second" in recording.notes[0]


def test_a_folder_passes_over_a_truth(files, tmp_path):
    truth = rows("t,lat,lon,alt,roll,pitch,yaw", lambda n: f"{n},1,1,1,0,0,0")
    paths = files(imu=IMU, gnss=rows("t,lat,lon", lambda n: f"{n},48,11"), truth=truth)
    assert open_recording(tmp_path).fixes.lat_deg[0] == 48
    with pytest.raises(InputError, match="both hold fixes of the same time"):
        open_recording(paths)


def test_phyphox_location_whose_vertical_accuracy_is_labelled_in_degrees(files, tmp_path):
    def triad(unit, values):
        return rows('"Time (s)",' + xyz(f'"{{}} ({unit})"', "XYZ"), lambda n: f"{n}E-1,{values}")

    header = (
        '"Time (s)","Latitude (°)","Longitude (°)","Height (m)","Velocity (m/s)","Direction (°)",'
        '"Horizontal Accuracy (m)","Vertical Accuracy (°)"'
    )
    motion = ["NaN,NaN", "-1E0,-1E0", "2E0,9E1"]
    files(
        Accelerometer=triad("m/s^2", "1E0,-2E0,9.5E0"),
        Gyroscope=triad("rad/s", "1E-1,-2E-1,3E-1"),
        Magnetometer=triad("µT", "2E1,3E0,-4E1"),
        Location=rows(header, lambda n: f"{n}E0,4.8E1,1.1E1,5E2,{motion[n]},4E0,3E0", 3),
    )
    recording = open_recording(tmp_path)
    assert recording.imu().accel[0].tolist() == [1, -2, 9.5]
    assert recording.imu().gyro[0].tolist() == [0.1, -0.2, 0.3]
    assert recording.fixes.std_enu.tolist() == [[4, 4, 3]] * 3
    np.testing.assert_allclose(recording.gnss_velocity.velocity_enu, [[2, 0, np.nan]], atol=1e-9)
    np.testing.assert_allclose(recording.magnetic_field.field_tesla[0], [2e-5, 3e-6, -4e-5])


@pytest.mark.parametrize("empty", ["", "\ufeff\r\n", "time,seconds_elapsed,z,y,x\n"])
def test_a_phones_empty_table_gives_way_to_the_next_best(files, tmp_path, empty):
    files(GyroscopeUncalibrated=empty, AccelerometerUncalibrated=empty, Location=empty)
    files(Gyroscope=sensor_logger(3, 2, 1), TotalAcceleration=sensor_logger(9.8, 0, 1))
    imu = open_recording(tmp_path).imu()
    assert (imu.gyro[0].tolist(), imu.accel[0].tolist()) == ([1, 2, 3], [1, 0, 9.8])


def test_a_table_that_keeps_the_raw_sentences_is_read_by_its_columns(files):
    sentence = '"$VNYMR,+066.1,+003.9,+002.1,+0.2,-0.1,+0.3,+0.5,+0.2,-9.8,+0.1,+0.2,-0.3*6E\n"'
    text = rows(f"{IMU.split()[0]},raw", lambda n: f"{S + n},0.1,0.2,-0.3,0.5,0.2,-9.8,{sentence}")
    imu = open_recording(files(imu=text)).imu()
    assert imu.stamp_ns.tolist() == [(S + n) * 10**9 for n in range(20)]
    assert imu.gyro[0].tolist() == [0.1, 0.2, -0.3]
