"""Every protocol under garbage, damage and arbitrary cuts."""

import random
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import device_frames as frames
from benchmarks import protocols as benchmark
from imu_cal_nav.protocols.decoder import Decoder
from imu_cal_nav.protocols.framing import Framer
from imu_cal_nav.protocols.nmea import Nmea
from imu_cal_nav.protocols.samples import Sampler
from imu_cal_nav.protocols.settings import PROTOCOLS, DeviceSettings
from imu_cal_nav.protocols.stamps import Stamper
from imu_cal_nav.protocols.text import Text
from imu_cal_nav.protocols.ubx import Ubx
from imu_cal_nav.protocols.xsens import Xsens

FORMS = list(frames.SAMPLE_AT)
STARTS = [b"\xfa\xff\x36", b"\xfa\x01", b"ue\x80", b"\xb5b", b"\xc2", b"U\x51", b"\xfd", b"\xfe"]
STARTS += [b"$VNYMR,", b"$GPGGA,", b"*", b"\n", b",", b"1e999", b"nan", b"-1", b"\0\5", b"\xff"]
junk = st.lists(st.binary(max_size=12) | st.sampled_from(STARTS), max_size=40).map(b"".join)


def settings_for(form, protocol=None):
    columns = frames.TEXT_COLUMNS if form == "text" else None
    return DeviceSettings(protocol=protocol or form.split()[0], columns=columns)


def through(device, data, size=1 << 30):
    """Take bytes the whole way that the bridge does, and return the samples and the decoder."""
    decoder, sampler, stamper, samples = Decoder(device), Sampler(device), Stamper(), []
    for start in [*range(0, len(data), size), len(data)]:
        readings = decoder.feed(data[start : start + size], 10**18 + start, start == len(data))
        stamper.stamp([sampler.prepare(reading) for reading in readings], sampler.has_own_clock)
        samples += [reading for reading in readings if reading.gyro]
    return samples, decoder


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [1, 1000])
def test_auto_recognises_it_and_loses_no_sample(form, size):
    samples, decoder = through(settings_for(form, "auto"), frames.stream(form, 40), size)
    assert decoder.protocol == form.split()[0]
    assert len(samples) == 40
    for k, sample in enumerate(samples):
        assert sample.gyro == pytest.approx(frames.GYRO, abs=6e-4)
        assert sample.accel == pytest.approx(frames.ACCEL, abs=3e-3)
        if form != "vectornav ASCII":
            assert sample.clock_ns == k * 10**7


@pytest.mark.parametrize("form", FORMS)
def test_a_damaged_frame_is_counted_and_costs_no_other(form):
    damaged = bytearray(frames.stream(form, 1, first=10))
    damaged[-6] ^= 0x10
    data = frames.stream(form, 10) + damaged + frames.stream(form, 10, first=11)
    samples, decoder = through(settings_for(form), data)
    assert (len(samples), decoder.counts()["checksum_errors"]) == (20, 1)


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=25)
@given(garbage=junk, cut=st.integers(1, 24), size=st.integers(1, 200))
def test_it_finds_the_frames_after_garbage_and_a_torn_frame(form, garbage, cut, size):
    torn = frames.stream(form, 1)[:cut]
    data = torn + garbage + b"\n" * (form == "text") + frames.stream(form, 8, first=100)
    whole, _ = through(settings_for(form), data)
    pieces, _ = through(settings_for(form), data, size)
    assert len(whole) >= 8
    assert [sample.offset for sample in pieces] == [sample.offset for sample in whole]


@pytest.mark.parametrize("protocol", ["auto", *PROTOCOLS])
def test_noise_gives_no_samples(protocol):
    samples, decoder = through(settings_for(protocol), random.Random(0).randbytes(200_000), 4096)
    assert not samples
    assert decoder.protocol == (None if protocol == "auto" else protocol)


@pytest.mark.parametrize(
    ("kind", "endless"),
    [
        (Text, b"1"),
        (Nmea, b"$GPGGA,"),
        (Nmea, b"A"),
        (Xsens, b"\xfa\xff\x36\xff\x08"),
        (Ubx, b"\xb5b\1\7\0\x10"),
    ],
)
def test_a_frame_that_never_ends_does_not_grow_the_buffer(kind, endless):
    framer = Framer(kind(DeviceSettings()))
    framer.feed(b"$GPGGA,")
    for _ in range(20):
        assert not framer.feed(endless * (1000 // len(endless)))
        assert len(framer.pending) < 4200


def sized(*sizes):
    return st.sampled_from(sizes).flatmap(lambda size: st.binary(min_size=size, max_size=size))


def items(keys, *sizes):
    return st.dictionaries(st.sampled_from(keys), sized(*sizes), max_size=4)


words = st.sampled_from(["", "0", "1", "-1", "4", "A", "N", "1e999", "nan", "123519", "4807.038"])
lines = st.lists(words | st.text("0123456789.-", max_size=12), max_size=16).map(",".join)
kinds = st.sampled_from(["GPGGA", "GNRMC", "GPGST", "GPVTG", "HEHDT", "GPZDA", "VNGPS", "VNDTV"])
kinds |= st.sampled_from(["GNGNS", "GPGLL", "GNTHS", "VNINS", "VNINE"])
UBX_KINDS = [b"\1\6", b"\1\7", b"\1\x3c", b"\x10\2", b"\x10\3"]
XSENS_ITEMS = [0x1010, 0x1020, 0x1060, 0x4010, 0x4020, 0x4022, 0x8020, 0x8030, 0x7010, 0x0811]
# Right checksums around arbitrary contents reach the code that garbage never does.
WELL_FRAMED = {
    "text": st.lists(words, min_size=7, max_size=7).map(lambda w: f"{','.join(w)}\n".encode()),
    "nmea": st.tuples(kinds, lines).map(",".join).map(frames.sentence),
    "vectornav": st.tuples(kinds, lines).map(",".join).map(frames.sentence)
    | sized(76).map(lambda data: frames.vectornav({0: 0x0A07}, data))
    | sized(43).map(lambda data: frames.vectornav({3: 0x0037}, data)),
    "xsens": items(XSENS_ITEMS, 0, 2, 4, 12, 16, 18, 94).map(frames.xsens),
    "mip": st.builds(
        frames.mip,
        st.sampled_from([0x80, 0x81]),
        items([3, 4, 5, 7, 9, 0xD3, 0xD4, 0xD5], 8, 12, 42),
    ),
    "3dm-gx2": sized(28).map(lambda d: b"\xc3" + d + struct.pack(">H", 0xC3 + sum(d))),
    "witmotion": st.builds(frames.witmotion, st.integers(0x50, 0x56), sized(8)),
    "ubx": st.builds(frames.ubx, st.sampled_from(UBX_KINDS), sized(3, 24, 52, 60, 64, 84, 92, 99)),
}


@pytest.mark.parametrize("protocol", WELL_FRAMED)
@given(data=st.data())
def test_no_bytes_crash_a_parser(protocol, data):
    stream = b"".join(data.draw(st.lists(WELL_FRAMED[protocol] | junk, max_size=8)))
    for name in (protocol, "auto"):
        samples, decoder = through(settings_for(protocol, name), stream, 50)
        assert decoder.counts()["bytes"] == len(stream)
        assert all(abs(value) < 1e12 for s in samples for value in (*s.gyro, *s.accel))


def test_the_benchmark_runs(capsys):
    benchmark.main(["--samples", "300"])
    assert len(capsys.readouterr().out.splitlines()) == 2 + len(FORMS)
