"""imu-cal-nav decode."""

import json
import struct

import numpy as np
import pytest

from benchmarks import device_frames as frames


@pytest.fixture
def capture(tmp_path):
    def write(data):
        (tmp_path / "capture.bin").write_bytes(data)
        return tmp_path / "capture.bin"

    return write


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def rmc(second):
    time = f"12{second // 60:02}{second % 60:02}.00"
    return frames.sentence(f"GPRMC,{time},A,4807.038,N,01131.000,E,10.0,0.0,010324,,")


def test_writes_the_standard_table_in_the_chosen_axes(cli, capture, tmp_path):
    output = tmp_path / "imu.csv"
    result = cli(
        "decode", capture(frames.stream("xsens", 50)), "-o", output, "--axes=-x,y,-z", "--json"
    )
    assert (result.status, json.loads(result.out)["samples"]) == (0, 50)
    rows = table(output)
    assert rows.dtype.names == ("t", "gx", "gy", "gz", "ax", "ay", "az")
    assert tuple(rows[-1]) == (0.49, -0.125, -0.25, -0.5, -1.5, -2.5, -9.5)


def test_a_capture_with_no_clock_needs_its_rate(cli, capture, tmp_path):
    path, output = capture(frames.stream("vectornav ASCII", 9)), tmp_path / "imu.csv"
    refused = cli("decode", path, "-o", output)
    assert (refused.status, "--rate" in refused.err, output.exists()) == (2, True, False)
    assert cli("decode", path, "-o", output, "--rate", 40).status == 0
    assert table(output)["t"] == pytest.approx(np.arange(9) / 40)


def test_settings_come_from_the_bridges_parameter_file(cli, capture, tmp_path):
    params = tmp_path / "robot.yaml"
    params.write_text(
        "bridge:\n  ros__parameters:\n    port: /dev/ttyUSB0\n    accel_unit: g\n"
        f"    columns: {frames.TEXT_COLUMNS}\n"
    )
    path, output = capture(frames.stream("text", 3)), tmp_path / "imu.csv"
    assert cli("decode", path, "--params", params, "-o", output).status == 0
    assert table(output)["ax"] == pytest.approx(1.5 * frames.G)


def test_milliseconds_taken_for_seconds_are_pointed_out(cli, capture):
    path = capture(
        b"t,gx,gy,gz,ax,ay,az\n" + b"".join(b"%d,0,0,0,0,0,9\n" % t for t in (7, 17, 27))
    )
    assert "set time_unit" in cli("decode", path).err
    assert cli("decode", path, "--time-unit", "ms").err == ""


def test_a_restart_leaves_a_gap_and_time_goes_on(cli, capture, tmp_path):
    path = capture(frames.stream("mip", 10, first=5000) + frames.stream("mip", 10))
    assert "restarted 1 time" in cli("decode", path, "-o", tmp_path / "imu.csv").err
    assert np.diff(table(tmp_path / "imu.csv")["t"]) == pytest.approx([0.01] * 9 + [1] + [0.01] * 9)


def test_samples_from_before_the_first_fix_are_dated_too(cli, capture, tmp_path):
    def frame(k):
        gps_time = (2303 * 604_800 + 18) * 10**9 + k * 10**7 if k >= 100 else 0
        clock = round(k * 10**7 * 1.0001)
        return frames.vectornav({0: 0x0203}, struct.pack("<QQ6f", clock, gps_time, *[1] * 6))

    cli("decode", capture(b"".join(map(frame, range(300)))), "-o", tmp_path / "imu.csv")
    expected = 315_964_800 + 2303 * 604_800 + np.arange(300) / 100
    np.testing.assert_allclose(table(tmp_path / "imu.csv")["t"], expected, rtol=0, atol=2e-6)


def test_nmea_among_samples_puts_both_on_one_time_axis(cli, capture, tmp_path):
    """The IMU's clock runs 1 % fast, so one offset would not do."""
    data = b"".join(
        frames.stream("3dm-gx2", 1, first=101 * second + k) + rmc(second) * (k == 0)
        for second in range(100)
        for k in (0, 1, 50)
    )
    imu, gnss = tmp_path / "imu.csv", tmp_path / "gnss.csv"
    assert cli("decode", capture(data), "-o", imu, "--gnss-output", gnss).status == 0
    assert table(gnss)["t"] - 1_709_294_400 == pytest.approx(np.arange(100))
    np.testing.assert_allclose(table(imu)["t"][::3], table(gnss)["t"], rtol=0, atol=0.02)


@pytest.mark.parametrize(
    ("data", "options", "complaint"),
    [
        (b"", [], "empty"),
        (bytes(range(256)) * 20, [], "baud rate"),
        (b"1,2,3,4,5,6,7\n" * 9, [], "lines of 7 numbers"),
        (frames.stream("mip", 9), ["--protocol", "xsens"], "no xsens frames"),
        (frames.stream("mip", 9), ["--protocol", "mipp"], "must be one of"),
        (frames.stream("mip", 9), ["--axes", "x,y,y"], "once each"),
        (rmc(0) + rmc(1), [], "2 fixes, which --gnss-output"),
    ],
    ids=range(7),
)
def test_bad_input_gets_one_line_and_no_output(cli, capture, tmp_path, data, options, complaint):
    result = cli("decode", capture(data), "-o", tmp_path / "imu.csv", *options)
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert complaint in result.err
    assert not (tmp_path / "imu.csv").exists()


def test_the_capture_is_never_overwritten(cli, capture):
    path = capture(frames.stream("mip", 9))
    assert cli("decode", path, "-o", path).status == 2
    assert path.read_bytes() == frames.stream("mip", 9)
