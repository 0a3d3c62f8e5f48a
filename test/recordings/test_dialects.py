"""One resting IMU as many programs write it, and as Windows and spreadsheets save that again."""

import functools
import operator
import struct

import numpy as np
import pytest

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings.reader import ReadOptions, open_recording

G, EPOCH, COUNT = 9.80665, 1_700_000_000, 300
_NOISE = np.random.default_rng(0).normal(0, 0.002, (COUNT, 6))
GYRO, ACCEL = np.hsplit(np.add((0.01, -0.02, 0.03, 0.5, -0.3, 9.79), _NOISE).round(4), 2)
FIELD = np.array([20.0, 5.0, -43.0])
HELLO = "Initializing I2C devices...\nMPU6050 connection successful, range: 2 G"


def csv(*parts, between=","):
    return between.join(f"{value:.6f}" for value in np.hstack(parts))


def xyz(pattern, axes="XYZ"):
    return ",".join(pattern.format(axis) for axis in axes)


def lines(top, row):
    rows = (row(n, GYRO[n], ACCEL[n]) for n in range(COUNT))
    return "\n".join([*[top] * bool(top), *rows]) + "\n"


def monitor(n):
    """The IDE gets three lines at a time, and here passes midnight."""
    ms = (86_399_000 + n // 3 * 30) % 86_400_000
    return f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}.{ms % 1000:03} -> "


def labels(w, a):
    return " ".join(
        f"{s}{axis}: {v}" for s, t in (("a", a), ("g", w)) for axis, v in zip("xyz", t, strict=True)
    )


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}"


def sensorlog(raw=True, motion=True):
    def part(name, value, unit):
        return f",{name}Timestamp_sinceReboot(s),{xyz(f'{name}{value}{{}}({unit})')}"

    top = "loggingTime(txt),loggingSample(N)" + part("accelerometer", "Acceleration", "G")
    top += (
        part("motion", "RotationRate", "rad/s") * motion + part("gyro", "Rotation", "rad/s") * raw
    )

    def row(n, w, a):
        logged = f"2023-11-14T22:13:{20 + n // 2 * 0.02 + n % 2 * 0.001:06.3f}+01:00,{n}"
        boot = 5000 + n / 100
        rates = [(boot, *w - GYRO.mean(axis=0))] * motion + [(boot, *w)] * raw
        return f"{logged},{csv(boot, -a / G, *rates)}"

    return lines(top, row)


def xsens(top, start, between="\t"):
    text = lines(
        f"{top},{xyz('Acc_{}')},{xyz('Gyr_{}')}", lambda n, w, a: f"{start(n)},{csv(a, w)}"
    )
    return text.replace(",", between)


def gnss_logger():
    def head(kind, unit, other):
        values = f"{xyz(f'{kind}{{}}{unit}')},{xyz(f'{other}{{}}{unit}')}"
        return f"# {kind},utcTimeMillis,elapsedRealtimeNanos,{values}\n# \n"

    def row(n, w, a):
        utc, boot = EPOCH * 1000 + n * 10 + n % 2, 5 * 10**12 + n * 10**7
        rows = [
            f"UncalAccel,{utc},{boot},{csv(a, 0, 0, 0)}",
            f"UncalGyro,{utc},{boot},{csv(w, 1, 2, 3)}",
        ]
        fixes = [f"Fix,{at},560.0,4.0,{utc},{boot}" for at in ("GPS,48.1,11.5", "NLP,48.2,11.6")]
        return "\n".join(rows + [*fixes, f"NMEA,$GPGGA,,,,,,0,,,,,,,,*66,{utc}"] * (n % 100 == 0))

    top = f"# Header Description:\n{head('UncalAccel', 'Mps2', 'Bias')}"
    top += f"{head('UncalGyro', 'RadPerSec', 'Drift')}# Fix,Provider,LatitudeDegrees,"
    top += "LongitudeDegrees,AltitudeMeters,AccuracyMeters,UnixTimeMillis,elapsedRealtimeNanos"
    return lines(top, row)


def echo(n, w, a, ros1=False):
    sec, nanosec = ("secs", "nsecs") if ros1 else ("sec", "nanosec")
    text = f"header:\n  stamp:\n    {sec}: {EPOCH + n // 100}\n    {nanosec}: {n % 100 * 10**7}\n"
    text += "  frame_id: imu, link\n"
    parts = {"orientation": (0, 0, 0, 1), "angular_velocity": w, "linear_acceleration": a}
    for name, vector in parts.items():
        text += f"{name}:\n" + "".join(f"  {'xyzw'[i]}: {v}\n" for i, v in enumerate(vector))
        matrix = [-1.0, *[0.0] * 8]
        items = f" {matrix}" if ros1 else "".join(f"\n- {value}" for value in matrix)
        text += f"{name}_covariance:{items}\n"
    return text + "---"


def adafruit(n, w, a):
    return (
        "Acceleration X: {}, Y: {}, Z: {} m/s^2\nRotation X: {}, Y: {}, Z: {} rad/s\n".format(
            *a, *w
        )
        + "Temperature: 24.50 degC\n"
    )


NINE = [0.0] * 9
RATE = {"rate": 100}
FILES = {
    "SensorLog": (sensorlog(), {}),
    "SensorLog, raw only": (sensorlog(motion=False), {}),
    "Kalibr": (
        lines(
            f"timestamp,{xyz('omega_{}', 'xyz')},{xyz('alpha_{}', 'xyz')}",
            lambda n, w, a: f"{EPOCH * 10**9 + n * 10**7},{csv(w, a)}",
        ),
        {},
    ),
    "VectorNav": (lines("", lambda n, w, a: sentence(f"VNYMR,{csv(1, 2, 3, FIELD, a, w)}")), RATE),
    "labels": (lines(HELLO, lambda n, w, a: labels(w, a)), RATE),
    "labels after millis": (lines("", lambda n, w, a: f"{500 + n * 10} {labels(w, a)}"), {}),
    "labels without colons": (lines("", lambda n, w, a: labels(w, a).replace(":", "")), RATE),
    "labelled triads": (
        lines("", lambda n, w, a: f"Accel (g): {csv(a / G)} Gyro: {csv(np.degrees(w))} dps"),
        RATE,
    ),
    "brackets": (
        lines("", lambda n, w, a: f"<{n * 10},{csv(a, w)}>"),
        {"columns": "t,ax,ay,az,gx,gy,gz", "time_unit": "ms"},
    ),
    "Adafruit": (lines(HELLO, adafruit), RATE),
    "IDE": (lines(monitor(0) + "ax,ay,az,gx,gy,gz", lambda n, w, a: monitor(n) + csv(a, w)), {}),
    "IDE, labels": (lines(monitor(0) + "Ready", lambda n, w, a: monitor(n) + labels(w, a)), {}),
    "IDE, no header": (
        lines("", lambda n, w, a: monitor(n) + csv(a, w, between="\t")),
        {"columns": "ax,ay,az,gx,gy,gz"},
    ),
    "I2Cdev": (lines(HELLO, lambda n, w, a: "a/g:\t" + csv(a, w, between="\t")), RATE),
    "I2Cdev by columns": (
        lines(HELLO, lambda n, w, a: "a/g:\t" + csv(a, w, between="\t")),
        {"columns": "_,ax,ay,az,gx,gy,gz", **RATE},
    ),
    "WitMotion": (
        lines(
            f"time,DeviceName,{xyz('Acc{}(g)')},{xyz('As{}(°/s)')},{xyz('H{}(uT)')},Q0(),Version()",
            lambda n, w, a: (
                f"2023-11-4 9:5:{n // 100}:{n % 100 * 10},WT901(00:11:22:33:44:55),"
                f"{csv(a / G, np.degrees(w), FIELD)},null,1.0.0"
            ),
        ).replace(",", "\t"),
        {},
    ),
    "Xsens MTi": (
        xsens(
            "// General\nPacketCounter,SampleTimeFine", lambda n: f"{n},{(n - 99) * 100 % 2**32}"
        ),
        {},
    ),
    "Xsens MTw": (
        xsens(
            "// Update Rate: 100.0Hz\nPacketCounter,SampleTimeFine,UTC_Second",
            lambda n: f"{(n - 99) % 2**16:05},,",
        ),
        {},
    ),
    "Xsens, old": (xsens("// Sample rate: 100.0Hz\nCounter", lambda n: f"{(n - 9) % 2**16:5}"), {}),
    "Xsens DOT": (
        lines(
            f"sep=,\nPacketCounter,SampleTimeFine,{xyz('Acc_{}')},{xyz('Gyr_{}')}",
            lambda n, w, a: f"{n},{n * 10_000}, {csv(a, np.degrees(w), between=', ')}",
        ),
        {},
    ),
    "GnssLogger": (gnss_logger(), {}),
    "ros2 topic echo --csv": (
        lines(
            "",
            lambda n, w, a: (
                f"{EPOCH + n // 100},{n % 100 * 10**7},imu_link,"
                f"{csv(0, 0, 0, 1, NINE, w, NINE, a, NINE)}"
            ),
        ),
        {},
    ),
    "ros2 topic echo": (lines("", echo), {}),
    "rostopic echo": (lines("", functools.partial(echo, ros1=True)), {}),
}


@pytest.fixture
def read(tmp_path):
    def opened(content, aids=False, **options):
        data = content.encode() if isinstance(content, str) else content
        (tmp_path / "log.txt").write_bytes(data)
        return open_recording(tmp_path / "log.txt", ReadOptions(**options), aids=aids)

    return opened


def assert_resting(imu):
    np.testing.assert_allclose(
        np.hstack([imu.gyro, imu.accel]), np.hstack([GYRO, ACCEL]), atol=1e-5
    )
    np.testing.assert_allclose(np.diff(imu.stamp_ns), 10**7, rtol=0.002)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("windows", [False, True])
def test_each_program_gives_the_resting_imu(read, name, windows):
    text, options = FILES[name]
    assert_resting(
        read(text.replace("\n", "\r\n").encode("utf-16") if windows else text, **options).imu()
    )


@pytest.mark.parametrize("name", ["SensorLog", "Kalibr", "GnssLogger", "ros2 topic echo --csv"])
def test_a_german_spreadsheet_changes_nothing(read, name):
    assert_resting(read(FILES[name][0].replace(",", ";").replace(".", ",")).imu())


@pytest.mark.parametrize("name", ["labels", "IDE", "GnssLogger", "ros2 topic echo"])
def test_a_cut_off_file_invents_no_value(read, name):
    text, options = FILES[name]
    last = max(text.rfind(f"{value}") for value in (GYRO[-1, 2], ACCEL[-1, 2]))
    imu = read(text[: last + 3], **options).imu()
    np.testing.assert_allclose(imu.gyro, GYRO[:-1], atol=1e-5)


def test_a_watch_says_that_its_gyro_is_not_raw(read):
    recording = read(sensorlog(raw=False))
    assert recording.imu().gyro.mean(axis=0) == pytest.approx([0, 0, 0], abs=1e-6)
    assert recording.imu().accel == pytest.approx(ACCEL, abs=1e-5)
    assert "already removed the bias" in recording.notes[0]


def test_the_common_mpu6050_sketch_stays_in_counts(read):
    row = "AcX = 835 | AcY = -501 | AcZ = 16356 | Tmp = 24.50 | GyX = 75 | GyY = -150 | GyZ = 225\n"
    imu = read(row[20:] + row * 50, **RATE).imu()
    assert len(imu) == 50 and set(imu.temperature) == {24.5}
    assert [*imu.gyro[0], *imu.accel[0]] == [75, -150, 225, 835, -501, 16356]


def test_gnss_logger_gives_the_receivers_fixes_on_the_imus_clock(read):
    recording = read(gnss_logger(), aids=True)
    assert recording.fixes.stamp_ns.tolist() == recording.imu().stamp_ns[::100].tolist()
    assert recording.fixes.stamp_ns[0] == EPOCH * 10**9
    assert {*recording.fixes.lat_deg, *recording.fixes.lon_deg} == {48.1, 11.5}


def test_witmotion_gives_its_field(read):
    field = read(FILES["WitMotion"][0], aids=True).magnetic_field
    assert field.field_tesla[0] == pytest.approx(FIELD * 1e-6)


def test_a_lost_xsens_packet_leaves_a_gap(read):
    rows = FILES["Xsens MTw"][0].splitlines(keepends=True)
    assert np.diff(read("".join(rows[:50] + rows[53:])).imu().stamp_ns).max() == 4 * 10**7


def test_a_binary_capture_is_a_recording(read):
    def frame(kind, *values):
        body = struct.pack("<BB4h", 0x55, kind, *values)
        return body + bytes([sum(body) % 256])

    capture = (frame(0x51, 0, 0, 2048, 2500) + frame(0x52, 1638, 0, 0, 0)) * 50
    imu = read(capture, **RATE).imu()
    assert len(imu) >= 49 and imu.accel[-1] == pytest.approx([0, 0, G], abs=0.01)
    assert imu.gyro[-1] == pytest.approx([np.radians(100), 0, 0], abs=1e-3)
    with pytest.raises(InputError, match=r"log\.txt: .*--rate"):
        read(capture)


SIX = "gx,gy,gz,ax,ay,az"


def timed(names, time):
    return lines(f"{names},{SIX}", lambda n, w, a: f"{time(n)},{csv(w, a)}")


def clock(n):
    return f"22:13:{20 + n // 100}"


@pytest.mark.parametrize(
    ("names", "time", "note"),
    [
        ("micros", lambda n: (n - 80) * 10_000 % 2**32, "wraps every 4294.97 s"),
        ("micros", lambda n: (n - 80) * 10_000 % 2**32 - 2**31, "wraps every 4294.97 s"),
        ("millis", lambda n: (n - 80) * 10 % 2**16, "wraps every 65.536 s"),
        ("time,millis", lambda n: f"{clock(n)},{5000 + n * 10}", "from millis, not time"),
        ("time,millis", lambda n: f"{clock(n)},{n * 10}", "from millis, not time"),
        ("time,board_time_us", lambda n: f"{EPOCH + n // 4 * 0.04:.3f},{n * 10_000}", "not time"),
        ("sec,usec", lambda n: f"{EPOCH + n // 100},{n % 100 * 10_000}", ""),
        ("tv_usec,tv_sec", lambda n: f"{n % 100 * 10_000},{EPOCH + n // 100}", ""),
        ("time_s,time_ms", lambda n: f"{7 + n // 100},{n % 100 * 10}", ""),
        ("time,ms", lambda n: f"{clock(n)},{n % 100 * 10}", ""),
    ],
)
def test_clocks(read, names, time, note):
    recording = read(timed(names, time))
    assert_resting(recording.imu())
    assert note in " ".join(recording.notes)


def test_a_total_under_an_unused_clock_is_left_out(read):
    text = timed("time,millis", lambda n: f"{clock(n)},{5000 + n * 10}")
    assert_resting(read(text + "Total,855260,1.5,-2.9,4.3,74.5,-44.5,1458.7\n").imu())


def test_names_of_a_dialect_may_be_respaced(read):
    text = sensorlog().replace("Acceleration", " acceleration ").replace("Rotation", "_rotation_")
    assert_resting(read(text).imu())


def test_a_restart_is_no_wrap(read):
    recording = read(timed("millis", lambda n: n * 10 + 9000 * (n < 150)))
    assert np.diff(recording.imu().stamp_ns).min() == -8_990_000_000
    assert "jumps back" in " ".join(recording.notes)


@pytest.mark.parametrize("error", ["#DIV/0!", "#WERT!", "#N/A", "#¡VALOR!", "Err:502"])
def test_spreadsheet_errors_are_counted_and_keep_their_time(read, error):
    text = lines(SIX, lambda n, w, a: ",".join([error] * 6) if 50 <= n < 290 else csv(w, a))
    recording = read(text, **RATE)
    assert (recording.imu().stamp_ns // 10**7).tolist() == [*range(50), *range(290, COUNT)]
    assert (
        "240 rows hold a spreadsheet's errors, such as #DIV/0!, first line 52" in recording.notes[0]
    )


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [("device", "imu_a", "imu_b"), ("who", "left", "right"), ("id", 3, 4)],
)
def test_two_devices_are_named_and_one_is_read(read, column, first, second):
    def row(n, w, a):
        return f"{n / 100},{first},{csv(w, a)}\n{n / 100 + 0.005},{second},{csv(w, a[::-1])}"

    text = lines(f"t,{column},{SIX}", row)
    with pytest.raises(InputError, match=f"several devices: {first}, {second}; .* --imu-topic"):
        read(text)
    assert_resting(read(text, imu_topic=str(first)).imu())


def test_a_device_that_begins_late_is_found_and_a_flag_is_none(read):
    text = timed("t,DeviceName", lambda n: f"{n / 100},left")
    with pytest.raises(InputError, match="left, right"):
        read(text * 8 + text.replace("left", "right"))
    assert_resting(read(timed("t,led", lambda n: f"{n / 100},{n % 2}")).imu())


def test_nuls_and_colours_in_serial_output_cost_no_sample(tmp_path):
    line = "ax: 0 g ay: 0 g az: 1 g gx: 0 dps gy: 0 dps gz: 90 dps"
    lines = [f"\0{line}\0", f"\x1b[32m{line}\x1b[0m", *[line] * 8]
    (tmp_path / "serial.txt").write_text("\n".join(lines) + "\n")
    imu = open_recording(tmp_path / "serial.txt", ReadOptions(rate=10)).imu()
    assert imu.gyro[:, 2] == pytest.approx([np.pi / 2] * 10)
