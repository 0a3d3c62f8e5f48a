import numpy as np
import pytest
from fusing import YAW, drive, replayed, simulate

from imu_cal_nav.navigation.offline import smoother
from imu_cal_nav.simulation import vehicles


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


@pytest.mark.parametrize("vehicle", ["car", "multirotor", "plane"])
def test_smoothing_bridges_an_outage_and_says_how_well(vehicle):
    worst, steps = [], []
    for seed in (1, 2, 3):
        sim = simulate(getattr(vehicles, vehicle)(160, seed), seed, [(80, 130)], imu_rate=25.0)
        forward, smoothed = replayed(sim), replayed(sim, smooth=True)
        assert np.array_equal(smoothed.t, forward.t)
        assert rms(smoothed.error / smoothed.std)[:6].min() > 0.3
        assert rms(smoothed.error / smoothed.std).max() < 2
        steps.append(np.abs(np.diff(smoothed.error[:, :3], axis=0)).max())
        worst.append((forward.worst(80, 130), smoothed.worst(80, 130)))
    assert steps[0] < 0.02
    assert max(steps) < 0.03
    before, after = np.mean(worst, axis=0)
    assert after < before / 5


def test_heading_is_known_from_the_first_sample():
    found = replayed(drive(60, seed=3), vehicle="car", smooth=True)
    assert np.abs(found.error[:, YAW]).max() < 1
    assert found.mode.min() > 0


def test_the_result_does_not_depend_on_the_size_of_a_block(monkeypatch):
    sim = drive(40, outages=[(20, 30)])
    whole = replayed(sim, smooth=True)
    monkeypatch.setattr(smoother, "_BLOCK_BYTES", 1)
    assert np.array_equal(replayed(sim, smooth=True).track.values, whole.track.values)
