"""Tables as people save them give the same samples as a clean one, or a message."""

import datetime
import gzip
import os
import threading

import numpy as np
import pytest

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings.reader import ReadOptions, open_recording, open_recordings

HEADER = "t,gx,gy,gz,ax,ay,az"
VALUES = (np.random.default_rng(0).normal(size=(40, 6)) + np.array([0, 0, 0, 0, 0, 9.8])).round(5)
START = 1_709_546_400_123_456_789  # 2024-03-04 10:00:00 UTC and a fraction
STAMPS = START + 10_000_000 * np.arange(40)


def table(header=HEADER, time=lambda ns: f"{ns // 10**9}.{ns % 10**9:09}", values=VALUES):
    rows = [
        ",".join([time(stamp), *(f"{value:.5f}" for value in row)])
        for stamp, row in zip(STAMPS.tolist(), values, strict=True)
    ]
    return "\n".join([header, *rows]).lstrip() + "\n"


@pytest.fixture
def read(tmp_path):
    def run(content, name="imu.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        recording = open_recording(tmp_path / name, ReadOptions(**options))
        return recording.imu(), " ".join(recording.notes)

    return run


def values_of(imu):
    return np.hstack([imu.gyro, imu.accel])


def each_line(change):
    return lambda text: "".join(f"{change(line)}\n" for line in text.splitlines())


def dated(pattern):
    def time(ns):
        return datetime.datetime.fromtimestamp(ns // 1000 / 1e6, datetime.timezone.utc).strftime(
            pattern
        )

    return time


SAVED = {
    "clean": str,
    "utf-16 with CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode("utf-8-sig")),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs with decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "spaces": lambda text: text.replace(",", "   "),
    "doubled tabs": lambda text: text.replace(",", "\t").replace("\t-", "\t\t-"),
    "padded": lambda text: text.replace(",", " , "),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "quoted decimal commas": each_line(
        lambda line: '"' + line.replace(",", '","').replace(".", ",") + '"'
    ),
    "trailing delimiters": each_line(lambda line: f"{line},,"),
    "titles": lambda text: f"sep=,\nRun 3: time, gx and gy\nRate,100,,,,,\n\n{text}",
    "header in a comment": lambda text: "# by hand\n# " + text.replace(",", " ", 6),
    "comments and empty rows": lambda text: text.replace("\n", "\n# 1,2,3,4,5,6,7\n,,,,,,\n\n", 9),
    "repeated header": lambda text: text.replace("\n", f"\n{HEADER}\n", 20),
    "row of units": lambda text: text.replace("\n", "\ns,rad/s,rad/s,rad/s,m/s²,m/s²,m/s²\n", 1),
    "reversed columns": each_line(lambda line: ",".join(line.upper().split(",")[::-1])),
    "no last line feed": str.rstrip,
    "unicode minus": lambda text: text.replace("-", "−"),
    "footer": lambda text: f"{text}Total,1,2,3,4,5,6\nEnd of log\n",
    "column of text": each_line(lambda line: f'{line},"a, b\nc"'),
}


@pytest.mark.parametrize("how", SAVED)
def test_saved_forms_give_the_same_samples(read, how):
    imu, _ = read(SAVED[how](table()))
    np.testing.assert_array_equal(imu.stamp_ns, STAMPS)
    np.testing.assert_array_equal(values_of(imu), VALUES)


@pytest.mark.parametrize(
    ("gyro", "accel"),
    [
        ("gyro_{}", "acc_{}"),
        ("Gyro{}", "Accel{}"),
        ("w{}", "a{}"),
        ("{}gyro", "{}acc"),
        ("imu.gyro.{}", "imu.acc.{}"),
        ("angular_velocity.{}", "linear_acceleration.{}"),
        ("Gyroscope {} (rad/s)", "Acceleration {} (m/s^2)"),
        ("w_RS_S_{} [rad s^-1]", "a_RS_S_{} [m s^-2]"),
        ("omega_{}_rad_s", "a{}_mps2"),
        ("gyr{}_raw", "acc{}_raw"),
    ],
)
@pytest.mark.parametrize("axes", ["xyz", "XYZ"])
def test_usual_names(read, gyro, accel, axes):
    names = [pattern.format(axis) for pattern in (gyro, accel) for axis in axes]
    np.testing.assert_array_equal(values_of(read(table(",".join(["Time", *names])))[0]), VALUES)


@pytest.mark.parametrize("pattern", ["gyro_bias_{}", "acc_{}_std", "FreeAcc_{}", "b_w_RS_S_{}"])
def test_names_of_other_things_are_not_taken(read, pattern):
    header = ",".join([HEADER, *(pattern.format(axis) for axis in "xyz")])
    imu, notes = read(table(header, values=np.hstack([VALUES, VALUES[:, :3] + 1])))
    np.testing.assert_array_equal(values_of(imu), VALUES)
    assert not notes


def test_units_come_from_the_header_or_the_options(read):
    header = "t,gx (°/s),gy (°/s),gz (°/s),ax [g],ay [g],az [g],T (°F)"
    factors = [np.pi / 180] * 3 + [9.80665] * 3
    imu, _ = read(table(header, values=np.c_[VALUES, np.full(40, 77)]).encode("cp1252"))
    np.testing.assert_allclose(values_of(imu), VALUES * factors)
    np.testing.assert_allclose(imu.temperature, 25)
    imu, _ = read(table(), gyro_unit="deg/s", accel_unit="g")
    np.testing.assert_allclose(values_of(imu), VALUES * factors)


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        (VALUES / 9.8, "--accel-unit g"),
        (VALUES * [57, 57, 57, 1, 1, 1], "--gyro-unit deg/s"),
        (VALUES / 100, "gravity seems to have been removed"),
    ],
)
def test_suspicious_sizes_are_named_but_not_changed(read, values, remedy):
    imu, notes = read(table(values=values))
    np.testing.assert_allclose(values_of(imu), values, atol=1e-5)
    assert remedy in notes


@pytest.mark.parametrize("unit", [10**6, 10**3, 1])
@pytest.mark.parametrize("origin", [0, START - 10**9, START - 1500 * 10**9])
def test_time_unit_is_found_from_size_and_step(read, unit, origin):
    imu, notes = read(table(time=lambda ns: str((ns - origin) // unit)))
    np.testing.assert_array_equal(imu.stamp_ns, (STAMPS - origin) // unit * unit)
    assert ("100 Hz; --time-unit" in notes) == (origin != 0)


@pytest.mark.parametrize(
    ("pattern", "options", "shift_h"),
    [
        ("%Y-%m-%dT%H:%M:%S.%fZ", {}, 0),
        ("%Y-%m-%d %H:%M:%S.%f+02:00", {}, -2),
        ("%d.%m.%Y %H:%M:%S.%f", {}, 0),
        ("%m/%d/%Y %I:%M:%S.%f PM", {"date_order": "mdy"}, 12),
        ("%d-%b-%Y %H:%M:%S.%f", {}, 0),
    ],
)
def test_dates(read, pattern, options, shift_h):
    imu, _ = read(table(time=dated(pattern)), **options)
    np.testing.assert_array_equal(imu.stamp_ns, STAMPS // 1000 * 1000 + shift_h * 3600 * 10**9)


def test_time_in_two_columns(read):
    imu, _ = read(table(f"Date,Time{HEADER[1:]}", dated("%Y/%m/%d,%H:%M:%S.%f")))
    np.testing.assert_array_equal(imu.stamp_ns, STAMPS // 1000 * 1000)
    imu, _ = read(table(time=dated("%Y/%m/%d,%H:%M:%S.%f")).replace(",", " "))
    np.testing.assert_array_equal(imu.stamp_ns, STAMPS // 1000 * 1000)
    imu, _ = read(table(f"sec,nanosec{HEADER[1:]}", lambda ns: f"{ns // 10**9},{ns % 10**9}"))
    np.testing.assert_array_equal(imu.stamp_ns, STAMPS)


def test_the_choice_between_two_times_is_said_and_ignores_their_order(read):
    text = table(f"gps_time,{HEADER}", lambda ns: f"{ns % 10**10 / 1e9},{ns}")
    for saved in (text, SAVED["reversed columns"](text)):
        imu, notes = read(saved)
        np.testing.assert_array_equal(imu.stamp_ns, STAMPS)
        assert "not gps_time" in notes.lower()


def test_time_of_day_runs_on_past_midnight(read):
    shifted = dated("%H:%M:%S.%f")
    imu, _ = read(table(time=lambda ns: shifted(ns + 14 * 3600 * 10**9 - 300_000_000)))
    assert set(np.diff(imu.stamp_ns)) == {10_000_000}


def test_columns_and_rate(read):
    imu, _ = read(table("", lambda _: "7"), columns="_,ax,ay,az,gx,gy,gz", rate=102.4)
    np.testing.assert_array_equal(imu.gyro, VALUES[:, 3:])
    np.testing.assert_array_equal(imu.stamp_ns, np.arange(40) * 9_765_625)


def test_rate_replaces_a_counter_or_coarse_stamps(read):
    for time in (lambda ns: str((ns - START) // 10**7), lambda ns: f"{ns / 1e9:.1f}"[:-1] + "0"):
        imu, _ = read(table(time=time), rate=100)
        np.testing.assert_array_equal(imu.stamp_ns, STAMPS - START)


@pytest.mark.parametrize("cut", [2, 5, 12, 40])
@pytest.mark.parametrize("ending", ["", "\0" * 100])
def test_a_cut_off_last_line_is_left_out(read, cut, ending):
    imu, notes = read(table()[:-cut] + ending)
    np.testing.assert_array_equal(values_of(imu), VALUES[:-1])
    assert "line 41, the last, is cut off" in notes


def test_a_cut_off_archive_gives_its_whole_rows(read):
    imu, notes = read(gzip.compress(table().encode())[:-200])
    assert 20 < len(imu) < 40
    np.testing.assert_array_equal(values_of(imu), VALUES[: len(imu)])
    assert "cut short" in notes


def test_rows_that_lack_a_value_are_counted(read):
    imu, notes = read(
        table().replace(f"{VALUES[5, 1]:.5f}", "").replace(f"{VALUES[9, 4]:.5f}", "NaN")
    )
    np.testing.assert_array_equal(imu.stamp_ns, np.delete(STAMPS, [5, 9]))
    assert "2 IMU rows lack a value" in notes


COUNTS = "t;gx;gy;gz;ax;ay;az\n" + "".join(f"{n}0;1;2;3;4;5;16,384\n" for n in range(9))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "no rows of numbers"),
        (table(""), {}, "7 columns.*--columns"),
        (table(""), {"columns": "ax,ay,az,gx,gy,gz"}, "--columns names 6, but the table has 7"),
        (table(), {"columns": "ax,ay,az,gx,gy,gz"}, "name every column"),
        (table(""), {"columns": "t,gx,gy,gz,ax,ay,zz"}, "'zz' is no known column"),
        (table("n,gx,gy,gz,ax,ay,az"), {}, "no time column.*--rate"),
        (table("t,a,b,c,d,e,f"), {}, r"\(t, a, b.*--columns"),
        (table("t,gx,gy,gz,ax,ay,q"), {}, "no az"),
        (table("t,gx,gy,gz,a,b,c"), {}, "no accelerometer"),
        (table(f"{HEADER},acc_x", values=np.c_[VALUES, VALUES[:, 0]]), {}, "name the same thing"),
        (table(HEADER.replace("gx", "gx [furlong]")), {}, "--gyro-unit"),
        (table(time=lambda ns: str((ns - START) // 10**7)), {}, "steps by 1.*--time-unit"),
        (table(time=lambda ns: "1.70955E+18"), {}, "does not advance.*--rate"),
        (table(time=lambda ns: str((START - ns) / 1e9)), {}, "runs backwards"),
        (table(time=dated("%d/%m/%Y %H:%M:%S.%f")), {}, "--date-order"),
        (COUNTS, {}, "16,384.*--decimal"),
        (COUNTS.replace(",", "."), {}, "16.384.*--decimal"),
        (table().replace(".", ","), {}, "decimal commas need another delimiter"),
        (table().replace(f"{VALUES[5, 1]:.5f}", "0.1x"), {}, "line 7, column gy: '0.1x'"),
        (table().replace(f"{VALUES[5, 1]:.5f},", ""), {}, "line 7 has 6 cells"),
        (table().replace(f"{VALUES[5, 1]:.5f}", "1,2"), {}, "line 7 has 8 cells"),
        (table() + table("t,ax,ay,az,gx,gy,gz"), {}, "line 42 is a header unlike the first"),
        (table(time=lambda ns: str(ns % 17)), {}, "does not rise like a time"),
        (("1," * 20_000 + "\n") * 3, {}, "limit of 10,000 columns"),
        (table(), {"gyro_unit": "mph"}, "unknown unit"),
        (table(), {"rate": 0}, "--rate 0"),
        (bytes(range(256)) * 9, {}, "not a table, bag or log"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_what_is_ambiguous_or_wrong_names_its_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_the_decimal_option_settles_grouped_digits(read):
    assert read(COUNTS, decimal="point")[0].accel[0, 2] == 16384
    assert read(COUNTS, decimal="comma")[0].accel[0, 2] == 16.384


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=(tmp_path / "pipe").write_text, args=(table(),))
    writer.start()
    np.testing.assert_array_equal(values_of(open_recording(tmp_path / "pipe").imu()), VALUES)
    writer.join()


def test_parts_join_by_time_and_runs_stay_apart(tmp_path):
    lines = table().splitlines(keepends=True)
    paths = [tmp_path / name for name in ("late.csv", "early.csv", "all.csv")]
    for path, rows in zip(paths, (lines[21:], lines[1:21], lines[1:]), strict=True):
        path.write_text("".join([lines[0], *rows]))
    np.testing.assert_array_equal(open_recording(paths[:2]).imu().stamp_ns, STAMPS)
    assert [len(run.imu()) for run in open_recordings(paths)] == [20, 20, 40]
    with pytest.raises(InputError, match="of the same time"):
        open_recording(paths[1:]).imu()


def test_arrays(tmp_path):
    np.savez(tmp_path / "a.npz", t=STAMPS, gyro=VALUES[:, :3], accel=VALUES[:, 3:])
    imu = open_recording(tmp_path / "a.npz").imu()
    np.testing.assert_array_equal(imu.stamp_ns, STAMPS)
    np.testing.assert_array_equal(values_of(imu), VALUES)
    np.save(tmp_path / "b.npy", np.array([{"a": 1}]))
    with pytest.raises(InputError, match="cannot be read as NumPy arrays"):
        open_recording(tmp_path / "b.npy")
