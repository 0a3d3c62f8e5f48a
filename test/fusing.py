"""Runs the engine on simulations and compares it with their truth."""

from dataclasses import replace

import numpy as np

from imu_cal_nav.core.samples import Trajectory
from imu_cal_nav.geometry.wgs84 import geodetic_to_enu
from imu_cal_nav.navigation.navigator import Navigator
from imu_cal_nav.navigation.offline.player import as_trajectory
from imu_cal_nav.navigation.offline.replay import fuse
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation, seconds, stamps

YAW = 8


def simulate(motion, seed=0, outages=(), imu="consumer", **sensors):
    profile = PRESETS[imu] if isinstance(imu, str) else imu
    sensors = Sensors(**{"imu_rate": 50.0, **sensors})
    return Simulation(motion, sensors, profile, seed=seed, outages=outages)


def drive(duration=90, seed=0, **options):
    return simulate(vehicles.car(duration, seed, rest_s=5), seed, **options)


def with_imu(recording, imu):
    return replace(recording, imu_chunks=(imu,).__iter__)


def place(track):
    if isinstance(track, Trajectory):
        return *np.radians(track.select("lat", "lon").T), track.column("alt")
    return np.radians(track.lat_deg), np.radians(track.lon_deg), track.alt


def shifted(fixes, rows, east=0.0, north=0.0):
    """Move some fixes by metres."""
    lat, lon = fixes.lat_deg.copy(), fixes.lon_deg.copy()
    lat[rows] += north / 111_200
    lon[rows] += east / 111_200 / np.cos(np.radians(lat[rows]))
    return replace(fixes, lat_deg=lat, lon_deg=lon)


def between(series, start, end):
    t = seconds(series.stamp_ns)
    return (t >= start) & (t < end)


class Result:
    """Errors and claimed deviations: position, velocity, then roll, pitch and yaw in degrees."""

    def __init__(self, sim, track, status, notes):
        self.track, self.status, self.notes = track, status, " | ".join(notes)
        self.t, truth = seconds(track.stamp_ns), sim.truth(track.stamp_ns)
        difference = track.values[:, 3:9] - truth.values[:, 3:9]
        difference[:, 3:] = (difference[:, 3:] + 180) % 360 - 180
        self.error = np.column_stack([geodetic_to_enu(place(track), place(truth)), difference])
        self.std = track.values[:, 9:18]
        self.distance = np.hypot(self.error[:, 0], self.error[:, 1])
        self.mode = track.column("mode")

    def row(self, t):
        return min(np.searchsorted(self.t, t), len(self.t) - 1)

    def worst(self, start=0.0, end=np.inf):
        return self.distance[(self.t >= start) & (self.t < end)].max()


def replayed(sim, recording=None, profile=None, smooth=False, **settings):
    run = fuse(recording or sim.recording, FusionSettings(**settings), profile, smooth)
    track = run.trajectory()
    return Result(sim, track, run.status, run.notes)


def play_live(navigator, imu, fixes, velocity=None, arrival_ns=None):
    """Feed a Navigator as a node would; fixes arrive at `arrival_ns`, by default their stamps."""
    arrival_ns = fixes.stamp_ns if arrival_ns is None else arrival_ns
    fix, kept, rows = 0, [], []
    for stamp, gyro, accel in zip(imu.stamp_ns.tolist(), imu.gyro, imu.accel, strict=True):
        while fix < len(fixes) and arrival_ns[fix] <= stamp:
            at = int(fixes.stamp_ns[fix])
            position = fixes.lat_deg[fix], fixes.lon_deg[fix], fixes.alt[fix]
            navigator.add_fix(at, *position, fixes.std_enu[fix], int(fixes.status[fix]))
            if velocity is not None:
                navigator.add_gnss_velocity(at, velocity.velocity_enu[fix], velocity.std_enu[fix])
            fix += 1
        estimate = navigator.add_imu(stamp, gyro, accel)
        if estimate is not None:
            kept.append(stamp)
            rows.append(estimate.copy())
    return as_trajectory(np.array(kept), np.array(rows))


def live(sim, recording=None, arrival_ns=None, **settings):
    recording, navigator = recording or sim.recording, Navigator(FusionSettings(**settings))
    track = play_live(
        navigator, recording.imu(), recording.fixes, recording.gnss_velocity, arrival_ns
    )
    return Result(sim, track, navigator.status(), navigator.take_warnings())


def later(series, delay_s):
    return replace(series, stamp_ns=series.stamp_ns + (stamps(delay_s) - stamps(0)))
