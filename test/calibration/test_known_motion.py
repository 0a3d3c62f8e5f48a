"""Six faces, known turns and rates, and the Earth's rate."""

from dataclasses import replace

import numpy as np
import pytest
from calibration_runs import errors, fitted, ideal, in_sigmas, noisy, sensor, stepped

from imu_cal_nav.calibration.coverage import FACES
from imu_cal_nav.calibration.linear import fit_linear
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import ImuSeries
from imu_cal_nav.geometry.directions import unit
from imu_cal_nav.geometry.wgs84 import EARTH_RATE
from imu_cal_nav.profile.calibration import Calibration, Triad

G = 9.80665
# With known faces, the accelerometers' rotation from the box is observed too.
TRUE = Calibration(Triad(sensor(7).gyro.matrix, sensor().accel.bias), sensor().gyro)
NAVIGATION_GRADE = Calibration(sensor().accel, Triad(TRUE.gyro.matrix, TRUE.gyro.bias / 1000))
QUIET = {"gyro": (3e-7, 1e-8, 100.0), "accel": (1e-4, 1e-5, 100.0)}


def test_six_faces_and_whole_turns_are_recognised():
    result = fitted(TRUE.distort(noisy(ideal("faces", 95.0))))
    found = result.calibration
    assert (found.accel.method, found.gyro.method) == ("six-position", "turn-angle")
    matrix, bias = errors(found.accel, TRUE.accel)
    assert matrix < 3e-4 and bias < 2e-3
    assert max(errors(found.gyro, TRUE.gyro)) < 1e-3


def test_direct_method_is_the_half_sum_and_half_difference():
    found = fitted(TRUE.distort(stepped(FACES)), method="six-position-direct", gravity=G)
    accel = found.calibration.accel
    assert accel.matrix == pytest.approx(np.diag(np.diag(TRUE.accel.matrix)), abs=1e-12)
    assert accel.bias == pytest.approx(TRUE.accel.bias, abs=1e-12)


def test_weights_follow_the_noise_of_each_hold():
    design, rng = np.c_[FACES, np.ones(6)], np.random.default_rng(0)
    variance = np.tile([[1e-6], [1e-2], [1e-6], [1e-6], [1e-6], [1e-6]], 3)
    values = rng.normal(size=(6, 3)) * np.sqrt(variance)
    weight = np.diag(1 / variance[:, 0])
    equation_27 = values.T @ weight @ design @ np.linalg.inv(design.T @ weight @ design)
    assert fit_linear(design, values, variance).coefficients == pytest.approx(equation_27, abs=2e-4)


def test_a_desk_that_is_not_level_does_not_enter_the_bias():
    up = unit(FACES + np.random.default_rng(2).normal(0, 0.008, (6, 3)))
    result = fitted(TRUE.distort(noisy(stepped(up))), gravity=G)
    assert result.method == "six-position"
    assert result.calibration.accel.bias == pytest.approx(TRUE.accel.bias, abs=3e-3)


def test_faces_that_are_far_from_level_count_as_poses():
    up = unit(FACES + np.random.default_rng(2).normal(0, 0.05, (6, 3)))
    assert fitted(TRUE.distort(noisy(stepped(up))), gravity=G).method == "multi-position"


def test_one_recording_for_each_face_gives_the_gyro_its_bias_alone():
    files = [TRUE.distort(noisy(stepped([face]), seed)) for seed, face in enumerate(FACES)]
    result = fitted(*files, gravity=G)
    assert errors(result.calibration.accel, TRUE.accel)[0] < 3e-4
    assert result.calibration.gyro.bias == pytest.approx(TRUE.gyro.bias, abs=2e-4)
    assert "gyro's scale was not calibrated" in result.all_notes()[0]


def test_a_missing_face_is_named():
    with pytest.raises(InputError, match=r"pose with .*-y.* straight up"):
        fitted(TRUE.distort(noisy(ideal())), method="six-position")


def quarter_turns(pause):
    """Each face up in its own recording; +x, +y and +z also turn by 90°, or by 2 × 180°."""
    t = np.arange(900) / 50
    bump = [np.sin(np.pi * np.clip((t - start) / 2, 0, 1)) ** 2 for start in (4, 10)]
    rate = (bump[0] + bump[1]) * np.pi if pause else bump[0] * np.pi / 2
    stamps = np.round(t * 1e9).astype(np.int64)
    return [
        noisy(ImuSeries(stamps, -np.outer(rate, face) * (i % 2 == 0), np.outer(G + 0 * t, face)), i)
        for i, face in enumerate(FACES)
    ]


def test_a_given_angle_calibrates_even_counts():
    true = sensor(3, counts=True)
    result = fitted(*map(true.distort, quarter_turns(pause=False)), gravity=G, turn_angle=90)
    assert errors(result.calibration.gyro, true.gyro)[0] < 1e-3


def test_a_whole_turn_may_pause_half_way():
    gyro = fitted(*map(TRUE.distort, quarter_turns(pause=True)), gravity=G).calibration.gyro
    assert gyro.method == "turn-angle"
    assert errors(gyro, TRUE.gyro)[0] < 1e-3


def test_an_angle_that_was_not_turned_is_refused():
    with pytest.raises(InputError, match="0 turns of 90°"):
        fitted(TRUE.distort(noisy(ideal("faces", 95.0))), turn_angle=90)


@pytest.mark.parametrize("true", [TRUE, sensor(counts=True)])
def test_a_turntable_that_spins_in_all_six_positions(true):
    raw = true.distort(noisy(stepped(FACES, -np.radians(60) * FACES)))
    gyro = fitted(raw, gravity=G, turn_rate=60).calibration.gyro
    assert max(errors(gyro, true.gyro)) < 4e-4
    assert np.abs(in_sigmas(gyro, true.gyro, "matrix")).max() < 3.5
    direct = fitted(raw, gravity=G, turn_rate=60, method="six-position-direct").calibration.gyro
    assert direct.matrix == pytest.approx(np.diag(np.diag(true.gyro.matrix)), rel=4e-4)
    with pytest.raises(InputError, match="--turn-rate"):
        fitted(raw, gravity=G)


@pytest.fixture(scope="module")
def long_poses():
    return NAVIGATION_GRADE.distort(noisy(ideal(duration=500.0, rate=20.0, hold_s=20.0), **QUIET))


@pytest.mark.parametrize("place", [{}, {"gravity": 9.8089}])
def test_earth_rate_gives_the_matrix_with_or_without_a_latitude(long_poses, place):
    gyro = fitted(long_poses, gyro_method="earth-rate", **place).calibration.gyro
    matrix, bias = errors(gyro, NAVIGATION_GRADE.gyro)
    assert matrix < 2e-3 and bias < 1e-3 * EARTH_RATE
    assert np.abs(in_sigmas(gyro, NAVIGATION_GRADE.gyro, "matrix")).max() < 3.5


def test_a_high_grade_gyro_is_recognised(long_poses):
    result = fitted(long_poses)
    assert result.calibration.gyro.method == "rotations, bias by earth-rate"
    matrix, bias = errors(result.calibration.gyro, NAVIGATION_GRADE.gyro)
    assert matrix < 5e-4 and bias < 1e-3 * EARTH_RATE
    poses = zip(result.poses.start, result.poses.stop, strict=True)
    without_turns = fitted(*(long_poses[start:stop] for start, stop in poses))
    assert without_turns.calibration.gyro.method == "earth-rate"


def test_earth_rate_on_six_faces():
    raw = NAVIGATION_GRADE.distort(noisy(ideal("faces", 400.0, 20.0), **QUIET))
    gyro = fitted(raw, method="six-position", gyro_method="earth-rate").calibration.gyro
    assert np.diag(gyro.matrix) == pytest.approx(np.diag(TRUE.gyro.matrix), abs=3e-3)


def test_a_mems_gyro_cannot_use_earth_rate():
    with pytest.raises(InputError, match="does not resolve the Earth's"):
        fitted(TRUE.distort(noisy(ideal())), gyro_method="earth-rate")


def test_accelerometers_alone_can_be_calibrated():
    raw = TRUE.distort(noisy(stepped(FACES)))
    result = fitted(replace(raw, gyro=raw.gyro * np.nan), gravity=G)
    assert list(result.fits) == ["accel"]
