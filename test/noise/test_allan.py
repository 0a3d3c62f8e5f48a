"""The Allan variance against published values, its definition and a peer."""

import tracemalloc

import numpy as np
import pytest
from desk import curve_of
from hypothesis import given
from hypothesis import strategies as st

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.noise.allan import variance as allan
from imu_cal_nav.noise.allan.variance import STRIDE, AllanAccumulator, allan_deviation
from imu_cal_nav.recordings.recorder import RunningAllan


@pytest.mark.parametrize("compiled", [True, False])
def test_nists_series_to_every_digit(compiled, monkeypatch):
    monkeypatch.setattr(allan, "compiles", lambda: compiled)
    series = np.array([1234567890 * pow(16807, i, 2**31 - 1) % (2**31 - 1) for i in range(1000)])
    curve = curve_of(series / (2**31 - 1), 1.0)
    found = np.sqrt(curve.variance[np.isin(curve.tau, (1, 10, 100))])
    assert [f"{value:.7g}" for value in found] == ["0.2922319", "0.09159953", "0.03241343"]


@given(st.integers(2, 700), st.data())
def test_it_is_the_mean_square_difference_of_cluster_means(count, data):
    size = data.draw(st.integers(1, count // 2))
    series = 1e4 + np.random.default_rng(count).standard_normal(count)
    means = np.convolve(series - 1e4, np.ones(size) / size, "valid")
    expected = np.sqrt(np.mean((means[size:] - means[:-size]) ** 2) / 2)
    assert allan_deviation(series[:, None], [size])[0, 0] == pytest.approx(expected, rel=1e-8)


def test_clusters_longer_than_half_the_series_are_refused():
    with pytest.raises(InputError, match="half of the 10 samples"):
        allan_deviation(np.zeros((10, 1)), [6])


@pytest.mark.parametrize("compiled", [True, False])
def test_a_stream_longer_than_the_buffer(compiled, monkeypatch):
    monkeypatch.setattr(allan, "compiles", lambda: compiled)
    rng = np.random.default_rng(1)
    samples = rng.standard_normal((400_037, 2)) + 1e-3 * rng.standard_normal((400_037, 2)).cumsum(0)
    stream = AllanAccumulator(axes=2, capacity=50_021)
    for part in np.split(samples, np.sort(rng.integers(0, len(samples), 40))):
        stream.add(part)
    curve = stream.curves(0.01)[1]
    ratio = np.sqrt(curve.variance) / allan_deviation(samples, curve.sizes)[:, 1]
    assert ratio[curve.sizes <= STRIDE**2] == pytest.approx(1, rel=1e-10)
    assert ratio[curve.sizes > STRIDE**2] == pytest.approx(1, rel=2e-3)
    assert curve.sizes[-1] == 120_000
    assert np.diff(curve.head) == pytest.approx(np.diff(samples[:50_021, 1]), abs=1e-6)
    means = samples[:400_000, 1].reshape(-1, STRIDE).mean(axis=1)
    assert np.diff(curve.means) == pytest.approx(np.diff(means), abs=1e-9)


def test_a_stream_keeps_about_a_hundredth_of_its_samples():
    stream, part = AllanAccumulator(axes=1, capacity=50_000), np.ones((50_000, 1))
    for _ in range(2):
        stream.add(part)
    tracemalloc.start()
    for _ in range(40):
        stream.add(part)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 0.02 * 40 * part.nbytes


def test_the_running_estimate_is_the_plain_allan_deviation():
    samples, running = np.random.default_rng(2).standard_normal((1000, 6)), RunningAllan()
    for part in np.split(samples, [1, 4, 5, 333, 900]):
        running.add(part)
    means = samples.reshape(-1, 8, 6).mean(axis=1)
    expected = np.sqrt(np.mean(np.diff(means, axis=0) ** 2, axis=0) / 2)
    assert running.estimate(1 / 8)["white"] == pytest.approx(expected)
    assert RunningAllan().estimate(0.0) == {}
