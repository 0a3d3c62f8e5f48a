"""One hypothesis stands for every heading while a vehicle is parked."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fusing import YAW, between, play_live, replayed, shifted, simulate

from imu_cal_nav.navigation import model
from imu_cal_nav.navigation.memory import NOW
from imu_cal_nav.navigation.navigator import Navigator
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.motion import scripted

PARKED_S = 120
ANTENNA = {"antenna_position": (1.2, -0.5, 1.0), "imu_position": (0.0, 0.0, 0.0)}


def drive_off(seed, **sensors):
    motion = vehicles.car(PARKED_S + 40, seed, rest_s=PARKED_S)
    return simulate(motion, seed, **ANTENNA, **sensors)


def parked(yaw=2.0):
    return simulate(scripted(40, rpy=lambda t: (0, 0, yaw)), 1, gnss_noise=0.02, **ANTENNA)


def hypotheses(navigator):
    return navigator._memory.moments[NOW]["summary"]["count"]


def test_one_filter_runs_and_the_output_still_spans_every_heading():
    sim, navigator = parked(), Navigator(FusionSettings(vehicle="car", **ANTENNA))
    play_live(navigator, sim.recording.imu(), sim.recording.fixes, sim.recording.gnss_velocity)
    assert hypotheses(navigator) == 1
    found = replayed(sim, vehicle="car", **ANTENNA)
    assert found.mode[-1] == 0 and found.std[-1, YAW] > 90
    assert 1.5 < found.distance[-1] < 2 * np.hypot(*found.std[-1, :2])


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(
    "sensors",
    [{"gnss_noise": 0.02}, {"gnss_noise": 1.5, "gnss_correlation": 60.0}],
    ids=["rtk", "wandering"],
)
def test_driving_off_goes_as_if_every_heading_had_run(seed, sensors, monkeypatch):
    sim = drive_off(seed, **sensors)
    folded = replayed(sim, vehicle="car", **ANTENNA)
    monkeypatch.setattr(model, "_NORTH_SEEKING_BIAS", math.inf)
    whole = replayed(sim, vehicle="car", **ANTENNA)
    found = [run.t[run.mode > 0][0] for run in (folded, whole)]
    assert found[0] == pytest.approx(found[1], abs=0.5)
    after = folded.t > max(found)
    assert np.sqrt(np.mean(((folded.error - whole.error) / whole.std)[after] ** 2)) < 0.3
    np.testing.assert_allclose(np.median((folded.std / whole.std)[after], axis=0), 1, atol=0.05)
    assert np.abs(folded.error / folded.std)[after].max() < 4


def test_the_gyros_bias_takes_up_the_earths_rate_for_the_heading_that_wins():
    """Turned round, a gyro is 1e-4 rad/s off at this latitude."""
    turned = scripted(
        PARKED_S + 6,
        lambda t: (-0.1 * np.maximum(t - PARKED_S, 0) ** 3, 0, 0),
        lambda t: (0, 0, np.pi),
    )
    sim = simulate(turned, 1, imu="perfect", gnss_noise=0.02)
    found = replayed(sim, vehicle="car")
    assert abs(found.error[-1, YAW]) < 2
    assert np.abs(found.track.select("bias_gx", "bias_gy")[found.row(PARKED_S + 3)]).max() < 5e-5


def test_a_heading_that_comes_late_is_taken():
    sim, navigator = parked(), Navigator(FusionSettings(vehicle="car", **ANTENNA))
    imu, fixes = sim.recording.imu(), sim.recording.fixes
    play_live(navigator, imu[between(imu, 0, 30)], fixes)
    assert hypotheses(navigator) == 1
    navigator.hint_heading(2.0, 0.05)
    track = play_live(navigator, imu[between(imu, 30, 40)], fixes[between(fixes, 30, 40)])
    assert track.column("yaw")[-1] == pytest.approx(math.degrees(2.0), abs=3)
    assert navigator.status().mode == "aided"


def test_a_dispute_over_the_fixes_does_not_choose_a_heading():
    sim = drive_off(4, gnss_noise=0.02)
    fixes = sim.recording.fixes
    recording = replace(sim.recording, fixes=shifted(fixes, between(fixes, 40, 80), east=5.0))
    found = replayed(sim, recording, vehicle="car", **ANTENNA)
    assert found.std[found.t < PARKED_S, YAW].min() > 60
    assert abs(found.error[-1, YAW]) < 2 and found.distance[-1] < 0.2
