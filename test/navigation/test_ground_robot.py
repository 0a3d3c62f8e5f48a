"""A slow ground robot through each kind of trouble: accurate, honest, and naming the fault."""

import re
from dataclasses import replace

import numpy as np
import pytest
from fusing import YAW, Result, between, place, replayed, shifted, with_imu
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.samples import concatenate
from imu_cal_nav.geometry.wgs84 import geodetic_to_enu
from imu_cal_nav.navigation.offline.replay import fuse
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.recordings.reader import open_recording
from imu_cal_nav.simulation.ground_robot import Leg, mowing, route
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation, seconds

PLACES = {"imu_position": (0.15, -0.05, 0.25), "antenna_position": (0.3, 0.05, 0.5)}
WHEELS = ("wheel_speed", "wheel_yaw_rate")
RTK = {"gnss_noise": 0.015, "gnss_correlation": 2.0}
FLOAT = {"gnss_noise": 0.3, "gnss_correlation": 30.0}
SINGLE = {"gnss_noise": 1.5, "gnss_correlation": 60.0, "gnss_rate": 1.0}
START_S, FOREVER = 6.0, 1e4
ODOM_WINDOW_S = 10.0
BIAS_CHANGE = (0.004, -0.003, 0.008)  # rad/s


def robot(seed, legs, fixes, outages=(), imu="consumer", slope=0.04, **sensors):
    usual = {"imu_rate": 50.0, "vibration": 0.3, "gnss_velocity": False, "aids": WHEELS}
    wheels = {"wheel_encoders": True, "wheel_scale_error": 0.02, "wheel_skid": 0.3}
    sensors = Sensors(**{**PLACES, **usual, **wheels, "aid_noise": 0.5, **fixes, **sensors})
    motion = route(legs, seed, slope=slope)
    return Simulation(motion, sensors, PRESETS[imu], seed=seed, outages=outages)


def work(seed, duration_s):
    return [Leg(START_S), *mowing(duration_s - START_S, seed)]


def altered(recording, name, rows, change):
    """Apply `change` to some rows of an aid's values."""
    series = recording.series(name)
    values, std = series.readings()
    values = values.copy()
    values[rows] = change(values[rows])
    return recording.with_series({name: series.of(series.stamp_ns, values, std)})


def faulty(sim, names, start, end, change):
    recording = sim.recording
    for name in names:
        recording = altered(recording, name, between(recording.series(name), start, end), change)
    return recording


def with_changed_bias(sim, start_s, over_s=0.1):
    imu = sim.recording.imu()
    change = np.clip((seconds(imu.stamp_ns)[:, None] - start_s) / over_s, 0, 1) * BIAS_CHANGE
    return with_imu(sim.recording, replace(imu, gyro=imu.gyro + change))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


class Trial(Result):
    def __init__(self, sim, recording=None, **settings):
        settings = {"vehicle": "car", "imu_rpy_deg": (0.0, 0.0, 0.0), **PLACES, **settings}
        run = fuse(recording or sim.recording, FusionSettings(**settings))
        tracks, odoms = zip(*run.pieces(with_odom=True), strict=True)
        super().__init__(sim, concatenate([t for t in tracks if t]), run.status, run.notes)
        self.sim, self.odom = sim, concatenate(odoms)

    def check(self, since, position_m, yaw_deg=None, found_by=None, odom_m=None):
        """Hold the RMS errors from a time on to limits, and the whole run to honesty."""
        scored, found = self.t >= since, self.mode > 0
        assert self.t[-1] > self.sim.motion.duration_s - 0.1
        assert rms(self.distance[scored]) < position_m
        assert rms(np.hypot(*self.std[scored, :2].T)) < 3 * position_m, "it hides behind its σ"
        off_place = np.hypot(*(self.error[:, :2] / (self.std[:, :2] + 0.01)).T) > 4
        off_yaw = found & (np.abs(self.error[:, YAW]) > 4 * self.std[:, YAW] + 1)
        assert np.mean(off_place | off_yaw) < 0.03, "it misleads"
        assert yaw_deg is None or rms(self.error[scored, YAW]) < yaw_deg
        assert found_by is None or found[self.row(found_by)]
        assert odom_m is None or self.odom_error() < odom_m
        return self

    def odom_error(self):
        """Return the worst error of the step that odom shows over a window, in base_link."""
        odom = self.odom[::5]
        t, truth = seconds(odom.stamp_ns), self.sim.truth(odom.stamp_ns)
        assert t[0] == 0
        true_place = geodetic_to_enu(place(truth), place(truth[:1]))
        end = np.minimum(np.searchsorted(t, t + ODOM_WINDOW_S), len(t) - 1)
        shown, true = (
            Rotation.from_euler("z", -yaw[:, None], degrees=True).apply(at[end] - at)[:, :2]
            for at, yaw in (
                (odom.values[:, :3], odom.column("odom_yaw")),
                (true_place, truth.column("yaw")),
            )
        )
        return np.linalg.norm(shown - true, axis=1).max()

    def blamed(self):
        return {name for name, aid in self.status.aids.items() if aid.fault}

    def blames_nobody(self):
        assert (self.blamed(), self.status.resets) == (set(), 0)

    def blames(self, name, start, end, cause=""):
        """The status must name the source, and a spell that begins and ends near the true one."""
        assert name in self.blamed()
        fault = self.status.aids[name].fault
        assert fault.start_s == pytest.approx(start, abs=3)
        assert fault.start_s + fault.duration_s == pytest.approx(end, abs=5)
        assert cause in fault.cause


def test_rtk():
    Trial(robot(1, work(1, 60), RTK)).check(25, 0.04, 1.5, START_S + 4, 0.45).blames_nobody()


def test_single_point_fixes():
    Trial(robot(2, work(2, 100), SINGLE)).check(60, 3.2, 7, START_S + 35, 0.5).blames_nobody()


def test_single_point_fixes_and_no_wheels_never_give_a_wrong_heading_as_found():
    Trial(robot(3, work(3, 100), SINGLE, aids=())).check(30, 3.2).blames_nobody()


def test_a_start_on_the_move():
    Trial(robot(4, mowing(70, 4), FLOAT)).check(40, 0.7, 3, 20, 0.45).blames_nobody()


def test_a_long_outage():
    sim = robot(5, work(5, 120), RTK, [(60, FOREVER)])
    Trial(sim).check(60, 0.4, 2, START_S + 4, 0.45).blames_nobody()


def test_a_start_indoors_has_odom_from_the_first_sample():
    trial = Trial(robot(6, work(6, 65), RTK, [(0, 30)]))
    trial.check(45, 0.1, 2, 36, 0.5).blames_nobody()


def test_a_simulator_with_exact_fixes_that_state_no_covariance():
    legs = [Leg(START_S), *[Leg(20, 0.26), Leg(np.pi / 2, 0, 1.0)] * 6]
    exact = {"aid_noise": 0.0, "wheel_scale_error": 0.0, "wheel_skid": 0.0, "vibration": 0.003}
    sim = robot(7, legs, {"gnss_noise": 0.0, "gnss_rate": 1.0}, imu="hg1900", slope=0, **exact)
    fixes = replace(sim.recording.fixes, std_enu=np.nan * sim.recording.fixes.std_enu)
    trial = Trial(sim, replace(sim.recording, fixes=fixes))
    trial.check(26, 0.2, 3, START_S + 15, 0.1).blames_nobody()


def test_creeping_is_not_taken_for_rest():
    legs = [Leg(START_S), Leg(20, 0.1), Leg(4), Leg(15, -0.05), Leg(4), Leg(15, 0.02)]
    Trial(robot(8, legs, FLOAT)).check(25, 0.7, odom_m=0.06).blames_nobody()


def test_parked_with_the_blade_on_and_no_fix():
    sim = robot(9, [*work(9, 45), Leg(75)], RTK, [(48, FOREVER)])
    imu, rng = sim.recording.imu(), np.random.default_rng(9)
    shake = between(imu, 48, FOREVER)[:, None] * rng.standard_normal((2, len(imu), 3))
    imu = replace(imu, gyro=imu.gyro + 0.02 * shake[0], accel=imu.accel + 0.5 * shake[1])
    trial = Trial(sim, with_imu(sim.recording, imu))
    trial.check(48, 0.15, 2, START_S + 4, 0.45).blames_nobody()
    assert np.ptp(trial.odom[between(trial.odom, 50, FOREVER)].values[:, :2], axis=0).max() < 0.01


def test_stuck_with_the_wheels_turning():
    sim = robot(10, [*work(10, 45), Leg(15), Leg(4, -0.3), *mowing(20, 10)], FLOAT)
    trial = Trial(sim, faulty(sim, ["wheel_speed"], 45, 60, lambda speed: 0.5))
    trial.check(35, 0.9, 4, START_S + 10).blames("wheel_speed", 45, 60, "stuck")


def test_encoders_that_read_zero():
    sim = robot(11, [*work(11, 45), Leg(12, 0.6, 0.1), Leg(12, 0.5, -0.2), *mowing(15, 11)], FLOAT)
    trial = Trial(sim, faulty(sim, WHEELS, 47, 67, np.zeros_like))
    trial.check(35, 0.9, 4, START_S + 10).blames("wheel_speed", 47, 67, "encoders")


def test_a_wheel_speed_with_no_sign():
    sim = robot(
        12,
        [
            Leg(START_S),
            Leg(20, 0.6),
            Leg(5, 0.3, 0.6),
            Leg(14, 0.6),
            Leg(2),
            Leg(12, -0.4),
            Leg(20, 0.6, 0.1),
        ],
        FLOAT,
    )
    trial = Trial(sim, faulty(sim, ["wheel_speed"], 0, FOREVER, np.abs))
    trial.check(35, 0.9, 4, START_S + 10).blames("wheel_speed", 47, 59, "sign")


def test_a_wrong_rtk_fix():
    sim = robot(13, work(13, 70), RTK)
    fixes = shifted(sim.recording.fixes, between(sim.recording.fixes, 45, 55), north=2.0)
    trial = Trial(sim, replace(sim.recording, fixes=fixes))
    trial.check(25, 0.3, 2, START_S + 4, 0.45).blames("gnss_position", 45, 55)


@pytest.mark.parametrize("rpy", [(0, 0, 180), (180, 0, 90)])
def test_a_mounting_that_is_not_given(rpy):
    sim = robot(14, work(14, 80), RTK, imu_rpy_deg=rpy)
    told, trial = Trial(sim, imu_rpy_deg=rpy), Trial(sim, imu_rpy_deg=None)
    trial.check(60, rms(told.distance[told.t >= 60]) + 0.01, 2, 56)
    found = Rotation.from_euler("xyz", trial.status.estimated["imu_rpy_deg"].value, degrees=True)
    true = Rotation.from_euler("xyz", rpy, degrees=True)
    assert np.degrees((found * true.inv()).magnitude()) < 3


DUAL_ANTENNA = {"aids": (*WHEELS, "heading"), "aid_rate": 10.0, "aid_noise": 1.0}


def test_a_dual_antenna_that_is_wrong_at_first():
    sim = robot(15, [Leg(40), *mowing(60, 15)], RTK, [(0, 2)], **DUAL_ANTENNA)
    trial = Trial(sim, faulty(sim, ["heading"], 0, 4, lambda yaw: yaw + np.pi / 2))
    # Until it resolves nothing can show that it is wrong, which takes 2 of the 3 % allowed.
    # The rival that trusts its first word lives until the robot moves, at 40 s.
    trial.check(30, 0.06, 1, 45, 0.45)
    assert trial.status.aids["heading"].health == "healthy"


def test_swapped_antennas_are_outvoted():
    sim = robot(16, mowing(80, 16), RTK, **DUAL_ANTENNA)
    trial = Trial(sim, faulty(sim, ["heading"], 0, FOREVER, lambda yaw: yaw + np.pi))
    trial.check(50, 0.06, 2, 50).blames("heading", 0, 80, "swapped")


def test_a_receiver_that_holds_its_course_when_slow():
    legs = [Leg(START_S), *mowing(30, 17, 0.4), *mowing(25, 18, 0.8), *mowing(45, 19, 0.4)]
    sim = robot(17, legs, SINGLE, gnss_rate=5.0, gnss_velocity=True)
    velocity = sim.recording.gnss_velocity.velocity_enu * [1, 1, np.nan]
    speed, course = np.hypot(*velocity[:, :2].T), np.array([1.0, 0.0])
    for row in range(len(velocity)):
        course = velocity[row, :2] / speed[row] if speed[row] > 0.5 else course
        velocity[row, :2] = speed[row] * course
    trial = Trial(sim, altered(sim.recording, "gnss_velocity", slice(None), lambda _: velocity))
    trial.check(60, 3.2, 7, START_S + 35, 0.5)
    assert trial.blamed() == {"gnss_velocity"}
    # A stop or a turn on the spot ends a spell, so the longest is part of a slow stretch.
    velocity = trial.status.aids["gnss_velocity"]
    start, end = velocity.fault.start_s, velocity.fault.start_s + velocity.fault.duration_s
    assert end < 38 or start > 60
    assert "repeats" in velocity.fault.cause
    assert velocity.excluded_s > 20


def test_an_imu_driver_that_stalls():
    sim = robot(18, work(18, 110), RTK, [(80, FOREVER)])
    imu = sim.recording.imu()
    rows = np.arange(len(imu))
    for start, length in ((35, 1.2), (50, 1.5), (65, 1.2)):
        stalled = between(imu, start, start + length)
        rows[stalled] = rows[stalled][0]
    trial = Trial(sim, with_imu(sim.recording, replace(imu[rows], stamp_ns=imu.stamp_ns)))
    trial.check(25, 0.3, 3, START_S + 4).blames_nobody()
    said = re.search(
        r"IMU repeated .* 3 time.s., the longest for (\S+) s from (\S+) s", trial.notes
    )
    assert [float(number) for number in said.groups()] == pytest.approx([1.5, 50], abs=0.2)


def test_omni_wheels():
    lap = [Leg(7, 0.5), Leg(7, 0, 0, 0.5), Leg(7, -0.5), Leg(7, 0, 0.2, -0.5)]
    aids = (*WHEELS, "wheel_side_speed")
    sim = robot(19, [Leg(START_S), *lap * 4], RTK, [(70, FOREVER)], aids=aids)
    Trial(sim, vehicle="omni").check(70, 0.4, 2, START_S + 6, 0.45).blames_nobody()


def test_other_odometry_carries_it_through_an_outage():
    sim = robot(20, work(20, 120), RTK, [(70, FOREVER)], aids=("odometry",), aid_noise=1.0)
    Trial(sim, vehicle="free").check(70, 0.4, 2, START_S + 4, 0.3).blames_nobody()


@pytest.fixture(scope="module")
def husky(shared_data):
    recording = open_recording(shared_data / "bags/husky_ros1.bag")
    return with_imu(recording, recording.imu())


def off_the_fixes(recording, start, end):
    """Return the furthest that the track is from the fixes in a span, and the wheels' status."""
    run = fuse(recording, FusionSettings(vehicle="car", imu_rpy_deg=(90.0, 0.0, -90.0)))
    track, t = run.trajectory(), recording.fixes.seconds()
    fixes = recording.fixes[(t > start) & (t < end)]
    at_fixes = track[np.searchsorted(track.stamp_ns, fixes.stamp_ns)]
    offsets = geodetic_to_enu(place(at_fixes), place(fixes))[:, :2]
    return np.hypot(*offsets.T).max(), run.status.aids["wheel_speed"]


@pytest.mark.parametrize(
    ("start", "names", "change"),
    [
        pytest.param(150, ["wheel_speed"], lambda speed: speed + 1.0, id="spinning"),
        pytest.param(250, WHEELS, np.zeros_like, id="silent"),
    ],
)
def test_a_real_husky_stays_with_its_fixes_when_the_wheels_fail(husky, start, names, change):
    recording, end = husky, start + 20
    for name in names:
        t = husky.series(name).seconds()
        recording = altered(recording, name, (t >= start) & (t < end), change)
    sound, sound_wheels = off_the_fixes(husky, start, end + 40)
    furthest, wheels = off_the_fixes(recording, start, end + 40)
    # The fixes wander by metres even from a sound track. Believing the wheels would cost 18 m.
    assert furthest < min(sound + 1, 5)
    assert (sound_wheels.fault, wheels.health) == (None, "healthy")
    assert wheels.fault.start_s == pytest.approx(start, abs=3)
    assert wheels.fault.duration_s == pytest.approx(end - start, abs=5)


@pytest.mark.parametrize("seed", range(6, 10))
def test_antennas_swapped_from_a_moving_start_do_not_pass_for_noisy_wheels(seed):
    sim = robot(seed, mowing(60, seed, 0.25), RTK, **DUAL_ANTENNA)
    swapped = faulty(sim, ["heading"], 0, FOREVER, lambda yaw: yaw + np.pi)
    found = replayed(sim, swapped, vehicle="car", imu_rpy_deg=(0, 0, 0), **PLACES)
    wrong = np.abs(found.error[:, YAW]) > 3 * found.std[:, YAW] + 10
    assert not wrong[found.t > 5].any() and abs(found.error[-1, YAW]) < 3 * found.std[-1, YAW] < 10


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("fixes", [RTK, FLOAT], ids=["rtk", "float"])
@pytest.mark.parametrize("over_s", [0.1, 60.0], ids=["at once", "in a minute"])
def test_a_gyro_whose_bias_changes_is_blamed_before_the_wheels_and_the_fixes(seed, fixes, over_s):
    sim = robot(seed, work(seed, 200), fixes)
    found = Trial(sim, with_changed_bias(sim, 70, over_s))
    assert found.worst(70) < 6 * fixes["gnss_noise"] + 0.1
    assert rms(found.error[found.t > 170, YAW]) < 5
    learnt = found.track.select("bias_gx", "bias_gy", "bias_gz")
    assert np.abs(learnt[-1] - learnt[found.row(70)] - BIAS_CHANGE).max() < 0.001


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_gyro_whose_bias_jumps_does_not_turn_a_parked_robot(seed):
    sim = robot(seed, [*work(seed, 60), Leg(80)], RTK, aids=("wheel_speed",))
    Trial(sim, with_changed_bias(sim, 80)).check(80, 0.05, yaw_deg=3)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_gyro_whose_bias_jumps_in_an_outage_does_not_overrule_the_wheels(seed):
    sim = robot(seed, work(seed, 160), RTK, [(70, FOREVER)])
    found = Trial(sim, with_changed_bias(sim, 80))
    assert np.abs(found.error[found.t > 100, 3:6]).max() < 0.6  # the robot's own speed
    assert found.status.aids["wheel_speed"].faults == 0


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_blade_that_starts_with_a_jolt_does_not_overrule_wheels_that_stand(seed):
    """The first of the shaking happens to add up to 0.15 m/s."""
    sim = robot(9, [*work(9, 30), Leg(30)], RTK, [(33, FOREVER)])
    imu = sim.recording.imu()
    shake = np.random.default_rng(seed).standard_normal((len(imu), 3))
    shake[between(imu, 35, 35.2), 0] += 0.75
    accel = imu.accel + between(imu, 35, FOREVER)[:, None] * shake
    found = Trial(sim, with_imu(sim.recording, replace(imu, accel=accel)))
    assert found.worst(33) < 0.3
    found.blames_nobody()
