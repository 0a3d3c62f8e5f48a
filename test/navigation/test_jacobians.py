"""The slopes of every listed aid, of the prediction and of the output, by finite differences."""

import functools
import math

import numpy as np
import pytest
from linearising import END_S, Rig, as_rotation
from scipy.spatial.transform import Rotation

from imu_cal_nav.geometry.wgs84 import geodetic_to_enu
from imu_cal_nav.navigation import estimate as est
from imu_cal_nav.navigation.aids.catalogue import AIDS
from imu_cal_nav.navigation.aids.declaration import MEASUREMENT, VALID, Given
from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.navigation.inertial.kalman import ROWS, begin
from imu_cal_nav.navigation.inertial.kinematics import rate_n
from imu_cal_nav.navigation.inertial.prediction import OUTPUT_SLOPES
from imu_cal_nav.navigation.inertial.states import ACCEL_BIAS, NAVIGATION_STATES, TICK_S
from imu_cal_nav.simulation import aids as simulated
from imu_cal_nav.simulation.motion import point_state, scripted
from imu_cal_nav.simulation.simulator import stamps

SEEDS = (0, 1)
AGE_S = 0.08  # of a reading at the end of its tick
DELAY_S = 0.3


def base(rig, t):
    return point_state(rig.sim.motion, np.array([t]))


def antenna(rig, t):
    return point_state(rig.sim.motion, np.array([t]), rig.sensors.antenna_position)


def fix(rig, t):
    at = antenna(rig, t)
    return np.degrees(at.lat[0]), np.degrees(at.lon[0]), at.alt[0]


def mounting(rig):
    return Rotation.from_euler("xyz", rig.sensors.imu_rpy_deg, degrees=True)


def sensor(name, at_imu=False):
    def read(rig, t):
        at = point_state(
            rig.sim.motion, np.array([t]), np.multiply(rig.sensors.imu_position, at_imu)
        )
        rng, rot_bs = np.random.default_rng(0), mounting(rig).as_matrix()
        series = simulated.slow_aid(name, stamps([t]), at, rot_bs, rig.sensors, rng)
        return series.readings()[0][0]

    return read


def orientation(rig, t):
    return np.roll((rig.sim.motion.attitude(np.array([t]))[0] * mounting(rig)).as_quat(), 1)


def pose(rig, t):
    motion, t = rig.sim.motion, np.array([t])
    return *motion.position(t)[0], *motion.attitude(t).as_euler("xyz")[0]


def map_pose(rig, t):
    at, datum = base(rig, t), Datum(*rig.start[0]["own"]["map_position"][0]["datum"])
    place = np.degrees(at.lat[0]), np.degrees(at.lon[0]), at.alt[0]
    return *datum.to_map(*place), sensor("heading")(rig, t)[0] + datum.east_yaw(*place[:2])


# What a perfect sensor gives each aid at a time. A new aid that has an input needs a line here.
READINGS = {
    "gnss_position": fix,
    "gnss_height": fix,
    "gnss_velocity": lambda rig, t: antenna(rig, t).velocity_n[0],
    "wheel_speed": sensor("wheel_speed"),
    "wheel_yaw_rate": sensor("wheel_yaw_rate"),
    "wheel_side_speed": sensor("wheel_side_speed"),
    "odometry": pose,
    "map_position": map_pose,
    "map_yaw": map_pose,
    "heading": sensor("heading"),
    "imu_orientation": orientation,
    "magnetometer": sensor("magnetic_field"),
    "barometer": sensor("pressure", at_imu=True),
    "heading_hint": sensor("heading"),
}

# Aids that apply only in other circumstances: the scene, and the velocity.
OTHER_SCENES = {"zero_rate": ({"aligned": False}, 0.0)}

# A group of slopes may be off by this share of itself, and by the next of all that its rows show.
EXACT, NEGLIGIBLE = 0.03, 0.001
# Deliberate approximations, as shares of the true slopes. A wrong sign is 2.
APPROXIMATE = {
    # These slopes come from the reading before, whose noise is not in the residual.
    ("wheel_speed", "wheel_speed.scale"): 0.1,
    ("wheel_side_speed", "wheel_side_speed.scale"): 0.6,
    ("wheel_yaw_rate", "wheel_yaw_rate.scale"): 0.35,
    # The antenna's own swing is left out of its acceleration.
    ("gnss_velocity", "delay"): 0.1,
    # The present turn rate stands in for that at the reading's time.
    ("gnss_velocity", "lever_arm"): 0.1,
    # Over a reading's age, a tilt is taken to act on gravity alone, or not at all.
    ("odometry", "attitude"): 0.15,
    ("wheel_speed", "attitude"): 0.2,
    # The rotors' speed is taken from the thrust as it was measured.
    ("rotor_drag", "accel_bias"): 0.2,
    # The IMU's motion stands in for that of base_link, which is over 2 m from it here.
    ("output", "delay"): 0.25,
}
IMU_ERRORS = ("gyro_", "accel_", "missed_yaw_rate", "gravity")
LEFT_OUT = 0.15  # of all that the rows show: a group of IMU errors for which a row has no slopes


@functools.cache
def scattered(seed):
    return Rig(seed).scatter_states(seed, 0.3)


@functools.cache
def exact(seed):
    return Rig(seed)


def reading_for(aid, rig, age_s=AGE_S):
    """Return the latest of two readings, as the queue would hold it."""
    items = np.zeros(3, MEASUREMENT)
    span = max(aid.least_interval, 0.1)
    items["time"], items["interval"] = END_S - age_s - span * np.array([2, 1, 0]), span
    items["std"], items["fault"], items["interval"][1] = 0.01, VALID, math.inf
    for index in () if aid.assumption else (1, 2):
        values = READINGS[aid.name](rig, items["time"][index])
        items["value"][index, : len(values)] = values
        if aid.prepare:
            aid.prepare(rig.start[0]["own"][aid.name][0], items[index - 1], items[index])
    assert items["fault"][2] == VALID
    return items[2]


def linearised(aid, rig, member, reading):
    """Return the rows, in a scene in which every aid applies."""
    rows, scene = np.zeros(1, ROWS)[0], member[0]["scene"]
    for flag in ("placed", "aligned", "aided", "velocity_known", "models_apply", "said_still"):
        scene[flag] = True
    if aid.name in OTHER_SCENES:
        flags, member[0]["ins"]["velocity_n"] = OTHER_SCENES[aid.name]
        for flag, value in flags.items():
            scene[flag] = value
    tick = rig.ticks[-1:].copy()[0]
    tick["unrest"] = 0.0
    begin(rows, rig.size)
    status = member[0]["sources"][0]["status"]
    given = Given(member[0]["ins"], rig.layout, tick, scene, status)
    aid.linearise(member[0]["own"][aid.name][0], given, reading, rows)
    return rows


def linearisation(aid, rig):
    """Return the function from a member to the aid's rows, for one reading."""
    reading, started = reading_for(aid, rig), rig.nominal.copy()
    # Some aids set their states from their first reading.
    linearised(aid, rig, started, reading_for(aid, rig, age_s=0.0))
    set_by_aid = started[0]["ins"]["state"] - rig.nominal[0]["ins"]["state"]

    def rows_of(member):
        member[0]["own"] = started[0]["own"]
        member[0]["ins"]["state"] += set_by_aid
        return linearised(aid, rig, member, reading)

    return rows_of


def both_jacobians(aid, rig):
    rows_of, count = linearisation(aid, rig), len(aid.rows)
    rows = rows_of(rig.nominal.copy())
    assert np.isfinite(rows["residual"][:count]).all(), "the aid did not apply"
    numeric = rig.slopes(lambda member: (rows["residual"] - rows_of(member)["residual"])[:count])
    return rows["jacobian"][:count, : rig.size], numeric


def mismatches(name, rig, analytic, numeric, lag_s):
    """Compare the groups of slopes, each weighted with its states' typical errors.

    No aid follows what an error of the IMU adds to position, velocity and attitude in the `lag_s`
    since the motion that it describes, so that much is allowed.
    """
    per_tick = np.abs(rig.transition(rig.nominal.copy()) - np.eye(rig.size))[:NAVIGATION_STATES]
    unfollowed = np.abs(numeric[:, :NAVIGATION_STATES]) @ per_tick * lag_s / TICK_S
    whole, found = np.linalg.norm(numeric * rig.typical), {}
    for block, columns in rig.blocks.items():
        off, typical = np.abs(analytic - numeric)[:, columns], rig.typical[columns]
        share = APPROXIMATE.get((name, block), EXACT)
        left_out = block.startswith(IMU_ERRORS) & ~analytic[:, columns].any(axis=1)
        if block.startswith(IMU_ERRORS) or (name, block) == ("output", "attitude"):
            off = np.maximum(off - unfollowed[:, columns], 0)
        size = np.linalg.norm(numeric[:, columns] * typical)
        close = np.linalg.norm(off[~left_out] * typical) <= share * size + NEGLIGIBLE * whole
        if not (close and np.linalg.norm(off[left_out] * typical) <= LEFT_OUT * whole):
            found[block] = analytic[:, columns].round(4), numeric[:, columns].round(4)
    return found


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("aid", AIDS, ids=lambda aid: aid.name)
def test_the_jacobian_of_each_aid(aid, seed):
    rig = scattered(seed)
    lag_s = TICK_S / 2 if aid.assumption else AGE_S + max(aid.least_interval, TICK_S) / 2
    assert not mismatches(aid.name, rig, *both_jacobians(aid, rig), lag_s)


@functools.cache
def delayed():
    rig = Rig(0).scatter_states(0, 0.3)
    rig.start[0]["ins"]["state"][rig.layout["at_delay"]] = DELAY_S
    return rig


@pytest.mark.parametrize("aid", [a for a in AIDS if a.from_receiver], ids=lambda aid: aid.name)
def test_the_jacobian_of_a_receiver_that_is_late(aid):
    lag_s = DELAY_S + AGE_S + TICK_S / 2
    assert not mismatches(aid.name, delayed(), *both_jacobians(aid, delayed()), lag_s)


def test_at_rest_the_gyros_read_the_earths_rotation_which_shows_north():
    rig = Rig(0, scripted(END_S, rpy=lambda t: (0.2, -0.1, 1.0)))
    aid = next(aid for aid in AIDS if aid.name == "rest")
    assert linearisation(aid, rig)(rig.nominal.copy())["residual"][3:] == pytest.approx(0, abs=1e-7)
    assert rate_n(rig.nominal[0]["ins"]) == pytest.approx((0, 0, 0), abs=1e-7)
    analytic, numeric = (found[3:, rig.blocks["attitude"]] for found in both_jacobians(aid, rig))
    assert analytic == pytest.approx(numeric, abs=EXACT * np.abs(numeric).max())


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("aid", [a for a in AIDS if not a.assumption], ids=lambda aid: aid.name)
def test_a_perfect_reading_leaves_no_residual_at_the_truth(aid, seed):
    rig, count = exact(seed), len(aid.rows)
    rows = linearisation(aid, rig)(rig.nominal.copy())
    # A centimetre, 5 cm/s, 2 mrad and 10 mrad/s: the motion within a tick is taken to be even.
    small = np.repeat([0.01, 0.05, 0.002, 0.01], 3)
    limit = np.linalg.norm(rows["jacobian"][:count, :ACCEL_BIAS] * small, axis=1)
    np.testing.assert_array_less(np.abs(rows["residual"][:count]), limit)


@pytest.mark.parametrize("aid", AIDS, ids=lambda aid: aid.name)
def test_no_aid_seems_to_tell_a_tilt_from_the_bias_that_hides_it(aid):
    """The two add equal and opposite velocity. Slopes that follow only one would part them."""
    rig = scattered(0)
    ins, (analytic, numeric) = rig.nominal[0]["ins"], both_jacobians(aid, rig)
    tilts, hidden = np.eye(3)[:2], np.zeros((2, rig.size))
    hidden[:, rig.blocks["attitude"]] = tilts
    to_sensor = as_rotation(ins["mean_quat_ns"]).inv()
    hidden[:, rig.blocks["accel_bias"]] = to_sensor.apply(np.cross(tilts, ins["mean_force_n"]))
    by_bias = numeric[:, rig.blocks["accel_bias"]] @ hidden[:, rig.blocks["accel_bias"]].T
    limit = np.linalg.norm(by_bias) / 2 + EXACT / 2 * np.linalg.norm(
        numeric[:, rig.blocks["attitude"]]
    )
    assert np.linalg.norm((analytic - numeric) @ hidden.T) <= limit + NEGLIGIBLE


@pytest.mark.parametrize("seed", SEEDS)
def test_the_transition_matrix(seed):
    rig = scattered(seed)

    def stepped(error):
        member = rig.run(error, ticks=1)
        return member, rig.transition(member)

    nominal, analytic = stepped(None)
    ahead, behind = (
        rig.errors_of([stepped(error)[0] for error in np.diag(sign * rig.steps())], nominal)
        for sign in (1, -1)
    )
    numeric = (ahead - behind) / (2 * rig.steps()) - np.eye(rig.size)
    wrong, rounding = [], 1e-9 * (np.arange(rig.size) < 3)[:, None] / rig.steps() + 1e-9
    for row, rows in rig.blocks.items():
        for column, columns in rig.blocks.items():
            at = np.ix_(rows, columns)
            # One step takes what builds up with the square of time to build up evenly.
            cubic = row == "position" and column.startswith(("gyro", "missed", "position"))
            limit = (0.8 if cubic else 0.1) * np.linalg.norm(numeric[at]) + rounding[at].sum()
            if not np.linalg.norm((analytic - np.eye(rig.size) - numeric)[at]) <= limit:
                wrong.append((row, column, (analytic - np.eye(rig.size))[at], numeric[at]))
    assert not wrong


def difference(row, nominal):
    """Return the changes of an estimate's position, velocity and attitude, then in base_link."""
    rows = row, nominal
    places = [(*np.radians(r[: est.ALT]), r[est.ALT]) for r in rows]
    turns = [as_rotation(r[est.QUAT_NB : est.RATE_B]) for r in rows]
    velocities = [r[est.VELOCITY_N : est.QUAT_NB] for r in rows]
    return np.concatenate(
        [
            geodetic_to_enu(*places),
            np.subtract(*velocities),
            (turns[0] * turns[1].inv()).as_rotvec(),
            turns[0].inv().apply(velocities[0]) - turns[1].inv().apply(velocities[1]),
            (row - nominal)[est.RATE_B : est.FORCE_B],
        ]
    )


@pytest.mark.parametrize("follows_antenna", [False, True])
def test_the_slopes_of_the_output(follows_antenna):
    rig = Rig(2, **{"imu_position": None} if follows_antenna else {}).scatter_states(2, 0.3)
    state = rig.start[0]["ins"]["state"]
    state[rig.blocks["delay"]], state[rig.blocks["lever_arm"]] = 0.02, (0.5, -0.7, 0.9)
    nominal, _ = rig.output(rig.nominal.copy(), cov=np.eye(rig.size))
    analytic = rig.work[OUTPUT_SLOPES].copy()
    numeric = rig.slopes(lambda member: difference(rig.output(member)[0], nominal))
    for rows in np.arange(len(numeric)).reshape(-1, 3):
        assert not mismatches("output", rig, analytic[rows], numeric[rows], 0.02), rows


@pytest.mark.parametrize("lag_s", [0.0, 0.03])
def test_the_output_is_the_true_motion_of_base_link(lag_s):
    rig = exact(0)
    true, expected = base(rig, END_S + lag_s), np.zeros(est.WIDTH)
    expected[:3] = np.degrees(true.lat[0]), np.degrees(true.lon[0]), true.alt[0]
    quat = np.roll(Rotation.from_matrix(true.rot_nb[0]).as_quat(), 1)
    expected[est.VELOCITY_N : est.FORCE_B] = *true.velocity_n[0], *quat, *true.rate_b[0]
    error = difference(rig.output(rig.nominal.copy(), lag_s)[0], expected)
    np.testing.assert_array_less(np.abs(error), np.repeat([0.004, 0.02, 3e-4, 0.02, 0.005], 3))
