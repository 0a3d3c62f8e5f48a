"""Terms and intervals against simulated truth. benchmarks/allan_accuracy.py runs many more."""

from dataclasses import replace

import numpy as np
import pytest
from desk import curve_of, fit_terms, markov
from scipy.signal import butter, sosfilt

from imu_cal_nav.noise.allan.terms import B, K, N, Q, R, Shape, relative_covariance
from imu_cal_nav.noise.models.synthesis import simulate_axis
from imu_cal_nav.profile.noise import TERM_FIELDS, AxisNoise
from imu_cal_nav.simulation.presets import PRESETS

HOURS = {"hg1700": 16, "hg1900": 16, "3dm-gx2": 5, "c-migits": 6}  # as in the papers


def fit_of(axis, seconds, dt, seed=0, added=0.0):
    series = simulate_axis(axis, round(seconds / dt), dt, np.random.default_rng(seed))
    return fit_terms(curve_of(series + added, dt))


@pytest.fixture(scope="module")
def trials():
    """Rows of (truth, dominant terms, fit), two for each axis of the papers' IMUs."""
    rows = []
    for name, hours in HOURS.items():
        model = PRESETS[name].noise[0]
        for axis in (*model.gyro, *model.accel) * 2:
            fit = fit_of(axis, hours * 3600, 0.5, seed=len(rows))
            truth = np.array([getattr(axis, field) for field in TERM_FIELDS.values()])
            parts = Shape(0.5).basis(fit.curve.tau) * truth**2
            rows.append((truth, set(parts.argmax(axis=1)), fit))
    return rows


@pytest.mark.parametrize(("term", "limit"), [(Q, 0.03), (N, 0.03), (B, 0.25), (K, 0.25), (R, 0.25)])
def test_the_papers_imus_are_recovered(trials, term, limit):
    errors = [fit.terms[term] / truth[term] - 1 for truth, seen, fit in trials if term in seen]
    assert np.median(np.abs(errors)) < limit


def test_intervals_cover_the_truth_and_are_no_wider_than_they_need_be(trials):
    inside, scaled = [], []
    for truth, seen, fit in trials:
        for term in seen:
            low, high = fit.intervals[term]
            inside.append(low <= truth[term] <= high)
            scaled.append(abs(fit.terms[term] - truth[term]) / (high - low) * 2 * 1.96)
    assert np.mean(inside) > 0.91
    assert 0.4 < np.median(scaled) < 0.85  # 0.67 for a normal distribution


def test_the_curves_bands_cover_the_true_curve(trials):
    inside = []
    for truth, _, fit in trials:
        true, (low, high) = Shape(0.5).basis(fit.curve.tau) @ truth**2, fit.deviation_interval()
        inside.extend((low**2 < true) & (true < high**2))
    assert 0.92 < np.mean(inside) < 0.98


def test_absent_terms_are_seldom_invented(trials):
    invented = [fit.terms[t] > 0 for truth, _, fit in trials for t in np.flatnonzero(truth == 0)]
    assert np.mean(invented) < 0.04
    assert not any(fit.shape.sinusoids or fit.shape.low_pass for _, _, fit in trials)


@pytest.mark.parametrize("size", [10, 100, 1000])
def test_the_freedom_of_white_noise_is_nists(size):
    curve = curve_of(np.random.default_rng(0).standard_normal(10_000), 1.0)
    freedom = 2 / np.diag(relative_covariance(curve, Shape(1.0), np.eye(5)[N]))
    expected = (3 * 10_000 / (2 * size) - 2) * 4 * size**2 / (4 * size**2 + 5)
    assert freedom[curve.sizes == size] == pytest.approx(expected, rel=0.06)


def test_a_short_recording_gives_bounds_that_hold_and_shrink():
    axis = AxisNoise(white=1e-3, bias_instability=1e-5, random_walk=1e-7)
    short, longer = fit_of(axis, 60, 0.01), fit_of(axis, 1200, 0.01)
    assert short.terms == pytest.approx([0, 1e-3, 0, 0, 0], rel=0.03)
    assert short.intervals[B, 1] > longer.intervals[B, 1] > 1e-5
    assert short.intervals[K, 1] > longer.intervals[K, 1] > 1e-7


def test_a_gauss_markov_bias_gives_its_sigma_and_time():
    fit = fit_of(AxisNoise(white=2.6e-5, processes=markov(8.7e-5, 15.0)), 20_000, 0.1)
    assert fit.terms == pytest.approx([0, 2.6e-5, 8.7e-5, 0, 0], rel=0.05)
    assert fit.correlation_time() == pytest.approx(15, rel=0.12)


@pytest.mark.parametrize(("frequency", "amplitude"), [(17.3, 2e-2), (0.4, 3e-3), (0.02, 1e-3)])
def test_a_sinusoid_is_found_and_spoils_no_term(frequency, amplitude):
    wave = amplitude * np.sin(2 * np.pi * frequency * np.arange(180_000) / 50)
    fit = fit_of(AxisNoise(white=1e-3), 3600, 1 / 50, added=wave)
    (found,) = fit.shape.sinusoids
    assert found.frequency == pytest.approx(frequency, rel=2e-3)
    assert found.amplitude == pytest.approx(amplitude, abs=3 * found.amplitude_std)
    assert found.amplitude_std < 0.05 * amplitude
    assert fit.terms == pytest.approx([0, 1e-3, 0, 0, 0], rel=0.02)


def test_a_cycle_slower_than_the_first_samples_show():
    series = np.random.default_rng(3).standard_normal(400_000) + 0.1 * np.sin(
        np.arange(400_000) / 900
    )
    curve = curve_of(series, 0.01)
    (found,) = fit_terms(replace(curve, head=curve.head[:20_000])).shape.sinusoids
    assert (found.amplitude, found.frequency) == pytest.approx((0.1, 1 / (18 * np.pi)), rel=0.06)


@pytest.mark.parametrize(("order", "cutoff"), [(1, 40), (2, 20), (2, 5), (6, 10)])
def test_the_sensors_own_filter_does_not_lower_n(order, cutoff):
    axis = AxisNoise(white=1e-3, random_walk=5e-5)
    series = simulate_axis(axis, 360_000, 1 / 200, np.random.default_rng(4))
    fit = fit_terms(curve_of(sosfilt(butter(order, cutoff, fs=200, output="sos"), series), 1 / 200))
    assert fit.shape.low_pass > 0
    assert fit.terms[N] == pytest.approx(1e-3, rel=0.03)
    assert fit.terms[K] == pytest.approx(5e-5, rel=0.3)


@pytest.mark.parametrize("unit", [1e-9, 1e4])
def test_the_unit_does_not_matter(unit):
    series = simulate_axis(AxisNoise(0.3, 1.0, 0.3, 0, 0.02), 20_000, 0.5, np.random.default_rng(5))
    plain, scaled = (fit_terms(curve_of(series * factor, 0.5)) for factor in (1, unit))
    assert scaled.terms / unit == pytest.approx(plain.terms, rel=1e-3)
    assert scaled.intervals / unit == pytest.approx(plain.intervals, rel=1e-2)
