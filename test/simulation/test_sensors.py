"""Simulated sensors have the errors that were asked for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_cal_nav.geometry import wgs84
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AxisNoise, NoiseModel
from imu_cal_nav.simulation.bench import rest
from imu_cal_nav.simulation.motion import scripted
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.sensors import AIDS, Sensors
from imu_cal_nav.simulation.simulator import Simulation, seconds, stamps
from imu_cal_nav.simulation.vehicles import car

PERFECT = PRESETS["perfect"]


def profile_of(**terms):
    axes = (AxisNoise(**terms),) * 3
    return Profile(noise=(NoiseModel(axes, axes),))


def errors_of(motion, sensors, profile, seed=0):
    noisy = Simulation(motion, sensors, profile, seed=seed).recording.imu()
    clean = Simulation(motion, replace(sensors, vibration=0.0), PERFECT).recording.imu()
    return np.hstack([noisy.gyro - clean.gyro, noisy.accel - clean.accel])


def fix_offsets(fixes, truth):
    lat, lon, alt = truth.select("lat", "lon", "alt").T
    point = (np.radians(fixes.lat_deg), np.radians(fixes.lon_deg), fixes.alt)
    return wgs84.geodetic_to_enu(point, (np.radians(lat), np.radians(lon), alt))


@pytest.mark.parametrize("rate", [20, 1000])
def test_white_noise_has_its_density_at_any_rate(rate):
    errors = errors_of(rest(10_000 / rate), Sensors(imu_rate=rate), profile_of(white=0.01))
    np.testing.assert_allclose(errors.std(0), 0.01 * np.sqrt(rate), rtol=0.03)


def test_quantisation_never_adds_up_even_across_chunks():
    errors = errors_of(rest(70), Sensors(imu_rate=1000), profile_of(quantisation=1e-4))
    np.testing.assert_allclose(np.cumsum(errors, axis=0).std(0) / 1000, 1e-4, rtol=0.02)


def test_bias_and_scale_are_the_ones_reported():
    profile = profile_of(turn_on_bias=0.1, scale_error=0.01, random_walk=0.01)
    sim = Simulation(car(30), profile=profile, seed=5)
    imu, clean = sim.recording.imu(), Simulation(car(30), profile=PERFECT).recording.imu()
    bias, scale = sim.imu_errors.bias(imu.seconds()), sim.imu_errors.scale
    np.testing.assert_allclose(imu.accel, clean.accel * (1 + scale[3:]) + bias[:, 3:], atol=1e-9)
    assert 0.03 < np.abs(bias[0]).max() < 0.4
    assert 0.003 < np.abs(scale).max() < 0.04
    np.testing.assert_allclose(np.diff(bias, axis=0).std(0), 0.01 * np.sqrt(0.01), rtol=0.1)


def test_a_seed_repeats_and_another_differs():
    sim = Simulation(rest(2), seed=1)
    assert np.array_equal(sim.recording.imu().gyro, sim.recording.imu().gyro)
    assert np.array_equal(
        sim.recording.imu().gyro, Simulation(rest(2), seed=1).recording.imu().gyro
    )
    assert not np.allclose(sim.recording.imu().gyro, Simulation(rest(2)).recording.imu().gyro)


def test_vibration_starts_with_the_drive():
    errors = errors_of(car(60), Sensors(vibration=1.0), PERFECT)
    assert np.abs(errors[:1900]).max() == 0
    assert 0.5 < errors[3000:, 3:].std() < 1.0
    always = errors_of(rest(60), Sensors(vibration=2.0), PERFECT)
    np.testing.assert_allclose(always.std(0), [0.04] * 3 + [2.0] * 3, rtol=0.05)


def test_an_imu_on_its_side_reads_gravity_on_y():
    sensors = Sensors(imu_rpy_deg=(90, 0, -90), aids=AIDS, aid_noise=0.0)
    recording = Simulation(scripted(1), sensors, PERFECT).recording
    imu = recording.imu()
    np.testing.assert_allclose(imu.accel[0], [0, 9.807, 0], atol=1e-3)
    to_world = Rotation.from_quat(np.roll(imu.quat_wxyz[0], -1))
    np.testing.assert_allclose(to_world.as_euler("xyz", degrees=True), [90, 0, -90], atol=1e-6)
    field = recording.magnetic_field.field_tesla[0]
    np.testing.assert_allclose(field, [-21e-6, -44e-6, 0], atol=1e-12)


def test_uneven_stamps_sample_the_same_motion():
    rows = np.sort(np.random.default_rng(0).choice(4000, 700, replace=False))
    even = Simulation(car(40), profile=PERFECT).recording.imu()[rows]
    uneven = Simulation(car(40), profile=PERFECT, imu_times=rows / 100).recording.imu()
    assert np.array_equal(uneven.stamp_ns, even.stamp_ns)
    np.testing.assert_allclose(uneven.accel, even.accel, atol=1e-8)


def test_fixes_are_of_the_antenna_late_and_absent_in_outages():
    sensors = Sensors(antenna_position=(1, 0, 2), gnss_noise=0, gnss_delay=0.25, gnss_latency=0.5)
    motion = scripted(20, position=lambda t: (0, 10 * t, 0), rpy=lambda t: (0, 0, np.pi / 2))
    sim = Simulation(motion, sensors, outages=[(5, 10)])
    fixes = sim.recording.fixes
    measured = seconds(fixes.stamp_ns) - 0.25
    assert np.diff(measured).max() == pytest.approx(5.4)
    assert np.array_equal(fixes.stamp_ns, sim.recording.gnss_velocity.stamp_ns)
    assert set(fixes.arrival_ns - fixes.stamp_ns) == {500_000_000}
    offsets = fix_offsets(fixes, sim.truth(stamps(measured)))
    assert np.abs(offsets - (0, 1, 2)).max() < 1e-5


@pytest.mark.parametrize(("correlation", "kept"), [(0.0, 0.0), (1.0, np.exp(-0.1))])
def test_fix_noise_is_as_stated(correlation, kept):
    sim = Simulation(rest(700), Sensors(gnss_rate=10, gnss_noise=2, gnss_correlation=correlation))
    fixes = sim.recording.fixes
    ratio = fix_offsets(fixes, sim.truth(fixes.stamp_ns)) / fixes.std_enu
    np.testing.assert_allclose(ratio.std(0), 1, rtol=0.1)
    assert np.mean(ratio[1:] * ratio[:-1]) / np.mean(ratio**2) == pytest.approx(kept, abs=0.03)


def test_wheels_heading_and_pressure_when_reversing():
    motion = scripted(
        30, lambda t: (0, -2 * t, 0), lambda t: (0, 0, np.pi / 2), origin=(0.0, 0.0, 1000.0)
    )
    sensors = Sensors(aids=AIDS, wheel_scale_error=0.05, gnss_rate=0)
    recording = Simulation(motion, sensors).recording
    assert recording.fixes is None
    assert recording.wheel_speed.value.mean() == pytest.approx(-2.1, abs=0.01)
    assert recording.heading.value.mean() == pytest.approx(np.pi / 2, abs=0.002)
    assert recording.pressure.value.mean() == pytest.approx(89874.6, abs=1)  # ISA at 1 km


def test_presets_are_in_si():
    hg1700 = PRESETS["hg1700"].noise[0]
    assert np.mean([a.quantisation for a in hg1700.gyro]) == pytest.approx(49.9e-6, rel=0.01)
    assert hg1700.gyro[0].white == pytest.approx(1.193e-5, rel=0.001)
    assert hg1700.accel[0].quantisation == pytest.approx(2.439e-4, rel=0.001)
    assert PRESETS["3dm-gx2"].noise[0].gyro[0].random_walk == pytest.approx(1.605e-5, rel=0.001)
