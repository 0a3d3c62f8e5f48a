"""The simulated truth against physics worked out by hand and an inertial-frame integration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.geometry import wgs84
from imu_cal_nav.simulation.bench import poses
from imu_cal_nav.simulation.motion import ease, ease_integral, point_state, scripted
from imu_cal_nav.simulation.vehicles import car, multirotor, plane

SPIN = np.array([0, 0, wgs84.EARTH_RATE])


def in_body(state, vectors_n):
    return np.einsum("nji,nj->ni", state.rot_nb, vectors_n)


@settings(max_examples=20)
@given(st.floats(-89, 89), st.floats(-180, 180), st.floats(-3, 3))
def test_at_rest_it_reads_gravity_and_earth_rate(lat, lon, yaw):
    motion = scripted(1, rpy=lambda t: (0, 0, yaw), origin=(lat, lon, 100.0))
    state = point_state(motion, np.array([0.0, 0.513]))
    lat = np.radians(lat)
    rate = [np.cos(lat) * np.sin(yaw), np.cos(lat) * np.cos(yaw), np.sin(lat)]
    np.testing.assert_allclose(state.lat, lat, atol=1e-13)
    np.testing.assert_allclose(state.rate_b[1], wgs84.EARTH_RATE * np.array(rate), atol=1e-12)
    np.testing.assert_allclose(state.force_b[1], [0, 0, wgs84.normal_gravity(lat, 100)], atol=1e-9)


def test_flying_east_along_the_equator_shows_the_eotvos_effect():
    motion = scripted(100, position=lambda t: (250 * t, 0, 0), origin=(0.0, 179.9, 0.0))
    state = point_state(motion, np.arange(0, 100, 0.013))
    lighter = 2 * wgs84.EARTH_RATE * 250 + 250**2 / wgs84.SEMI_MAJOR_AXIS
    np.testing.assert_allclose(state.force_b.mean(0), [0, 0, 9.7803253359 - lighter], atol=1e-7)
    pitching = wgs84.EARTH_RATE + 250 / wgs84.SEMI_MAJOR_AXIS
    np.testing.assert_allclose(state.rate_b[-1], [0, pitching, 0], atol=1e-11)
    assert state.lon[0] > 0 > state.lon[-1]


def test_a_point_off_centre_feels_the_turn():
    state = point_state(scripted(9, rpy=lambda t: (0, 0, 2 * t)), np.array([4.321]), (0.5, 0, 0))
    np.testing.assert_allclose(state.force_b[0, :2], [-(2**2) * 0.5, 0], atol=1e-3)
    np.testing.assert_allclose(in_body(state, state.velocity_n)[0], [0, 1, 0], atol=1e-6)


@pytest.mark.parametrize("scenario", [car, multirotor, plane, poses])
def test_readings_integrate_back_to_the_truth_in_the_inertial_frame(scenario):
    t = np.arange(0, 60.001, 0.01)
    state = point_state(scenario(60, seed=2), t, (0.4, -0.2, 0.3))
    readings = make_interp_spline(t, np.hstack([state.rate_b, state.force_b]), k=5)
    ecef = wgs84.geodetic_to_ecef(state.lat, state.lon, state.alt)
    rot_en = wgs84.rot_ne(state.lat[0], state.lon[0]).T

    def slope(time, x):
        rate, force = np.split(readings(time), 2)
        position, rot_ib = ecef[0] + x[:3], x[6:].reshape(3, 3)
        lat, lon, alt = wgs84.ecef_to_geodetic(position)
        gravity = -wgs84.normal_gravity(lat, alt) * wgs84.rot_ne(lat, lon)[2]
        attraction = gravity + np.cross(SPIN, np.cross(SPIN, position))
        return [*x[3:6], *(rot_ib @ force + attraction), *np.cross(rot_ib, rate).ravel()]

    velocity = rot_en @ state.velocity_n[0] + np.cross(SPIN, ecef[0])
    start = [0, 0, 0, *velocity, *(rot_en @ state.rot_nb[0]).ravel()]
    end = solve_ivp(slope, (0, 60), start, "DOP853", rtol=1e-8, atol=1e-7, max_step=1).y[:3, -1]
    expected = Rotation.from_rotvec(SPIN * 60).apply(ecef[-1])
    assert np.linalg.norm(ecef[0] + end - expected) < 0.02


def test_a_window_gives_the_same_state_as_the_whole():
    motion, t = car(100), np.arange(0, 100, 0.037)
    whole, part = point_state(motion, t), point_state(motion, t[1500:1503])
    np.testing.assert_allclose(part.force_b, whole.force_b[1500:1503], atol=1e-8)
    np.testing.assert_allclose(part.rate_b, whole.rate_b[1500:1503], atol=1e-11)


def test_a_car_rests_turns_and_stops_without_sliding():
    t = np.arange(0, 600, 0.1)
    state = point_state(car(600, seed=1), t)
    forward, *across = in_body(state, state.velocity_n).T
    assert np.abs(across).max() < 1e-3
    assert np.abs(forward[t <= 20]).max() < 1e-6
    assert forward.max() > 15
    assert np.sum(np.abs(forward[t > 40]) < 1e-4) > 50
    assert state.rate_b[:, 2].min() < -0.2 and state.rate_b[:, 2].max() > 0.2
    assert np.abs(state.force_b[:, :2]).max() < 4


def test_a_multirotor_feels_only_drag_across_its_thrust():
    state = point_state(multirotor(200, wind=(3, 1), drag=0.4), np.arange(20, 200, 0.1))
    airspeed_b = in_body(state, state.velocity_n - (3, 1, 0))
    assert np.abs(airspeed_b[:, :2]).max() > 5
    np.testing.assert_allclose(state.force_b[:, :2], -0.4 * airspeed_b[:, :2], atol=3e-3)


def test_a_plane_flies_coordinated_at_its_airspeed():
    state = point_state(plane(300, wind=(5, 0), airspeed=25), np.arange(0, 300, 0.1))
    airspeed_b = in_body(state, state.velocity_n - (5, 0, 0))
    np.testing.assert_allclose(np.linalg.norm(airspeed_b, axis=1), 25, atol=0.02)
    assert np.abs(airspeed_b[:, 1]).max() < 0.01
    assert np.abs(state.force_b[:, 1]).max() < 0.01
    assert np.abs(state.rot_nb[:, 2, 1]).max() > np.sin(np.radians(25))
    assert airspeed_b[:, 2].max() < 0  # the nose is above the airflow


def test_poses_are_held_still_and_face_every_way():
    state = point_state(poses(180), 24.5 + 6.5 * np.arange(24))
    assert np.abs(state.rate_b).max() < 1e-4
    assert np.linalg.eigvalsh(np.cov(state.force_b.T / 9.81)).min() > 0.25


@pytest.mark.parametrize("vehicle", [car, multirotor, plane])
def test_journeys_follow_the_seed_and_stay_near_home(vehicle):
    t = np.arange(0.0, 100)
    short, long, other = vehicle(100, seed=3), vehicle(3600, seed=3), vehicle(100, seed=4)
    np.testing.assert_allclose(short.position(t), long.position(t), atol=1e-6)
    assert np.abs(short.position(t) - other.position(t)).max() > 10
    assert np.abs(long.position(np.arange(0.0, 3600))).max() < 5000


def test_ease_integral_integrates_ease():
    t = np.linspace(0, 10, 10001)
    slope = np.gradient(ease_integral(t, 2, 7), t)
    np.testing.assert_allclose(slope, ease(t, 2, 7), atol=1e-6)


def test_the_poles_are_refused():
    with pytest.raises(InputError, match="latitude"):
        scripted(1, origin=(90.0, 0.0, 0.0))
