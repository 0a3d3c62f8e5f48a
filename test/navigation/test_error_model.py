"""Process noise, the filter's start, and what keeps corrections from passing for motion."""

import numpy as np
import pytest
from linearising import TICKS, Rig, as_rotation, error_between
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.samples import ESTIMATE_COLUMNS
from imu_cal_nav.geometry import wgs84
from imu_cal_nav.navigation import estimate as est
from imu_cal_nav.navigation.inertial import mechanisation, process_noise, start
from imu_cal_nav.navigation.inertial.kalman import ROWS, begin, update
from imu_cal_nav.navigation.inertial.states import (
    ATTITUDE,
    NAVIGATION_STATES,
    TICK_S,
    VELOCITY,
    YAW,
)

UP = np.array([0.0, 0.0, 1.0])


@pytest.fixture(scope="module")
def rig():
    return Rig(4)


def random_covariance(size, seed=0):
    root = np.random.default_rng(seed).standard_normal((size, size))
    return root @ root.T / size


def test_an_update_is_the_weighted_least_squares_solution(rig):
    rng, cov = np.random.default_rng(1), random_covariance(rig.size)
    rows, errors = np.zeros(1, ROWS)[0], rig.start.copy()[0]["errors"]
    slopes, residual, variance = rng.standard_normal((3, rig.size)), [1, -2, 0.5], [0.1, 0.5, 2]
    begin(rows, rig.size)
    rows["jacobian"][:3, : rig.size], rows["residual"][:3] = slopes, residual
    rows["variance"][:3] = variance
    posterior = np.linalg.inv(np.linalg.inv(cov) + slopes.T / variance @ slopes)
    update(rows, errors, cov, 1.0)
    assert cov == pytest.approx(posterior, abs=1e-6)
    solution = posterior @ (slopes.T / variance) @ residual
    assert errors["correction"][: rig.size] == pytest.approx(solution, abs=1e-6)


def test_a_correction_is_fed_back_as_the_error_that_it_estimates(rig):
    error, member = rig.typical * np.where(np.arange(rig.size) < 3, 300, 1), rig.nominal.copy()
    rig.correct(member, error)
    found = error_between(member[0]["ins"], rig.nominal[0]["ins"])[: rig.size]
    assert found == pytest.approx(error, rel=1e-3)


def corrected_and_stepped(rig, correction):
    """Return the solution before a correction, after it and a tick later, and that tick's Φ."""
    member = rig.run(ticks=TICKS - 1)
    before = member.copy()
    rig.correct(member, correction)
    after = member.copy()
    rig.integrate(member, TICKS - 1)
    return before[0]["ins"], after[0]["ins"], member[0]["ins"], rig.transition(member)


def antenna_offset(rig, ins):
    to_level = as_rotation(ins["quat_ns"]) * as_rotation(ins["quat_bs"]).inv()
    return to_level.apply(rig.layout["lever_arm_b"].copy())


def test_a_correction_does_not_make_yaw_seem_observable(rig):
    """Turning the whole path about the antenna must stay such a turn, which no fix can see."""
    correction = np.zeros(rig.size)
    correction[VELOCITY:NAVIGATION_STATES] = 0.5, -0.7, 0.1, 0.03, -0.02, 0.06
    before, after, end, transition = corrected_and_stepped(rig, correction)
    turn = np.cross(UP, [-antenna_offset(rig, before), before["velocity_n"]])
    travel = wgs84.geodetic_to_enu(tuple(end["place"]), tuple(after["place"]))
    expected = np.cross(UP, [travel - antenna_offset(rig, after), end["velocity_n"]])
    found = transition[:ATTITUDE, :NAVIGATION_STATES] @ np.append(turn, UP)
    assert found == pytest.approx(expected.ravel(), abs=0.005)


def test_a_correction_does_not_make_the_delay_seem_observable(rig):
    """A fix cannot tell a delay from being further along the path, at whatever speed."""
    correction, delay = np.zeros(rig.size), rig.layout["at_delay"]
    correction[VELOCITY:ATTITUDE] = 0.5, -0.7, 0.1
    before, after, _, transition = corrected_and_stepped(rig, correction)
    ahead = transition[:3, :3] @ before["velocity_n"] + transition[:3, delay]
    assert ahead == pytest.approx(after["velocity_n"], abs=1e-4)


@pytest.mark.parametrize("block", ["gyro_bias", "accel_bias", "lever_arm"])
def test_a_correction_of_attitude_leaves_errors_where_they_were_in_the_world(rig, block):
    correction, at = np.zeros(rig.size), rig.blocks[block]
    correction[ATTITUDE:NAVIGATION_STATES] = 0.03, -0.02, 0.06
    before, after, _, transition = corrected_and_stepped(rig, correction)
    to_sensor = as_rotation(before["quat_bs"] if block == "lever_arm" else [1, 0, 0, 0]).inv()
    old, new = ((as_rotation(ins["quat_ns"]) * to_sensor).as_matrix() for ins in (before, after))
    assert new @ transition[np.ix_(at, at)] == pytest.approx(old, abs=0.002)


def sensor_noise(rig, member, number, term, axis):
    """Return what a unit of one term on one axis adds to the covariance over a tick."""
    noise, tuning = np.zeros(1, process_noise.NOISE)[0], rig.model.constants["tuning"].copy()[0]
    noise[term][axis], tuning["adapt_noise"], cov = 1.0, False, np.zeros((rig.size, rig.size))
    tick, boost = rig.ticks[number], member[0]["adaptation"]["boost"]
    process_noise.add_sensor_noise(member[0]["ins"], cov, tuning, noise, tick, boost, False, False)
    return cov


@pytest.mark.parametrize("axis", range(6))
@pytest.mark.parametrize("term", ["white", "quantisation"])
def test_sensor_noise_adds_what_single_wrong_samples_do(rig, term, axis):
    """White noise spoils the integral of one sample. Quantisation takes that back in the next."""
    number, size, period = TICKS - 2, 1e-4, 1 / rig.sensors.imu_rate
    samples, first = rig.samples.copy(), rig.ticks[number]["first_sample"]
    column, unit = (mechanisation.TURN, 1) if axis < 3 else (mechanisation.FORCE, 1 / period)
    samples[first + 1, column + axis % 3] += size * unit
    samples[first + 2, column + axis % 3] -= size * unit * (term == "quantisation")
    effect = error_between(rig.run(samples=samples)[0]["ins"], rig.nominal[0]["ins"]) / size
    # Each of a tick's samples errs independently. Later prediction spreads it to other states.
    count, at = TICK_S / period, ATTITUDE if axis < 3 else VELOCITY
    states = slice(at - 3 * (term == "quantisation"), at + 3)
    expected = np.outer(effect[states], effect[states]) * count * (period if term == "white" else 1)
    found = sensor_noise(rig, rig.run(ticks=number + 1), number, term, axis)[states, states]
    scale = np.repeat(np.sqrt(np.diag(expected).reshape(-1, 3).sum(axis=1)), 3)
    assert found / np.outer(scale, scale) == pytest.approx(
        expected / np.outer(scale, scale), abs=0.25
    )


def test_a_bias_walks_by_its_density(rig):
    at = rig.blocks["accel_bias"][1]
    assert sensor_noise(rig, rig.nominal, -1, "walk", 4)[at, at] == pytest.approx(TICK_S)


def test_gauss_markov_states_keep_their_variance(rig):
    member = rig.nominal.copy()
    transition, errors = rig.transition(member), member[0]["errors"]
    cov = transition @ rig.model.covariance @ transition.T
    process_noise.add_state_noise(cov, errors, rig.layout, rig.model.noise[0], TICK_S)
    for block in ("gravity", "gyro_process", "accel_process"):
        at = rig.blocks[block]
        assert np.diag(cov)[at] == pytest.approx(np.diag(rig.model.covariance)[at], rel=1e-6)


def test_a_gap_allows_for_the_travel_and_the_turn_that_it_hid(rig):
    tick, member, cov = rig.ticks[-1:].copy()[0], rig.start.copy(), np.zeros((rig.size, rig.size))
    tick["gap"], ins, errors = TICKS * TICK_S, member[0]["ins"], member[0]["errors"]
    process_noise.allow_for_missed_motion(ins, errors, rig.layout, tick)
    process_noise.add_state_noise(cov, errors, rig.layout, rig.model.noise[0], TICK_S)
    missed, states = error_between(rig.nominal[0]["ins"], ins), [0, 1, 2, 3, 4, 5, YAW]
    np.testing.assert_array_less(missed[states] ** 2, 4 * np.diag(cov)[states])


@pytest.mark.parametrize("up_s", [*np.eye(3), *-np.eye(3)], ids=str)
def test_the_likely_mounting_stands_the_imu_upright(up_s):
    rpy = start.likely_mounting(tuple(up_s + 0.2))
    assert Rotation.from_euler("xyz", rpy).apply(up_s) == pytest.approx(UP)


def test_levelling_finds_roll_and_pitch_from_gravity(rig):
    ins, true = rig.start.copy()[0]["ins"], Rotation.from_euler("xyz", [0.4, -0.3, 0])
    true = true * as_rotation(ins["quat_bs"])
    up_s = tuple(true.inv().apply(9.8 * UP))
    start.level(ins, np.eye(rig.size), tuple(ins["quat_bs"]), up_s, 0.1)
    assert (as_rotation(ins["quat_ns"]) * true.inv()).magnitude() < 1e-9


def test_a_solution_that_is_turned_about_up_takes_its_errors_along(rig):
    error = 1e-3 * np.random.default_rng(2).standard_normal(rig.size) * (np.arange(rig.size) >= 3)
    estimate, truth, cov = rig.nominal.copy(), rig.nominal.copy(), np.outer(error, error)
    rig.correct(truth, error)
    start.turn_about_up(estimate[0]["ins"], cov, 1.0, True)
    start.turn_about_up(truth[0]["ins"], cov.copy(), 1.0, True)
    turned = error_between(truth[0]["ins"], estimate[0]["ins"])[: rig.size]
    assert cov == pytest.approx(np.outer(turned, turned), abs=1e-10)
    change = error_between(estimate[0]["ins"], rig.nominal[0]["ins"])
    assert change[ATTITUDE:NAVIGATION_STATES] == pytest.approx(UP)


def test_opening_yaw_keeps_what_is_known_of_the_velocity_in_the_body(rig):
    def velocity_s(member):
        ins = member[0]["ins"]
        return as_rotation(ins["quat_ns"]).inv().apply(ins["velocity_n"].copy())

    slopes = rig.slopes(lambda member: velocity_s(member) - velocity_s(rig.nominal))
    slopes[:, NAVIGATION_STATES:] = 0
    cov = random_covariance(rig.size) * np.outer(rig.typical, rig.typical)
    before = slopes @ cov @ slopes.T
    start.open_yaw(rig.nominal.copy()[0]["ins"], cov, 0.25, True)
    assert cov[YAW, YAW] == 0.25
    assert slopes @ cov @ slopes.T == pytest.approx(before, abs=1e-4)


def test_the_tables_roll_and_pitch_deviations_are_those_of_drawn_errors():
    attitude, rng = Rotation.from_euler("xyz", [0.3, 0.5, 0.8]), np.random.default_rng(3)
    cov = np.array([[4.0, 2.5, 0.0], [2.5, 2.0, 0.0], [0.0, 0.0, 1.0]]) * 1e-4
    row, table = np.zeros((1, est.WIDTH)), np.zeros((1, len(ESTIMATE_COLUMNS)))
    row[0, est.QUAT_NB : est.RATE_B] = np.roll(attitude.as_quat(), 1)
    row[0, est.ATTITUDE_COV : est.MODE] = cov.ravel()
    est.fill_table(row, table)
    drawn = Rotation.from_rotvec(rng.multivariate_normal(np.zeros(3), cov, 5000)) * attitude
    stated = table[0, ESTIMATE_COLUMNS.index("std_roll") :][:3]
    assert stated == pytest.approx(drawn.as_euler("xyz", degrees=True).std(axis=0), rel=0.05)


@pytest.mark.parametrize(
    ("found", "set_delay", "lead"),
    [(0.01, 0.0, -0.01), (0.2, 0.0, 0.0), (-0.2, 0.0, 0.2), (-0.2, 0.15, 0.05), (-0.1, 0.3, 0.0)],
)
def test_the_output_keeps_the_time_of_whichever_stamps_are_not_late(found, set_delay, lead):
    assert est.output_lead(found, set_delay)[0] == pytest.approx(lead)
