"""Free inertial navigation from the true state, and the error model that describes it."""

import numpy as np
import pytest
from fusing import Result, place, simulate
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.samples import concatenate
from imu_cal_nav.geometry.wgs84 import geodetic_to_enu, rot_ne
from imu_cal_nav.navigation import layout
from imu_cal_nav.navigation.inertial.mechanisation import open_tick
from imu_cal_nav.navigation.inertial.prediction import TRANSITION, feed_back
from imu_cal_nav.navigation.memory import NOW, allocate
from imu_cal_nav.navigation.model import build_model
from imu_cal_nav.navigation.offline.player import Player, as_trajectory
from imu_cal_nav.navigation.offline.schedule import Schedule
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.simulation import motion, vehicles
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation

UNAIDED = FusionSettings(use_rest_updates=False, use_gnss_velocity=False, gravity_anomaly_std=1e-4)
ONE_FIX = {"gnss_rate": 1e-4}


def coast(sim, error=None):
    """Start from the truth plus an error state; yield the engine's memory and rows at each tick."""
    imu, schedule = sim.recording.imu(), Schedule(sim.recording, UNAIDED, causal=True)
    model = build_model(UNAIDED, None, schedule.aids)
    model.constants["start_level"], model.constants["start_yaw"] = (0, 0, 1), 0.0
    player = Player(allocate(model, logged=False))
    list(player.play(imu[:1], schedule))
    nav, truth = player.memory.navs[NOW, 0], sim.truth(imu.stamp_ns[:1])
    nav["place"], nav["velocity_n"] = np.ravel(place(truth)), truth.values[0, 3:6]
    attitude = Rotation.from_euler("xyz", truth.values[0, 6:9], degrees=True)
    nav["quat_ns"], nav["state"], nav["correction"] = np.roll(attitude.as_quat(), 1), 0, 0
    if error is not None:
        nav["correction"][: len(error)] = error
        feed_back(nav, len(error))
        nav["correction"] = 0
    open_tick(nav, model.constants[0])
    for rows in player.play(imu[1:], schedule, pause_each_tick=error is not None):
        yield player.memory, rows


def drift(sim):
    return Result(sim, concatenate([as_trajectory(*rows) for _, rows in coast(sim)]), None, [])


@pytest.mark.parametrize("vehicle", ["car", "multirotor", "plane"])
def test_perfect_data_integrates_for_ten_minutes_to_under_a_metre(vehicle):
    sim = simulate(getattr(vehicles, vehicle)(600, 1), imu="perfect", imu_rate=100.0, **ONE_FIX)
    assert np.linalg.norm(drift(sim).error[:, :3], axis=1).max() < 1.0


@pytest.mark.parametrize("rate", [20, 200, 1000])
def test_uneven_steps_at_any_rate(rate):
    steps = np.random.default_rng(rate).uniform(0.6, 1.4, 60 * rate) / rate
    times = np.concatenate([[0], np.cumsum(steps)])
    sim = Simulation(vehicles.plane(65, 2), Sensors(**ONE_FIX), PRESETS["perfect"], imu_times=times)
    assert drift(sim).worst() < 0.5 * (20 / rate) + 0.01


def test_coning_and_sculling_do_not_rectify_into_drift():
    wave = 2 * np.pi * 2.0

    def circle(t):
        return np.array([np.sin(wave * t), np.cos(wave * t)]) * motion.ease(t, 0, 2)

    shaken = motion.scripted(
        60, lambda t: (0, 0.02 * circle(t)[0], 0), lambda t: (*(0.05 * circle(t)), 0)
    )
    found = drift(simulate(shaken, imu="perfect", imu_rate=100.0, **ONE_FIX))
    # Left out, the coning term alone would turn the yaw by 0.14° in this minute.
    assert abs(found.error[-1, 8]) < 0.01
    assert np.abs(found.error[-1, 3:6]).max() < 0.005


def test_the_transition_matrix_predicts_what_each_error_does():
    sim = simulate(vehicles.plane(40, 3), imu="perfect", **ONE_FIX)

    def end_state(error):
        product = None
        for memory, _ in coast(sim, error):
            step = memory.work[TRANSITION]
            product = step.copy() if product is None else step @ product
        nav = memory.navs[NOW, 0]
        to_earth = Rotation.from_matrix(rot_ne(*nav["place"][:2])).inv()
        attitude = to_earth * Rotation.from_quat(np.roll(nav["quat_ns"], -1))
        return product, nav["place"].copy(), to_earth.apply(nav["velocity_n"]), attitude, to_earth

    size = int(build_model(UNAIDED, None, {0}).constants[0]["at_fix_error"])
    product, where, velocity, attitude, to_earth = end_state(np.zeros(size))
    for state in range(size):
        step = 1.0 if state < layout.VELOCITY else 1e-6
        _, moved, new_velocity, new_attitude, _ = end_state(step * np.eye(size)[state])
        turn = (new_attitude * attitude.inv()).as_rotvec()
        found = [
            geodetic_to_enu(moved, where),
            *to_earth.inv().apply([new_velocity - velocity, turn]),
        ]
        for block, (actual, floor) in enumerate(zip(found, (0.05, 2e-3, 1e-4), strict=True)):
            predicted = product[3 * block : 3 * block + 3, state]
            limit = 0.02 * np.linalg.norm(predicted) + floor
            assert np.linalg.norm(actual / step - predicted) < limit, (state, block)
