"""Over seeded runs, each covariance that is published matches the errors that truth shows."""

import functools

import numpy as np
import pytest
from fusing import simulate
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from imu_cal_nav.geometry import wgs84
from imu_cal_nav.navigation import estimate as est
from imu_cal_nav.navigation.frames.local_frames import LINEAR, POSE_COV, TWIST_COV, LocalFrames
from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.navigation.live.navigator import NodeNavigator
from imu_cal_nav.navigation.offline.replay import fuse
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.recordings.writer import write_trajectory
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.ground_robot import mower
from imu_cal_nav.simulation.motion import DEFAULT_ORIGIN, point_state
from imu_cal_nav.simulation.simulator import seconds

RUNS, DURATION_S, RATE = 16, 60.0, 25
MOST, LEAST = 1.35, 0.1  # of the RMS of error over claim, on each axis
DATUM = Datum(*DEFAULT_ORIGIN, yaw=0.5)
PLACES = {"imu_position": (0.2, -0.1, 0.3), "antenna_position": (0.3, 0.1, 0.6)}
WHEELS = {"aids": ("wheel_speed", "wheel_yaw_rate"), "wheel_encoders": True, "wheel_skid": 0.2}
RTK, NO_FIX = {"gnss_noise": 0.02, "gnss_velocity": False}, {"gnss_rate": 0.0}
# The vehicle, its motion, the seconds of rest at the start, and its sensors.
CASES = {
    "car": ("car", vehicles.car, 8, {"outages": [(42, 57)]}),
    "car with no rest": ("car", vehicles.car, 0, {}),
    "car with no model": ("free", vehicles.car, 8, {"outages": [(42, 57)]}),
    "multirotor with no rest": ("multirotor", vehicles.multirotor, 0, {}),
    "robot": ("car", mower, 8, WHEELS | RTK),
    "robot with no wheels or rest": ("car", mower, 0, RTK),
    "robot with no fix": ("car", mower, 8, WHEELS | NO_FIX),
    "robot with no fix or rest": ("car", mower, 0, WHEELS | NO_FIX),
    "robot with only its IMU": ("car", mower, 8, NO_FIX),
}
WITH_FIXES = [name for name, case in CASES.items() if "gnss_rate" not in case[3]]


def simulated(case, seed):
    vehicle, journey, rest_s, sensors = CASES[case]
    motion = journey(DURATION_S, seed, rest_s=rest_s)
    sim = simulate(motion, seed, imu_rate=float(RATE), vibration=0.3, **PLACES, **sensors)
    return sim, FusionSettings(vehicle=vehicle, imu_rpy_deg=(0.0, 0.0, 0.0), **PLACES)


def published(sim, settings):
    """Play as the node does. Return times, estimates and both Odometry values, twice a second."""
    recording, navigator, frames = sim.recording, NodeNavigator(settings, None), LocalFrames()
    frames.datum, imu, readings, kept = DATUM, recording.imu(), [], []
    for name in ("fixes", "gnss_velocity", *sim.sensors.aids):
        if series := recording.series(name):
            readings += [
                (name, *row)
                for row in zip(series.stamp_ns.tolist(), *series.readings(), strict=True)
            ]
    readings.sort(key=lambda reading: -reading[1])
    for index, stamp_ns in enumerate(imu.stamp_ns.tolist()):
        while readings and readings[-1][1] <= stamp_ns:
            navigator.add_measurement(*readings.pop())
        estimate = navigator.advance(stamp_ns, imu.gyro[index], imu.accel[index], np.nan)
        if index % (RATE // 2) == 0:
            navigator.describe(frames)
            kept.append(
                (seconds(stamp_ns), estimate.copy(), frames.in_map.copy(), frames.in_odom.copy())
            )
    return map(np.array, zip(*kept, strict=True))


def true_twist(true):
    return np.hstack([np.einsum("nji,nj->ni", true.rot_nb, true.velocity_n), true.rate_b])


def stds(values, at, size=6):
    return np.sqrt(values[:, at : at + size * size : size + 1])


def pose_error(odometry, position, attitude):
    turn = attitude * Rotation.from_quat(odometry[:, 3:POSE_COV]).inv()
    return np.hstack([position - odometry[:, :3], turn.as_rotvec()])


def normalised_errors(case, seed):
    sim, settings = simulated(case, seed)
    t, estimates, in_map, in_odom = published(sim, settings)
    true = point_state(sim.motion, t)
    attitude, found = Rotation.from_matrix(true.rot_nb), estimates[:, est.MODE] > est.ALIGNING
    place = wgs84.geodetic_to_enu(
        (true.lat, true.lon, true.alt), (*np.radians(DATUM[:2]), DATUM.alt)
    )
    to_map = Rotation.from_euler("z", -DATUM.yaw)
    to_odom = Rotation.from_euler("z", -attitude[0].as_euler("xyz")[2])
    imu_quat = np.roll(estimates[:, est.QUAT_NB : est.RATE_B], -1, axis=1)
    imu_error = (attitude * Rotation.from_quat(imu_quat).inv()).as_rotvec()
    map_error = pose_error(in_map, to_map.apply(place), to_map * attitude)
    odom_error = pose_error(in_odom, to_odom.apply(place - place[0]), to_odom * attitude)
    twist_error, started = true_twist(true) - in_odom[:, LINEAR:TWIST_COV], t > 2
    return {
        "map": (map_error / stds(in_map, POSE_COV))[found],
        "imu": (imu_error / stds(estimates, est.ATTITUDE_COV, 3).clip(1e-9))[found],
        "twist": (twist_error / stds(in_odom, TWIST_COV))[started],
        "odom": (odom_error / stds(in_odom, POSE_COV))[started],
    }


@functools.cache
def spreads(case):
    runs = [normalised_errors(case, seed) for seed in range(RUNS)]
    joined = {name: np.vstack([run[name] for run in runs]) for name in runs[0]}
    return {name: np.sqrt(np.mean(rows**2, axis=0)) for name, rows in joined.items() if len(rows)}


def assert_matches(spread, least=LEAST):
    assert least < spread.min() and spread.max() <= MOST, spread.round(2)


@pytest.mark.parametrize("case", WITH_FIXES)
def test_the_pose_in_map(case):
    assert_matches(spreads(case)["map"])


@pytest.mark.parametrize("case", WITH_FIXES)
def test_the_orientation_of_the_imu_output(case):
    assert_matches(spreads(case)["imu"])


@pytest.mark.parametrize("case", CASES)
def test_the_twist(case):
    assert_matches(spreads(case)["twist"])


@pytest.mark.parametrize("case", CASES)
def test_the_pose_in_odom(case):
    assert_matches(spreads(case)["odom"])


@pytest.mark.parametrize("case", ["car", "car with no model"])
def test_the_twist_in_a_written_bag(case, tmp_path):
    ratios = []
    for seed in range(RUNS // 2):
        sim, settings = simulated(case, seed)
        track, path = (
            fuse(sim.recording, settings).trajectory()[RATE * 2 :: RATE],
            tmp_path / f"{seed}.mcap",
        )
        write_trajectory(path, [track])
        with AnyReader([path]) as bag:
            wanted = [c for c in bag.connections if c.topic == "/odometry/filtered"]
            twists = [bag.deserialize(raw, c.msgtype).twist for c, _, raw in bag.messages(wanted)]
        linear = [[getattr(twist.twist.linear, axis) for axis in "xyz"] for twist in twists]
        claims = stds(np.array([twist.covariance for twist in twists]), 0)
        true = true_twist(point_state(sim.motion, seconds(track.stamp_ns)))
        ratios.append((true[:, :3] - linear) / claims[:, :3])
    assert_matches(np.sqrt(np.mean(np.vstack(ratios) ** 2, axis=0)))
