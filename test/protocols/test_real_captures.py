"""Captures of real devices, against what other decoders made of them."""

import json
import random
import re
from datetime import datetime

import numpy as np
import pytest

from imu_cal_nav.protocols.capture import decode_capture
from imu_cal_nav.protocols.decoder import Decoder
from imu_cal_nav.protocols.settings import DeviceSettings

G = 9.80665
CAPTURES = {
    "vectornav/F00294": ("vectornav", 99),
    "xsens/1/output.bin": ("xsens", 96),
    "xsens/3/output.bin": ("xsens", 96),
    "xsens/5/output.bin": ("xsens", 0),
    "mip/mip_data.bin": ("mip", 4473),
    "nmea/ublox-neo-m9n-nmea.log": ("nmea", 0),
    "ubx/ublox-neo-m8u.log": ("ubx", 290),
    "mavlink/small.tlog": ("mavlink", 528),
}


@pytest.fixture
def wire(shared_data):
    return shared_data / "wire"


def readings_of(data, protocol="auto", sizes=None):
    decoder, readings, position = Decoder(DeviceSettings(protocol=protocol)), [], 0
    while position < len(data):
        size = sizes() if sizes else len(data)
        readings += decoder.feed(data[position : position + size])
        position += size
    return readings + decoder.feed(b"", last=True), decoder


def gpsd_reports(path, kind):
    lines = path.read_text(errors="replace").splitlines()
    return [json.loads(line) for line in lines if line.startswith(f'{{"class":"{kind}"')]


def unix(text):
    return datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()


@pytest.mark.parametrize("name", CAPTURES)
def test_recognised_and_the_same_however_it_is_cut(wire, name):
    protocol, samples = CAPTURES[name]
    data, rng = (wire / name).read_bytes(), random.Random(1)
    whole, named = readings_of(data, protocol)
    cut, auto = readings_of(data, sizes=lambda: rng.choice([1, 2, 3, 7, 30, 200, 1500]))
    assert auto.protocol == protocol
    assert auto.counts() == named.counts()
    assert sum(reading.gyro is not None for reading in whole) == samples

    def in_order(readings):  # as text, because NaN does not equal itself
        return [repr(r) for r in sorted(readings, key=lambda reading: reading.offset)]

    assert in_order(cut) == in_order(whole)


def test_vectornav_matches_its_authors_decode(wire):
    expected = np.loadtxt(wire / "vectornav/F00294_B", delimiter=",", skiprows=1, usecols=range(11))
    readings, _ = readings_of((wire / "vectornav/F00294").read_bytes())
    found = [
        (*np.divide(r.magnetic_field, 1e-4), *r.accel, *r.gyro, r.temperature, r.pressure / 1000)
        for r in readings
        if r.gyro
    ]
    assert len(expected) == 98
    np.testing.assert_allclose(np.delete(found, 78, axis=0), expected, rtol=1e-6)  # it misses one


@pytest.mark.parametrize("number", ["1", "3", "5"])
def test_xsens_matches_its_reference_decode(wire, number):
    golden = (wire / "xsens" / number / "output.golden").read_text()
    readings, decoder = readings_of((wire / "xsens" / number / "output.bin").read_bytes())

    def listed(name):
        pattern = rf"^{name}\(\w+\):\n  X:(.*)\n  Y:(.*)\n  Z:(.*)"
        return [tuple(map(float, row)) for row in re.findall(pattern, golden, re.MULTILINE)]

    def numbers(pattern):
        return [float(value) for value in re.findall(pattern + r"\s*(\S+)", golden)]

    assert decoder.counts()["frames"] == 100
    assert [r.accel for r in readings if r.accel] == listed("Acceleration")
    assert [r.gyro for r in readings if r.gyro] == listed("RateOfTurn")
    assert [r.temperature for r in readings if r.temperature] == numbers(r"Temperature\(\w+\):")
    assert [r.pressure for r in readings if r.pressure] == numbers("BaroPressure:")
    assert [r.clock_ns / 1e5 for r in readings if r.clock_ns] == numbers("SampleTimeFine:")
    fields = [r.magnetic_field for r in readings if r.magnetic_field]
    np.testing.assert_allclose(np.divide(fields, 5e-5), listed("MagneticField"))
    fixes = [r.fix for r in readings if r.fix]
    assert len(fixes) == golden.count("GNSSPVTData")
    assert [fix.alt * 1000 for fix in fixes] == pytest.approx(numbers(" Height:"))
    assert [-fix.velocity_enu[2] * 1000 for fix in fixes] == pytest.approx(numbers(" VelD:"))


def test_xsens_samples_get_its_utc(wire):
    imu = decode_capture(wire / "xsens/1/output.bin", DeviceSettings()).recording.imu()
    assert imu.stamp_ns[0] == 1_547_992_044_121_900_000  # 2019-01-20T13:47:24.1219Z
    assert set(np.diff(imu.stamp_ns)) == {10_000_000}


def test_mip_counts_and_first_values(wire):
    capture = decode_capture(wire / "mip/mip_data.bin", DeviceSettings())
    imu = capture.recording.imu()
    assert (capture.counts["frames"], capture.counts["checksum_errors"]) == (8384, 0)
    assert len(imu) == 4473
    assert imu.accel[0] / G == pytest.approx([0.0174176, -0.0066652, -0.9856400], abs=1e-7)
    assert set(np.diff(imu.stamp_ns)) == {8_000_000}


def test_nmea_matches_gpsd(wire):
    path = wire / "nmea/ublox-neo-m9n-nmea.log"
    recording = decode_capture(path, DeviceSettings()).recording
    checks = path.with_suffix(".log.chk")
    expected = list({tpv["time"]: tpv for tpv in gpsd_reports(checks, "TPV")}.values())
    fixes = recording.fixes
    assert len(fixes) == len(expected) == 61
    assert list(fixes.stamp_ns / 1e9) == [unix(tpv["time"]) for tpv in expected]
    for name, found in (("lat", fixes.lat_deg), ("lon", fixes.lon_deg), ("altHAE", fixes.alt)):
        np.testing.assert_allclose(found, [tpv[name] for tpv in expected], rtol=0, atol=1e-9)
    by_time = {gst["time"]: gst for gst in gpsd_reports(checks, "GST")}
    errors = [(gst["lon"], gst["lat"], gst["alt"]) for gst in by_time.values()]
    np.testing.assert_allclose(fixes.std_enu, errors)


def test_ubx_matches_gpsd(wire):
    path = wire / "ubx/ublox-neo-m8u.log"
    recording = decode_capture(path, DeviceSettings()).recording
    checks = path.with_suffix(".log.chk")
    raw = {r["timeTag"]: r for r in gpsd_reports(checks, "IMU") if r["msg"] == "UBX-ESF-RAW"}
    imu, fixes = recording.imu(), recording.fixes
    for name, found in (("acc", imu.accel), ("gyro", np.degrees(imu.gyro))):
        expected = [[report[f"{name}_{axis}"] for axis in "xyz"] for report in raw.values()]
        np.testing.assert_allclose(found, expected, atol=1e-5)
    assert list(imu.temperature) == [report["gyro_temp"] for report in raw.values()]
    assert np.diff(imu.stamp_ns).mean() == pytest.approx(1e7, rel=0.01)
    assert imu.stamp_ns[0] < fixes.stamp_ns[0] < fixes.stamp_ns[-1] < imu.stamp_ns[-1]
    assert len(fixes) == 3
    for row, tpv in enumerate(gpsd_reports(checks, "TPV"), 1):  # gpsd withholds the first
        assert fixes.stamp_ns[row] / 1e9 == pytest.approx(unix(tpv["time"]), abs=1e-3)
        found = fixes.lat_deg[row], fixes.lon_deg[row], fixes.alt[row], fixes.std_enu[row, 0]
        assert found == pytest.approx([tpv[name] for name in ("lat", "lon", "altHAE", "eph")], 1e-9)


def test_mavlink_matches_pymavlinks_own_reader(wire):
    from pymavlink import mavutil

    path = wire / "mavlink/small.tlog"
    log = mavutil.mavlink_connection(str(path))
    messages = list(iter(lambda: log.recv_match(type=["RAW_IMU", "GPS_RAW_INT"]), None))
    log.close()
    raw = [m for m in messages if m.get_type() == "RAW_IMU"]
    gps = [m for m in messages if m.get_type() == "GPS_RAW_INT"]
    capture = decode_capture(path, DeviceSettings())
    imu, counts = capture.recording.imu(), capture.counts
    assert len(raw) == len(gps) == counts["fixes"] + counts["without_fix"] == 528
    assert list(imu.stamp_ns) == [m.time_usec * 1000 for m in raw]
    np.testing.assert_allclose(imu.accel * 1000 / G, [(m.xacc, m.yacc, m.zacc) for m in raw])
    np.testing.assert_allclose(imu.gyro * 1000, [(m.xgyro, m.ygyro, m.zgyro) for m in raw])
    valid = [m.lat / 1e7 for m in gps if m.fix_type >= 2]
    assert list(capture.recording.fixes.lat_deg) == valid
