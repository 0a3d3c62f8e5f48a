"""Late data, other clocks, gaps, bursts and loops."""

from dataclasses import replace

import numpy as np
import pytest
from fusing import between, drive, later, live, play_live, replayed, with_imu
from hypothesis import given, settings
from hypothesis import strategies as st

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S, concatenate
from imu_cal_nav.navigation.navigator import Navigator
from imu_cal_nav.navigation.offline.replay import fuse
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.timing.gnss_clock import on_imu_clock
from imu_cal_nav.simulation.simulator import stamps

CAR = FusionSettings(vehicle="car")


@pytest.fixture(scope="module")
def sim():
    sim = drive(70)
    sim.__dict__["recording"] = with_imu(sim.recording, sim.recording.imu())
    return sim


@pytest.fixture(scope="module")
def clean(sim):
    return replayed(sim, vehicle="car")


def gnss_moved(recording, change):
    return replace(
        recording, fixes=change(recording.fixes), gnss_velocity=change(recording.gnss_velocity)
    )


def test_live_and_replay_agree(sim, clean):
    assert live(sim, vehicle="car").track.values == pytest.approx(clean.track.values, abs=1e-7)


@settings(max_examples=10)
@given(cut=st.floats(1, 69), delay=st.sampled_from([0.0, 0.3, -0.1]), chunk=st.integers(50, 5000))
def test_cutting_the_input_short_changes_no_earlier_output(sim, cut, delay, chunk):
    recording = gnss_moved(sim.recording, lambda series: later(series, delay))
    options, imu = replace(CAR, gnss_delay=delay), recording.imu()
    short = gnss_moved(recording, lambda series: series[series.stamp_ns <= stamps(cut)])
    imu = imu[imu.stamp_ns <= stamps(cut)]
    pieces = [imu[start : start + chunk] for start in range(0, len(imu), chunk)]
    part = fuse(replace(short, imu_chunks=pieces.__iter__), options).trajectory()
    assert np.array_equal(part.values, fuse(recording, options).trajectory().values[: len(part)])


@pytest.mark.parametrize("latency", [0.2, 2.0])
def test_late_fixes_give_the_same_estimate_once_they_are_in(sim, latency):
    recording = gnss_moved(sim.recording, lambda series: series[~between(series, 60, 99)])
    arrival_ns = later(recording.fixes, latency).stamp_ns
    late, on_time = (
        live(sim, recording, arrival_ns, vehicle="car"),
        live(sim, recording, vehicle="car"),
    )
    assert np.array_equal(late.track.values[-300:], on_time.track.values[-300:])
    assert late.status.skipped == {}


def test_an_unknown_delay_is_estimated():
    found = replayed(drive(150, gnss_delay=0.25, gnss_noise=0.05), vehicle="car")
    assert found.status.estimated["gnss_delay"].value[0] == pytest.approx(0.25, abs=0.02)
    assert found.worst(start=100) < 0.4


@pytest.mark.parametrize("offset", [3.0, -3.0, 18.0, -18.0])
def test_another_clock_is_named_live_and_does_not_run_away(sim, offset):
    recording = gnss_moved(sim.recording, lambda series: later(series, offset))
    found = live(sim, recording, sim.recording.fixes.stamp_ns, vehicle="car")
    assert f"{abs(offset):.1f} s {'ahead of' if offset > 0 else 'behind'}" in found.notes
    assert found.worst(start=40) < 1.5


@pytest.mark.parametrize("offset", [3.0, -18.0])
def test_another_clock_is_named_in_tables_and_mended_by_the_setting(offset):
    sim = drive(240, gnss_delay=offset)
    found = replayed(sim, vehicle="car")
    assert f"stamped {offset:.1f} s later" in found.notes
    assert found.worst() < 40 * abs(offset)
    assert replayed(sim, vehicle="car", gnss_delay=offset).worst(start=30) < 1.0


def test_a_bag_s_arrival_times_mend_another_clock(sim):
    def recorded(series):
        return replace(series, arrival_ns=series.stamp_ns)

    recording = gnss_moved(sim.recording, lambda series: later(recorded(series), 18.0))
    found = replayed(sim, with_imu(recording, recorded(recording.imu())), vehicle="car")
    assert "18.0 s ahead of" in found.notes
    assert found.worst(start=20) < 1.0


def test_they_mend_a_second_receiver_s_stamps_too(sim):
    imu, fixes = sim.recording.imu(), sim.recording.fixes
    ahead = replace(later(fixes, 18.0), arrival_ns=fixes.stamp_ns)
    recording = sim.recording.with_series({"fixes": ahead, "fixes_2": ahead})
    mended, _ = on_imu_clock(recording, CAR, replace(imu, arrival_ns=imu.stamp_ns))
    assert np.array_equal(mended.series("fixes_2").stamp_ns, fixes.stamp_ns)


def test_clocks_with_no_overlap_are_refused_with_their_offset(sim):
    recording = gnss_moved(sim.recording, lambda series: later(series, 5000.0))
    with pytest.raises(InputError, match=r"5000\.000 s after"):
        replayed(sim, recording)


def test_fixes_stamped_zero_use_their_arrival(sim):
    unstamped = gnss_moved(sim.recording, lambda s: replace(s, stamp_ns=0 * s.stamp_ns))
    found = live(sim, unstamped, sim.recording.fixes.stamp_ns, vehicle="car")
    assert "stamps are zero" in found.notes
    assert found.worst(start=40) < 1.5


def test_an_imu_stamped_zero_is_named():
    navigator = Navigator()
    for _ in range(300):
        navigator.add_imu(0, (0, 0, 0), (0, 0, 9.8))
    assert "stamps do not advance" in navigator.take_warnings()[0]
    assert navigator.take_warnings() == []


@pytest.mark.parametrize("smooth", [False, True])
def test_a_looped_recording_starts_afresh(sim, smooth):
    twice = gnss_moved(sim.recording, lambda series: concatenate([series, series]))
    run = fuse(with_imu(twice, concatenate([twice.imu()] * 2)), CAR, smooth=smooth)
    track, once = run.trajectory(), fuse(sim.recording, CAR, smooth=smooth).trajectory()
    assert run.status.resets == 1
    assert "time jumped back" in run.notes[0]
    assert track.values[-1, :2] == pytest.approx(once.values[-1, :2], abs=1e-6)


def test_a_loop_and_a_reset_start_afresh_live(sim):
    navigator, imu, fixes = Navigator(CAR), sim.recording.imu(), sim.recording.fixes
    first, second = play_live(navigator, imu, fixes), play_live(navigator, imu, fixes)
    assert second.values[-1, :2] == pytest.approx(first.values[-1, :2], abs=1e-6)
    navigator.reset()
    assert navigator.status().mode == "waiting"
    assert np.array_equal(play_live(navigator, imu, fixes).values, first.values)
    assert navigator.status().resets == 2


def test_late_wild_and_broken_samples_are_dropped_without_a_reset(sim, clean):
    imu = sim.recording.imu()
    order = np.insert(np.arange(len(imu)), [1000, 1500, 2000, 2500, 3000], [995, 1300, 0, 0, 3000])
    mixed = imu[order]
    mixed.stamp_ns[[2002, 2503]] = 0, stamps(1e8)
    mixed.accel[3004] = np.nan
    found = replayed(sim, with_imu(sim.recording, mixed), vehicle="car")
    assert found.status.resets == 0
    assert found.status.skipped == {"IMU sample not finite": 1, "IMU sample out of order": 4}
    assert np.array_equal(found.track.values, clean.track.values)


def test_nothing_is_integrated_across_a_silent_imu(sim):
    imu = sim.recording.imu()
    blind = gnss_moved(sim.recording, lambda series: series[~between(series, 39.9, 43)])
    found = replayed(sim, with_imu(blind, imu[~between(imu, 40, 42)]), vehicle="car")
    after = found.row(41)
    assert found.track.values[after, :2] == pytest.approx(
        found.track.values[after - 1, :2], abs=1e-6
    )
    assert found.std[after, 0] > found.distance[after] / 2 > 2
    assert found.worst(start=50) < 1.0
    assert "longest 2.04 s" in found.notes


def test_it_recovers_when_the_clock_steps_forward_by_years(sim, clean):
    def stepped(series):
        years = (series.stamp_ns > stamps(30)) * 10**8 * NS_PER_S
        return replace(series, stamp_ns=series.stamp_ns + years)

    track = fuse(
        with_imu(gnss_moved(sim.recording, stepped), stepped(sim.recording.imu())), CAR
    ).trajectory()
    assert np.isfinite(track.values).all()
    assert track.values[-1, :2] == pytest.approx(clean.track.values[-1, :2], abs=1e-5)
    assert track.column("yaw")[-1] == pytest.approx(clean.track.column("yaw")[-1], abs=3)


@pytest.mark.parametrize(("burst", "spacing_ns"), [(2, 0), (4, 0), (10, 20_000)])
def test_bursts_stamped_on_arrival_lose_no_motion(burst, spacing_ns):
    sim = drive(100, outages=[(80, 101)], imu_rate=200.0, vibration=0.5)
    imu = sim.recording.imu()[:20_000]
    arrival = (
        np.repeat(imu.stamp_ns[burst - 1 :: burst], burst)
        + np.arange(len(imu)) % burst * spacing_ns
    )
    as_late = later(imu, (burst - 1) / 200 + (burst - 1) * spacing_ns / 1e9)
    even = replayed(sim, with_imu(sim.recording, as_late))
    found = replayed(sim, with_imu(sim.recording, replace(imu, stamp_ns=arrival)))
    assert len(found.t) == len(imu)
    assert np.hypot(*(found.error[-1, :2] - even.error[-1, :2])) < 0.5


def test_repeated_messages_change_little(sim, clean):
    imu, rows = sim.recording.imu(), np.sort(np.r_[0:3501, 0:3501:20])
    doubled = gnss_moved(sim.recording, lambda series: series[np.repeat(np.arange(len(series)), 2)])
    found = replayed(sim, with_imu(doubled, imu[rows]), vehicle="car")
    assert found.error[-1, :3] == pytest.approx(clean.error[-1, :3], abs=0.02)
    assert found.std[-1, :3] == pytest.approx(clean.std[-1, :3], rel=0.05)
