"""Stamps against a simulated device whose true sample times are known."""

from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imu_cal_nav.protocols.gnss import Fix, Quality
from imu_cal_nav.protocols.readings import Reading, Unwrapper
from imu_cal_nav.protocols.samples import Sampler
from imu_cal_nav.protocols.settings import DeviceSettings
from imu_cal_nav.protocols.stamps import Stamper

S = 10**9
START = 1_700_000_000 * S
LATENCY = 1e-3
SETTLED = 30  # s


def bursty(true, seed=0):
    """The host collects what has come at random moments up to 5 ms apart."""
    rng = np.random.default_rng(seed)
    polls = np.cumsum(rng.uniform(0, 5e-3, int(true[-1] * 500) + 1000))
    return polls[np.searchsorted(polls, true + LATENCY)]


def scattered(true, seed=0):
    delay = np.random.default_rng(seed).uniform(0, 5e-3, len(true))
    return np.maximum.accumulate(true + LATENCY + delay)


def polled(true, seed=0):
    """A USB latency timer: a steady period, and the scheduler's jitter on top."""
    period = 4.97e-3
    ticks = np.ceil((true + LATENCY) / period).astype(int)
    return ticks * period + np.random.default_rng(seed).exponential(5e-5, ticks[-1] + 1)[ticks]


def nanoseconds(seconds):
    return np.round(np.asarray(seconds) * 1e9).astype(np.int64)


def microsecond_clock(true, drift=1e-4):
    return np.floor((5 + true * (1 + drift)) * 1e6).astype(np.int64) * 1000


def stamp(arrival, mode="auto", rate=None, host_error=0.0, delay=0.0, **columns):
    """Return the stamps in seconds from START, and the stamper."""
    sampler, stamper = Sampler(DeviceSettings(rate=rate)), Stamper(mode, delay, rate)
    rows = {name: list(np.asarray(values).tolist()) for name, values in columns.items()}
    readings = [
        Reading((0, 0, 0), (0, 0, 9.8), arrival_ns=at, **{n: v[k] for n, v in rows.items()})
        for k, at in enumerate((START + nanoseconds(arrival + host_error)).tolist())
    ]
    for _, burst in groupby(readings, lambda reading: reading.arrival_ns):
        stamper.stamp([sampler.prepare(reading) for reading in burst], sampler.has_own_clock)
    return np.array(
        [reading.stamp_ns - START for reading in readings if reading.gyro]
    ) / 1e9, stamper


def pulses(true, drift=1e-4, jitter=1e-6):
    edges = np.arange(true[-1] + 1)
    edges = edges + np.random.default_rng(1).normal(0, jitter, len(edges))
    return microsecond_clock(edges, drift)[true.astype(int)]


@pytest.mark.parametrize("arrive", [bursty, scattered, polled])
@pytest.mark.parametrize(("rate", "drift"), [(100, 1e-4), (600, -1e-4)])
def test_jitter_is_under_50_microseconds(arrive, rate, drift):
    true = np.arange(0, 100, 1 / rate)
    stamps, stamper = stamp(arrive(true), clock_ns=microsecond_clock(true, drift))
    error = (stamps - true - LATENCY)[true > SETTLED]
    assert np.std(error) < 50e-6
    assert np.abs(error).max() < 100e-6
    assert np.std(np.diff(stamps[true > 1])) < 50e-6
    assert np.diff(stamps).min() > 0
    assert stamper.drift == pytest.approx(drift, abs=2e-6)


@pytest.mark.parametrize("mode", ["auto", "gnss"])
def test_with_pps_the_error_is_under_10_microseconds(mode):
    true = np.arange(0.3, 40, 1 / 600)
    clock = microsecond_clock(true)
    stamps, stamper = stamp(
        bursty(true), mode, host_error=0.02, clock_ns=clock, pulse_ns=pulses(true)
    )
    assert np.abs(stamps - true)[true > 2].max() < 10e-6
    assert np.diff(stamps).min() > 0
    assert stamper.timed_by == "gnss"


def test_pps_survives_a_stray_pulse_and_a_lost_signal():
    true = np.arange(0.3, 100, 0.01)
    pulse = pulses(true)
    pulse[(true > 10.6) & (true < 11)] = microsecond_clock(np.array(10.6))
    pulse[true > 20] = microsecond_clock(np.array(20.0))
    stamps, stamper = stamp(bursty(true), clock_ns=microsecond_clock(true), pulse_ns=pulse)
    assert np.abs(stamps - true)[(true > 2) & (true < 30)].max() < 10e-6
    assert stamper.timed_by == "device clock"
    assert np.abs(np.diff(stamps[true > 2]) - 0.01).max() < 50e-6


def test_a_sync_input_that_is_no_pps_is_ignored():
    true = np.arange(0, 10, 0.01)
    trigger = microsecond_clock(np.floor(true / 0.7) * 0.7)
    _, stamper = stamp(bursty(true), "gnss", clock_ns=microsecond_clock(true), pulse_ns=trigger)
    assert stamper.timed_by == "device clock"


@pytest.mark.parametrize(
    ("mode", "host_error", "shift"),
    [("auto", 0.01, 0), ("auto", 7.0, 7.001), ("gnss", 7.0, 0), ("host", 0.01, 0.011)],
)
def test_gnss_time_is_used_unless_the_host_disagrees(mode, host_error, shift):
    true = np.arange(0, 8, 0.01)
    columns = {"clock_ns": microsecond_clock(true), "utc_ns": START + nanoseconds(true)}
    stamps, stamper = stamp(bursty(true), mode, host_error=host_error, **columns)
    assert stamps[-1] - true[-1] == pytest.approx(shift, abs=2e-4 if shift else 1e-8)
    fix = Reading(fix=Fix(Quality.SINGLE, 1, 2), utc_ns=START + 8 * S)
    fix.arrival_ns = START + round((8.2 + host_error) * S)
    stamper.stamp([fix])
    assert (fix.stamp_ns - START) / S == pytest.approx(8 + shift, abs=2e-4)


@pytest.mark.parametrize(("host_error", "shift"), [(0.0, 0.0), (-3600.0, -3599.95)])
def test_fixes_alone_lose_their_jitter(host_error, shift):
    stamper, rng = Stamper(), np.random.default_rng(0)
    for k in range(300):
        arrival = k / 5 + host_error + 0.05 + rng.uniform(0, 0.08)
        fix = Reading(fix=Fix(Quality.SINGLE, 1, 2), utc_ns=START + k * S // 5)
        fix.arrival_ns = START + round(arrival * S)
        stamper.stamp([fix])
    assert (fix.stamp_ns - fix.utc_ns) / S == pytest.approx(shift, abs=3e-3)


def test_a_wrapping_clock_and_a_restart():
    true = np.concatenate([np.arange(0, 20, 0.01), np.arange(21.5, 40, 0.01)])
    micros = np.where(true < 21, 2**32 - 10e6 + true * 1e6, (true - 21) * 1e6)
    unwrap = Unwrapper(2**32)
    clock = [unwrap(round(value) % 2**32) * 1000 for value in micros]
    stamps, _ = stamp(bursty(true), clock_ns=clock)
    assert np.abs(stamps - true).max() < 6e-3
    assert np.abs(np.diff(stamps)[(true[1:] > 5) & (true[1:] < 20)] - 0.01).max() < 20e-6


@pytest.mark.parametrize("step", [3.0, -3.0, 3e7])
def test_stamps_follow_a_step_of_the_hosts_clock(step):
    true = np.arange(0, 20, 0.01)
    stamps, _ = stamp(bursty(true) + step * (true > 10), clock_ns=microsecond_clock(true))
    assert np.abs(stamps - true - step)[true > 12.5].max() < 6e-3


def test_a_stalled_reader_does_not_disturb_the_stamps():
    true = np.arange(0, 20, 0.01)
    arrival = bursty(true)
    arrival[(arrival > 10) & (arrival < 11.5)] = 11.5
    stamps, _ = stamp(arrival, clock_ns=microsecond_clock(true))
    assert np.abs(stamps - true - LATENCY)[true > 8].max() < 2e-4


@pytest.mark.parametrize("rate", [None, 200.0])
def test_a_counter_serves_as_a_clock_across_lost_frames(rate):
    count = np.delete(np.arange(12_000), [9000, 9001, 10_000])
    true = count / 200 / 1.003
    stamps, _ = stamp(bursty(true), rate=rate, counter=count)
    assert np.abs(stamps - true - LATENCY)[true > SETTLED].max() < 100e-6


def test_a_stated_rate_evens_out_bursts_and_recovers_from_a_lost_frame():
    true = np.delete(np.arange(0, 30, 0.01), 1500)
    stamps, _ = stamp(np.ceil(true / 0.0161) * 0.0161, rate=100.0)
    assert np.abs(stamps - true)[((true > 5) & (true < 15)) | (true > 22)].max() < 1e-3


def test_without_any_clock_a_burst_is_spread_out():
    index = np.arange(1600)
    true = index * 0.002
    stamps, _ = stamp((index // 8 * 8 + 7) * 0.002, delay=0.5)
    assert np.diff(stamps[20:]) == pytest.approx(0.002)
    assert np.abs(stamps + 0.5 - true)[20:].max() < 1e-6


def test_a_clock_in_the_wrong_unit_does_not_carry_the_stamps_away():
    true = np.arange(0, 3, 0.01)
    stamps, _ = stamp(true, clock_ns=nanoseconds(true * 1000))
    assert stamps == pytest.approx(true, abs=1e-6)


def test_a_clock_that_stands_still_is_not_followed():
    true = np.arange(0, 3, 0.01)
    stamps, _ = stamp(true, clock_ns=np.zeros(len(true), int))
    assert stamps[20:] == pytest.approx(true[20:])


@given(st.lists(st.tuples(st.integers(0, 10**8), st.integers(0, 10**11)), min_size=2, max_size=60))
def test_stamps_never_go_back_whatever_the_clock_does(steps):
    waits, clock = np.array(steps).T
    stamps, _ = stamp(np.cumsum(waits) / 1e9, clock_ns=clock)
    assert np.all(np.diff(stamps) > 0)
