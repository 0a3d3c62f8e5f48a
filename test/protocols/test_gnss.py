"""Fixes from each protocol that has them."""

import math
import struct

import pytest

from benchmarks import device_frames as frames
from benchmarks.device_frames import sentence
from imu_cal_nav.protocols.decoder import Decoder
from imu_cal_nav.protocols.gnss import Quality
from imu_cal_nav.protocols.samples import Sampler
from imu_cal_nav.protocols.settings import DeviceSettings

NOON = 1_709_294_400  # 2024-03-01T12:00:00Z, in GPS week 2303
SECOND_OF_WEEK = 5 * 86_400 + 12 * 3600 + 18


def gga(time="120000.00", quality=1, separation="46.9"):
    return sentence(
        f"GPGGA,{time},4807.038,S,01131.000,W,{quality},08,0.9,545.4,M,{separation},M,,"
    )


def rmc(time="120000.00", date="010324"):
    return sentence(f"GPRMC,{time},A,4807.038,S,01131.000,W,10.0,090.0,{date},,")


def nav_pvt(fix_type=3, flags=1, second=0):
    payload = struct.pack("<4xH5BB4xiBB2x", 2024, 3, 1, 12, 0, second, 7, 0, fix_type, flags)
    payload += struct.pack(
        "<3i4x2I3i8xI20x", 20_000_000, 10_000_000, 3000, 14, 20, 400, 500, 600, 50
    )
    return frames.ubx(b"\x01\x07", payload)


def decode(data, **values):
    device = DeviceSettings(**values)
    sampler = Sampler(device)
    return [sampler.prepare(r) for r in Decoder(device).feed(data, last=True)], sampler


def test_nmea_epoch_in_si_with_ellipsoidal_height():
    (reading,), _ = decode(gga() + rmc() + sentence("GPGST,120000.00,1,1,1,0,0.3,0.4,0.5"))
    fix = reading.fix
    assert reading.utc_ns == NOON * 10**9
    assert (fix.lat_deg, fix.lon_deg, fix.alt) == pytest.approx((-48.1173, -11.5166667, 592.3))
    assert fix.std_enu == (0.4, 0.3, 0.5)
    assert fix.velocity_enu == pytest.approx((5.144444, 0, math.nan), abs=1e-6, nan_ok=True)


def test_each_kind_of_solution_has_its_own_status_and_error():
    fixes = [decode(gga(quality=quality))[0][0].fix for quality in (1, 2, 5, 4, 0, 6)]
    assert [fix.quality.status for fix in fixes] == [0, 1, 2, 2, -1, -1]
    assert [fix.std_enu[0] for fix in fixes[:4]] == pytest.approx([1.8, 0.72, 0.36, 0.018])


def test_a_missing_geoid_separation_is_pointed_out_or_supplied():
    (reading,), sampler = decode(gga(separation=""))
    assert (reading.fix.alt, "geoid_separation" in sampler.notes[0]) == (545.4, True)
    (reading,), sampler = decode(gga(separation=""), geoid_separation=-30)
    assert (reading.fix.alt, sampler.notes) == (515.4, [])


def test_a_fix_goes_out_with_its_epochs_last_sentence_and_its_first_arrival():
    decoder = Decoder(DeviceSettings(protocol="nmea"))
    vtg = sentence("GPVTG,180.0,T,,M,2.0,N,3.7,K,A")
    decoder.feed(gga("120000.00") + vtg + gga("120001.00") + vtg, 1)
    assert not decoder.feed(gga("120002.00"), 2)
    (reading,) = decoder.feed(vtg, 3)
    assert reading.arrival_ns == 2
    assert reading.fix.velocity_enu[1] == pytest.approx(-1.028889)


def test_the_date_advances_at_midnight_without_a_new_rmc():
    readings, _ = decode(rmc("235959.00") + gga("235959.00") + gga("000000.00") + gga("000001.00"))
    assert [r.utc_ns // 10**9 - NOON for r in readings] == [43_199, 43_200, 43_201]


def test_heading_becomes_yaw_from_east():
    readings, _ = decode(sentence("HEHDT,0.0,T") + sentence("GPHDT,,T") + sentence("GPHDT,135,T"))
    assert [math.degrees(r.heading) for r in readings] == pytest.approx([90, -45])


def test_a_cold_start_reports_no_fix_each_epoch():
    epoch = sentence("GPRMC,,V,,,,,,,,,,N") + sentence("GPGGA,,,,,,0,00,99.99,,,,,,")
    assert [r.fix.quality for r in decode(epoch * 3)[0]] == [Quality.NONE] * 3


@pytest.mark.parametrize(
    ("fix_type", "flags", "quality", "std"),
    [
        (3, 0x83, Quality.RTK_FIXED, 0.014),
        (3, 0x43, Quality.RTK_FLOAT, 0.1),
        (3, 0x03, Quality.DIFFERENTIAL, 0.014),
        (3, 0x00, Quality.NONE, math.nan),
        (1, 0x01, Quality.NONE, math.nan),
    ],
)
def test_ubx_solutions(fix_type, flags, quality, std):
    (reading,), _ = decode(nav_pvt(fix_type, flags))
    assert reading.fix.quality is quality
    assert reading.fix.std_enu[0] == pytest.approx(std, nan_ok=True)


def test_a_receiver_that_sends_both_nmea_and_ubx_gives_each_fix_once():
    data = b"".join(rmc(f"12000{k}.00") + gga(f"12000{k}.00") + nav_pvt(second=k) for k in range(8))
    readings, _ = decode(data)
    assert [r.utc_ns // 10**9 - NOON for r in readings] == list(range(8))
    assert readings[-1].fix.alt == 3.0


MIP_FIX = {
    3: struct.pack(">4d2fH", 1, 2, 3, 99, 0.5, 0.75, 0x1F),
    5: struct.pack(">8fH", 0.4, 0.5, 0.6, 0, 0, 0, 0.05, 0, 0x3F),
    9: struct.pack(">dHH", SECOND_OF_WEEK, 2303, 3),
    0x0B: struct.pack(">BBHH", 6, 12, 0, 7),
}
VECTORNAV_FIX = frames.vectornav(
    {3: 0x06B6},
    struct.pack("<QHB3d7f", SECOND_OF_WEEK * 10**9, 2303, 8, 1, 2, 3, 0.4, 0.5, 0.6, 1, 1, 2, 0.05),
)


@pytest.mark.parametrize(
    "data",
    [
        nav_pvt(flags=0x83),
        frames.mip(0x81, MIP_FIX),
        VECTORNAV_FIX * 3,  # repeated until there is a new one
        sentence(f"VNGPS,{SECOND_OF_WEEK}.0,2303,8,09,+1,+2,+3,+0.4,+0.5,+0.6,+1,+1,+2,+0.05,2E-8"),
    ],
)
def test_binary_fixes_agree(data):
    (reading,) = (r for r in decode(data)[0] if r.fix)
    fix = reading.fix
    assert (reading.utc_ns, fix.quality) == (NOON * 10**9, Quality.RTK_FIXED)
    assert (fix.lat_deg, fix.lon_deg, fix.alt) == (1, 2, 3)
    assert (*fix.velocity_enu, fix.velocity_std) == pytest.approx((0.5, 0.4, -0.6, 0.05))
