"""Vehicles that break the usual assumptions: boats, two-wheelers, slow starts and hovering."""

import numpy as np
import pytest
from fusing import YAW, replayed, simulate
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from imu_cal_nav.simulation.motion import ease, ease_integral, scripted

GRID = np.arange(-5, 200, 0.02)


def path(speed, course, current=0j):
    """Return east + i·north as a function of time."""
    velocity = speed(GRID) * np.exp(1j * course(GRID)) + current
    return CubicSpline(GRID, cumulative_trapezoid(velocity, GRID, initial=0))


def honest(found, start=0.0):
    rows = (found.t >= start) & (found.mode > 0)
    sigmas = np.abs(found.error / found.std)[rows][:, [0, 1, 2, YAW]]
    return rows.any() and np.mean(sigmas.max(axis=1) > 4) < 0.03


def boat(duration):
    """It slides outwards in its turns, heaves on waves, and is set by a current of 0.8 m/s."""

    def course(t):
        return 1.5 * np.sin(t / 8)

    place = path(lambda t: 3 + np.sin(t / 5), course, 0.8j)
    return scripted(
        duration,
        lambda t: (place(t).real, place(t).imag, 0.2 * np.sin(1.6 * t)),
        lambda t: (0.08 * np.sin(1.9 * t), 0.04 * np.cos(1.6 * t), course(t + 1.5)),
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_boat_keeps_its_heading_and_its_height_through_an_outage(seed):
    sim = simulate(boat(160), seed, [(120, 161)], imu_rate=25.0)
    found, free = replayed(sim, vehicle="boat"), replayed(sim)
    assert honest(found)
    assert np.abs(found.error[found.t > 80, YAW]).max() < 5  # its course is up to 30° off its bow
    assert abs(found.error[-1, 2]) < 2 * found.std[-1, 2] < 1.5 * free.std[-1, 2]


def test_a_boat_that_drifts_on_calm_water_is_not_at_rest():
    sim = simulate(scripted(60, lambda t: (0.04 * t, 0, 0)), gnss_noise=0.02, vibration=0.0)
    found = replayed(sim, vehicle="boat")
    assert "rest" not in found.status.aids
    assert found.worst(start=10) < 0.1


@pytest.mark.parametrize("seed", range(2))
def test_a_leaning_two_wheeler_does_not_diverge_as_a_car(seed):
    def speed(t):
        return 10 * ease(t, 5, 12)

    def course(t):
        return 1.6 * ease(t, 12, 18) * np.sin(t / 3)

    def lean(t):
        return -np.arctan(speed(t) * (course(t + 0.01) - course(t - 0.01)) / 0.02 / 9.81)

    place = path(speed, course)
    ride = scripted(
        120, lambda t: (place(t).real, place(t).imag, 0), lambda t: (lean(t), 0, course(t))
    )
    assert np.abs(lean(GRID)).max() > np.radians(25)
    high_up = {"imu_position": (0.6, 0.0, 0.9), "antenna_position": (0.6, 0.0, 1.0)}
    found = replayed(simulate(ride, seed, [(90, 110)], **high_up), vehicle="car", **high_up)
    assert honest(found)
    assert found.worst() < 8
    assert found.status.resets == 0


def test_a_gentle_start_is_not_taken_for_rest():
    start = scripted(70, lambda t: (0.2 * ease_integral(t, 30, 33), 0, 0))
    sim = simulate(start, gnss_noise=0.02, gnss_rate=1.0, gnss_velocity=False, vibration=0.02)
    found = replayed(sim, vehicle="car")
    assert found.worst(start=10) < 0.5
    assert found.status.resets == 0
    assert found.track.column("vel_e")[found.t > 50].mean() == pytest.approx(0.2, abs=0.02)


def test_a_hover_that_drifts_is_not_taken_for_rest():
    hover = scripted(80, lambda t: (0.15 * ease_integral(t, 30, 40), 0, 10 * ease(t, 10, 18)))
    found = replayed(simulate(hover, vibration=1.0), vehicle="multirotor")
    assert found.track.column("vel_e")[found.t > 50].mean() == pytest.approx(0.15, abs=0.05)
    assert found.worst(start=20) < 1.5
