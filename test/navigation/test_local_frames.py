"""The map and odom frames, on estimates made from known motion."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linearising import Rig
from scipy.spatial.transform import Rotation

from imu_cal_nav.geometry import wgs84
from imu_cal_nav.navigation import estimate as est
from imu_cal_nav.navigation.frames.foreign_odom import ForeignOdom
from imu_cal_nav.navigation.frames.local_frames import (
    ANGULAR,
    LINEAR,
    POSE_COV,
    TWIST_COV,
    LocalFrames,
)
from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.navigation.frames.odom import ODOM, reckon

DATUM = Datum(48.0, 11.0, 500.0)
SPEED, TURN_RATE, STEP_NS = 2.0, 0.2, 20_000_000
datums = st.builds(
    Datum, st.floats(-89, 89), st.floats(-180, 180), st.floats(-100, 5000), st.floats(-4, 4)
)


def row(place, rpy=(0, 0, 0), velocity_b=(0, 0, 0), rate_b=(0, 0, 0)):
    rotation = Rotation.from_euler("xyz", rpy)
    earth_n = wgs84.EARTH_RATE * wgs84.rot_ne(math.radians(place[0]), 0.0)[:, 2]
    values = np.zeros(est.WIDTH)
    values[: est.RATE_B] = *place, *rotation.apply(velocity_b), *np.roll(rotation.as_quat(), 1)
    values[est.RATE_B : est.FORCE_B] = rate_b + rotation.inv().apply(earth_n)
    for at in (est.POSITION_COV, est.VELOCITY_COV, est.ATTITUDE_COV):
        values[at : at + 9] = np.diag([1.0, 4.0, 9.0]).ravel() * 1e-4
    values[est.MODE] = est.AIDED
    return values


def on_circle(t):
    """Return x, y and yaw of a vehicle that starts along x and turns left."""
    yaw = TURN_RATE * t
    return SPEED / TURN_RATE * math.sin(yaw), SPEED / TURN_RATE * (1 - math.cos(yaw)), yaw


def circling(t, error=(0.0, 0.0, 0.0)):
    x, y, yaw = np.add(on_circle(t), error)
    return row(DATUM.to_geodetic(x, y, 0.0), (0, 0, yaw), (SPEED, 0, 0), (0, 0, TURN_RATE))


class Frames(LocalFrames):
    """With the records that the engine would keep."""

    def __init__(self, datum, planar=False):
        super().__init__(planar)
        self.datum, self.odoms, self.outputs = datum, np.zeros(1, ODOM), np.zeros(1, est.OUTPUT)
        self.outputs["velocity_known"], self.outputs["velocity_cov_b"] = True, np.eye(3).ravel()

    def show(self, stamp_ns, estimate):
        reckon(self.odoms[0], self.outputs[0], estimate, stamp_ns)
        self.describe(estimate, self.outputs, self.odoms)


def rpy_of(pose):
    return Rotation.from_quat(pose[3:7]).as_euler("xyz")


def flat_pose(x, y, yaw):
    return np.array([x, y, 0, 0, 0, math.sin(yaw / 2), math.cos(yaw / 2)])


@given(datums, st.floats(-1e6, 1e6), st.floats(-1e6, 1e6), st.floats(-100, 1e4))
def test_map_coordinates_convert_back(datum, x, y, z):
    assert datum.to_map(*datum.to_geodetic(x, y, z)) == pytest.approx((x, y, z), abs=1e-5)


@given(datums, st.floats(-100, 100), st.floats(-100, 100))
def test_near_the_datum_the_map_is_east_north_up_turned_by_its_yaw(datum, east, north):
    origin = math.radians(datum.lat_deg), math.radians(datum.lon_deg), datum.alt
    lat, lon, alt = wgs84.enu_to_geodetic(np.array([east, north, 5.0]), origin)
    expected = Rotation.from_euler("z", -datum.yaw).apply([east, north, 5.0])
    assert datum.to_map(*np.degrees([lat, lon]), alt) == pytest.approx(expected, abs=2e-3)


def test_a_point_off_the_earth_is_nan():
    assert np.isnan([DATUM.to_geodetic(x, 0.0, 0.0) for x in (7e6, math.inf, math.nan)]).all()


@given(datums, st.floats(-math.pi, math.pi), st.floats(-math.pi, math.pi))
def test_100_km_out_a_level_vehicle_is_level_and_moves_the_way_it_points(datum, bearing, yaw):
    place = datum.to_geodetic(1e5 * math.cos(bearing), 1e5 * math.sin(bearing), 0.0)
    frames = Frames(datum)
    frames.show(0, row(place, (0, 0, yaw)))
    here = frames.map_pose.copy()
    ahead = datum.to_map(*Datum(*place).to_geodetic(math.cos(yaw), math.sin(yaw), 0.0))
    assert here[2] == pytest.approx(0, abs=1e-9)
    assert rpy_of(here)[:2] == pytest.approx([0, 0], abs=1e-9)
    nose = Rotation.from_quat(here[3:]).apply([1, 0, 0])
    assert np.subtract(ahead, here[:3]) == pytest.approx(nose, abs=3e-4)
    assert math.cos(frames.yaw_from_east(rpy_of(here)[2], *here[:2]) - yaw) == pytest.approx(1)


def test_the_covariances_in_map_and_of_the_twist_are_those_of_drawn_errors():
    rig, rng = Rig(3), np.random.default_rng(0)
    # Correlated errors, in which 2° of attitude at 12 m/s outweigh the velocity's own.
    root = np.zeros((rig.size, 9))
    root[:9] = np.repeat([1.0, 0.04, 0.012], 3)[:, None] * rng.standard_normal((9, 9))
    datum = Datum(*np.degrees(rig.nominal[0]["ins"]["place"][:2]), 0.0, yaw=1.0)

    def published(error, cov=None):
        member, frames = rig.nominal.copy(), Frames(datum)
        rig.correct(member, error)
        estimate, outputs = rig.output(member, cov=cov)
        frames.outputs[:] = outputs
        frames.show(0, estimate)
        return frames.in_map

    ours = published(np.zeros(rig.size), root @ root.T)
    draws = rng.standard_normal((60, 9))
    draws = draws @ np.linalg.inv(np.linalg.cholesky(draws.T @ draws / len(draws))).T  # whitened
    true = np.array([published(root @ draw) for draw in draws])
    turned = Rotation.from_quat(true[:, 3:7]) * Rotation.from_quat(ours[3:7]).inv()
    pose, twist = ours[POSE_COV:LINEAR].reshape(6, 6), ours[TWIST_COV:].reshape(6, 6)
    for claim, errors in (
        (pose[:3, :3], true[:, :3] - ours[:3]),
        (pose[3:, 3:], turned.as_rotvec()),
        (twist[:3, :3], (true - ours)[:, LINEAR:ANGULAR]),
    ):
        assert claim == pytest.approx(errors.T @ errors / len(errors), abs=0.03 * claim.max())


def test_the_twist_is_in_base_link():
    frames = Frames(DATUM._replace(yaw=math.pi / 2))
    frames.show(0, row(DATUM[:3], (math.pi / 2, 0.3, 1), (1, 2, 3), (0.1, 0.2, 0.3)))
    for odometry in (frames.in_map, frames.in_odom):
        assert odometry[LINEAR:TWIST_COV] == pytest.approx([1, 2, 3, 0.1, 0.2, 0.3], abs=1e-4)


def test_the_variance_of_the_rates_is_measured():
    frames, rng = Frames(DATUM), np.random.default_rng(0)
    for index in range(600):
        frames.show(index * STEP_NS, row(DATUM[:3], rate_b=rng.normal(0, [0.01, 0.02, 0.04])))
    assert np.sqrt(frames.in_odom[TWIST_COV + 21 :: 7]) == pytest.approx([0.01, 0.02, 0.04], 0.2)


def test_odom_follows_the_motion_through_jumps_of_the_estimate():
    frames, variances = Frames(DATUM), []
    for index in range(500):
        t = index * STEP_NS / 1e9
        error = (3.0, -4.0, 1.0) if t < 4 else (700.0, 50.0, -2.0)
        frames.show(index * STEP_NS, circling(t, error))
        assert frames.odom_pose == pytest.approx(flat_pose(*on_circle(t)), abs=1e-3)
        assert frames.map_pose[:2] == pytest.approx(np.add(on_circle(t), error)[:2], abs=1e-6)
        variances.append(frames.in_odom[POSE_COV])
    assert (np.diff(variances) > 0).all()


def test_a_corrected_tilt_reaches_odom_gradually():
    frames, rolls = Frames(DATUM), []
    for index in range(400):
        frames.show(index * STEP_NS, row(DATUM[:3], (0.2 if index else 0.0, 0, 1.0)))
        rolls.append(rpy_of(frames.odom_pose)[0])
    assert np.abs(np.diff(rolls)).max() < 0.005
    assert rolls[-1] == pytest.approx(0.2, abs=1e-3)


def test_odom_stands_still_over_a_gap_and_starts_afresh_when_time_goes_back():
    frames = Frames(DATUM)
    for index in range(51):
        frames.show(index * STEP_NS, circling(index / 50))
    before = frames.odom_pose.copy()
    frames.show(10**18, circling(5.0))
    assert frames.odom_pose == pytest.approx(before)
    frames.show(0, circling(3.0))
    assert frames.odoms[0]["restarts"] == 1
    assert frames.odom_pose == pytest.approx(flat_pose(0, 0, 0))


def test_planar_output_keeps_only_x_y_and_yaw():
    frames = Frames(DATUM, planar=True)
    frames.show(0, row(DATUM.to_geodetic(1, 2, 3), (0.1, 0.3, 0.7), (2, 0, 0), (0.5, 0, 0)))
    assert frames.map_pose == pytest.approx(flat_pose(1, 2, 0.7), abs=1e-6)
    assert frames.odom_pose == pytest.approx(flat_pose(0, 0, 0))
    twist = [2 * math.cos(0.3), 0, 0, 0, 0, -0.5 * math.sin(0.3)]
    assert frames.in_map[LINEAR:TWIST_COV] == pytest.approx(twist, abs=1e-4)
    for odometry in (frames.in_map, frames.in_odom):
        assert np.linalg.eigvalsh(odometry[POSE_COV:LINEAR].reshape(6, 6)).min() > 0


@pytest.mark.parametrize("lateness_s", [-0.107, 0.333])
def test_another_nodes_odometry_is_paired_at_its_own_stamp(lateness_s):
    def theirs(t):
        x, y, yaw = on_circle(t)
        return flat_pose(5 - y, x - 7, yaw + math.pi / 2)

    frames = Frames(DATUM)
    foreign = ForeignOdom(frames)
    for index in range(100):
        t = index / 50
        if index % 5 == 0:
            foreign.add_theirs(round((t - lateness_s) * 1e9), theirs(t - lateness_s))
        frames.show(index * STEP_NS, circling(t))
        foreign.add_ours(index * STEP_NS)
    assert foreign.map_to_odom == pytest.approx(flat_pose(7, 5, -math.pi / 2), abs=1e-4)
    assert frames.odom_pose == pytest.approx(theirs(t), abs=1e-3)
