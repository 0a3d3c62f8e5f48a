"""Troubles that the real drives and the ground robots lack. Each needs a rule of its own."""

from dataclasses import replace

import numpy as np
import pytest
from fusing import YAW, drive, replayed, simulate, with_imu

from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.simulator import seconds

POOR = {"gnss_rate": 1.0, "gnss_velocity": False, "gnss_noise": 1.5, "gnss_correlation": 30.0}


def disturbed(sim, start_s, end_s, gyro=(0, 0, 0), accel=(0, 0, 0)):
    imu = sim.recording.imu()
    t = seconds(imu.stamp_ns)[:, None]
    during = (t > start_s) & (t < end_s)
    imu = replace(imu, gyro=imu.gyro + during * gyro, accel=imu.accel + during * accel)
    return with_imu(sim.recording, imu)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_height_comes_back_after_the_accelerometers_bias_jumps(seed):
    sim = drive(160, seed)
    found = replayed(sim, disturbed(sim, 40, 160, accel=(0, 0, 1.0)))
    assert np.abs(found.error[found.t > 120, 2]).max() < 2


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_the_estimate_comes_back_after_a_glitch_turns_it_on_its_side(seed):
    sim = drive(160, seed, **POOR)
    found = replayed(sim, disturbed(sim, 40, 40.5, gyro=(3.0, 0, 0)), vehicle="car")
    assert np.abs(found.error[found.t > 140, :3]).max() < 10
    assert abs(found.error[-1, YAW]) < 10


@pytest.mark.parametrize("seed", [1, 3])
def test_a_start_indoors_where_gravity_is_not_as_assumed(seed):
    motion = vehicles.car(160, seed, origin=(0.0, 10.0, 3000.0))
    sim = simulate(motion, seed, [(0, 80), (95, 125)], "3dm-gx2", aids=("wheel_speed",))
    found = replayed(sim, vehicle="car")
    assert np.abs(found.error / found.std)[:, :3].max() < 4
