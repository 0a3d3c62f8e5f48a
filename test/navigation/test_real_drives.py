"""The real recordings, with only the vehicle set."""

import json
from dataclasses import replace

import numpy as np
import pytest
from fusing import later, place

from benchmarks.outages import score
from imu_cal_nav.evaluation.trials.tracks import interpolated
from imu_cal_nav.geometry.wgs84 import geodetic_to_enu
from imu_cal_nav.navigation.offline.replay import fuse
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AxisNoise, NoiseModel
from imu_cal_nav.recordings.reader import open_recording, read_trajectory

CAR = FusionSettings(vehicle="car")


def from_fixes(track, fixes):
    inside = fixes[(fixes.stamp_ns > track.stamp_ns[0]) & (fixes.stamp_ns < track.stamp_ns[-1])]
    apart = geodetic_to_enu(place(interpolated(track, inside.stamp_ns)), place(inside))
    return np.hypot(apart[:, 0], apart[:, 1])


@pytest.mark.parametrize(
    ("drive", "outage", "limit"),
    [("rtkx_car", 30, 4.3), ("rtkx_car", 60, 12), ("x8_plane", 10, 10), ("phantom_quad", 10, 1.3)],
)
def test_drift_and_its_claimed_size(drive, outage, limit, shared_data):
    found = score(shared_data.parent, drive, outage)
    assert found["rms_m"] <= limit
    assert found["inside_95"] >= 0.85
    assert found["claimed_m"] <= 2 * found["rms_m"]


def test_a_phone_on_a_highway_converges_despite_its_gyro_bias(shared_data):
    folder = shared_data / "drives/comma_highway"
    run = fuse(open_recording([folder / "imu.csv", folder / "gnss.csv"]), CAR)
    track, truth = run.trajectory(), read_trajectory(folder / "truth.csv")
    late = truth[(truth.seconds() > 20) & (truth.stamp_ns < track.stamp_ns[-1])]
    found = interpolated(track, late.stamp_ns)
    assert track.column("bias_gz")[-1] == pytest.approx(-0.07, abs=0.004)
    assert np.abs(found.select("vel_e", "vel_n") - late.select("vel_e", "vel_n")).max() < 0.5
    assert np.abs(geodetic_to_enu(place(found), place(late))[:, :2]).max() < 3
    assert run.status.resets == 0


def test_a_slow_vehicle_follows_its_rtk_fixes(shared_data):
    recording = open_recording(shared_data / "bags/unita_ros2")
    run = fuse(recording, CAR)
    assert np.percentile(from_fixes(run.trajectory(), recording.fixes), 95) < 0.1
    assert run.status.estimated["gnss_delay"].value[0] == pytest.approx(-0.1, abs=0.03)
    assert (run.status.mode, run.status.resets) == ("aided", 0)


@pytest.fixture(scope="module")
def husky(shared_data):
    recording = open_recording(shared_data / "bags/husky_ros1.bag")
    return replace(recording, imu_chunks=(recording.imu(),).__iter__)


@pytest.mark.parametrize("settings", [{}, {"use_wheel_speed": False}, {"vehicle": "free"}])
def test_the_husky_does_not_diverge(husky, settings):
    run = fuse(husky, replace(CAR, **settings))
    apart = from_fixes(run.trajectory(), husky.fixes)
    assert np.median(apart) < 3
    assert apart.max() < 10


def test_the_husky_finds_its_mounting_and_heading_with_wheels(husky):
    run = fuse(husky, CAR)
    track = run.trajectory()
    assert "imu_rpy_deg: [90.0, 0.0, -90.0]" in run.notes[0]
    assert run.status.mode == "aided"
    # Over 40 s the fixes show the way that it went, which its heading must add up to.
    misses = []
    for start in range(120, 340, 20):
        fixes = husky.fixes[np.abs(husky.fixes.seconds() - start - 20) < 20]
        went = geodetic_to_enu(place(fixes[-1:]), place(fixes[:1]))[0]
        leg = interpolated(track, fixes.stamp_ns)
        steps = np.hypot(*leg.select("vel_e", "vel_n").T) * np.exp(
            1j * np.radians(leg.column("yaw"))
        )
        misses.append(np.degrees(np.angle(steps.sum() / (went[0] + 1j * went[1]))))
    assert np.median(np.abs(misses)) < 6


DRIVES = (
    *("comma_highway", "dresden_car", "katwijk_rover", "kitti_car", "phantom_quad"),
    *("quad106", "rtkx_car", "rtkx_walk", "swiss_wing", "x8_plane"),
)


def forward_and_smoothed(folder, **settings):
    about = folder / "drive.json"
    vehicle = json.loads(about.read_text())["vehicle"] if about.exists() else "car"
    recording = open_recording([folder / "imu.csv", folder / "gnss.csv"])
    chosen = FusionSettings(vehicle=vehicle, **settings)
    fixes = later(recording.fixes, -chosen.gnss_delay)
    return fixes, *(fuse(recording, chosen, None, smooth).trajectory() for smooth in (False, True))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("drive", DRIVES)
def test_a_smoothed_track_fits_the_fixes_no_worse_than_the_forward_one(drive, shared_data):
    folder = shared_data / "drives" / drive
    about = folder / "drive.json"
    delay = json.loads(about.read_text())["gnss_delay_s"] if about.exists() else 0.0
    fixes, forward, smoothed = forward_and_smoothed(folder, gnss_delay=delay)
    # The forward track has just been pulled to each fix, which is good only to its own σ.
    stated = rms(np.hypot(*fixes.std_enu[:, :2].T))
    assert rms(from_fixes(smoothed, fixes)) < np.hypot(rms(from_fixes(forward, fixes)), stated)


@pytest.mark.parametrize("delay", [0.0, 0.25, 0.3])
def test_the_smoothed_plane_stands_still_and_then_keeps_its_heading(delay, shared_data):
    folder = shared_data / "drives/x8_plane"
    fixes, forward, smoothed = forward_and_smoothed(folder, gnss_delay=delay)
    t = smoothed.stamp_ns / 1e9
    yaw = np.unwrap(smoothed.column("yaw"), period=360)
    assert np.ptp(yaw[(t > 20) & (t < 190)]) < 15
    onboard = np.genfromtxt(folder / "onboard_attitude.csv", delimiter=",", names=True)
    apart = yaw - np.interp(t, onboard["t"], np.unwrap(onboard["yaw"], period=360))
    assert rms((apart[(t > 262) & (t < 300)] + 180) % 360 - 180) < 10
    launch = fixes[(fixes.stamp_ns > 262e9) & (fixes.stamp_ns < 300e9)]
    assert rms(from_fixes(smoothed, launch)) < rms(from_fixes(forward, launch)) + 1


def test_a_datasheet_with_no_bias_walk_does_not_double_the_drift(shared_data):
    folder, ends = shared_data / "drives/x8_plane", np.arange(320, 580, 25)
    recording = open_recording([folder / "imu.csv", folder / "gnss.csv"])
    gyro = AxisNoise(white=np.radians(0.3) / 60, bias_instability=np.radians(8) / 3600)
    accel = AxisNoise(white=60e-6 * 9.81, bias_instability=0.04e-3 * 9.81)
    fixes = later(recording.fixes, -0.25)
    to_end = ends - fixes.stamp_ns[:, None] / 1e9
    lost = np.any((to_end >= 0) & (to_end < 10), axis=1)
    velocity = later(recording.gnss_velocity, -0.25)
    gapped = replace(recording, fixes=fixes[~lost], gnss_velocity=velocity[~lost])
    last = fixes[np.flatnonzero(lost[:-1] & ~lost[1:]) - 1]
    unknown, datasheet = (
        rms(from_fixes(fuse(gapped, FusionSettings(vehicle="plane"), profile).trajectory(), last))
        for profile in (None, Profile(noise=(NoiseModel((gyro,) * 3, (accel,) * 3),)))
    )
    assert datasheet < 1.3 * unknown


def test_a_cold_receiver_cannot_choose_the_parked_planes_heading(shared_data):
    folder = shared_data / "drives/x8_plane"
    recording = open_recording([folder / "imu.csv", folder / "gnss.csv"])
    track = fuse(recording, FusionSettings(vehicle="plane")).trajectory()
    parked = track[track.stamp_ns < 190e9]
    assert parked.column("std_yaw").min() > 60  # 104° if every heading is as likely
    assert np.ptp(parked[parked.stamp_ns > 40e9].select("roll", "pitch"), axis=0).max() < 1
