"""Identification and ranking against simulated processes."""

import sys

import numpy as np
import pytest
from desk import curve_of, fit_terms, markov

from imu_cal_nav.noise.allan.terms import K
from imu_cal_nav.noise.models.identification import CORRELATIONS, DENOISERS, from_autocorrelation
from imu_cal_nav.noise.models.ranking import drift_variance, rank_processes
from imu_cal_nav.noise.models.synthesis import simulate_axis
from imu_cal_nav.profile.noise import PROCESS_PARAMETERS, AxisNoise, ProcessSpec


def fit_of(axis, count=150_000, dt=0.2):
    return fit_terms(curve_of(simulate_axis(axis, count, dt, np.random.default_rng(1)), dt))


@pytest.mark.parametrize("denoiser", DENOISERS)
@pytest.mark.parametrize("kind", CORRELATIONS)
def test_the_autocorrelation_gives_sigma_and_time_under_white_noise(kind, denoiser):
    axis = AxisNoise(white=6.0, processes=markov(2.0, 60.0, kind))
    series = simulate_axis(axis, 200_000, 1.0, np.random.default_rng(2))
    denoised = DENOISERS[denoiser](series)
    assert denoised.var() < 0.25 * series.var()
    found = from_autocorrelation(denoised, 1.0, kind)
    assert found.parameters == pytest.approx({"sigma": 2.0, "tau": 60.0}, rel=0.1)


@pytest.mark.parametrize(
    "processes",
    [
        (ProcessSpec("random_walk", {"K": 0.05}),),
        markov(1.0, 30.0),
        markov(4.0, 30.0, "gauss_markov_2"),
        (*markov(1.0, 8.0), ProcessSpec("random_walk", {"K": 0.05})),
    ],
)
def test_the_process_that_made_the_data_ranks_first(processes):
    ranked = rank_processes(fit_of(AxisNoise(white=0.5, processes=processes)))
    assert [spec.kind for spec in ranked[0].processes] == [spec.kind for spec in processes]
    for found, true in zip(ranked[0].processes, processes, strict=True):
        assert found.parameters == pytest.approx(true.parameters, rel=0.3)


def test_every_kind_and_method_competes_and_the_best_follows_the_curve():
    fit = fit_of(AxisNoise(white=0.5, bias_instability=0.3, random_walk=0.01, ramp=1e-3))
    ranked = rank_processes(fit)
    assert {spec.kind for item in ranked for spec in item.processes} == set(PROCESS_PARAMETERS)
    assert {item.method for item in ranked} >= {
        *("least squares", "Yule-Walker", "Burg"),
        *("autocorrelation, low-pass", "autocorrelation, wavelet"),
    }
    tau = fit.curve.tau[fit.curve.tau < 1000]
    stored = fit.fast_variance(tau) + drift_variance(ranked[0].processes, tau)
    assert np.sqrt(stored / fit.curve.variance[: len(tau)]) == pytest.approx(1, abs=0.25)
    assert ranked[0].states <= 4


def test_unseen_drift_is_stored_at_its_bound():
    fit = fit_of(AxisNoise(white=0.5), count=5000)
    (walk,) = rank_processes(fit)[0].processes
    assert walk == ProcessSpec("random_walk", {"K": fit.intervals[K, 1]})
    assert fit.terms[K] == 0 < fit.intervals[K, 1]


def test_ranking_does_without_pywavelets(monkeypatch):
    monkeypatch.setitem(sys.modules, "pywt", None)
    ranked = rank_processes(fit_of(AxisNoise(white=0.5, processes=markov(1.0, 30.0)), 30_000))
    methods = {item.method for item in ranked}
    assert "autocorrelation, low-pass" in methods
    assert "autocorrelation, wavelet" not in methods


def test_a_floor_that_outlasts_the_recording_is_continued():
    fit = fit_of(AxisNoise(white=0.5, bias_instability=0.1), count=5000)
    best = rank_processes(fit)[0]
    assert best.method.endswith("continued")
    assert best.processes[-1].kind == "random_walk"
    walk = drift_variance(best.processes[-1:], np.array([fit.curve.duration]))
    assert np.sqrt(walk) == pytest.approx(0.664 * 0.1, rel=0.5)  # it meets the true floor there
