"""Logs of autopilots and receivers, written here from their formats' descriptions."""

import gzip
import struct
from functools import reduce

import numpy as np
import pytest

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.geometry.wgs84 import geodetic_to_ecef
from imu_cal_nav.recordings.imu_log import ImuLogWriter, pack_row
from imu_cal_nav.recordings.reader import open_recording, read_trajectory

UTC_NS = 1_752_003_240_500_000_000  # 2025-07-08 19:34:00.5
QUALITY = "1 21 0.01 0.02 0.03 0 0 0 0.0 9.9"
REST = f"1601 {QUALITY}"


@pytest.fixture
def with_imu(tmp_path):
    (tmp_path / "imu.csv").write_text(
        "t,gx,gy,gz,ax,ay,az\n0.00,0,0,0,0,0,9.8\n0.01,0,0,0,0,0,9.8\n"
    )

    def read(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return open_recording([tmp_path / "imu.csv", tmp_path / name])

    return read


@pytest.mark.parametrize(
    "text",
    [
        f"%  GPST latitude(deg) longitude(deg)\n2025/07/08 19:34:18.500 40.5 -0.25 {REST}",
        f"% a,\n% UTC latitude(deg) longitude(deg)\n2025/07/08 19:34:00.5 40.5 -0.25 {REST}",
        f"%  GPST latitude(deg) longitude(deg)\n2374 243258.500 40.5 -0.25 {REST}",
        f"%  GPST latitude(d'\") longitude(d'\")\n2374 243258.5 40 30 00.0 -0 15 00.0 {REST}",
        f"2025/07/08 19:34:18.500 40.5 -0.25 {REST}",
        f"%  GPST ,latitude(deg)\n2025/07/08 19:34:18.500,40.5,-0.25,{REST.replace(' ', ',')}",
    ],
)
def test_rtklib_solutions(with_imu, text):
    fixes = with_imu("rover.pos", text + "\n").fixes
    assert (fixes.stamp_ns[0], fixes.status[0]) == (UTC_NS, 2)
    np.testing.assert_allclose(
        [fixes.lat_deg[0], fixes.lon_deg[0], fixes.alt[0]], [40.5, -0.25, 1601]
    )
    np.testing.assert_allclose(fixes.std_enu[0], [0.02, 0.01, 0.03])


def test_rtklib_in_earth_fixed_axes(with_imu, tmp_path):
    x, y, z = geodetic_to_ecef(0.0, np.pi / 2, 10.0)  # east is -x, north is z and up is y
    text = (
        f"%  GPST x-ecef(m)\n2374 243258.5 {x:.4f} {y:.4f} {z:.4f} {QUALITY} 1 2 3 .1 .2 .3 0 0 0\n"
    )
    recording = with_imu("rover.pos", text)
    np.testing.assert_allclose(recording.fixes.std_enu[0], [0.01, 0.03, 0.02])
    np.testing.assert_allclose(recording.gnss_velocity.velocity_enu[0], [-1, 3, 2])
    np.testing.assert_allclose(
        read_trajectory(tmp_path / "rover.pos").values[0, :3], [0, 90, 10], atol=1e-4
    )
    with pytest.raises(InputError, match="lat/lon/height or x/y/z-ecef"):
        with_imu("rover.pos", text.replace("x-ecef", "e-baseline"))


@pytest.mark.parametrize("saved", [str.encode, lambda text: gzip.compress(text.encode("utf-16"))])
def test_nmea(with_imu, saved):
    pytest.importorskip("pynmeagps")
    bodies = [
        body
        for second in range(3)
        for body in (
            f"GPRMC,19340{second}.50,A,4030.000,N,00015.000,W,0.0,0.0,080725,,,A",
            f"GPGGA,19340{second}.50,4030.000,N,00015.000,W,1,09,0.9,100.0,M,47.0,M,,",
        )
    ]
    text = "".join(f"${body}*{reduce(int.__xor__, body.encode()):02X}\r\n" for body in bodies)
    fixes = with_imu("log.txt", saved(text)).fixes
    assert fixes.stamp_ns.tolist() == [UTC_NS + n * 10**9 for n in range(3)]
    assert (fixes.lat_deg[1], fixes.lon_deg[1], fixes.alt[1]) == (40.5, -0.25, 147)


DATAFLASH = {
    "IMU": ("QBfffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ,T"),
    "GPS": ("QBBIHLLeffff", "TimeUS,I,Status,GMS,GWk,Lat,Lng,Alt,Spd,GCrs,VZ,Yaw"),
    "GPA": ("QBCCCB", "TimeUS,I,HAcc,VAcc,SAcc,VV"),
    "MAG": ("QBhhh", "TimeUS,I,MagX,MagY,MagZ"),
    "BARO": ("QBf", "TimeUS,I,Press"),
}


def dataflash(binary):
    rows = []
    for time in range(10**6, 2 * 10**6, 10**5):
        rows += [("IMU", time, i, 0.5 + i, 1, 2, 0, 0.25, -9.75, 40) for i in (0, 1)]
        rows += [("GPS", time, 0, 6, time // 1000, 2374, 40.5, -0.25, 100, 10, 90, 1, 180)]
        rows += [("GPA", time, 0, 0.5, 1.5, 0.25, 1), ("MAG", time, 0, 200, 10, 400)]
        rows += [("BARO", time, 0, 95000)]
    ids = {name: 129 + index for index, name in enumerate(DATAFLASH)}
    packs = {n: "<" + f.translate(str.maketrans("LeC", "iiH")) for n, (f, _) in DATAFLASH.items()}
    formats = [(128, 89, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns")]
    formats += [(ids[n], 3 + struct.calcsize(packs[n]), n, *DATAFLASH[n]) for n in DATAFLASH]
    if not binary:
        lines = [*(("FMT", *item) for item in formats), *rows]
        return "".join(", ".join(map(str, line)) + "\r\n" for line in lines).encode()
    data = b"".join(
        b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", key, size, *(text.encode() for text in texts))
        for key, size, *texts in formats
    )
    scales = {"L": 10**7, "e": 100, "C": 100}
    for name, *values in rows:
        pairs = zip(DATAFLASH[name][0], values, strict=True)
        values = [round(value * scales[code]) if code in scales else value for code, value in pairs]
        data += b"\xa3\x95" + bytes([ids[name]]) + struct.pack(packs[name], *values)
    return data


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("cut", [0, 9])
def test_ardupilot(tmp_path, capsys, binary, cut):
    pytest.importorskip("pymavlink")
    (tmp_path / "log").write_bytes(dataflash(binary)[: -cut or None])
    recording = open_recording(tmp_path / "log")
    imu, fixes = recording.imu(), recording.fixes
    assert imu.stamp_ns.tolist() == list(range(10**9, 2 * 10**9, 10**8))
    assert [*imu.gyro[0], *imu.accel[0], imu.temperature[0]] == [0.5, -1, -2, 0, -0.25, 9.75, 40]
    np.testing.assert_allclose(
        [fixes.lat_deg[0], fixes.lon_deg[0], fixes.alt[0]], [40.5, -0.25, 100]
    )
    assert (fixes.std_enu[0].tolist(), fixes.status[0]) == ([0.5, 0.5, 1.5], 2)
    np.testing.assert_allclose(recording.gnss_velocity.velocity_enu[0], [10, 0, -1], atol=1e-9)
    assert recording.heading.value[0] == pytest.approx(-np.pi / 2)
    np.testing.assert_allclose(recording.magnetic_field.field_tesla[0], [2e-5, -1e-6, -4e-5])
    assert set(recording.pressure.value) == {95000}
    assert capsys.readouterr().out == ""


def two_receivers(states, numbered=True):
    """Each state is (status, used, yaw) by receiver. Latitude and HAcc are its number plus one."""
    i, code = ("I,", "B") if numbered else ("", "")
    lines = []
    for index, suffix in enumerate([""] if numbered else ["", "2"]):
        columns = f"TimeUS,{i}Status,GMS,GWk,Lat,Lng,Alt,Spd,GCrs,Yaw,U"
        lines += [f"FMT, {130 + index}, 50, GPS{suffix}, Q{code}BIHLLefffB, {columns}"]
        lines += [f"FMT, {140 + index}, 20, GPA{suffix}, Q{code}C, TimeUS,{i}HAcc"]
    for second, receivers in enumerate(states, 1):
        for number, (status, used, yaw) in enumerate(receivers):
            start = f"{'2' * number * (not numbered)}, {second * 10**6}{f', {number}' * numbered}"
            values = status, second * 1000, 2374, number + 1, 0, 9, 0, 0, yaw, used
            lines += [f"GPS{start}, {', '.join(map(str, values))}", f"GPA{start}, {number + 1}"]
    return "\r\n".join(["FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns", *lines, ""])


@pytest.mark.parametrize("numbered", [True, False], ids=["column I", "GPS2"])
@pytest.mark.parametrize(
    ("states", "receivers"),
    [
        ([[(1, 0, 0), (6, 1, 0)]] * 3, [2, 2, 2]),
        ([[(3, 1, 0), (3, 0, 0)], *[[(3, 0, 0), (6, 1, 0)]] * 2], [1, 2, 2]),
        ([[(1, 0, 0), (3, 0, 0)]] * 3, [2, 2, 2]),
    ],
    ids=["first is dead", "it switches", "none is marked"],
)
def test_ardupilots_fixes_are_from_the_receiver_in_use(with_imu, numbered, states, receivers):
    pytest.importorskip("pymavlink")
    fixes = with_imu("flight.log", two_receivers(states, numbered)).fixes
    assert list(fixes.lat_deg) == list(fixes.std_enu[:, 0]) == receivers


def test_ardupilots_heading_may_be_from_the_other_receiver(with_imu):
    pytest.importorskip("pymavlink")
    recording = with_imu("flight.log", two_receivers([[(3, 1, 0), (6, 0, 30)]] * 3))
    assert list(recording.fixes.lat_deg) == [1] * 3
    np.testing.assert_allclose(np.degrees(recording.heading.value), [60] * 3)


def ulog():
    def message(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    gnss = (
        "double latitude_deg;double longitude_deg;"
        "double altitude_msl_m;double altitude_ellipsoid_m;"
        "float eph;float epv;float s_variance_m_s;float vel_n_m_s;float vel_e_m_s;float vel_d_m_s;"
        "uint8_t fix_type;bool vel_ned_valid;"
    )
    topics = {
        "sensor_combined": (
            "float[3] gyro_rad;float[3] accelerometer_m_s2;",
            "6f",
            (1, 2, 3, 0, 1, -9),
        ),
        "sensor_gps": (gnss, "4d6f2B", (40.5, -0.25, 100, 147, 2, 3, 0.5, 1, 2, 3, 4, 1)),
    }
    data = b"ULog\x01\x12\x35\x01" + bytes(8)
    for name, (fields, _, _) in topics.items():
        data += message(b"F", f"{name}:uint64_t timestamp;{fields}".encode())
    for key, (name, (_, codes, values)) in enumerate(topics.items()):
        data += message(b"A", struct.pack("<BH", 0, key) + name.encode())
        for time in (1000, 5000, 9000):
            data += message(b"D", struct.pack(f"<HQ{codes}", key, time, *values))
    return data


def test_px4(tmp_path):
    pytest.importorskip("pyulog")
    (tmp_path / "log.ulg.gz").write_bytes(gzip.compress(ulog()[:-5]))
    recording = open_recording(tmp_path / "log.ulg.gz")
    imu, fixes = recording.imu(), recording.fixes
    assert [imu.stamp_ns[1], *imu.gyro[0], *imu.accel[0]] == [5 * 10**6, 1, -2, -3, 0, -1, 9]
    assert (len(fixes), fixes.alt[0], fixes.status[0], *fixes.std_enu[0]) == (2, 147, 1, 2, 2, 3)
    assert recording.gnss_velocity.velocity_enu[0].tolist() == [2, 1, -3]
    (tmp_path / "log.ulg").write_bytes(ulog()[:10])
    with pytest.raises(InputError, match="not a readable PX4 log"):
        open_recording(tmp_path / "log.ulg")


def test_the_recorders_file_with_its_notes(tmp_path):
    writer = ImuLogWriter(tmp_path / "night")
    writer.begin("imu_link")
    writer.append([pack_row(UTC_NS + n, 1, 2, 3, 0, 0, 9.8, 25) for n in range(4)])
    writer.close()
    with (tmp_path / "night").open("ab") as file:
        file.write(b"cut")
    recording = open_recording(tmp_path / "night")
    imu = recording.imu()
    assert (imu.stamp_ns[3], imu.temperature[0], imu.frame_id) == (UTC_NS + 3, 25, "imu_link")
    assert "cut off" in recording.notes[0]
