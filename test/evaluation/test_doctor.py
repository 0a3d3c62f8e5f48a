"""Each fault is put into a clean drive, and must be named with the setting that mends it."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml
from doctoring import G, S, later, said, simulated, with_fixes, with_imu
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.params_file import read_node_parameters
from imu_cal_nav.core.samples import ImuSeries, Recording, StaticTransform
from imu_cal_nav.evaluation.doctor.examine import examine
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.nodes.bridge.settings import BridgeSettings
from imu_cal_nav.recordings.writer import write_tables
from imu_cal_nav.simulation import bench, vehicles


@pytest.fixture(scope="module")
def drive():
    return simulated(vehicles.car(100, seed=1))


@pytest.fixture(scope="module")
def parked():
    recording = simulated(bench.rest(20))
    return with_imu(recording, arrival_ns=recording.imu().stamp_ns)


@pytest.fixture(scope="module")
def by_hand():
    return simulated(bench.poses(80), gnss_rate=0)


@pytest.mark.parametrize("vehicle", ["car", "multirotor", "plane"])
def test_quiet_on_a_clean_drive(vehicle):
    report = examine(simulated(getattr(vehicles, vehicle)(90, seed=1)))
    assert (said(report, "problem"), said(report, "note"), report.parameters()) == ("", "", {})


def test_quiet_on_a_bench(parked, by_hand):
    assert not examine(parked).problems()
    assert not examine(by_hand).problems()


@pytest.mark.parametrize(
    ("rpy", "up"),
    [((180, 0, 0), "-z"), ((90, 0, -90), "+y"), ((0, 0, 180), "+z"), ((0, 90, 30), "-x")],
)
def test_the_likely_mounting_is_named(drive, rpy, up):
    imu, true = drive.imu(), Rotation.from_euler("xyz", rpy, degrees=True)
    mounted = with_imu(drive, gyro=true.inv().apply(imu.gyro), accel=true.inv().apply(imu.accel))
    report = examine(mounted)
    assert f"up is the IMU's {up}" in said(report, "problem")
    found = Rotation.from_euler("xyz", report.fusion["imu_rpy_deg"], degrees=True)
    assert np.degrees((found * true.inv()).magnitude()) < 5
    assert not examine(mounted, FusionSettings(**report.fusion)).problems()


def test_a_mounting_from_tf_static_counts_as_set(parked):
    flipped = with_imu(parked, accel=parked.imu().accel * [1, -1, -1], frame_id="imu")
    assert examine(flipped).fusion == {"imu_rpy_deg": [180, 0, 0]}
    link = StaticTransform("base_link", "imu", (0, 0, 0), (0, 1, 0, 0))
    assert not examine(replace(flipped, static_transforms=(link,))).problems()


@pytest.mark.parametrize("name", ["drive", "parked", "by_hand"])
def test_g_and_degrees(request, name):
    recording = request.getfixturevalue(name)
    imu = recording.imu()
    report = examine(with_imu(recording, gyro=np.degrees(imu.gyro), accel=imu.accel / G))
    assert report.parameters() == {"bridge": {"accel_unit": "g", "gyro_unit": "deg/s"}}
    assert len(report.problems()) == 2


def test_a_fast_turntable_is_not_taken_for_degrees():
    angle = np.arange(5000) * 1e-3 * 14
    accel = G * np.stack([0 * angle, np.sin(angle), np.cos(angle)], axis=1)
    gyro = np.random.default_rng(0).normal([14, 0, 0], 1e-3, accel.shape)
    imu = ImuSeries(np.arange(1, 5001) * 10**6, gyro, accel)
    assert not examine(Recording.from_imu("table", imu)).problems()


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda accel: accel - [0, 0, G], "gravity has been removed"),
        (lambda accel: accel * 16384 / G, "raw counts"),
        (lambda accel: accel * 2, "does not match the sensor's range"),
    ],
)
def test_gravity_that_is_missing_or_of_another_size(drive, change, complaint):
    report = examine(with_imu(drive, accel=change(drive.imu().accel)))
    assert complaint in said(report, "problem")
    assert "accel_unit" not in report.bridge


def test_a_scale_error_calls_for_calibration(parked):
    assert "calibrate" in said(
        examine(with_imu(parked, accel=parked.imu().accel * 1.06)), "problem"
    )


@pytest.mark.parametrize(
    ("name", "sensor", "change", "mend"),
    [
        ("drive", "gyro", lambda v: v * [1, 1, -1], {"gyro_axes": "x,y,-z"}),
        ("drive", "accel", lambda v: -v, {"accel_axes": "-x,-y,-z"}),
        ("by_hand", "gyro", lambda v: v[:, [1, 2, 0]] * [1, -1, 1], {"gyro_axes": "z,x,-y"}),
    ],
)
def test_axes_that_disagree(request, name, sensor, change, mend):
    recording = request.getfixturevalue(name)
    changed = with_imu(recording, **{sensor: change(getattr(recording.imu(), sensor))})
    assert examine(changed).parameters() == {"bridge": mend}


def test_an_orientation_of_zeros_matters_only_if_it_is_to_be_used(parked):
    zeros = with_imu(parked, quat_wxyz=np.zeros((len(parked.imu()), 4)))
    assert not examine(zeros).problems()
    report = examine(zeros, FusionSettings(use_imu_orientation=True))
    assert report.fusion == {"use_imu_orientation": False}


@pytest.mark.parametrize("std", [0, -1, np.nan, 1e154])
def test_an_unusable_covariance_is_noted_with_its_default(parked, std):
    report = examine(with_fixes(parked, std_enu=np.full((len(parked.fixes), 3), std)))
    assert "fusion takes 2.5 m" in said(report, "note")


def test_invalid_fixes_and_missing_vertical_parts_are_counted(parked):
    fixes = parked.fixes[np.arange(len(parked.fixes))]
    fixes.status[:3], fixes.lat_deg[3:5], fixes.lon_deg[3:5] = -1, 0, 0
    fixes.lat_deg[5], fixes.alt[6:10] = np.nan, np.nan
    flat = replace(parked.gnss_velocity, velocity_enu=parked.gnss_velocity.velocity_enu * [1, 1, 0])
    report = examine(replace(parked, fixes=fixes, gnss_velocity=flat))
    assert not report.problems()
    for text in (
        "3 of status",
        "2 at latitude",
        "1 with no",
        "4 have no altitude",
        "vertical part",
    ):
        assert text in said(report, "note")


def test_a_status_that_is_never_set_or_never_valid(parked):
    unknown, none = (np.full(len(parked.fixes), status, np.int8) for status in (-2, -1))
    assert examine(with_fixes(parked, status=unknown)).fusion == {"accept_unknown_status": True}
    assert "no fix is valid" in said(examine(with_fixes(parked, status=none)), "problem")


def test_a_velocity_in_north_east_down(drive):
    velocity = drive.gnss_velocity
    wrong = replace(velocity, velocity_enu=velocity.velocity_enu[:, [1, 0, 2]] * [1, 1, -1])
    assert examine(replace(drive, gnss_velocity=wrong)).fusion == {"use_gnss_velocity": False}


def test_a_velocity_that_lags_far_behind_the_fixes(drive):
    velocity = drive.gnss_velocity
    late = replace(drive, gnss_velocity=replace(velocity, stamp_ns=velocity.stamp_ns + S))
    report = examine(late)
    assert report.fusion == {"gnss_velocity_delay": pytest.approx(1, abs=0.06)}
    assert said(report, "note") == ""
    assert not examine(late, FusionSettings(**report.fusion)).problems()


def test_a_velocity_that_wanders_from_the_fixes_is_told_from_noisy_fixes(drive):
    velocity = drive.gnss_velocity
    phase = velocity.seconds() / 3
    wander = 1.2 * np.column_stack([np.cos(phase), np.sin(phase), 0 * phase])
    wrong = replace(velocity, velocity_enu=velocity.velocity_enu + wander)
    report = examine(replace(drive, gnss_velocity=wrong))
    assert "differs from the change of position" in said(report, "note")
    assert report.measured["velocity_misfit_m_s"] == pytest.approx(1.2, abs=0.2)
    noisy = examine(simulated(vehicles.car(100, seed=1), gnss_noise=3.0))
    assert "it agrees with the change of position" in said(noisy, "ok")


@pytest.mark.parametrize("kind", ["repeated", "filled"])
def test_samples_that_are_not_measurements(drive, kind):
    imu = drive.imu()
    values = np.hstack([imu.gyro, imu.accel])
    for first, count in ((700, 150), (5000, 50)):  # the first spans two chunks
        last = values[first + count * (kind == "filled")]
        values[first : first + count + 1] = np.linspace(values[first], last, count + 1).round(6)
    report = examine(with_imu(drive, gyro=values[:, :3], accel=values[:, 3:]))
    assert "2 time(s), the longest for 1.500 s from sample 701" in said(report, "problem")
    assert len(report.problems()) == 1


def test_rest_between_spells_of_heavy_vibration_is_no_stall():
    assert examine(simulated(vehicles.multirotor(40), vibration=8.0)).measured["imu_stalls"] == 0


def test_coordinates_that_went_through_a_32_bit_float(drive):
    rounded = with_fixes(drive, lat_deg=drive.fixes.lat_deg.astype(np.float32).astype(float))
    assert said(examine(rounded), "note").startswith("fixes: their latitude is rounded to 0.4 m")


@pytest.mark.parametrize("vehicle", ["car", "multirotor", "plane"])
def test_a_tumble_is_not_a_gyro_in_degrees(vehicle):
    recording = simulated(getattr(vehicles, vehicle)(80, seed=2), gnss_rate=0)
    imu, rng = recording.imu(), np.random.default_rng(0)
    gyro, accel = imu.gyro.copy(), imu.accel.copy()
    # For the last 4 s it cartwheels, and feels blows and its own spin rather than gravity.
    gyro[-400:], accel[-400:] = rng.normal((14, -9, 6), 3, (400, 3)), rng.normal(8, 15, (400, 3))
    assert not examine(with_imu(recording, gyro=gyro, accel=accel)).problems()
    in_degrees = examine(with_imu(recording, gyro=np.degrees(gyro), accel=accel))
    assert in_degrees.bridge == {"gyro_unit": "deg/s"}


@pytest.mark.parametrize(
    ("offset", "words"),
    [(0.2, "s late"), (-3, "s early"), (18, "GPS time and UTC"), (3e8, "years")],
)
def test_delays_and_clock_offsets_from_motion(drive, offset, words):
    report = examine(later(drive, offset))
    assert words in said(report, "problem")
    assert report.fusion == {"gnss_delay": pytest.approx(offset, abs=0.04)}
    assert not examine(later(drive, offset), FusionSettings(**report.fusion)).problems()


@pytest.mark.parametrize("offset", [3, -18, 1e8])
def test_at_rest_an_offset_shows_by_arrival_times(parked, offset):
    assert examine(later(parked, offset)).fusion == {"gnss_delay": offset}


def test_late_arrival_is_no_clock_offset(drive, parked):
    assert not examine(later(parked, 2, "arrival_ns")).problems()
    recorded = with_imu(drive, arrival_ns=drive.imu().stamp_ns)
    assert examine(later(recorded, 4, "arrival_ns")).fusion == {"max_latency": pytest.approx(4.5)}


def test_stamps_of_zero(parked):
    report = examine(with_imu(parked, stamp_ns=0 * parked.imu().stamp_ns))
    assert ("stamps are zero" in said(report, "problem"), report.bridge) == (True, {"rate": 100})
    report = examine(with_fixes(parked, stamp_ns=0 * parked.fixes.stamp_ns))
    assert "fixes' stamps are zero" in said(report, "problem")


@pytest.mark.parametrize(
    ("step", "complaint"),
    [
        (2 * S, "1 gap(s), the longest of 2.010 s, before sample 778"),
        (10**8 * S, "steps forward by 3.2 years"),
        (-10 * S, "go back 1 time(s)"),
    ],
)
def test_gaps_and_steps(parked, step, complaint):
    stamp_ns = parked.imu().stamp_ns + step * (np.arange(len(parked.imu())) >= 777)
    report = examine(Recording.from_imu("imu", replace(parked.imu(), stamp_ns=stamp_ns)))
    assert complaint in said(report, "problem")
    assert report.measured["imu_rate_hz"] == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize("within", [0, 20_000])
def test_bursts_get_the_rate(parked, within):
    index = np.arange(len(parked.imu()))
    stamp_ns = parked.imu().stamp_ns[0] + index // 4 * 40_000_000 + index % 4 * within
    assert examine(with_imu(parked, stamp_ns=stamp_ns)).bridge == {"rate": pytest.approx(100, 3e-3)}


@settings(max_examples=30)
@given(
    steps=st.lists(st.sampled_from([0, 10**7, 10**9, -(10**9), 10**17]), min_size=1, max_size=30),
    scale=st.sampled_from([0, 1e-300, 1, 1e300]),
    fixes=st.integers(1, 30),
)
def test_no_recording_breaks_it(parked, steps, scale, fixes):
    imu = parked.imu()[: len(steps)]
    imu = ImuSeries(imu.stamp_ns[0] + np.cumsum(steps), imu.gyro * scale, imu.accel * scale)
    with np.errstate(divide="raise", invalid="raise"):
        report = examine(Recording.from_imu("odd", imu, fixes=parked.fixes[:fixes]))
    assert "nan" not in said(report, "problem") + said(report, "ok")
    BridgeSettings(**report.bridge), FusionSettings(**report.fusion)


def test_the_command_prints_and_writes_a_parameter_file(cli, drive, tmp_path):
    faulty = later(with_imu(drive, accel=drive.imu().accel / G), 18)
    files, params = write_tables(tmp_path, faulty), tmp_path / "robot.yaml"
    params.write_text("fusion:\n  ros__parameters:\n    vehicle: car\n")
    result = cli("doctor", *files, "--params", params, "-o", params)
    printed = yaml.safe_load(result.out[result.out.index("# Paste") :])
    assert printed["/**/bridge"] == {"ros__parameters": {"accel_unit": "g"}}
    written = read_node_parameters(params, "fusion")
    assert written == {"vehicle": "car", **printed["/**/fusion"]["ros__parameters"]}
    again = cli("doctor", *files, "--params", params, "--accel-unit", "g", "--json")
    assert (again.status, json.loads(again.out)["problems"]) == (0, 0)
