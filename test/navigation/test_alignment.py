"""Finding heading and mounting with no initial state, and knowing rest from motion."""

from dataclasses import replace

import numpy as np
import pytest
from fusing import YAW, drive, play_live, replayed, simulate, with_imu

from imu_cal_nav.core.samples import StaticTransform
from imu_cal_nav.navigation.estimate import ALIGNING
from imu_cal_nav.navigation.navigator import Navigator
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AxisNoise, NoiseModel
from imu_cal_nav.simulation import bench, vehicles
from imu_cal_nav.simulation.motion import ease, ease_integral, scripted


def straight(yaw_deg, distance, duration=40):
    yaw = np.radians(yaw_deg)
    return scripted(
        duration,
        lambda t: (distance(t) * np.cos(yaw), distance(t) * np.sin(yaw), 0),
        lambda t: (0, 0, yaw),
    )


@pytest.mark.parametrize("vehicle", ["car", "free"])
@pytest.mark.parametrize("speed", [4.0, -2.0])
@pytest.mark.parametrize("yaw", [0, 67, 180, -112])
def test_heading_is_unknown_at_rest_and_found_from_the_first_move(yaw, speed, vehicle):
    sim = simulate(straight(yaw, lambda t: speed * ease_integral(t, 20, 24)), seed=yaw % 7)
    found = replayed(sim, vehicle=vehicle)
    waiting = found.t < 20
    assert found.std[waiting, YAW].min() > 60
    assert np.all(found.mode[waiting] == ALIGNING)
    assert found.mode[found.row(26)] != ALIGNING
    assert abs(found.error[found.row(26), YAW]) < min(3 * found.std[found.row(26), YAW], 10)


@pytest.mark.parametrize("vehicle", ["car", "multirotor", "plane"])
@pytest.mark.parametrize("gnss_velocity", [True, False])
def test_it_aligns_when_already_under_way_with_a_large_gyro_bias(vehicle, gnss_velocity):
    sim = simulate(getattr(vehicles, vehicle)(130, 4), gnss_velocity=gnss_velocity)
    imu = sim.recording.imu()[40 * 50 :]
    biased = with_imu(sim.recording, replace(imu, gyro=imu.gyro + np.array([0.01, 0.03, -0.07])))
    found = replayed(sim, biased, vehicle=vehicle)
    assert abs(found.error[-1, YAW]) < 3
    assert found.worst(start=100) < 1.0


def test_a_hint_gives_heading_at_rest():
    sim, navigator = simulate(straight(130, lambda t: 0 * t, 10)), Navigator()
    navigator.hint_heading(np.radians(125), np.radians(8))
    track = play_live(navigator, sim.recording.imu(), sim.recording.fixes)
    assert track.column("yaw")[-1] == pytest.approx(125, abs=4)
    assert navigator.status().mode == "aided"


def test_a_good_gyro_finds_north_at_rest():
    gyro = AxisNoise(white=2e-6, random_walk=1e-9, turn_on_bias=1e-7, scale_error=1e-5)
    profile = Profile(
        noise=(NoiseModel((gyro,) * 3, (AxisNoise(white=1e-4, random_walk=1e-9),) * 3),)
    )
    parked = straight(-100, lambda t: 0 * t, 200)
    sims = [simulate(parked, seed, imu=profile, imu_rate=20.0) for seed in range(5)]
    runs = [replayed(sim, profile=profile) for sim in sims]
    assert np.sqrt(np.mean([found.error[-1, YAW] ** 2 for found in runs])) < 3
    assert max(found.std[-1, YAW] for found in runs) < 10


@pytest.mark.parametrize("mounting", [(180.0, 0.0, 0.0), (90.0, 0.0, -90.0), (0.0, -90.0, 0.0)])
def test_an_imu_on_its_side_is_right_when_set_and_named_when_not(mounting):
    sim = drive(imu_rpy_deg=mounting)
    told = replayed(sim, vehicle="car", imu_rpy_deg=mounting)
    assert np.abs(told.error[-1, 6:]).max() < 1.5
    assert "imu_rpy_deg" not in told.notes
    guessed = replayed(sim, vehicle="car")
    assert f"imu_rpy_deg: {list(mounting)}" in guessed.notes
    assert np.abs(guessed.error[-1, 6:]).max() < 1.5


def test_a_mounting_that_gravity_contradicts_is_named():
    found = replayed(drive(20, imu_rpy_deg=(180, 0, 0)), vehicle="car", imu_rpy_deg=(0, 0, 0))
    assert "gravity suggests [180.0, 0.0, 0.0]" in found.notes


@pytest.mark.parametrize("yaw", [90.0, -90.0])
def test_an_upright_imu_that_faces_sideways_is_found_out(yaw):
    found = replayed(drive(150, imu_rpy_deg=(0, 0, yaw)), vehicle="car")
    assert f"imu_rpy_deg: [0.0, 0.0, {yaw}]" in found.notes
    assert found.worst(start=120) < 1.0


def test_small_mounting_angles_are_estimated():
    found = replayed(drive(200, imu_rpy_deg=(0.0, 3.0, -4.0)), vehicle="car")
    assert found.status.estimated["imu_rpy_deg"].value[1:] == pytest.approx((3, -4), abs=0.4)


def test_mounting_and_lever_arm_come_from_static_transforms():
    where = {"imu_position": (0.5, 0.0, 0.3), "antenna_position": (-0.4, 0.2, 1.0)}
    sim = drive(40, imu_rpy_deg=(180, 0, 0), **where)
    transforms = (
        StaticTransform("base_link", "plate", (0.5, 0.0, 0.0), (0.0, 1.0, 0.0, 0.0)),
        StaticTransform("plate", "imu_link", (0.0, 0.0, -0.3), (1.0, 0.0, 0.0, 0.0)),
        StaticTransform("base_link", "gps_link", (-0.4, 0.2, 1.0), (1.0, 0.0, 0.0, 0.0)),
    )
    by_transforms = replayed(sim, replace(sim.recording, static_transforms=transforms))
    by_settings = replayed(sim, imu_rpy_deg=(180, 0, 0), **where)
    assert by_transforms.error == pytest.approx(by_settings.error, abs=1e-4)


def test_base_link_stays_put_while_turning_on_the_spot():
    spin = scripted(60, rpy=lambda t: (0, 0, 1.0 + 0.8 * ease_integral(t, 10, 12)))
    where = {"antenna_position": (0.5, 0.0, 0.4), "imu_position": (-0.2, 0.1, 0.0)}
    found = replayed(simulate(spin, gnss_noise=0.01, **where), vehicle="car", **where)
    assert found.worst(start=20) < 0.04
    assert np.abs(found.error[found.t > 20, 3:5]).max() < 0.06


def test_rest_holds_the_position_and_learns_the_gyro_bias_through_an_outage():
    sim = simulate(bench.rest(120), outages=[(20, 121)])
    found = replayed(sim)
    assert found.worst(start=20) < 0.5
    true_bias = sim.imu_errors.bias(np.array([119.0]))[0, :3]
    assert found.track.values[-1, 18:21] == pytest.approx(true_bias, abs=2e-4)
    assert replayed(sim, use_rest_updates=False).distance[-1] > 5


@pytest.mark.parametrize("vehicle", ["car", "multirotor", "free"])
@pytest.mark.parametrize("speed", [0.3, 15.0])
def test_a_steady_cruise_is_not_taken_for_rest(vehicle, speed):
    sim = simulate(straight(30, lambda t: speed * t, 120), outages=[(50, 110)])
    found = replayed(sim, vehicle=vehicle)
    assert "rest" not in found.status.aids
    assert found.error[found.row(109), :2] == pytest.approx(
        [0, 0], abs=3 * found.std[found.row(109), :2].max()
    )


def test_a_drifting_hover_is_not_taken_for_rest():
    def sway(t):
        return 0.4 * np.sin(0.3 * t) * ease(t, 0, 5), 0, 20

    found = replayed(simulate(scripted(90, sway), vibration=1.5), vehicle="multirotor")
    assert "rest" not in found.status.aids


def test_nothing_is_estimated_before_the_first_fix():
    navigator = Navigator(FusionSettings())
    assert navigator.add_imu(10**18, (0, 0, 0), (0, 0, 9.8)) is None
    assert navigator.status().mode == "waiting"
