"""A short smoothed run, held to its truth more tightly than a whole drive can be."""

import numpy as np
import pytest
from fusing import replayed, simulate
from hypothesis import given
from hypothesis import strategies as st

from imu_cal_nav.navigation.inertial.matrices import solve
from imu_cal_nav.simulation.motion import scripted
from imu_cal_nav.simulation.simulator import seconds


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


@pytest.fixture(scope="module", params=[0.0, 0.15], ids="fixes {} s late".format)
def runs(request):
    weaving = scripted(
        14,
        lambda t: (6 * t + 3 * np.sin(t), 4 * np.sin(0.9 * t), np.sin(0.7 * t)),
        lambda t: (0.3 * np.sin(1.3 * t), 0.2 * np.sin(t), np.sin(0.6 * t)),
    )
    sensors = {"gnss_noise": 0.05, "gnss_delay": request.param, "imu_rate": 30.0}
    sensors |= {"aids": ("heading",), "aid_rate": 5.0}
    sim = simulate(weaving, 1, [(7, 11)], **sensors)
    return sim, replayed(sim, lever_arm_std=0.0), replayed(sim, lever_arm_std=0.0, smooth=True)


def test_it_beats_the_forward_run_and_says_how_well(runs):
    _, forward, smoothed = runs
    middle = (smoothed.t > 2) & (smoothed.t < 11)
    for block in np.arange(9).reshape(3, 3):
        before, after = (np.linalg.norm(rms(run.error[middle][:, block])) for run in runs[1:])
        assert after < before / 2
    assert (rms(smoothed.std[middle]) < rms(forward.std[middle])).all()
    assert rms(smoothed.error / smoothed.std).max() < 2


def test_it_has_no_steps_where_the_forward_run_is_corrected(runs):
    forward, smoothed = (
        np.abs(np.diff(run.error[run.t > 2], axis=0)).reshape(-1, 3, 3).max(axis=(0, 2))
        for run in runs[1:]
    )
    np.testing.assert_array_less(smoothed, forward / 10)


def test_the_gyros_bias_is_known_from_the_start(runs):
    sim, _, smoothed = runs
    early = smoothed.track[smoothed.row(1.0) : smoothed.row(3.0)]
    true = sim.imu_errors.bias(seconds(early.stamp_ns))[:, :3]
    error = early.select("bias_gx", "bias_gy", "bias_gz") - true
    assert np.linalg.norm(rms(error)) < np.linalg.norm(rms(true)) / 2


def test_on_the_fixes_own_time_an_unknown_delay_costs_no_certainty():
    cruise = scripted(8, lambda t: (20 * t, 0, 0))  # a steady speed cannot show the delay
    sim = simulate(cruise, 2, gnss_noise=0.05, imu_rate=30.0, aids=("heading",), aid_rate=5.0)
    smoothed = replayed(sim, lever_arm_std=0.0, smooth=True)
    assert np.median(smoothed.std[:, 0]) < 0.1  # off that time, the delay's 0.1 s would be 2 m
    assert rms(smoothed.error[:, :2]).max() < 0.05


@given(seed=st.integers(0, 1000), exact=st.integers(0, 3), tied=st.booleans())
def test_the_gain_is_solved_for_states_of_any_size_and_for_exact_ones(seed, exact, tied):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(8, 20)) * 10.0 ** rng.integers(-6, 4, (8, 1))
    root[rng.choice(8, exact, replace=False)] = 0
    if tied:
        root[5] = 3 * root[2]
    cov, size = root @ root.T, np.linalg.norm(root, axis=1)[:, None]
    right = root @ rng.normal(size=(20, 8))
    found = right.copy()
    solve(cov.copy(), found, np.empty((8, 8)))
    assert (np.abs(cov @ found - right) <= 1e-9 * size).all()
