"""Runs one inertial solution through the real mechanisation, and again with each state in error.

The filter's slopes are with respect to the errors at the end of a tick, but aids use that tick's
means and the motion before it. So an error is put in many ticks earlier, through `feed_back`, and
what has become of it by the end is measured.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from imu_cal_nav.geometry import wgs84
from imu_cal_nav.navigation.aids.catalogue import AIDS, FIX_AID
from imu_cal_nav.navigation.aids.sources import Source
from imu_cal_nav.navigation.estimate import WIDTH, describe_uncertainty, write_estimate
from imu_cal_nav.navigation.inertial import states
from imu_cal_nav.navigation.inertial.mechanisation import advance, close_tick, open_tick
from imu_cal_nav.navigation.inertial.prediction import TRANSITION, feed_back, predict
from imu_cal_nav.navigation.inertial.states import NAVIGATION_STATES, TICK_S
from imu_cal_nav.navigation.memory import NOW, allocate
from imu_cal_nav.navigation.model import build_model
from imu_cal_nav.navigation.offline.player import Player
from imu_cal_nav.navigation.offline.schedule import Schedule
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AxisNoise, NoiseModel, ProcessSpec
from imu_cal_nav.simulation.motion import point_state, scripted
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation

TICKS = 7
END_S = TICKS * TICK_S
_WANDERING = AxisNoise(processes=(ProcessSpec("gauss_markov", {"sigma": 2e-3, "tau": 20.0}),))
PROFILE = Profile(noise=(NoiseModel((_WANDERING,) * 3, (_WANDERING,) * 3),))
_TYPICAL_NAVIGATION_ERRORS = np.repeat([1.0, 0.1, 0.01], 3)  # m, m/s, rad
_LEAST_TYPICAL = 0.003  # for a state that starts with no variance
_STEP, _POSITION_STEP = 1e-3, 10.0  # of a typical error


def manoeuvre(seed):
    """Return a random climbing, skidding, speeding turn, somewhere on the Earth."""
    rng = np.random.default_rng([seed, 20])

    def draw(*sizes):
        return np.array(sizes) * rng.uniform(0.6, 1, 3) * rng.choice([-1, 1], 3)

    rpy, rates = draw(0.4, 0.3, 3.0), draw(0.2, 0.15, 0.4)
    to_level = Rotation.from_euler("xyz", rpy + rates * END_S)
    velocity, accel = to_level.apply(draw(2, 2, 1.5) + np.array([12, 0, 0])), draw(2.5, 2.5, 1.5)
    return scripted(
        END_S,
        lambda t: (np.outer(t - END_S, velocity) + np.outer((t - END_S) ** 2 / 2, accel)).T,
        lambda t: (rpy + np.outer(t, rates)).T,
        (*draw(60, 170, 1)[:2], 300.0),
    )


def as_rotation(quat_wxyz):
    return Rotation.from_quat(np.roll(quat_wxyz, -1))


def set_to_truth(ins, sim, t):
    """Put the inertial solution where the simulated IMU is."""
    imu = point_state(sim.motion, np.array([t]), sim.sensors.imu_position)
    mounting = Rotation.from_euler("xyz", sim.sensors.imu_rpy_deg, degrees=True)
    ins["place"], ins["velocity_n"] = np.ravel([imu.lat, imu.lon, imu.alt]), imu.velocity_n[0]
    ins["quat_bs"] = np.roll(mounting.as_quat(), 1)
    ins["quat_ns"] = np.roll((Rotation.from_matrix(imu.rot_nb[0]) * mounting).as_quat(), 1)
    ins["rate_s"], ins["force_s"] = mounting.inv().apply([imu.rate_b[0], imu.force_b[0]])


def error_between(truth, estimate):
    """Return truth less estimate, resolved in the level frame at the estimate's place."""
    rot_ne, true_rot_ne = (wgs84.rot_ne(*ins["place"][:2]) for ins in (estimate, truth))
    to_level = Rotation.from_matrix(rot_ne @ true_rot_ne.T)
    turn = to_level * as_rotation(truth["quat_ns"]) * as_rotation(estimate["quat_ns"]).inv()
    return np.concatenate(
        [
            wgs84.geodetic_to_enu(tuple(truth["place"]), tuple(estimate["place"])),
            to_level.apply(truth["velocity_n"].copy()) - estimate["velocity_n"],
            turn.as_rotvec(),
            (truth["state"] - estimate["state"])[NAVIGATION_STATES:],
        ]
    )


def unaided(sim, settings, profile=None, sources=None):
    """Return a player that no measurement reaches, and its schedule."""
    model = build_model(settings, profile, sources or [Source(AIDS[FIX_AID])])
    nothing = replace(sim.recording, fixes=None, gnss_velocity=None)
    return Player(allocate(model, logged=False)), Schedule(nothing, model, 0.0)


class Rig:
    """A filter with the states of every listed aid. A member is an array of one hypothesis."""

    def __init__(self, seed, motion=None, **settings):
        rng = np.random.default_rng([seed, 21])
        imu_position = rng.uniform(1.2, 1.8, 3) * [1, -1, 1]
        places = {
            "imu_rpy_deg": tuple(rng.uniform(-180, 180, 3)),
            "imu_position": tuple(imu_position),
            "antenna_position": tuple(imu_position + rng.uniform(0.4, 0.8, 3) * [-1, 1, 1]),
        }
        self.sensors = Sensors(imu_rate=30.0, gnss_rate=0.0, aid_noise=0.0, **places)
        self.sim = Simulation(motion or manoeuvre(seed), self.sensors, PRESETS["perfect"])
        unknowns = {"vehicle": "car", "lever_arm_std": 0.1, "gravity_anomaly_std": 0.01}
        lat, lon, _ = self.sim.motion.origin
        unknowns["datum"] = lat + 0.01, lon + 0.02, 0.6  # of the poses in the map
        self.settings = FusionSettings(**{**places, **unknowns, **settings})
        self.model = build_model(self.settings, PROFILE, [Source(aid) for aid in AIDS])
        self.layout, self.size = self.model.constants[0]["layout"], len(self.model.covariance)
        self.typical = np.maximum(np.sqrt(np.diag(self.model.covariance)), _LEAST_TYPICAL)
        self.typical[:NAVIGATION_STATES] = _TYPICAL_NAVIGATION_ERRORS
        self.memory = allocate(self.model, logged=False)
        self.work = self.memory.work
        player, schedule = unaided(self.sim, self.settings)
        list(player.play(self.sim.recording.imu(), schedule))
        self.samples, self.ticks = player.memory.samples, player.memory.ticks[1 : TICKS + 1]
        self.start = self.model.constants["blank"].copy()
        set_to_truth(self.start[0]["ins"], self.sim, 0.0)

    def scatter_states(self, seed, share):
        """Move each state past the attitude by up to a share of its typical error, and of 1."""
        sizes = share * np.minimum(self.typical, 1.0)
        draws = sizes * np.random.default_rng([seed, 22]).uniform(-1, 1, self.size)
        self.start[0]["ins"]["state"][NAVIGATION_STATES : self.size] += draws[NAVIGATION_STATES:]
        return self

    def correct(self, member, error):
        """Feed a correction back, as at the end of a tick."""
        member[0]["errors"]["correction"][: self.size] = error
        feed_back(member[0]["ins"], member[0]["errors"], self.size, True)

    def integrate(self, member, number, samples=None):
        """Integrate the samples of a tick, counted from 0."""
        ins, tick = member[0]["ins"], self.ticks[number]
        open_tick(ins, self.layout)
        # The very first sample takes no time, and is corrected as the others are.
        for index in range(tick["first_sample"] if number else 0, tick["end_sample"]):
            advance(ins, self.samples if samples is None else samples, index)
        close_tick(ins, tick)

    def transition(self, member):
        """Step the states of the tick that was just integrated, and return its Φ."""
        ins, errors, cov = member[0]["ins"], member[0]["errors"], np.zeros((self.size,) * 2)
        predict(ins, errors, cov, self.layout, self.model.noise[0], True, False, self.work)
        return self.work[TRANSITION].copy()

    def run(self, error=None, ticks=TICKS, samples=None):
        """Return the member at the end of a tick, having started in error."""
        member = self.start.copy()
        open_tick(member[0]["ins"], self.layout)
        if error is not None:
            self.correct(member, error)
            member[0]["errors"]["correction"] = member[0]["errors"]["velocity_step_n"] = 0
        for number in range(ticks):
            self.integrate(member, number, samples)
        return member

    def output(self, member, lag=0.0, cov=None):
        """Return a member's estimate, and the array of one OUTPUT that goes with it."""
        moment, row, ins = self.memory.moments[NOW], np.zeros(WIDTH), member[0]["ins"]
        member[0]["scene"]["velocity_known"] = moment["alignment"]["placed"] = True
        if cov is not None:
            member[0]["scene"]["aided"] = True  # coasting would add its margin
            describe_uncertainty(moment, member[0], cov, self.layout, self.work)
        write_estimate(ins, moment["output"], self.layout, lag, 0, row)
        return row, self.memory.moments["output"][NOW:]

    def steps(self):
        """Return the small error that each state is given."""
        return self.typical * np.where(np.arange(self.size) < 3, _POSITION_STEP, _STEP)

    def errors_of(self, members, nominal):
        """Return the members' errors as columns."""
        found = [error_between(member[0]["ins"], nominal[0]["ins"]) for member in members]
        return np.transpose(found)[: self.size]

    @cached_property
    def nominal(self):
        return self.run()

    @cached_property
    def _perturbed(self):
        members = [self.run(error) for error in np.diag(self.steps())]
        return members, np.linalg.inv(self.errors_of(members, self.nominal))

    def slopes(self, difference):
        """Return the slopes of difference(member), with respect to the errors at the end."""
        members, per_error = self._perturbed
        return np.transpose([difference(member.copy()) for member in members]) @ per_error

    @cached_property
    def blocks(self):
        """Name the groups of states that the engine knows. Any other state is a group alone."""
        core = "POSITION VELOCITY ATTITUDE GYRO_BIAS ACCEL_BIAS GYRO_SCALE ACCEL_SCALE"
        named = {name.lower(): getattr(states, name) + np.arange(3) for name in core.split()}
        sizes = {"gyro_coupling": 6, "accel_coupling": 3, "gravity": 3, "lever_arm": 3, "pivot": 3}
        sizes |= {"missed_yaw_rate": 1, "wind": 2, "delay": 2}
        for name, count in sizes.items():
            named[name] = self.layout[f"at_{name}"] + np.arange(count)
        processes = self.layout["at_bias_process"] + np.arange(6)
        named["gyro_process"], named["accel_process"] = processes[:3], processes[3:]
        for aid in AIDS:
            for field in aid.record.names:
                if field.startswith("at_"):
                    first = self.start[0]["own"][aid.name][0][field]
                    named.setdefault(f"{aid.name}.{field[3:]}", np.array([first]))
        rest = np.setdiff1d(np.arange(self.size), np.concatenate(list(named.values())))
        return named | {f"state {index}": np.array([index]) for index in rest}
