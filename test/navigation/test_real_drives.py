"""The real recordings, with only the vehicle set."""

from dataclasses import replace

import numpy as np
import pytest
from fusing import place

from benchmarks.outages import score
from imu_cal_nav.evaluation.trials.tracks import interpolated
from imu_cal_nav.geometry.wgs84 import geodetic_to_enu
from imu_cal_nav.navigation.offline.replay import fuse
from imu_cal_nav.navigation.settings import FusionSettings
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
