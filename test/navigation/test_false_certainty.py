"""Starts and stops in which a filter could become sure of what it has not seen."""

from dataclasses import replace

import numpy as np
import pytest
from fusing import YAW, between, drive, later, play_live, replayed, simulate, with_imu
from scipy.spatial.transform import Rotation

from imu_cal_nav.navigation.memory import NOW
from imu_cal_nav.navigation.navigator import Navigator
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.motion import scripted
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.simulator import seconds

SPARSE_RTK = {"gnss_rate": 1.0, "gnss_velocity": False, "gnss_noise": 0.02, "gnss_delay": 0.1}


def wrong_and_sure_s(found):
    wrong = np.abs(found.error[:, YAW]) > 3 * found.std[:, YAW] + 10
    return np.mean(wrong & (found.mode > 0)) * np.ptp(found.t)


def parked(duration_s, **sensors):
    return simulate(scripted(duration_s, lambda t: (0, 0, 0)), **sensors)


@pytest.mark.parametrize("start_s", [33, 34, 35, 36])
def test_a_plane_that_starts_in_a_turn_under_exact_fixes(start_s):
    sim = simulate(vehicles.plane(100, 6), 6, vibration=0.7, **SPARSE_RTK)
    imu = sim.recording.imu()
    late = with_imu(sim.recording, imu[between(imu, start_s, 100)])
    found = replayed(sim, late, vehicle="plane")
    assert wrong_and_sure_s(found) == 0 and found.status.resets == 0
    assert abs(found.error[-1, YAW]) < 5


@pytest.mark.parametrize("seed", [2, 6])
def test_a_gentle_turn_on_the_spot_is_not_learnt_as_a_bias(seed):
    found = replayed(simulate(vehicles.multirotor(150, seed, rest_s=0), seed))
    assert wrong_and_sure_s(found) == 0 and abs(found.error[-1, YAW]) < 10


def test_a_gyro_that_warms_up_does_not_tilt_a_parked_vehicle():
    sim = parked(150, imu="3dm-gx2", gnss_noise=2.0, gnss_correlation=60.0)
    imu = sim.recording.imu()
    warming = seconds(imu.stamp_ns)[:, None] * [2e-5, -3e-5, -1.5e-5]
    found = replayed(sim, with_imu(sim.recording, replace(imu, gyro=imu.gyro + warming)))
    tilt = found.error[:, 6:8]
    assert np.abs(tilt[-1] - tilt[found.row(10)]).max() < 0.2


def test_counters_survive_a_numerical_failure():
    navigator, recording = Navigator(FusionSettings(vehicle="car")), drive(60).recording
    imu, fixes = recording.imu(), recording.fixes
    play_live(navigator, imu[between(imu, 0, 50)], fixes[between(fixes, 0, 50)])
    before = navigator.status()
    navigator._memory.members[NOW]["ins"]["velocity_n"] = np.nan
    track = play_live(navigator, imu[between(imu, 50, 61)], fixes[between(fixes, 50, 61)])
    after = navigator.status()
    assert after.resets == before.resets + 1
    fused = after.aids["gnss_position"].fused - before.aids["gnss_position"].fused
    assert 45 <= fused <= 55  # ten seconds at 5 Hz
    assert np.isfinite(track.values[-400:]).all()


def test_a_laser_gyro_with_no_stated_walk_is_not_given_that_of_a_mems():
    sim = simulate(vehicles.car(500, 2), 2, [(380, 501)], imu="hg1700", imu_rate=25.0)
    lacking = PRESETS["hg1700"]
    steady = tuple(replace(axis, random_walk=1e-12) for axis in lacking.noise[0].gyro)
    stated = replace(lacking, noise=(replace(lacking.noise[0], gyro=steady),))
    found, best = (replayed(sim, profile=profile).std[-1, :2] for profile in (lacking, stated))
    assert np.all(found < 1.1 * best)


@pytest.mark.parametrize("rpy", [(40, 0, 0), (140, 35, 10)])
def test_an_imu_at_an_odd_angle_in_a_car_is_levelled(rpy):
    sim = drive(130, 3, outages=[(110, 131)], imu_rpy_deg=rpy, vibration=0.3)
    found = replayed(sim, vehicle="car")
    assert np.abs(found.error[found.t > 60, 6:8]).max() < 8  # the hills are up to 3° steep
    assert found.distance[-1] < 5


def test_a_phone_that_shifts_in_its_holder_is_followed():
    sim = drive(240, 2, outages=[(220, 241)], vibration=0.3)
    imu = sim.recording.imu()
    t, shift, duration_s = seconds(imu.stamp_ns), np.radians(15), 5.0
    rate = between(imu, 80, 80 + duration_s) * shift / duration_s
    undo = Rotation.from_rotvec(np.outer(-np.cumsum(rate) * (t[1] - t[0]), [0, 0, 1]))
    gyro = undo.apply(imu.gyro) + np.outer(rate, [0, 0, 1])
    moved = with_imu(sim.recording, replace(imu, gyro=gyro, accel=undo.apply(imu.accel)))
    found = replayed(sim, moved, vehicle="car")
    assert found.status.estimated["imu_rpy_deg"].value[2] == pytest.approx(15, abs=1.5)
    assert found.distance[-1] < 3 * np.hypot(*found.std[-1, :2])


def test_a_velocity_that_lags_by_most_of_a_second_is_learnt_and_trusted():
    sim = drive(200, 1, gnss_rate=1.0, gnss_noise=1.0, gnss_velocity_noise=0.1)
    late = replace(sim.recording, gnss_velocity=later(sim.recording.gnss_velocity, 0.8))
    found = replayed(sim, late, vehicle="car")
    assert found.status.estimated["gnss_velocity_delay"].value[0] == pytest.approx(0.8, abs=0.1)
    assert np.abs(found.error[found.t > 150, 3:5]).max() < 0.3


def test_a_receiver_that_pins_its_fix_at_rest_can_call_back_a_lost_estimate():
    sim = parked(100, outages=[(20, 30)], gnss_rate=1.0, gnss_velocity=False)
    fixes, imu = sim.recording.fixes, sim.recording.imu()
    pinned = replace(fixes[np.zeros(len(fixes), int)], stamp_ns=fixes.stamp_ns)
    knocked = replace(imu, gyro=imu.gyro + between(imu, 21, 21.2)[:, None] * [1.0, 0, 0])
    found = replayed(sim, replace(with_imu(sim.recording, knocked), fixes=pinned))
    assert found.worst(25, 30) > 10 and found.worst(70) < 3
