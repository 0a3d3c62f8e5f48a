"""The clock offset from motion, against simulated truth and drives with known delays."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imu_cal_nav.core.samples import ImuSeries
from imu_cal_nav.navigation.offline.clock_offset import estimate_clock_offset
from imu_cal_nav.navigation.offline.imu_track import STEP_S, TrackBuilder
from imu_cal_nav.recordings.reader import open_recording
from imu_cal_nav.simulation import bench, vehicles
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation


def simulated(motion, **sensors):
    return Simulation(
        motion, Sensors(imu_rate=50, **sensors), PRESETS["consumer"], seed=1
    ).recording


def later(recording, seconds):
    def shifted(series):
        return series and replace(series, stamp_ns=series.stamp_ns + round(seconds * 1e9))

    fixes, velocity = shifted(recording.fixes), shifted(recording.gnss_velocity)
    return replace(recording, fixes=fixes, gnss_velocity=velocity)


@pytest.mark.parametrize(
    ("vehicle", "offset"), [("car", 0.2), ("multirotor", -3.0), ("plane", 18.0), ("car", 1.6e9)]
)
def test_any_offset_with_any_mounting(vehicle, offset):
    recording = simulated(getattr(vehicles, vehicle)(150, seed=1), imu_rpy_deg=(90, 20, -130))
    assert estimate_clock_offset(later(recording, offset)) == pytest.approx(offset, abs=0.04)


def test_positions_alone_with_a_lever_arm_an_outage_and_a_wild_fix():
    sensors = {"gnss_velocity": False, "gnss_noise": 0.02, "antenna_position": (1.5, 0, 1)}
    recording = simulated(vehicles.car(200, seed=2), gnss_delay=0.1, **sensors)
    fixes = recording.fixes
    fixes.lat_deg[400] += 5e-4
    fixes = fixes[(fixes.seconds() < 120) | (fixes.seconds() > 140)]
    assert estimate_clock_offset(replace(recording, fixes=fixes)) == pytest.approx(0.1, abs=0.02)


def test_no_answer_without_motion_or_fixes_or_from_another_drive():
    assert estimate_clock_offset(simulated(bench.rest(100))) is None
    drive, other = (simulated(vehicles.car(150, seed=seed)) for seed in (1, 5))
    assert estimate_clock_offset(replace(drive, fixes=None, gnss_velocity=None)) is None
    assert estimate_clock_offset(replace(other, imu_chunks=drive.imu_chunks)) is None


def test_a_robot_at_walking_pace_shows_it_by_its_turns(shared_data):
    recording = open_recording(shared_data / "bags/husky_ros1.bag")
    assert estimate_clock_offset(recording) is None
    assert estimate_clock_offset(later(recording, 18)) == pytest.approx(18, abs=2)


def ramp(stamp_ns):
    values = np.outer(stamp_ns / 1e9, [1, 2, 3])
    return ImuSeries(stamp_ns, values, -values)


@given(st.lists(st.integers(1, 399), max_size=6, unique=True))
def test_the_grid_holds_true_means_however_the_samples_are_chunked(cuts):
    builder, imu = TrackBuilder(), ramp(np.arange(400) * 10_000_000)
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), 400], strict=True):
        builder.add(imu[start:end])
    track = builder.finish()
    assert len(track.gyro) == 79
    np.testing.assert_allclose(track.gyro, np.outer(track.seconds(), [1, 2, 3]), atol=1e-9)


def test_of_a_long_recording_only_the_liveliest_stretch_is_kept():
    builder, stamp_ns = TrackBuilder(), np.arange(40_000) * 100_000_000
    accel = np.zeros((len(stamp_ns), 3))
    accel[20_000:21_000, 0] = np.sin(np.arange(1000) / 10)
    builder.add(ImuSeries(stamp_ns, 0 * accel, accel))
    track = builder.finish()
    assert len(track.accel) * STEP_S <= 900
    assert track.accel.max() > 0.9
