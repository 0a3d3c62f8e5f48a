"""Each process against its closed forms and against its own simulation."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imu_cal_nav.noise.models.autoregressive import (
    METHODS,
    autocovariance,
    fit_autoregressive,
    model_autocovariance,
)
from imu_cal_nav.noise.models.processes import bias_processes, build_process
from imu_cal_nav.profile.noise import AxisNoise, ProcessSpec


def process(kind, **parameters):
    return build_process(ProcessSpec(kind, parameters))


def covariance_at(model, lag):
    return model.output @ model.discrete(lag)[0] @ model.initial_covariance() @ model.output


EXAMPLES = {
    "random_walk": {"K": 2e-5},
    "gauss_markov": {"sigma": 1e-4, "tau": 5.0},
    "gauss_markov_2": {"sigma": 1e-4, "tau": 5.0},
    "autoregressive": {"coefficients": (1.1, -0.3, 0.1), "sigma": 1e-4, "step": 2.0},
    "combined": {"B": 1e-4, "beta": 0.3, "K": 1e-5, "R": 1e-5, "omega0": 0.1},
}


@pytest.mark.parametrize("kind", EXAMPLES)
def test_a_simulation_has_the_allan_curve_that_the_process_claims(kind):
    model, dt = process(kind, **EXAMPLES[kind]), 0.1
    series = model.simulate(400_000, dt, np.random.default_rng(1))
    for size in (10, 50, 200):
        means = series.reshape(-1, size).mean(axis=1)
        measured = np.mean(np.diff(means) ** 2) / 2
        assert measured == pytest.approx(model.allan_variance(size * dt), rel=0.12)


@given(st.sampled_from(list(EXAMPLES)), st.floats(-4, 6), st.floats(-4, 6))
def test_two_steps_equal_one_of_their_sum(kind, first, second):
    model = process(kind, **EXAMPLES[kind])
    (phi_1, q_1), (phi_2, q_2) = model.discrete(10**first), model.discrete(10**second)
    phi, q = model.discrete(10**first + 10**second)
    np.testing.assert_allclose(phi, phi_2 @ phi_1, atol=1e-8)
    np.testing.assert_allclose(q, phi_2 @ q_1 @ phi_2.T + q_2, atol=1e-7 * np.abs(q).max())
    assert np.linalg.eigvalsh(q).min() > -1e-9 * np.abs(q).max()


def test_a_random_constant_never_moves():
    model = process("random_constant", sigma=0.5)
    draws = np.array([model.simulate(3, 1.0, np.random.default_rng(seed)) for seed in range(400)])
    assert np.ptp(draws, axis=1).max() == 0
    assert draws[:, 0].std() == pytest.approx(0.5, rel=0.1)
    assert model.allan_variance(10.0) == 0


def test_closed_forms():
    phi, q = process("gauss_markov", sigma=3.0, tau=60.0).discrete(0.01)
    assert phi[0, 0] == pytest.approx(math.exp(-0.01 / 60), rel=1e-12)
    assert q[0, 0] == pytest.approx(9 * (1 - math.exp(-0.02 / 60)), rel=1e-9)
    assert process("random_walk", K=2.0).allan_variance([3.0, 3e4]) == pytest.approx([4.0, 4e4])
    second = process("gauss_markov_2", sigma=2.0, tau=7.0)
    assert covariance_at(second, 7.0) == pytest.approx(4 / math.e)
    assert second.discrete(0.0)[1] == pytest.approx(np.zeros((2, 2)))


def test_the_combined_model_has_han_and_wangs_spectrum():
    B, beta, K, R, omega0 = 2.7e-6, 3.97, 4.1e-7, 2e-8, 0.01
    model = process("combined", B=B, beta=beta, K=K, R=R, omega0=omega0)
    assert model.order == 4
    for s in 1j * np.logspace(-4, 2, 13):
        response = model.output @ np.linalg.inv(s * np.eye(4) - model.dynamics)
        gains = [K / s, beta * B / (s + beta), R / (s**2 + math.sqrt(2) * omega0 * s + omega0**2)]
        spectrum = (response @ model.diffusion @ response.conj()).real
        assert spectrum / np.sum(np.abs(gains) ** 2) == pytest.approx(1)


@pytest.mark.parametrize(
    "coefficients",
    [(0.9,), (-0.5,), (0.5, 0.3), (1.2, -0.5), (1.6, -0.64), (0.5, 0.2, 0.2), (0.9, 0.0)],
)
def test_an_autoregression_keeps_its_autocovariance_at_whole_steps(coefficients):
    model = process("autoregressive", coefficients=coefficients, sigma=2.0, step=5.0)
    expected = 4 * model_autocovariance(coefficients)
    found = [covariance_at(model, 5.0 * lag) for lag in range(len(expected))]
    assert found == pytest.approx(expected, rel=2e-3)


@given(st.lists(st.floats(-0.99, 0.99), min_size=1, max_size=5))
def test_any_stationary_autoregression_is_sane_between_its_steps(reflections):
    coefficients = np.zeros(0)
    for reflection in reflections:
        coefficients = np.append(coefficients - reflection * coefficients[::-1], reflection)
    model = process("autoregressive", coefficients=tuple(coefficients), sigma=1.0, step=10.0)
    phi, q = model.discrete(0.1)
    start = model.initial_covariance()
    assert covariance_at(model, 0.0) == pytest.approx(model_autocovariance(coefficients)[0])
    np.testing.assert_allclose(phi @ start @ phi.T + q, start, atol=1e-8 * start.max())
    assert np.linalg.eigvalsh(q).min() > -1e-9 * start.max()


@pytest.mark.parametrize("method", METHODS)
def test_each_estimator_finds_the_order_and_the_coefficients(method):
    from scipy.signal import lfilter

    series = 5 + lfilter([0.3], [1, -1.2, 0.5], np.random.default_rng(2).standard_normal(20_000))
    coefficients, sigma = fit_autoregressive(series, method, max_order=6)
    assert coefficients == pytest.approx([1.2, -0.5], abs=0.02)
    assert sigma == pytest.approx(0.3, rel=0.02)
    assert autocovariance(series, 2) == pytest.approx(
        0.09 * model_autocovariance([1.2, -0.5]), rel=0.1
    )


def test_allan_terms_become_two_states_unless_processes_are_stated():
    axis = AxisNoise(bias_instability=2.0, correlation_time=50.0, random_walk=0.1)
    markov, walk = bias_processes(axis)
    assert covariance_at(markov, 50.0) == pytest.approx(4 / math.e)
    assert walk.discrete(100.0)[1][0, 0] == pytest.approx(1.0)
    assert bias_processes(AxisNoise(white=1.0)) == []
    stated = AxisNoise(random_walk=0.1, processes=(ProcessSpec("random_constant", {"sigma": 3}),))
    assert [p.initial_covariance()[0, 0] for p in bias_processes(stated)] == [9]
