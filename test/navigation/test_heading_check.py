"""The check on heading that stands outside the filter."""

from dataclasses import replace

import numpy as np
import pytest
from fusing import YAW, between, replayed, simulate, with_imu

from imu_cal_nav.navigation.integrity import heading_check
from imu_cal_nav.simulation import vehicles

EARTH_RADIUS = 6.371e6


def contradicted(yaw_error_deg, claimed_deg, accel=1.5, seed=0):
    """Fly a circle on the equator for 30 s, with 10 cm fixes and an IMU that is turned."""
    rng, check = np.random.default_rng(seed), np.zeros(1, heading_check.HEADING_CHECK)[0]
    rate, step = 0.4, 0.1
    for t in np.arange(1, 300) * step:
        felt = -accel * np.exp(1j * (rate * (t - step / 2) + np.radians(yaw_error_deg)))
        heading_check.add_acceleration(check, np.array([felt.real, felt.imag, 0.0]), step)
        place = accel / rate**2 * np.exp(1j * rate * t) + complex(*rng.normal(0, 0.1, 2))
        heading_check.add_place(check, place.imag / EARTH_RADIUS, place.real / EARTH_RADIUS, t)
    return heading_check.contradicts_yaw(check, np.radians(claimed_deg) ** 2)


@pytest.mark.parametrize("error", [50, -50, 90, 180])
def test_a_yaw_that_is_wrong_and_sure_is_contradicted(error):
    assert contradicted(error, 2)


@pytest.mark.parametrize("seed", range(3))
def test_a_right_an_unsure_or_an_untested_yaw_is_not(seed):
    assert not contradicted(5, 2, seed=seed)
    assert not contradicted(50, 20, seed=seed)
    assert not contradicted(90, 2, accel=0.1, seed=seed)


@pytest.mark.parametrize("turn_deg", [70, 180])
def test_a_heading_that_a_gyro_glitch_has_turned_is_found_again(turn_deg):
    sim = simulate(vehicles.multirotor(160, 2), 2, gnss_velocity=False)
    imu = sim.recording.imu()
    gyro = imu.gyro.copy()
    gyro[between(imu, 70, 71), 2] += np.radians(turn_deg)
    found = replayed(sim, with_imu(sim.recording, replace(imu, gyro=gyro)))
    assert abs(found.error[found.row(72), YAW]) > 45
    assert np.abs(found.error[found.t > 130, YAW]).max() < 5
