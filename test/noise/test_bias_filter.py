"""The bias filter against the Riccati equation, and in motion that looks like rest."""

import math
from dataclasses import replace

import numpy as np
import pytest
from desk import at_rest, markov, recording_of
from scipy.linalg import solve_discrete_are
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.samples import ScalarSeries, concatenate
from imu_cal_nav.geometry.wgs84 import EARTH_RATE, STANDARD_GRAVITY, normal_gravity
from imu_cal_nav.noise.bias.filter import BiasFilter, markov_equivalent
from imu_cal_nav.noise.bias.layout import AT_REST, TURNING, VETOED
from imu_cal_nav.noise.bias.settings import BiasSettings
from imu_cal_nav.profile.datasheet import noise_from_datasheet
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AxisNoise, NoiseModel, ProcessSpec
from imu_cal_nav.simulation.presets import PRESETS

CONSUMER = PRESETS["consumer"]
BIAS = np.array([0.004, -0.006, 0.003])
# Unsal and Demirbas, Table III.
TABLE = noise_from_datasheet(
    {
        "white": "0.0015 deg/s/sqrt(Hz)",
        "bias_instability": "0.005 deg/s",
        "correlation_time": "15 s",
    },
    {"white": "0.00027 g/sqrt(Hz)", "bias_instability": "0.5 mg", "correlation_time": "1 s"},
)


def consumer(seconds, rate=100.0, seed=0):
    model = CONSUMER.noise[0]
    imu = at_rest(seconds, rate, model.gyro[0], model.accel[0], seed)
    imu.gyro[:] += BIAS
    return imu


def riccati_variance(axis, dt):
    kept, noise = math.exp(-dt / axis.correlation_time), axis.white**2 / dt
    drive = axis.bias_instability**2 * (1 - kept**2)
    prior = solve_discrete_are([[kept]], [[1.0]], [[drive / noise]], [[1.0]])[0, 0] * noise
    return prior * noise / (prior + noise)


def test_the_error_reaches_the_riccati_value():
    gyro, accel, lat, yaw = TABLE.gyro[0], TABLE.accel[0], math.radians(50), math.radians(70)
    drift = at_rest(3000, 100, replace(gyro, white=0.0), replace(accel, white=0.0), seed=1)
    white = at_rest(3000, 100, AxisNoise(white=gyro.white), AxisNoise(white=accel.white), seed=2)
    truth = np.hstack([drift.gyro + BIAS, drift.accel - (0, 0, STANDARD_GRAVITY)])
    to_body = Rotation.from_euler("ZYX", [yaw, 0.2, -0.4]).inv()
    imu = replace(
        white,
        gyro=white.gyro
        + truth[:, :3]
        + to_body.apply([0, math.cos(lat), math.sin(lat)]) * EARTH_RATE,
        accel=white.accel - (0, 0, STANDARD_GRAVITY) + truth[:, 3:] + to_body.apply([0, 0, 9.81]),
    )
    settings = BiasSettings(latitude_deg=50, yaw_deg=70, gravity=9.81)
    rows = BiasFilter(settings, Profile(noise=(TABLE,))).add_series(imu)[30_000:]
    expected = np.sqrt(np.repeat([riccati_variance(gyro, 0.01), riccati_variance(accel, 0.01)], 3))
    errors = np.sqrt(np.mean((rows[:, :6] - truth[30_000:]) ** 2, axis=0))
    assert errors == pytest.approx(expected, rel=0.04)
    assert np.median(rows[:, 6:9], axis=0) == pytest.approx(expected[:3], rel=0.02)


def test_tilt_is_not_learnt_and_its_variance_says_so():
    imu = consumer(30)
    imu.accel[:] += np.array([0.5, -0.3, 0.0]) * 0.2 + (0, 0, 0.05)
    rows = BiasFilter(BiasSettings(gravity=STANDARD_GRAVITY), CONSUMER).add_series(imu)
    assert rows[-1, 3:6] == pytest.approx([0, 0, 0.05], abs=0.01)
    assert rows[-1, 9] > 0.07 > 0.035 > rows[-1, 11]


def test_poses_reveal_the_accelerometers_bias():
    imu, bias = consumer(60), np.array([0.08, -0.05, 0.1])
    ups = np.repeat(np.vstack([np.eye(3), -np.eye(3)]), 1000, axis=0)
    imu.accel[:] += bias + STANDARD_GRAVITY * (ups - (0, 0, 1))
    rows = BiasFilter(BiasSettings(gravity=STANDARD_GRAVITY)).add_series(imu)
    assert rows[-1, 3:6] == pytest.approx(bias, abs=0.005)


def test_the_earth_rate_is_not_learnt():
    fine, lat = AxisNoise(white=1e-6, random_walk=1e-9), math.radians(60)
    imu = at_rest(100, 50, fine)
    imu.gyro[:] += EARTH_RATE * np.array([0, math.cos(lat), math.sin(lat)])
    imu.accel[:, 2] += normal_gravity(lat, 0) - STANDARD_GRAVITY
    profile = Profile(noise=(NoiseModel((fine,) * 3, CONSUMER.noise[0].accel),))
    last = BiasFilter(BiasSettings(latitude_deg=60), profile).add_series(imu)[-1]
    assert abs(last[2]) < 5e-7
    assert abs(last[1]) < 2 * last[7] < 6e-5  # the heading is unknown, and the sigma says so
    assert abs(last[5]) < 1e-3


@pytest.mark.parametrize("profile", [CONSUMER, Profile(noise=(TABLE,)), None])
@pytest.mark.parametrize(("rate", "onset"), [(0.3, 0), (-0.003, 0), (0.005, 0), (0.01, 20)])
def test_a_slow_steady_turn_is_never_learnt(profile, rate, onset):
    imu = consumer(1300, 50)
    if profile and profile is not CONSUMER:
        imu = at_rest(1300, 50, TABLE.gyro[0], TABLE.accel[0])
        imu.gyro[:] += BIAS
    t = imu.seconds()
    imu.gyro[:, 2] += rate * np.clip((t - 60) / (onset + 1e-9), 0, 1) * (t < 1260)
    imu.accel[30_000:30_050] += 1.0  # a jolt on the way must not reopen the question
    rows = BiasFilter(profile=profile).add_series(imu)
    assert np.abs(rows[t > 10, 2] - BIAS[2]).max() < 6e-4
    assert not np.any(rows[(t > 70) & (t < 1260), -1] == AT_REST)
    assert np.all(rows[t > 1270, -1] == AT_REST)


def test_a_turn_from_the_start_is_refused_until_the_user_vouches_for_rest():
    imu, estimator = consumer(40), BiasFilter()
    imu.gyro[:, 2] += 0.03
    rows = estimator.add_series(imu[:2000])
    assert (rows[-1, -1], np.abs(rows[:, :3]).max()) == (TURNING, 0)
    assert "0.033 rad/s about the vertical" in estimator.complaint()
    estimator.relearn()
    assert estimator.add_series(imu[2000:])[-1, :3] == pytest.approx(
        BIAS + np.array([0, 0, 0.03]), abs=2e-4
    )
    assert estimator.complaint() == ""


def test_large_biases_on_every_axis_are_learnt():
    imu = consumer(20)
    imu.gyro[:] += 10 * BIAS
    assert BiasFilter().add_series(imu)[-1, :3] == pytest.approx(11 * BIAS, abs=2e-4)


@pytest.mark.parametrize("start", [0, 20])
def test_a_slow_tilt_is_not_learnt(start):
    imu = consumer(80)
    angle = 0.01 * np.maximum(imu.seconds() - start, 0)
    imu.gyro[:, 0] += 0.01 * (angle > 0)
    imu.accel[:, 1:] += STANDARD_GRAVITY * np.column_stack([np.sin(angle), np.cos(angle) - 1])
    rows = BiasFilter(profile=CONSUMER).add_series(imu)
    assert rows[-1, 0] == pytest.approx(BIAS[0] if start else 0, abs=2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_warm_up_is_followed(seed):
    imu = consumer(900, 50, seed)
    imu.gyro[:] += 0.004 * (1 - np.exp(-imu.seconds() / 200))[:, None]
    rows = BiasFilter(profile=CONSUMER).add_series(imu)
    # The filter may lag until its 2 s trend shows it: 5.5·N / √4 = 4e-4, a tenth of this drift.
    assert rows[-1, :3] == pytest.approx(imu.gyro[-2000:].mean(axis=0), abs=4e-4)
    assert np.mean(rows[:, -1] == AT_REST) > 0.8


def test_in_motion_the_markov_part_decays_and_the_offset_stays():
    imu = at_rest(400, 50, TABLE.gyro[0], TABLE.accel[0])
    imu.gyro[:] += BIAS
    imu.accel[15_000:] += np.random.default_rng(0).normal(0, 1, (5000, 3))
    settings = BiasSettings(latitude_deg=0, yaw_deg=0)
    rows = BiasFilter(settings, Profile(noise=(TABLE,))).add_series(imu)
    sigma = TABLE.gyro[0].bias_instability
    assert rows[-1, [0, 2]] == pytest.approx(BIAS[[0, 2]], abs=sigma)
    assert rows[14_999, 6] < 0.4 * sigma < sigma < rows[-1, 6] < 1.1 * sigma


def test_an_idling_engine_is_still_rest():
    imu, rng = consumer(60), np.random.default_rng(3)
    imu.gyro[:] += rng.normal(0, 0.008, imu.gyro.shape)
    imu.accel[:] += 0.15 * np.sin(2 * np.pi * 27 * imu.seconds())[:, None]
    rows = BiasFilter(profile=CONSUMER).add_series(imu)
    assert np.mean(rows[:, -1] == AT_REST) > 0.95
    assert np.all(np.abs(rows[-1, :3] - BIAS) < 3 * rows[-1, 6:9])


def test_wheels_veto_a_turn_that_the_imu_cannot_tell_from_bias():
    imu = consumer(40)
    imu.gyro[:2000, 2] += 0.005
    wheels = ScalarSeries(imu.stamp_ns[::10], np.repeat([0.2, 0.0], 200), np.zeros(400))
    chunks = list(BiasFilter().replay(replace(recording_of(imu, 999), wheel_speed=wheels)))
    rows, unbiased = np.vstack([rows for _, rows in chunks]), concatenate([c for c, _ in chunks])
    assert np.all(rows[:2000, -1] == VETOED)
    assert unbiased.gyro[-1000:].mean(axis=0) == pytest.approx(0, abs=2e-4)


def test_bad_stamps_and_values_do_no_harm():
    imu = consumer(60)
    imu.stamp_ns[:] = np.repeat(imu.stamp_ns[::4], 4)
    imu.stamp_ns[2000:] += 10**17
    imu.gyro[1000, 0], imu.accel[1500, 2] = np.nan, np.inf
    rows = BiasFilter(profile=CONSUMER).add_series(imu)
    assert rows[[1999, -1], :3] == pytest.approx(np.tile(BIAS, (2, 1)), abs=3e-4)
    assert rows[2001, 6] > rows[1999, 6]


def test_a_looping_bag_starts_afresh():
    imu, estimator = consumer(10), BiasFilter()
    first, second = estimator.add_series(imu), estimator.add_series(imu)
    assert second[-1] == pytest.approx(first[-1])
    assert not second[0, :6].any()


def test_acceleration_in_g_is_named():
    imu, estimator = consumer(15), BiasFilter()
    estimator.add_series(replace(imu, accel=imu.accel / STANDARD_GRAVITY))
    assert "reads a steady 1," in estimator.complaint()


def test_any_process_has_a_markov_equivalent():
    walk, constant = (
        ProcessSpec("random_walk", {"K": 2}),
        ProcessSpec("random_constant", {"sigma": 5}),
    )
    axis = AxisNoise(processes=(*markov(3.0, 40.0, "gauss_markov_2"), walk, constant))
    assert markov_equivalent(axis) == pytest.approx((9, 40, 4, 25))


def test_a_rest_of_three_seconds_is_worth_something():
    imu = consumer(10)
    imu.gyro[300:, 2] += 0.2
    rows = BiasFilter(profile=CONSUMER).add_series(imu)
    assert rows[-1, :3] == pytest.approx(BIAS, abs=5e-4)
