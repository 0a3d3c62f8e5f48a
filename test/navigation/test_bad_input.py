"""Fixes that are invalid or wrong, units that are, and places where maps break."""

from dataclasses import replace

import numpy as np
import pytest
from fusing import between, drive, live, replayed, shifted, simulate, with_imu
from hypothesis import given, settings
from hypothesis import strategies as st

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.navigation.estimate import AIDED, COASTING, LOST
from imu_cal_nav.navigation.navigator import Navigator
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.motion import ease_integral, scripted


def with_fixes(sim, fixes=None, **changes):
    return replace(sim.recording, fixes=replace(fixes or sim.recording.fixes, **changes))


@pytest.mark.parametrize("quat", [(0, 0, 0, 0), (np.nan,) * 4])
def test_an_absent_orientation_is_ignored(quat):
    sim = drive(30)
    imu = sim.recording.imu()
    recording = with_imu(sim.recording, replace(imu, quat_wxyz=np.tile(quat, (len(imu), 1)) * 1.0))
    found = replayed(sim, recording, use_imu_orientation=True)
    assert found.track.values == pytest.approx(replayed(sim).track.values, abs=1e-7)


@pytest.mark.parametrize("std", [0.0, -1.0, np.nan, 1e154, np.inf])
def test_an_unusable_covariance_counts_as_none(std):
    sim = drive(30)
    stated = sim.recording.fixes.std_enu
    found = replayed(sim, with_fixes(sim, std_enu=np.full_like(stated, std)))
    unset = replayed(sim, with_fixes(sim, std_enu=np.full_like(stated, -7.0)))
    assert np.array_equal(found.track.values, unset.track.values)
    assert found.std[0, :3] == pytest.approx((2.5, 2.5, 5.0), rel=0.05)  # the default, at first
    assert np.abs(found.error[:, :3] / found.std[:, :3]).max() < 4


def test_a_tiny_covariance_gets_the_floor():
    sim = drive(30, gnss_noise=0.01)
    found = replayed(sim, with_fixes(sim, std_enu=sim.recording.fixes.std_enu * 1e-9))
    assert found.std[:, :3].min() > 0.003


def test_invalid_fixes_are_skipped_counted_and_never_the_start():
    sim = drive(40)
    fixes = shifted(sim.recording.fixes, slice(0, 8), east=5000)
    fixes = replace(fixes, status=fixes.status.copy())
    fixes.status[:5], fixes.status[5:8] = -1, -2
    fixes.lat_deg[8:10] = fixes.lon_deg[8:10] = 0.0
    fixes.lat_deg[[10, 100]], fixes.lon_deg[101] = np.nan, np.inf
    found = replayed(sim, with_fixes(sim, fixes))
    assert found.status.skipped == {"no fix": 5, "status never set": 3, "not a position": 5}
    assert found.t[0] == pytest.approx(2.2, abs=0.11)
    assert found.worst() < 2


def test_a_driver_that_never_sets_the_status_gets_a_message_and_a_setting():
    sim = drive(20)
    recording = with_fixes(sim, status=sim.recording.fixes.status - 2)
    with pytest.raises(InputError, match="accept_unknown_status"):
        replayed(sim, recording)
    assert replayed(sim, recording, accept_unknown_status=True).worst() < 2


@pytest.mark.parametrize("vehicle", ["car", "free"])
def test_fixes_without_height_and_velocity_without_climb_are_used_level(vehicle):
    sim = drive(300, imu_rate=25.0)
    velocity = sim.recording.gnss_velocity
    flat = replace(velocity, velocity_enu=velocity.velocity_enu * (1, 1, np.nan))
    recording = replace(with_fixes(sim, alt=sim.recording.fixes.alt * np.nan), gnss_velocity=flat)
    found = replayed(sim, recording, vehicle=vehicle)
    assert found.worst(start=20) < 0.8
    assert np.abs(found.error[found.t > 20, 5]).max() < 1.5
    assert found.std[-1, 2] > 100


def test_one_wild_fix_is_rejected():
    sim = drive(60, gnss_noise=0.02)
    found = replayed(sim, with_fixes(sim, shifted(sim.recording.fixes, 200, east=50)))
    assert found.status.aids["gnss_position"].rejected == 1
    assert found.worst(start=30) < 0.15


def test_rtk_falling_to_single_point_and_back_is_ridden_out():
    sim = drive(120, gnss_noise=0.02)
    poor = between(sim.recording.fixes, 60, 90)
    fixes = shifted(sim.recording.fixes, poor, east=2.0, north=-1.5)
    stated = np.where(poor[:, None], 2.0, fixes.std_enu)
    found = replayed(sim, with_fixes(sim, fixes, std_enu=stated), vehicle="car")
    assert found.status.resets == 0
    assert np.abs(np.diff(found.error[(found.t > 30) & (found.t < 89), :2], axis=0)).max() < 0.2
    assert found.worst(start=91) < 0.15


def test_a_long_outage_then_false_fixes_ends_on_the_good_ones():
    sim = drive(620, outages=[(80, 540)], imu_rate=25.0)
    recording = with_fixes(
        sim, shifted(sim.recording.fixes, between(sim.recording.fixes, 540, 560), 700)
    )
    for vehicle in ("car", "free"):
        found = replayed(sim, recording, vehicle=vehicle)
        assert found.status.resets >= 1
        assert "reset" in found.notes
        assert found.worst(start=570) < 1.5
    assert found.mode[[found.row(t) for t in (79, 90, 530, 600)]].tolist() == [
        AIDED,
        COASTING,
        LOST,
        AIDED,
    ]


def test_a_jump_of_a_thousand_kilometres_starts_afresh():
    sim = drive(120)
    fixes = shifted(sim.recording.fixes, between(sim.recording.fixes, 0, 30), north=1e6)
    assert replayed(sim, with_fixes(sim, fixes), vehicle="car").worst(start=60) < 1.0


def test_a_receiver_that_repeats_its_last_fix_is_not_followed():
    sim = drive(70, gnss_velocity=False)
    fixes = sim.recording.fixes
    held = np.where(between(fixes, 50, 60), 250, np.arange(len(fixes)))
    found = replayed(sim, with_fixes(sim, fixes[held], stamp_ns=fixes.stamp_ns), vehicle="car")
    assert found.status.resets == 0
    assert found.worst(start=50) < 4


@pytest.mark.parametrize(
    "origin",
    [(0.0005, 179.999, 0.0), (-0.0005, -179.999, 0.0), (48.0, 11.999, 0.0), (80.0, 0.0, 0.0)],
)
def test_the_equator_the_date_line_and_zone_edges_are_nothing_special(origin):
    def out_and_back(t):
        return (
            300 * np.sin(0.05 * ease_integral(t, 3, 9)),
            200 * np.sin(0.1 * ease_integral(t, 3, 9)),
            0,
        )

    found = replayed(simulate(scripted(130, out_and_back, origin=origin), gnss_noise=0.02))
    assert found.worst(start=20) < 0.2
    assert np.abs(found.track.column("lon")).max() <= 180


def test_a_hundred_kilometres_bring_no_tilt():
    far = scripted(1000, lambda t: (110 * ease_integral(t, 5, 45), 0, 0))
    sim = simulate(far, imu="hg1700", imu_rate=20.0)
    assert np.abs(replayed(sim, profile=sim.profile).error[-1, 6:8]).max() < 0.15  # of 0.95°


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda accel: accel / 9.80665, "in g"),
        (lambda accel: accel - (0, 0, 9.81), "gravity has been removed"),
        (lambda accel: accel * 1670, "raw counts"),
    ],
)
def test_acceleration_in_the_wrong_form_is_named(spoil, cause):
    sim = drive(10)
    imu = sim.recording.imu()
    recording = with_imu(sim.recording, replace(imu, accel=spoil(imu.accel)))
    with pytest.raises(InputError, match=cause):
        replayed(sim, recording)
    assert cause in live(sim, recording).notes


@pytest.mark.parametrize("vehicle", ["car", "plane"])
def test_rates_in_degrees_are_named(vehicle):
    sim = simulate(getattr(vehicles, vehicle)(120, 1))
    imu = sim.recording.imu()
    found = replayed(sim, with_imu(sim.recording, replace(imu, gyro=np.degrees(imu.gyro))))
    assert "°/s" in found.notes
    assert np.isfinite(found.track.values).all()


numbers = st.one_of(st.floats(), st.floats(-20, 20))
events = st.tuples(st.integers(0, 7), st.floats(-3, 3), numbers, numbers, numbers)


def add_measurement(navigator, kind, stamp, a, b, c):
    [
        lambda: navigator.add_fix(stamp, a, b, c, (a, b, c)),
        lambda: navigator.add_fix(stamp, 48.0, 11.0, c, (a, b, c)),
        lambda: navigator.add_gnss_velocity(stamp, (a, b, c), (c, b, a)),
        lambda: navigator.add_wheel_speed(stamp, a, b),
        lambda: navigator.add_heading(stamp, a, b),
        lambda: navigator.add_imu_orientation(stamp, (a, b, c, 0.5)),
        lambda: navigator.add_magnetic_field(stamp, (a * 1e-5, b * 1e-5, c * 1e-5)),
        lambda: navigator.add_pressure(stamp, 9e4 + a, b),
    ][kind]()


@settings(max_examples=30)
@given(st.lists(events, max_size=40), st.sampled_from(["car", "multirotor", "plane"]))
def test_no_measurement_makes_the_estimate_not_a_number(events, vehicle):
    navigator = Navigator(
        FusionSettings(vehicle=vehicle, use_magnetometer=True, use_imu_orientation=True)
    )
    now = 10**18
    for kind, offset, a, b, c in events:
        navigator.add_fix(now, 48.0, 11.0, 500.0)
        add_measurement(navigator, kind, now + int(offset * 1e9), a, b, c)
        for _ in range(15):
            now += 20_000_000
            assert np.isfinite(navigator.add_imu(now, (0, 0, 0), (0, 0, 9.81))).all()
