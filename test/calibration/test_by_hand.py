"""Poses and turns by hand, against simulated truth."""

from dataclasses import replace

import numpy as np
import pytest
from calibration_runs import errors, fitted, ideal, in_sigmas, noisy, sensor, stepped
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from imu_cal_nav.calibration.coverage import FACES
from imu_cal_nav.calibration.turns import _running_product
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.geometry.directions import unit
from imu_cal_nav.profile.calibration import Calibration, Triad

TRUE = sensor()
G = 9.80665


@pytest.fixture(scope="module")
def raw():
    return TRUE.distort(noisy(ideal()))


def assert_recovered(result, true=TRUE, gyro_matrix=1.5e-3):
    accel, gyro = (errors(getattr(result.calibration, n), getattr(true, n)) for n in true.triads())
    assert accel[0] < 6e-4 and accel[1] < 3e-3
    assert gyro[0] < gyro_matrix and gyro[1] < 5e-4


def test_the_method_is_found_and_the_errors_are_recovered(raw):
    result = fitted(raw)
    assert (result.method, result.calibration.gyro.method) == ("multi-position", "rotations")
    assert len(result.poses) == 19
    assert result.calibration.gyro.g_sensitivity is None
    assert not result.all_notes()
    assert_recovered(result)
    for figures in (item.summary() for item in result.residuals()):
        assert figures["after"] < figures["left_out"] < figures["before"] / 20


def test_a_noiseless_sensor_is_recovered_exactly():
    found = fitted(TRUE.distort(ideal())).calibration
    assert max(errors(found.accel, TRUE.accel)) < 1e-7
    assert max(errors(found.gyro, TRUE.gyro)) < 1e-4  # what 50 Hz leaves of the turns


def test_uncertainties_cover_the_errors():
    scores = {"accel matrix": [], "accel bias": [], "gyro matrix": []}
    for seed in range(20):
        true = sensor(seed)
        found = fitted(true.distort(noisy(ideal(), seed, accel=(2e-3, 5e-4, 3.0)))).calibration
        for key, values in scores.items():
            name, part = key.split()
            values.extend(in_sigmas(getattr(found, name), getattr(true, name), part))
    for key, values in scores.items():
        assert 0.5 < np.sqrt(np.mean(np.square(values))) < 1.3, key
        assert np.mean(np.abs(values) < 2) > 0.88, key


def test_left_out_residuals_are_those_of_a_real_refit():
    up = unit(np.random.default_rng(3).normal(size=(16, 3)))
    whole = TRUE.distort(noisy(stepped(up), accel=(2e-3, 0.0, 1.0)))
    result = fitted(whole, gravity=G)
    without_last = fitted(whole[:-250], gravity=G).calibration.accel
    expected = np.linalg.norm(without_last.correct(result.poses.accel[-1])) - G
    residuals = result.residuals()[0]
    assert residuals.left_out[-1] == pytest.approx(expected, rel=0.15)
    assert residuals.left_out[-1] != pytest.approx(residuals.after[-1], rel=0.3)


def test_unsigned_counts_work_as_well_as_si():
    true = sensor(1, counts=True)
    counts = true.distort(noisy(ideal()))
    result = fitted(replace(counts, gyro=counts.gyro.round(), accel=counts.accel.round()))
    assert result.calibration.accel.counts and result.calibration.gyro.counts
    assert_recovered(result, true)


def test_g_and_degrees_are_calibrated_and_named(raw):
    result = fitted(replace(raw, gyro=np.degrees(raw.gyro), accel=raw.accel / G))
    notes = " ".join(result.all_notes())
    assert "--accel-unit g" in notes and "--gyro-unit deg/s" in notes
    assert np.radians(result.calibration.gyro.matrix) == pytest.approx(TRUE.gyro.matrix, abs=2e-3)


def test_swapped_gyro_axes_are_put_right():
    swap = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1.0]])
    true = Calibration(TRUE.accel, Triad(swap @ TRUE.gyro.matrix, TRUE.gyro.bias))
    result = fitted(true.distort(noisy(ideal())))
    assert_recovered(result, true)
    assert "swapped" in result.all_notes()[0]


def test_a_response_to_g_is_found():
    response = np.random.default_rng(5).normal(0, 2e-4, (3, 3))
    true = replace(TRUE, gyro=replace(TRUE.gyro, g_sensitivity=response))
    result = fitted(true.distort(noisy(ideal())))
    assert result.calibration.gyro.g_sensitivity == pytest.approx(response, abs=2e-5)
    assert_recovered(result, true)


def in_bursts(imu, rng):
    arrival = np.minimum(np.arange(len(imu)) // 8 * 8 + 7, len(imu) - 1)
    return replace(imu, stamp_ns=imu.stamp_ns[arrival])


def with_spikes(imu, rng):
    accel, gyro = imu.accel.copy(), imu.gyro.copy()
    accel[rng.integers(0, len(imu), 15), 0] = 1e4
    gyro[rng.integers(0, len(imu), 8), 1] = -34
    accel[500], accel[600], gyro[1060] = np.nan, 1e308, 3e8
    return replace(imu, accel=accel, gyro=gyro)


FAULTS = {
    "bursts": in_bursts,
    "spikes": with_spikes,
    "jitter": lambda imu, rng: replace(
        imu, stamp_ns=imu.stamp_ns + rng.integers(0, 15e6, len(imu))
    ),
    "lost samples": lambda imu, rng: imu[rng.random(len(imu)) > 0.2],
    "gaps": lambda imu, rng: imu[np.r_[:1030, 1070:3000, 3300 : len(imu)]],
    "repeats": lambda imu, rng: imu[np.sort(np.r_[: len(imu), rng.integers(0, len(imu), 200)])],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_of_real_recordings_do_no_harm(raw, fault):
    assert_recovered(fitted(FAULTS[fault](raw, np.random.default_rng(0))))


def test_brief_poses_without_a_first_rest_are_enough():
    hurried = ideal(duration=60.0, rest_s=2.0, hold_s=1.2, turn_s=1.0)
    assert_recovered(fitted(TRUE.distort(noisy(hurried))))


def test_poses_may_be_held_in_a_trembling_hand():
    still, rng = ideal(), np.random.default_rng(0)
    tremor = gaussian_filter1d(rng.normal(0, 0.015, (len(still), 3)), 4, axis=0)
    tremor *= np.clip(still.seconds() - 15, 0, 1)[:, None]  # it starts on the desk
    back = Rotation.from_rotvec(-tremor)
    gyro = back.apply(still.gyro) + np.gradient(tremor, 0.02, axis=0)
    result = fitted(TRUE.distort(noisy(replace(still, gyro=gyro, accel=back.apply(still.accel)))))
    assert_recovered(result, gyro_matrix=4e-3)


def test_a_pose_that_disagrees_is_left_out(raw):
    accel = raw.accel.copy()
    accel[(raw.seconds() > 53) & (raw.seconds() < 60.5)] *= 1.01
    result = fitted(replace(raw, accel=accel))
    assert "left out the poses at 57 s" in result.all_notes()[0]
    assert_recovered(result)


def test_saturated_turns_are_left_out(raw):
    result = fitted(replace(raw, gyro=raw.gyro.clip(-1.6, 1.6)))
    assert "8 turns in which the gyro saturated" in result.all_notes()[0]
    assert_recovered(result)


def test_a_gyro_that_always_saturates_is_refused_unless_only_its_bias_is_wanted(raw):
    clipped = replace(raw, gyro=raw.gyro.clip(-0.5, 0.5))
    with pytest.raises(InputError, match=r"saturated in 18 turns.*more slowly"):
        fitted(clipped)
    gyro = fitted(clipped, gyro_method="bias").calibration.gyro
    assert np.array_equal(gyro.matrix, np.eye(3))
    assert gyro.bias == pytest.approx(TRUE.gyro.bias, abs=1e-4)


def test_saturation_that_noise_hides_is_refused_too():
    limited = replace(ideal(), gyro=ideal().gyro.clip(-1, 1))
    with pytest.raises(InputError, match=r"misses the turns.*saturates"):
        fitted(TRUE.distort(noisy(limited)))


def test_a_new_bias_keeps_the_earlier_matrix_and_response_to_g():
    gyro = replace(TRUE.gyro, g_sensitivity=1e-4 * np.eye(3), method="table")
    true = replace(TRUE, gyro=gyro)
    old = replace(true, gyro=replace(gyro, bias=np.zeros(3)))
    found = fitted(true.distort(noisy(ideal())), old=old, gyro_method="bias").calibration.gyro
    assert found.matrix is gyro.matrix and found.g_sensitivity is gyro.g_sensitivity
    assert found.bias == pytest.approx(gyro.bias, abs=1e-4)


ROUND = np.linspace(0, 6, 12)


@pytest.mark.parametrize(
    ("up", "message"),
    [
        (FACES[4:5], "only one pose.*six faces"),
        (FACES[[4, 5, 4, 5]], r"only 2 different poses.*\+x, -x, \+y, -y up"),
        (FACES[:5], "only 5 different poses.* -z up"),
        (np.c_[np.cos(ROUND), 0 * ROUND, np.sin(ROUND)], r"one plane.*\+y and -y up"),
        (unit(np.c_[np.cos(ROUND), np.sin(ROUND), 1 + 0 * ROUND]), r"one plane.*\+z and -z up"),
        (0 * FACES, "gravity has been removed"),
    ],
)
def test_poses_that_cannot_calibrate_are_refused_with_what_to_record(up, message):
    with pytest.raises(InputError, match=message):
        fitted(noisy(stepped(up)))


def test_too_few_poses_on_one_side_name_the_parameters(raw):
    with pytest.raises(InputError, match=r"do not fix the accelerometers' scale y, bias y.*-y up"):
        fitted(raw[:3400])


def test_an_imu_that_never_rests_is_refused():
    t = np.arange(3000) / 50
    waved = stepped(unit(np.c_[np.sin(2 * t), np.cos(3 * t), np.sin(1.3 * t + 1)]), hold=0.02)
    with pytest.raises(InputError, match=r"never still|put the IMU down"):
        fitted(noisy(waved))


def test_unobserved_misalignment_is_named_damped_and_uncertain():
    result = fitted(TRUE.distort(noisy(stepped(FACES))), method="multi-position", gravity=G)
    fit = result.fits["accel"]
    assert fit.unobserved == ["misalignment xy", "misalignment xz", "misalignment yz"]
    assert np.abs(np.triu(fit.triad.matrix, 1)).max() < 2e-3
    assert np.abs(in_sigmas(fit.triad, TRUE.accel, "matrix")).max() < 3


def test_variance_factor_tells_noise_from_other_errors():
    up = unit(np.random.default_rng(1).normal(size=(60, 3)))

    def factor(instability):
        raw = TRUE.distort(noisy(stepped(up, hold=3.0), accel=(2e-3, instability, 30.0)))
        return fitted(raw, gravity=G).fits["accel"].statistics["variance_factor"]

    assert 0.6 < factor(0.0) < 1.5
    assert factor(0.01) > 5


@given(st.integers(1, 40))
def test_running_product_equals_the_plain_loop(count):
    matrices = Rotation.from_rotvec(
        np.random.default_rng(count).normal(size=(count, 3))
    ).as_matrix()
    expected = np.eye(3)
    for matrix, found in zip(matrices, _running_product(matrices), strict=True):
        expected = expected @ matrix
        assert found == pytest.approx(expected, abs=1e-12)
