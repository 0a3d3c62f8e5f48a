"""The sensor model: its inverse, its per-sample form and its covariances."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imu_cal_nav.core.samples import ImuSeries
from imu_cal_nav.profile.calibration import Calibration, SampleCorrector, TemperatureTerms, Triad
from imu_cal_nav.profile.covariance import RateMeter, TriadCovariance
from imu_cal_nav.profile.noise import AxisNoise


def random_case(seed):
    rng = np.random.default_rng(seed)

    def triad():
        bias, scale = (rng.normal(0, 1e-6, (rng.integers(4), 3)) for _ in range(2))
        terms = TemperatureTerms(20.0, (0.0, 50.0), bias, scale) if rng.random() < 0.8 else None
        matrix = rng.choice([1, 400]) * (np.eye(3) + rng.normal(0, 0.05, (3, 3)))
        return Triad(matrix, rng.normal(size=3), temperature=terms)

    gyro = replace(triad(), g_sensitivity=rng.normal(0, 1e-3, (3, 3)))
    calibration = Calibration(*(t if rng.random() < 0.8 else None for t in (triad(), gyro)))
    values = rng.normal(0, 5, (2, 10, 3))
    return calibration, ImuSeries(np.arange(10), *values, rng.uniform(-30, 80, 10))


def test_the_model_by_hand():
    terms = TemperatureTerms(
        20, (0, 40), np.array([[0.1, 0, 0], [0.01, 0, 0]]), np.full((1, 3), 0.01)
    )
    gyro = Triad(np.diag([2.0, 1, 1]), np.array([1.0, 0, 0]), np.eye(3) / 2, terms)
    one = np.tile([1.0, 0, 0], (4, 1))
    raw = Calibration(gyro=gyro).distort(
        ImuSeries(np.arange(4), 3 * one, 4 * one, np.array([30, 40, 90, np.nan]))
    )
    at_30, at_40 = 1.1 * 6 + 1 + 1 + 1 + 2, 1.2 * 6 + 1 + 2 + 4 + 2
    assert raw.gyro[:, 0] == pytest.approx([at_30, at_40, at_40, 6 + 1 + 2])


@given(st.integers(0, 10_000))
def test_correct_inverts_distort(seed):
    calibration, true = random_case(seed)
    back = calibration.correct(calibration.distort(true))
    assert back.gyro == pytest.approx(true.gyro) and back.accel == pytest.approx(true.accel)


@given(st.integers(0, 10_000), st.booleans())
def test_one_sample_at_a_time_gives_the_same(seed, with_temperature):
    calibration, raw = random_case(seed)
    expected = calibration.correct(raw if with_temperature else replace(raw, temperature=None))
    corrector = SampleCorrector(calibration)
    for i in range(len(raw)):
        if with_temperature:
            corrector.set_temperature(raw.temperature[i])
        gyro, accel = corrector.correct(raw.gyro[i], raw.accel[i])
        assert gyro == pytest.approx(expected.gyro[i]) and accel == pytest.approx(expected.accel[i])


def test_covariance_comes_from_the_noise_or_is_the_drivers_in_si():
    covariance = TriadCovariance(Triad(100 * np.eye(3)))
    given_in_counts, absent = tuple(4.0 * np.eye(3).ravel()), (-1.0,) + (0.0,) * 8
    assert covariance.of(given_in_counts) == pytest.approx(4e-4 * np.eye(3).ravel())
    covariance.set_noise([AxisNoise(white=0.01, quantisation=0.001)] * 3, 200.0)
    assert covariance.of(given_in_counts) == pytest.approx((0.02 + 0.08) * np.eye(3).ravel())
    assert covariance.of(absent) == absent


def test_the_rate_is_measured_and_a_clock_step_does_not_show():
    meter, index, seen = RateMeter(), 0, []
    assert meter.rate(50.0) == 50
    while index < 3000:
        index += meter.measure(index * 5_000_000 + (index > 1000) * 10**12)
        seen.append(meter.rate(50.0))
    assert seen[1:] == pytest.approx([200] * (len(seen) - 1))
