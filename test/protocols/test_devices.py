"""The forms of each protocol that no real capture shows, from the vendors' layouts."""

import math
import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import device_frames as frames
from benchmarks.device_frames import ACCEL, GYRO, G, floats
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.protocols.decoder import Decoder
from imu_cal_nav.protocols.samples import Sampler
from imu_cal_nav.protocols.settings import DeviceSettings

DT = 0.01
TURN, PUSH = np.multiply(GYRO, DT), np.multiply(ACCEL, DT)


def decode(data, **values):
    device = DeviceSettings(**values)
    sampler = Sampler(device)
    readings = [sampler.prepare(r) for r in Decoder(device).feed(data, last=True)]
    return [reading for reading in readings if reading.gyro], sampler.counts


def assert_motion(samples, count, tolerance=1e-5):
    assert len(samples) == count
    np.testing.assert_allclose([s.gyro for s in samples], [GYRO] * count, atol=tolerance)
    np.testing.assert_allclose([s.accel for s in samples], [ACCEL] * count, atol=tolerance)


def fixed_16_32(value):
    whole, fraction = divmod(round(value * 2**32), 2**32)
    return struct.pack(">Ih", fraction, whole)


@pytest.mark.parametrize(
    ("form", "pack"),
    [
        (0, floats),
        (1, lambda value: struct.pack(">i", round(value * 2**20))),
        (2, fixed_16_32),
        (3, lambda value: struct.pack(">d", value)),
    ],
)
def test_xsens_number_formats_in_an_extended_frame(form, pack):
    accel, gyro = (b"".join(map(pack, vector)) for vector in (ACCEL, GYRO))
    frame = frames.xsens({0x7020: bytes(250), 0x4020 | form: accel, 0x8020 | form: gyro})
    assert_motion(decode(frame)[0], 1, 0)


def test_xsens_high_rate_outputs_in_frames_of_their_own():
    pair = frames.xsens({0x4040: floats(*ACCEL)}) + frames.xsens({0x8040: floats(*GYRO)})
    assert_motion(decode(pair * 5)[0], 5)


def xsens_increments(k):
    quat = np.roll(Rotation.from_rotvec(TURN).as_quat(), 1)
    ticks = struct.pack(">I", (864_000_000 - 500 + k * 100) % 864_000_000)
    return frames.xsens({0x1060: ticks, 0x4010: floats(*PUSH), 0x8030: floats(*quat)})


def mip_increments(k):
    ticks = struct.pack(">I", (k * 625 - 2000) % 2**32)
    return frames.mip(0x80, {0x0E: ticks, 7: floats(*TURN), 8: floats(*PUSH / G)})


def gx2_increments(k):
    return frames.gx2(0xD3, [*TURN, *PUSH / G, 0.2, 0.1, 0.4], k * 196_608 - 10**6)


@pytest.mark.parametrize("frame", [xsens_increments, mip_increments, gx2_increments])
def test_increments_become_rates_across_a_wrap_and_a_lost_frame(frame):
    numbers = [k for k in range(20) if k != 12]
    samples, counts = decode(b"".join(map(frame, numbers)))
    assert_motion(samples, 18)  # the first has no period yet
    assert np.diff([s.clock_ns for s in samples]).tolist() == list(np.diff(numbers[1:]) * 10**7)
    assert (counts["lost"], counts["restarts"]) == (1, 0)


@pytest.mark.parametrize(
    "frame",
    [
        frames.mip(0x80, {0xD4: struct.pack(">d", DT), 7: floats(*TURN), 8: floats(*PUSH / G)}),
        frames.vectornav({0: 0x0800}, struct.pack("<7f", DT, *np.degrees(TURN), *PUSH)),
        frames.vectornav({2: 0x00C0}, struct.pack("<7f", DT, *np.degrees(TURN), *PUSH)),
        frames.sentence("VNDTV," + ",".join(f"{v:+.9f}" for v in (DT, *np.degrees(TURN), *PUSH))),
    ],
)
def test_increments_that_state_their_own_span(frame):
    assert_motion(decode(frame)[0], 1)


def test_vectornav_prefers_uncompensated_values_and_gives_its_sync_pulse():
    payload = struct.pack("<QQ12f", 7_250_000_000, 250_000_000, *[9] * 6, *ACCEL, *GYRO)
    samples, _ = decode(frames.vectornav({0: 0x0325}, payload))
    assert_motion(samples, 1)
    assert (samples[0].clock_ns, samples[0].pulse_ns) == (7_250_000_000, 7_000_000_000)


def test_vectornav_sentence_with_a_16_bit_checksum_and_a_counter():
    body = b"VNIMU,+0.2,+0.1,+0.4,+1.5,-2.5,+9.5,+0.125,-0.25,+0.5,+21.5,+101.3,T1162704"
    samples, _ = decode(b"$%s*%04X\r\n" % (body, frames.crc16(body)))
    assert_motion(samples, 1)
    assert (samples[0].temperature, samples[0].pressure) == (21.5, 101_300)
    assert samples[0].magnetic_field == pytest.approx((2e-5, 1e-5, 4e-5))


def test_witmotion_drops_a_cycle_whose_acceleration_is_damaged():
    data = bytearray(frames.stream("witmotion", 6))
    data[2 * 33 + 14] ^= 1
    samples, counts = decode(bytes(data))
    assert [s.clock_ns // 10**7 for s in samples] == [0, 1, 3, 4, 5]
    assert (counts["lost"], samples[0].temperature) == (1, 21.5)


def test_mavlink_1_and_signed_frames_and_a_second_vehicle():
    from pymavlink.dialects.v20.common import MAVLink

    def scaled(link, ms, **options):
        message = link.scaled_imu_encode(ms, 0, 0, -1000, 125, -250, 500, 0, 0, 0)
        return message.pack(link, **options)

    first, second = MAVLink(None, srcSystem=1), MAVLink(None, srcSystem=2)
    data = scaled(first, 10, force_mavlink1=True) + scaled(second, 15)
    first.signing.secret_key, first.signing.sign_outgoing = bytes(32), True
    samples, _ = decode(data + scaled(first, 20), protocol="mavlink")
    assert [(s.clock_ns, s.gyro, s.temperature) for s in samples] == [
        (ms * 10**6, GYRO, None) for ms in (10, 20)
    ]
    assert samples[0].accel == pytest.approx((0, 0, -G))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("1.5,-2.5,9.5,0.125,-0.25,0.5\n", "ax,ay,az,gx,gy,gz"),
        ("a/g:\t1.5\t-2.5\t9.5\t7\t0.125\t-0.25\t0.5\r\n", "ax ay az _ gx gy gz"),
        ("0.125; -0.25; 0.5; 1.5; -2.5; 9.5;\r", "gx,gy,gz,ax,ay,az"),
        ("AccX: 1.5 AccY: -2.5 AccZ: 9.5 | GyroX=0.125 GyroY=-0.25 GyroZ=0.5\n", None),
        ('{"ax":1.5,"ay":-2.5,"az":9.5,"gx":0.125,"gy":-0.25,"gz":0.5}\n', None),
        ("\ufeffgyro_x,gyro_y,gyro_z,v,ax,ay,az\n0.125,-0.25,0.5,3,1.5,-2.5,9.5\n", None),
        (frames.sentence("IMU,1.5,-2.5,9.5,0.125,-0.25,0.5").decode(), "ax,ay,az,gx,gy,gz"),
    ],
)
def test_text_as_sketches_print_it(text, columns):
    data = text.encode() + b"Calibrating, 3 s to go\n" + text.encode() * 4
    assert_motion(decode(data, columns=columns)[0], 5)


def test_text_in_unsigned_counts_with_a_wrapping_microsecond_clock():
    data = b"".join(
        b"%d %d 32768 32768 49152 32899 32768 32506\n" % ((k * 5000 - 12_000) % 2**32, k % 256)
        for k in range(300)
    )
    samples, counts = decode(
        data,
        columns="t,count,ax,ay,az,gx,gy,gz",
        time_unit="us",
        accel_unit="g",
        accel_scale=1 / 16384,
        accel_zero=32768,
        gyro_unit="deg/s",
        gyro_scale=1 / 131,
        gyro_zero=32768,
    )
    assert samples[-1].accel == pytest.approx((0, 0, G))
    assert samples[-1].gyro == pytest.approx(np.radians([1, 0, -2]))
    assert set(np.diff([s.clock_ns for s in samples])) == {5_000_000}
    assert (len(samples), counts["lost"]) == (300, 0)


def test_text_keeps_every_digit_of_unix_time_and_gives_the_pulse():
    line = b"1700000000.123456789,1700000000.000000001,0,0,0,0,0,9.8\n"
    (sample,), _ = decode(line, columns="t,pps,gx,gy,gz,ax,ay,az")
    assert (sample.clock_ns, sample.pulse_ns) == (1700000000123456789, 1700000000000000001)


@pytest.mark.parametrize(
    "bad", [b"1,2,3,4,5", b"1,2,3,4,5,6,7", b"1,2,nan,4,5,6", b"1,2,3,4,5,6.6.6"]
)
def test_a_bad_line_of_text_is_no_sample(bad):
    assert not decode(bad + b"\n", columns="gx,gy,gz,ax,ay,az")[0]


def test_a_line_joined_midway_is_not_trusted():
    decoder = Decoder(DeviceSettings(columns="gx,gy,gz,ax,ay,az"))
    decoder.join_midway()
    assert [r.gyro[0] for r in decoder.feed(b"25,2,3,4,5,6\n0.125,2,3,4,5,6\n")] == [0.125]


def test_axes_in_any_order_and_handedness():
    data = frames.gx2(0xCB, [*np.divide(ACCEL, G), *GYRO, 1, 2, 3], 0)
    (sample,), _ = decode(data, axes="y, -x, +z", gyro_axes="x,y,-z")
    assert sample.accel == pytest.approx((-2.5, -1.5, 9.5))
    assert sample.magnetic_field == pytest.approx((2e-4, -1e-4, 3e-4))
    assert sample.gyro == (0.125, -0.25, -0.5)


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"axes": "x,x,z"}, "x, y and z once each"),
        ({"accel_axes": "x,y"}, "accel_axes"),
        ({"gyro_axes": "x,--y,z"}, "gyro_axes"),
        ({"columns": "gx,gy,gz,ax,ay"}, "az must be"),
        ({"columns": "gx,gy,gz,ax,ay,az,az"}, "twice"),
        ({"columns": "gx,gy,gz,ax,ay,az,temprature"}, "did you mean 'temperature'"),
        ({"columns": "gx,gy,gz,ax,ay,az", "protocol": "mip"}, "text protocol"),
        ({"rate": math.nan}, "rate"),
    ],
)
def test_impossible_settings_are_refused(values, complaint):
    with pytest.raises(InputError, match=complaint):
        DeviceSettings(**values)
