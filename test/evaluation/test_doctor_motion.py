"""What doctor finds by holding GNSS against the IMU's motion, on simulated truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from doctoring import S, later, said, simulated, with_fixes, with_imu
from scipy.spatial.transform import Rotation

from imu_cal_nav.evaluation.doctor.examine import examine
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.simulation import bench, vehicles
from imu_cal_nav.simulation.ground_robot import mower

DEGREES_PER_M = 1 / 111_200
RTK = {"gnss_noise": 0.02, "imu_rate": 50}
PHONE = {"gnss_noise": 3, "gnss_correlation": 20, "gnss_rate": 1, "gnss_velocity_noise": 0.2}
MOTIONS = {"car": vehicles.car, "multirotor": vehicles.multirotor, "mower": mower}


@cache
def with_rtk(vehicle, seed=1):
    return simulated(MOTIONS[vehicle](100, seed=seed), seed, **RTK)


def with_velocity(recording, velocity_enu):
    velocity = replace(recording.gnss_velocity, velocity_enu=velocity_enu)
    return replace(recording, gnss_velocity=velocity)


def complaints(recording, **settings):
    """Return the findings that name a fault, rather than a check that could not be made."""
    findings = examine(recording, FusionSettings(**settings)).findings
    unchecked = "not checked", "does not show the offset", "too little acceleration"
    return [
        found.message
        for found in findings
        if found.level != "ok" and not any(words in found.message for words in unchecked)
    ]


@pytest.mark.parametrize("vehicle", MOTIONS)
def test_quiet_with_rtk_and_with_a_phone_whose_fixes_wander(vehicle):
    assert complaints(with_rtk(vehicle)) == []
    assert complaints(simulated(MOTIONS[vehicle](100, seed=2), 2, imu_rate=50, **PHONE)) == []


def test_the_lever_arm_is_measured_and_held_against_the_settings():
    arm, rpy = (0.9, -0.5, 0.0), (180.0, 0.0, 90.0)
    recording = simulated(mower(150, seed=2), antenna_position=arm, imu_rpy_deg=rpy, **RTK)
    report = examine(recording, FusionSettings(imu_rpy_deg=rpy))
    assert "set antenna_position" in said(report, "note")
    in_imu = Rotation.from_euler("xyz", rpy, degrees=True).inv().apply(arm)
    assert report.measured["lever_arm_m"][:2] == pytest.approx(in_imu[:2], abs=0.2)
    assert complaints(recording, imu_rpy_deg=rpy, antenna_position=arm) == []
    wrong = FusionSettings(imu_rpy_deg=rpy, antenna_position=(-0.9, -0.5, 0.0))
    assert "the settings put it at y -0.90 m" in said(examine(recording, wrong), "problem")


@pytest.mark.parametrize("seed", [0, 3])
def test_an_accelerometer_bias_is_no_lever_arm(seed):
    recording = with_rtk("mower", seed)
    biased = with_imu(recording, accel=recording.imu().accel + np.array([0.25, -0.25, 0]))
    assert complaints(biased) == []
    assert examine(biased).measured["lever_arm_m"][:2] == pytest.approx([0, 0], abs=0.1)


def test_a_slow_robots_lever_arm_is_no_fault_of_its_axes():
    arm = (-0.9, 0.5, 0.0)
    recording = simulated(mower(150, seed=5), 5, antenna_position=arm, gnss_rate=1, **RTK)
    assert complaints(recording, antenna_position=arm) == []


def test_rows_of_mowing_do_not_prove_a_clock_offset():
    recording = simulated(mower(150, seed=6), 6, imu_rate=50, **PHONE)
    report = examine(recording)
    assert "a route that repeats can mislead" in said(report, "note")
    assert report.parameters() == {}


def test_poor_fixes_get_their_own_delay_and_not_that_of_the_velocity():
    recording = simulated(vehicles.car(150, seed=1), gnss_noise=3, gnss_correlation=10, imu_rate=50)
    measured = examine(later(recording, 0.8)).measured
    assert measured["gnss_delay_s"] == pytest.approx(0.8, abs=2 * measured["gnss_delay_std_s"])


@pytest.mark.parametrize("vehicle", MOTIONS)
def test_fixes_that_scatter_more_than_they_claim(vehicle):
    recording = with_rtk(vehicle)
    noise = np.random.default_rng(0).normal(0, 0.3 * DEGREES_PER_M, (2, len(recording.fixes)))
    east = noise[1] / np.cos(np.radians(recording.fixes.lat_deg))
    lat_deg, lon_deg = recording.fixes.lat_deg + noise[0], recording.fixes.lon_deg + east
    noisy = with_fixes(recording, lat_deg=lat_deg, lon_deg=lon_deg)
    report = examine(noisy)
    assert "set gnss_min_std" in said(report, "note")
    assert report.measured["fix_scatter_m"] == pytest.approx(0.3, rel=0.15)
    assert "as closely as they claim" in said(
        examine(noisy, FusionSettings(gnss_min_std=0.3)), "ok"
    )


@pytest.mark.parametrize("vehicle", MOTIONS)
def test_a_float_solution_is_found_by_its_jumps_or_by_its_own_claim(vehicle):
    recording = with_rtk(vehicle)
    floating = np.abs(recording.fixes.seconds() - 60) < 10
    off = with_fixes(recording, lat_deg=recording.fixes.lat_deg + 0.8 * DEGREES_PER_M * floating)
    (complaint,) = complaints(off)
    assert "far more than they claim, in 2 spell(s)" in complaint
    honest = with_fixes(off, std_enu=np.where(floating[:, None], 0.5, off.fixes.std_enu))
    (complaint,) = complaints(honest)
    assert "20% claim about 0.5 m" in complaint


@pytest.mark.parametrize(("vehicle", "axis"), [("car", 0), ("multirotor", 2)])
def test_a_velocity_that_errs_for_a_moment(vehicle, axis):
    recording = with_rtk(vehicle)
    velocity = recording.gnss_velocity.velocity_enu.copy()
    velocity[300:303, axis] += (1.5, 2.5, 1.5)
    (complaint,) = complaints(with_velocity(recording, velocity))
    assert "departs from what the IMU felt in 1 spell(s)" in complaint
    assert "at 60 s" in complaint


def test_a_noisy_velocity():
    report = examine(simulated(vehicles.car(100, seed=1), gnss_velocity_noise=1.0, **RTK))
    assert "it scatters by 1.0 m/s" in said(report, "note")


@pytest.mark.parametrize(
    ("vehicle", "factors"), [("multirotor", (1, 1, -1)), ("mower", 3.6), ("car", 0)]
)
def test_a_velocity_that_points_down_is_in_km_h_or_is_left_at_zero(vehicle, factors):
    recording = with_rtk(vehicle)
    wrong = with_velocity(recording, recording.gnss_velocity.velocity_enu * factors)
    assert examine(wrong).fusion == {"use_gnss_velocity": False}


def test_fixes_that_are_logged_faster_than_they_are_measured():
    recording = replace(with_rtk("car"), gnss_velocity=None)
    fixes = recording.fixes
    held = replace(fixes[np.arange(len(fixes)) // 5 * 5], stamp_ns=fixes.stamp_ns)
    report = examine(replace(recording, fixes=held))
    assert "while the vehicle moves, for up to 1.000 s" in said(report, "problem")
    assert "rounded" not in said(report, "note")


def test_the_grid_of_rounded_fixes_is_found_at_speed():
    recording = with_rtk("car", 4)
    rounded = with_fixes(recording, lat_deg=recording.fixes.lat_deg.round(5))
    assert "latitude is rounded to 1.1 m" in said(examine(rounded), "note")


def test_samples_that_are_not_finite_are_counted():
    accel = with_rtk("car").imu().accel.copy()
    accel[[5, 900, 3000], 1] = np.nan
    (complaint,) = complaints(with_imu(with_rtk("car"), accel=accel))
    assert complaint.startswith("3 sample(s) are not finite")


def test_stamps_of_arrival_are_told_from_fixes_that_are_measured_unevenly():
    recording = replace(with_rtk("car"), gnss_velocity=None)
    rng, fixes = np.random.default_rng(0), recording.fixes
    jitter_ns = (rng.normal(0, 0.015, len(fixes)) * S).astype(np.int64)
    report = examine(with_fixes(recording, stamp_ns=fixes.stamp_ns + jitter_ns))
    assert report.measured["fix_jitter_s"] == pytest.approx(0.015, rel=0.15)
    fast = simulated(vehicles.car(100, seed=1), gnss_rate=50, gnss_velocity=False, **RTK)
    uneven = fast.fixes[np.arange(10, 4990, 10) + rng.integers(-1, 2, 498)]
    assert complaints(replace(fast, fixes=uneven)) == []


@pytest.mark.parametrize(("bias", "level"), [(0.06, "note"), (0.15, "problem")])
def test_a_large_gyro_bias_shows_in_motion_and_at_rest(bias, level):
    for recording in with_rtk("car"), simulated(bench.rest(20), gnss_rate=0):
        report = examine(with_imu(recording, gyro=recording.imu().gyro + np.array([0, bias, 0])))
        assert "the gyro's bias is large, y +" in said(report, level)
        assert report.measured["gyro_bias"] == pytest.approx([0, bias, 0], abs=0.015)


def test_heavy_vibration_is_measured():
    report = examine(simulated(vehicles.multirotor(60), vibration=3.0, gnss_rate=0))
    assert "soften its mount" in said(report, "note")
    assert report.measured["vibration_m_s2"] == pytest.approx(3.0 * 3**0.5, rel=0.2)


def test_saturation_is_told_from_a_coarse_sensor():
    recording = simulated(vehicles.multirotor(60), vibration=5.0, gnss_rate=0)
    imu = recording.imu()
    coarse = imu.accel.round(1)
    assert "saturates" not in str(complaints(with_imu(recording, accel=coarse)))
    report = examine(with_imu(recording, accel=coarse.clip(-19.6, 19.6) / 9.80665))
    assert "the accelerometer saturates" in said(report, "problem")
    assert "at 19.6 m/s²" in said(report, "problem")
    by_hand = simulated(bench.poses(80), gnss_rate=0)
    assert np.abs(by_hand.imu().gyro).max() > 2.2
    clipped = with_imu(by_hand, gyro=by_hand.imu().gyro.clip(-2.18, 2.18))
    assert "the gyro saturates" in said(examine(clipped), "problem")


@pytest.mark.parametrize("per_rad", [1, 180 / np.pi])
def test_a_brief_tumble_to_the_end_of_the_gyros_range_is_reported(per_rad):
    imu = with_rtk("car").imu()
    gyro = imu.gyro.copy()
    gyro[4000:4005, 1] = -np.radians([900, 1700, 2010, 1600, 800])
    report = examine(with_imu(with_rtk("car"), gyro=gyro * per_rad))
    assert "reaches 2,010 °/s on y, at 80.0 s; most saturate" in said(report, "note")
    assert ("rad/s, and reaches 2,010.0 °/s" in said(report, "ok")) == (per_rad == 1)


@pytest.mark.parametrize("age_s", [108, 10**6])
def test_a_cached_first_fix_is_no_outage(age_s):
    recording = with_rtk("car")
    stamps = recording.fixes.stamp_ns.copy()
    stamps[0] -= age_s * S
    recording = with_fixes(recording, stamp_ns=stamps)
    (only,) = complaints(recording)
    assert "leave out 1 from" in only
    seconds = (stamps - stamps[1]) / S
    holed = replace(recording, fixes=recording.fixes[(seconds < 40) | (seconds > 50)])
    assert "1 outage(s) of up to 10." in said(examine(holed), "note")


def test_an_imu_that_turns_over_on_a_journey_is_not_taken_for_a_calibration():
    recording = with_rtk("car")
    imu, fixes = recording.imu(), recording.fixes
    roll_rate = np.array([0.2, 0, 0])
    back = Rotation.from_rotvec(-np.outer((imu.stamp_ns - imu.stamp_ns[0]) / S, roll_rate))
    carried = with_imu(
        recording, gyro=back.apply(imu.gyro) + roll_rate, accel=back.apply(imu.accel)
    )
    notes = said(examine(carried, FusionSettings(vehicle="car")), "note")
    assert "as in a pocket" in notes
    assert "use vehicle free" in notes
    assert "calibration" not in notes
    lat, lon = np.full(len(fixes), 48.0), np.full(len(fixes), 11.0)
    lat[5] += 1000 * DEGREES_PER_M
    at_one_place = with_fixes(carried, lat_deg=lat, lon_deg=lon)
    assert "as for a calibration" in said(examine(at_one_place), "note")
