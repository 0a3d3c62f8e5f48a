"""Free inertial navigation from the true state."""

import numpy as np
import pytest
from fusing import Result, simulate
from linearising import set_to_truth, unaided

from imu_cal_nav.core.samples import concatenate
from imu_cal_nav.navigation import estimate
from imu_cal_nav.navigation.cycle import SETTLE_TICKS
from imu_cal_nav.navigation.inertial.mechanisation import open_tick
from imu_cal_nav.navigation.memory import NOW
from imu_cal_nav.navigation.offline.player import as_trajectory
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.simulation import motion, vehicles
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation, seconds

NO_FIX = {"gnss_rate": 0.0}


def drift(sim):
    """Let the engine start by itself, put it at the truth, and let it coast."""
    player, schedule = unaided(sim, FusionSettings(max_latency=0.0))
    memory, imu, used = player.memory, sim.recording.imu(), 0
    while memory.timeline[0]["intake"]["ticks"] <= SETTLE_TICKS + 1:
        used += sum(len(stamps) for stamps, _ in player.play(imu[used : used + 1], schedule))
    ins = memory.members[NOW, 0]["ins"]
    set_to_truth(ins, sim, seconds(imu.stamp_ns[used - 1]))
    open_tick(ins, memory.constants[0]["layout"])
    parts = []
    for stamp_ns, rows in player.play(imu[used:], schedule):
        rows[:, estimate.MODE] = estimate.COASTING
        parts.append(as_trajectory(stamp_ns, rows))
    return Result(sim, concatenate(parts), None, [])


@pytest.mark.parametrize("vehicle", ["car", "multirotor", "plane"])
def test_perfect_data_integrates_for_ten_minutes_to_under_a_metre(vehicle):
    sim = simulate(getattr(vehicles, vehicle)(600, 1), imu="perfect", imu_rate=100.0, **NO_FIX)
    assert np.linalg.norm(drift(sim).error[:, :3], axis=1).max() < 1.0


@pytest.mark.parametrize("rate", [20, 200, 1000])
def test_uneven_steps_at_any_rate(rate):
    steps = np.random.default_rng(rate).uniform(0.6, 1.4, 60 * rate) / rate
    times = np.concatenate([[0], np.cumsum(steps)])
    sim = Simulation(vehicles.plane(65, 2), Sensors(**NO_FIX), PRESETS["perfect"], imu_times=times)
    assert drift(sim).worst() < 0.5 * (20 / rate) + 0.01


def test_coning_and_sculling_do_not_rectify_into_drift():
    wave = 2 * np.pi * 2.0

    def circle(t):
        return np.array([np.sin(wave * t), np.cos(wave * t)]) * motion.ease(t, 0, 2)

    shaken = motion.scripted(
        60, lambda t: (0, 0.02 * circle(t)[0], 0), lambda t: (*(0.05 * circle(t)), 0)
    )
    found = drift(simulate(shaken, imu="perfect", imu_rate=100.0, **NO_FIX))
    # Left out, the coning term alone would turn the yaw by 0.14° in this minute.
    assert abs(found.error[-1, 8]) < 0.01
    assert np.abs(found.error[-1, 3:6]).max() < 0.005
