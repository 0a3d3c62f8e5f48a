"""Over seeded runs, errors divided by the claimed deviations have a spread near one."""

from dataclasses import replace

import numpy as np
import pytest
from fusing import drive, replayed, simulate

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.navigation.inertial.bias_model import build_bias_model
from imu_cal_nav.navigation.inertial.states import MAX_BIAS_STATES
from imu_cal_nav.navigation.model import build_model
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AxisNoise, NoiseModel, ProcessSpec
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.presets import PRESETS

OUTAGE = [(75, 100)]


def normalised_spread(results):
    return np.sqrt(
        np.mean(np.vstack([(r.error / r.std)[r.mode > 0] for r in results]) ** 2, axis=0)
    )


@pytest.mark.parametrize("vehicle", ["car", "multirotor", "plane"])
@pytest.mark.parametrize("informed", [True, False])
def test_errors_match_the_covariance(vehicle, informed):
    results = []
    for seed in range(12):
        journey = getattr(vehicles, vehicle)(110, seed)
        sim = simulate(journey, seed, OUTAGE, imu_rate=25.0)
        settings = {"profile": sim.profile} if informed else {"vehicle": vehicle}
        results.append(replayed(sim, **settings))
    spread = normalised_spread(results)
    assert 0.4 < spread[:6].min() <= spread[:6].max() < 1.35
    assert spread[6:].max() < 1.35
    assert sum(result.status.resets for result in results) == 0


def test_bench_noise_on_a_vibrating_vehicle_stays_consistent():
    sims = [drive(110, seed, outages=OUTAGE, vibration=2.0, gnss_noise=0.02) for seed in range(6)]
    assert normalised_spread([replayed(sim, profile=sim.profile) for sim in sims]).max() < 1.5
    rigid = [replayed(sim, profile=sim.profile, adapt_noise=False) for sim in sims]
    assert normalised_spread(rigid).max() > 2


def profile_with(*processes, temperature=None, white=1e-4, quantisation=0.0):
    gyro = AxisNoise(white=white, quantisation=quantisation, processes=processes)
    accel = AxisNoise(white=1e-3)
    return Profile(noise=(NoiseModel((gyro,) * 3, (accel,) * 3, temperature),))


PROCESSES = {
    "random_constant": ({"sigma": 1e-3}, 0),
    "random_walk": ({"K": 3e-4}, 0),
    "gauss_markov": ({"sigma": 2e-3, "tau": 20.0}, 1),
    "gauss_markov_2": ({"sigma": 2e-3, "tau": 20.0}, 2),
    "autoregressive": ({"coefficients": (1.5, -0.56), "sigma": 3e-4, "step": 1.0}, 2),
    "combined": ({"B": 2e-3, "beta": 0.1, "K": 1e-4, "R": 1e-6, "omega0": 0.01}, 4),
}


@pytest.mark.parametrize("kind", PROCESSES)
def test_each_noise_process_sets_its_states_and_keeps_the_filter_consistent(kind):
    parameters, states = PROCESSES[kind]
    profile, settings = profile_with(ProcessSpec(kind, parameters)), FusionSettings()
    assert build_model(settings, profile, ()).constants[0]["layout"]["bias_states"] == 3 * states
    sims = [drive(110, seed, outages=OUTAGE, imu=profile, imu_rate=20.0) for seed in range(8)]
    spread = normalised_spread([replayed(sim, profile=profile, adapt_noise=False) for sim in sims])
    assert 0.5 < spread[3:5].min() <= spread.max() < 1.5


def test_too_many_process_states_are_refused():
    many = profile_with(*[ProcessSpec("gauss_markov_2", {"sigma": 1.0, "tau": 5.0})] * 16)
    with pytest.raises(InputError, match=str(MAX_BIAS_STATES)):
        build_bias_model(many.noise)


def test_the_noise_model_nearest_the_temperature_is_used():
    cold, hot = profile_with(temperature=0.0), profile_with(temperature=60.0, white=3e-3)
    both, sim = Profile(noise=cold.noise + hot.noise), drive(100, outages=OUTAGE)
    for temperature, alone in ((10.0, cold), (45.0, hot)):
        imu = sim.recording.imu()
        imu = replace(imu, temperature=np.full(len(imu), temperature))
        recording = replace(sim.recording, imu_chunks=(imu,).__iter__)
        assert replayed(sim, recording, both).std == pytest.approx(replayed(sim, profile=alone).std)


def test_quantisation_adds_to_velocity_but_does_not_make_angles_walk():
    sim = drive(100, outages=[(60, 101)])
    plain, coarse = (
        replayed(sim, profile=profile_with(quantisation=size), adapt_noise=False).std[-1]
        for size in (0.0, 1e-3)
    )
    as_white = profile_with(white=1e-3 * np.sqrt(2 * 50))
    assert coarse[3] > 1.01 * plain[3]
    assert coarse[6] < 0.3 * replayed(sim, profile=as_white, adapt_noise=False).std[-1, 6]


def test_a_better_imu_coasts_further():
    def drift(name):
        sims = [
            drive(200, seed, outages=[(140, 201)], imu=name, imu_rate=25.0) for seed in range(3)
        ]
        return np.mean([replayed(sim, profile=PRESETS[name]).distance[-1] for sim in sims])

    assert drift("hg1700") < drift("consumer") / 3
