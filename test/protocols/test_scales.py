"""Devices whose units depend on their model, chip or firmware."""

import struct

import numpy as np
import pytest
from pymavlink.dialects.v20.common import MAVLink

from benchmarks import device_frames as frames
from imu_cal_nav.protocols.capture import decode_capture
from imu_cal_nav.protocols.decoder import Decoder
from imu_cal_nav.protocols.settings import DeviceSettings
from imu_cal_nav.recordings.reader import open_recording

LEVEL = 0, 0, -1, 0, 0, 0.1


@pytest.fixture
def capture(tmp_path):
    def write(data, name="capture.bin"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return write


def decoded(path, **values):
    return decode_capture(path, DeviceSettings(**values)).recording


@pytest.mark.parametrize("ticks_per_s", [62_500, 19_660_800], ids=["GX3-25", "GX2"])
@pytest.mark.parametrize("rate", [4, 100, 250])
def test_a_microstrains_tick_is_told_by_its_steps(capture, ticks_per_s, rate):
    times = np.array([0, *range(500, 520)]) / rate  # the first is a stale one in the port's buffer
    data = b"".join(frames.gx2(0xC2, LEVEL, round(t * ticks_per_s)) for t in times)
    np.testing.assert_allclose(decoded(capture(data)).imu().seconds(), times, atol=2e-5)


def test_a_slow_gx3_is_told_by_its_name(capture):
    name = b"\xea\x02" + b"3DM-GX3-25".rjust(16)
    data = name + struct.pack(">H", sum(name))
    data += b"".join(frames.gx2(0xC2, LEVEL, k * 62_500) for k in range(6))
    assert list(decoded(capture(data)).imu().seconds()) == list(range(6))


def highres_log(pressures, gauss):
    link, log = MAVLink(None, srcSystem=1), b""
    for k, pressure in enumerate(pressures):
        values = k * 20_000, 0, 0, -9.8, 0, 0, 0, 0.2 * gauss, 0, 0.4 * gauss, pressure, 0, 0, 25
        for message in (
            link.highres_imu_encode(*values, 0x1BFF),
            link.scaled_pressure_encode(k * 20, 950, 0, 2500),
        ):
            log += struct.pack(">Q", 1_709_294_400_000_000 + k * 20_000) + message.pack(link)
    return log


@pytest.mark.parametrize(("pressure", "gauss"), [(950, 1), (95_000, 1), (950, 1e6)])
def test_an_autopilots_field_and_pressure_reach_fuse_and_a_bag(cli, capture, pressure, gauss):
    log = capture(highres_log([pressure] * 50, gauss), "flight.tlog")
    assert cli("decode", log, "-o", log.with_suffix(".mcap")).status == 0
    for path in (log, log.with_suffix(".mcap")):
        recording = open_recording([path])
        assert list(recording.pressure.value) == [95_000] * 50
        field = recording.magnetic_field
        np.testing.assert_allclose(field.field_tesla, [[20e-6, 0, 40e-6]] * 50, rtol=1e-6)
        assert list(field.stamp_ns) == list(recording.imu().stamp_ns)
    assert "50 of pressure" in cli("decode", log, "-o", log.with_suffix(".csv")).err


def test_the_pressures_unit_is_kept_on_a_dive(capture):
    recording = decoded(capture(highres_log([1000, 3000, 6000, 9000], 1)))
    assert list(recording.pressure.value) == [1e5, 3e5, 6e5, 9e5]


def witmotion_cycles(field_counts):
    return (
        frames.stream("witmotion", 1) + frames.witmotion(0x54, struct.pack("<4h", *field_counts, 0))
    ) * 5


@pytest.mark.parametrize(("per_microtesla", "scale"), [(120, "8.333e-09"), (1 / 0.058, "5.8e-08")])
def test_a_witmotion_with_another_chip_gets_a_warning_with_its_scale(
    capture, per_microtesla, scale
):
    path = capture(witmotion_cycles([round(value * per_microtesla) for value in (20, 0, -40)]))
    (note,) = decoded(path).notes
    assert "mag_scale" in note and scale in note
    mended = decoded(path, mag_scale=float(scale))
    assert not mended.notes
    np.testing.assert_allclose(mended.magnetic_field.field_tesla[0], [2e-5, 0, -4e-5], rtol=1e-3)


def test_a_live_witmotion_is_asked_for_its_chip_until_it_answers():
    decoder, cycles = Decoder(DeviceSettings(protocol="witmotion")), witmotion_cycles([2400, 0, 0])
    assert not decoder.device.requests(0, 50)
    decoder.feed(cycles)
    asked = [decoder.device.requests(now, 50) for now in (1, 1.5, 2)]
    assert asked == [b"\xff\xaa\x27\x72\x00", b"", b"\xff\xaa\x27\x72\x00"]
    readings = decoder.feed(frames.witmotion(0x5F, struct.pack("<4h", 6, 0, 0, 0)) + cycles)
    assert readings[-1].magnetic_field == pytest.approx((20e-6, 0, 0))
    assert not decoder.device.requests(9, 50)


def bluetooth(kind, *values):
    return struct.pack("<2B9h", 0x55, kind, *values, *[0] * (9 - len(values)))


SAMPLE = bluetooth(0x61, 0, 0, 2048, 0, 0, 164)


def test_witmotions_bluetooth_frames_with_their_registers(capture):
    field = bluetooth(0x71, 0x3A, 2400, 0, -4800)
    recording = decoded(capture(SAMPLE * 10 + field + bluetooth(0x71, 0x72, 3) + field), rate=10)
    imu = recording.imu()
    np.testing.assert_allclose(imu.gyro, [[0, 0, 0.1747]] * 10, rtol=1e-4)
    np.testing.assert_allclose(imu.accel, [[0, 0, 9.80665]] * 10)
    assert recording.magnetic_field.field_tesla[:, 0] == pytest.approx([20e-6, 31.2e-6])


@pytest.mark.parametrize("cut", range(1, 20))
@pytest.mark.parametrize("size", [1, 1000])
def test_a_torn_bluetooth_frame_gives_no_false_sample(cut, size):
    data, decoder = (
        SAMPLE * 3 + SAMPLE[:cut] + SAMPLE * 3,
        Decoder(DeviceSettings(protocol="witmotion")),
    )
    readings = [r for at in range(0, len(data), size) for r in decoder.feed(data[at : at + size])]
    assert [reading.accel for reading in readings] == [(0, 0, 9.80665)] * 6


def test_an_impossible_field_is_named_with_its_size_and_remedy(capture):
    path = capture(
        b"t,gx,gy,gz,ax,ay,az,mx,my,mz\n"
        + b"".join(b"0.%d,0,0,0,0,0,9.8,0,3000,4000\n" % k for k in range(9))
    )
    (note,) = decoded(path).notes
    assert "magnetometer reads 5,000 µT" in note and "mag_scale" in note


def test_a_bno08x_in_rvc_mode_is_named_with_a_mode_that_has_rates(cli, capture, tmp_path):
    bodies = (struct.pack("<B6h3x", k, 10 * k, 0, 0, 0, 0, 1000) for k in range(20))
    path = capture(b"".join(b"\xaa\xaa" + body + bytes([sum(body) % 256]) for body in bodies))
    outcome = cli("decode", path, "-o", tmp_path / "imu.csv")
    assert outcome.status == 2
    assert "no angular rate" in outcome.err and "SHTP" in outcome.err
