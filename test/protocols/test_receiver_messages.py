"""The less usual messages of receivers: GNS, GLL and THS, three of UBX, and VectorNav's INS."""

import datetime
import math
import struct

import numpy as np
import pytest

from benchmarks import device_frames as frames
from benchmarks.device_frames import sentence
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.protocols.capture import decode_capture
from imu_cal_nav.protocols.settings import DeviceSettings

NOON = 1_709_294_400  # 2024-03-01T12:00:00Z, in GPS week 2303
SECOND_OF_WEEK = 5 * 86_400 + 12 * 3600 + 18
PLACE = "4806.000,N,01130.000,E"
# On the equator at 90° east and 100 m up, east is −x, north is z and up is y.
RADIUS = 6_378_237


@pytest.fixture
def decoded(tmp_path):
    def decode(data):
        (tmp_path / "capture").write_bytes(data)
        return decode_capture(tmp_path / "capture", DeviceSettings()).recording

    return decode


def epochs(*bodies, count=4):
    """In the bodies {} stands for the time."""
    texts = (body.format(f"12000{k}.00") for k in range(count) for body in bodies)
    return b"".join(map(sentence, texts))


def seconds(series):
    return (series.stamp_ns / 1e9 - NOON).tolist()


def gns(modes):
    return f"GNGNS,{{}},{PLACE},{modes},14,0.8,500.0,47.0,,,V"


RMC, GLL = f"GNRMC,{{}},A,{PLACE},0.0,,010324,,,A", f"GNGLL,{PLACE},{{}},A,A"
ZDA, GGA = "GNZDA,{},01,03,2024,00,00", f"GPGGA,{{}},{PLACE},1,08,0.9,500.0,M,47.0,M,,"


@pytest.mark.parametrize(
    ("bodies", "status"),
    [
        ((gns("RRNN"), ZDA), 2),
        ((RMC, gns("NAN")), 0),
        ((gns("AD"), RMC, GLL), 1),
        ((gns("FF"), "GPGNS,{},,,,,,8,,,,1.0,0000", ZDA), 2),
        (("GPGGA,{},,,,,0,00,,,,,,,", gns("NA"), ZDA), 0),
    ],
)
def test_gns_gives_the_height_and_the_best_constellations_status(decoded, bodies, status):
    fixes = decoded(epochs(*bodies)).fixes
    assert seconds(fixes) == [0, 1, 2, 3]
    assert [*fixes.alt, *fixes.status] == [547] * 4 + [status] * 4
    assert (fixes.lat_deg[-1], fixes.lon_deg[-1]) == (48.1, 11.5)


@pytest.mark.parametrize("body", [gns("NN"), gns("EN"), gns(""), f"GNGLL,{PLACE},{{}},V,N"])
def test_an_invalid_or_estimated_position_is_no_fix(decoded, body):
    assert decoded(epochs(body, ZDA)).fixes is None


@pytest.mark.parametrize("saved", [bytes.rstrip, lambda data: data.replace(b"\r", b"  \r")])
def test_a_missing_last_line_end_or_trailing_spaces_lose_nothing(decoded, saved):
    assert seconds(decoded(saved(epochs(RMC))).fixes) == [0, 1, 2, 3]


def test_utf_16_is_named(decoded):
    with pytest.raises(InputError, match="UTF-16"):
        decoded(epochs(RMC).decode().encode("utf-16"))


def test_gll_alone_gives_fixes_without_a_height(decoded):
    fixes = decoded(epochs(GLL, ZDA)).fixes
    assert seconds(fixes) == [0, 1, 2, 3]
    assert np.isnan(fixes.alt).all()


@pytest.mark.parametrize("gll", [f"GPGLL,{PLACE}", f"GPGLL,{PLACE},115959,A"])
def test_gll_does_not_disturb_fuller_sentences(decoded, gll):
    fixes = decoded(epochs(gll, RMC, gll, GGA)).fixes
    assert (seconds(fixes), list(fixes.alt)) == ([0, 1, 2, 3], [547] * 4)


@pytest.mark.parametrize("bodies", [["GNTHS,30.0,A"], ["GNTHS,30.0,A", "GNHDT,30.0,T"]])
def test_ths_gives_one_heading_an_epoch(decoded, bodies):
    heading = decoded(epochs(RMC, *bodies)).heading
    assert seconds(heading) == [0, 1, 2, 3]
    np.testing.assert_allclose(np.degrees(heading.value), 60)


@pytest.mark.parametrize("mode", "VEMS")
def test_a_heading_that_was_not_measured_is_left_out(decoded, mode):
    assert decoded(epochs(RMC, f"GNTHS,30.0,{mode}")).heading is None


def nav_pvt(k):
    time = struct.pack("<IH5BB8x", (SECOND_OF_WEEK + k) * 1000, 2024, 3, 1, 12, 0, k, 7)
    return frames.ubx(b"\x01\x07", time + struct.pack("<BB2x3i56x", 3, 1, 0, 0, 3000))


def nav_sol(k, week=2303, kind=3, flags=0x0D):
    time = (SECOND_OF_WEEK + k) * 1000, 0, week, kind, flags
    motion = 0, RADIUS * 100, 0, 250, -100, 300, 200, 20
    return frames.ubx(b"\x01\x06", struct.pack("<IihBB3iI3iI8x", *time, *motion))


def relposned(k, flags=0x137):
    values = 1, (SECOND_OF_WEEK + k) * 1000, 3_000_000, 40_000, flags
    return frames.ubx(b"\x01\x3c", struct.pack("<B3xI16xi24xI4xI", *values))


def test_nav_sol_is_turned_from_earth_fixed_axes(decoded):
    recording = decoded(b"".join(map(nav_sol, range(4))))
    fixes, velocity = recording.fixes, recording.gnss_velocity
    assert seconds(fixes) == [0, 1, 2, 3]
    found = fixes.lat_deg[0], fixes.lon_deg[0], fixes.alt[0], fixes.std_enu[0, 0]
    assert found == pytest.approx((0, 90, 100, 2.5), abs=1e-6)
    assert (*velocity.velocity_enu[0], velocity.std_enu[0, 0]) == pytest.approx((1, 2, 3, 0.2))


def test_an_old_capture_has_the_leap_seconds_of_its_day(decoded):
    # GPS week 1600 began on 5 September 2010, when GPS time led UTC by 15 s.
    friday = datetime.datetime(2010, 9, 10, 12, 0, 3, tzinfo=datetime.timezone.utc)
    assert decoded(nav_sol(0, week=1600)).fixes.stamp_ns[0] == friday.timestamp() * 1e9


@pytest.mark.parametrize("values", [{"flags": 0x0C}, {"kind": 1}, {"kind": 5}])
def test_nav_sol_without_a_fix(decoded, values):
    assert decoded(nav_sol(0, **values)).fixes is None


def test_nav_pvt_replaces_nav_sol(decoded):
    fixes = decoded(b"".join(nav_sol(k) + nav_pvt(k) for k in range(4))).fixes
    assert (seconds(fixes), list(fixes.alt[1:])) == ([0, 1, 2, 3], [3, 3, 3])


@pytest.mark.parametrize("fix", [nav_pvt, lambda k: sentence(RMC.format(f"12000{k}.00"))])
def test_a_moving_base_gives_a_heading_with_its_error(decoded, fix):
    heading = decoded(b"".join(relposned(k) + fix(k) for k in range(4))).heading
    assert seconds(heading) == [0, 1, 2, 3]
    np.testing.assert_allclose(np.degrees([heading.value, heading.std]), [[60] * 4, [0.4] * 4])


@pytest.mark.parametrize("flags", [0x117, 0x037], ids=["fixed base", "invalid"])
def test_other_baselines_give_no_heading(decoded, flags):
    assert decoded(b"".join(nav_pvt(k) + relposned(k, flags) for k in range(4))).heading is None


def esf_meas(tag_ms, counts, flags=0x08):
    words = b"".join(struct.pack("<I", kind << 24 | n % 2**24) for kind, n in counts.items())
    calibrated_tag = struct.pack("<I", 14 << 24) if flags else b""  # it looks like a gyro's word
    start = struct.pack("<IHH", tag_ms, len(counts) << 11 | flags, 0)
    return frames.ubx(b"\x10\x02", start + words + calibrated_tag)


ACCEL_COUNTS, GYRO_COUNTS = {16: 512, 17: -256, 18: 10_048}, {12: 2500, 14: 4096, 13: -8192, 5: 0}


@pytest.mark.parametrize(
    "cycle",
    [
        lambda ms: (
            esf_meas(ms + 5, ACCEL_COUNTS) + esf_meas(ms, GYRO_COUNTS) + esf_meas(ms, {10: 7})
        ),
        lambda ms: esf_meas(ms, ACCEL_COUNTS | GYRO_COUNTS, flags=0),
        lambda ms: b"".join(esf_meas(ms, {k: n}) for k, n in (ACCEL_COUNTS | GYRO_COUNTS).items()),
    ],
    ids=["by triad", "together", "by axis"],
)
def test_esf_meas(decoded, cycle):
    imu = decoded(b"".join(map(cycle, range(60_000, 62_000, 100)))).imu()
    assert list(np.diff(imu.stamp_ns)) == [10**8] * 19
    np.testing.assert_allclose(np.degrees(imu.gyro), [[1, -2, 0]] * 20)
    np.testing.assert_allclose(imu.accel, [[0.5, -0.25, 9.8125]] * 20)
    assert set(imu.temperature) == {25}


def test_esf_raw_replaces_esf_meas(decoded):
    both = (esf_meas(k, ACCEL_COUNTS | GYRO_COUNTS) + frames.stream("ubx", 1, k) for k in range(9))
    imu = decoded(b"".join(both)).imu()
    np.testing.assert_allclose(imu.gyro, [frames.GYRO] * 9, atol=1e-5)


def ins(kind, k, status):
    motion = "+0.0,+90.0,+100.0,+2,+1,-3" if kind == "VNINS" else f"0,{RADIUS},0,-1,+3,+2"
    return sentence(f"{kind},{SECOND_OF_WEEK + k}.0,2303,{status},+30,+0,+0,{motion},0.5,1.5,0.1")


@pytest.mark.parametrize("kind", ["VNINS", "VNINE"])
def test_vectornavs_own_solution_is_a_fix_while_it_has_gnss(decoded, kind):
    statuses = "0006", "010E", "0002", "0004", "0007", "0005"
    recording = decoded(b"".join(ins(kind, *each) for each in enumerate(statuses)))
    fixes = recording.fixes
    assert seconds(fixes) == [0, 1, 5]
    found = fixes.lat_deg[0], fixes.lon_deg[0], fixes.alt[0], fixes.std_enu[0, 0]
    assert found == pytest.approx((0, 90, 100, 1.5), abs=1e-6)
    assert recording.gnss_velocity.velocity_enu[0] == pytest.approx((1, 2, 3))
    assert "VNISL" in recording.notes[0] and "VNGPS" in recording.notes[0]


def test_vectornav_without_a_checksum(tmp_path):
    (path := tmp_path / "capture").write_bytes(b"$VNYMR,0,0,0,.2,0,.4,0,0,-9.8,0,0,.1*XX\r\n" * 8)
    imu = decode_capture(path, DeviceSettings(rate=40)).recording.imu()
    assert (len(imu), imu.gyro[0, 2], imu.accel[0, 2]) == (8, 0.1, -9.8)
    assert math.isclose(imu.seconds()[-1], 7 / 40)
