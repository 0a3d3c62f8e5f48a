"""Terms in temperature, from sweeps and from calibrations at several temperatures."""

from dataclasses import replace

import numpy as np
import pytest
from calibration_runs import errors, fitted, ideal, noisy, sensor, stepped

from imu_cal_nav.calibration.coverage import FACES
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import concatenate
from imu_cal_nav.profile.calibration import Calibration, TemperatureTerms

G = 9.80665
ACCEL_BIAS = np.array([[2e-3, -3e-3, 5e-3], [2e-5, 1e-5, -4e-5]])
GYRO_BIAS = np.array([[3e-4, -1e-4, 2e-4], [-2e-6, 1e-6, 3e-6]])
SCALE = np.array([[1e-4, -2e-4, 3e-4]])


def warm_sensor(scale=0 * SCALE, counts=False):
    base = sensor(counts=counts)
    return Calibration(
        *(
            replace(t, temperature=TemperatureTerms(25, (-40, 85), bias * t.scale.round(), scale))
            for t, bias in ((base.accel, ACCEL_BIAS), (base.gyro, GYRO_BIAS))
        )
    )


def at(imu, celsius):
    return replace(imu, temperature=np.zeros(len(imu)) + celsius)


def sweep(true, up=FACES[4], low=0.0, high=50.0, seed=0):
    rest = noisy(stepped([up], hold=600.0, hz=10.0), seed)
    return true.distort(at(rest, np.linspace(low, high, len(rest))))


def worst(found, true, celsius, up=FACES[4]):
    """Return how far the corrected acceleration and rate are from the truth."""
    ideal_rest = at(stepped([up], hold=1.0), celsius)
    corrected = found.correct(true.distort(ideal_rest))
    return np.abs(corrected.accel - ideal_rest.accel).max(), np.abs(corrected.gyro).max()


def test_a_sweep_is_recognised_and_gives_the_polynomials():
    true = warm_sensor()
    result = fitted(sweep(true))
    accel, gyro = result.calibration.accel, result.calibration.gyro
    assert result.method == "temperature"
    assert accel.temperature.range == pytest.approx((0, 50), abs=0.3)
    grid = np.linspace(1, 49, 9)
    assert accel.temperature.at(grid)[0] == pytest.approx(
        true.accel.temperature.at(grid)[0], abs=2e-3
    )
    assert not accel.bias.any()  # one pose cannot show it
    assert gyro.bias == pytest.approx(true.gyro.bias, abs=2e-4)
    assert gyro.temperature.bias[0] == pytest.approx(GYRO_BIAS[0], abs=2e-5)
    assert all(
        item.summary()["left_out"] < item.summary()["before"] / 3 for item in result.residuals()
    )


@pytest.mark.parametrize("counts", [False, True])
def test_poses_then_a_sweep_make_one_calibration(counts):
    true = warm_sensor(counts=counts)
    poses = fitted(true.distort(at(noisy(ideal()), 35.0))).calibration
    assert poses.accel.measured_at == 35
    both = fitted(sweep(true), old=poses).calibration
    assert both.accel.matrix is poses.accel.matrix
    for celsius in (2.0, 35.0, 48.0):
        accel, gyro = worst(both, true, celsius)
        assert accel < 5e-3 and gyro < 3e-4


def test_a_sweep_then_poses_while_warming_make_one_calibration():
    true = warm_sensor()
    swept = fitted(sweep(true)).calibration
    warming = true.distort(at(noisy(ideal()), np.linspace(30, 45, len(ideal()))))
    both = fitted(warming, old=swept).calibration
    assert both.accel.temperature is swept.accel.temperature
    assert errors(both.accel, true.accel)[0] < 6e-4
    assert worst(both, true, 5.0)[0] < 5e-3
    assert "changed by 14 °C" in " ".join(fitted(warming).all_notes())


def test_terms_for_other_units_are_dropped():
    swept = fitted(sweep(warm_sensor())).calibration
    result = fitted(sensor(counts=True).distort(noisy(ideal())), old=swept)
    assert not result.calibration.uses_temperature
    assert "units differ" in result.all_notes()[0]


def test_sweeps_up_and_down_separate_scale_from_bias():
    true = warm_sensor(SCALE)
    old = replace(sensor(), accel=replace(sensor().accel, measured_at=25.0))
    sweeps = sweep(true, FACES[4]), sweep(true, FACES[5], seed=1)
    terms = fitted(*sweeps, old=old, degree=2).calibration.accel.temperature
    assert terms.scale[0] == pytest.approx([0, 0, SCALE[0, 2]], abs=1e-5)
    assert terms.bias[0, 2] == pytest.approx(ACCEL_BIAS[0, 2], abs=1e-4)


def test_a_bump_a_move_and_a_corrupt_temperature_do_no_harm():
    true = warm_sensor()
    raw = sweep(true)
    raw.accel[2000:2010] += np.random.default_rng(0).normal(0, 3, (10, 3))
    raw.accel[2010:, 0] += 0.8
    raw.temperature[4000] = 850.0
    terms = fitted(raw, degree=2).calibration.accel.temperature
    assert terms.range[1] < 50.1
    assert terms.bias[0] == pytest.approx(ACCEL_BIAS[0], abs=2e-4)


def test_rests_at_given_temperatures_are_a_sweep():
    true = warm_sensor()
    rests = [true.distort(at(noisy(stepped(FACES[4:5], hold=20.0)), c)) for c in (-10, 25, 60)]
    bare = [replace(rest, temperature=None) for rest in rests]
    terms = fitted(*bare, temperatures=(-10, 25, 60)).calibration.accel.temperature
    assert terms.bias == pytest.approx(ACCEL_BIAS, rel=0.05)


@pytest.mark.parametrize("joined", [False, True])
def test_calibrations_at_three_temperatures_give_scale_and_bias(joined):
    true = warm_sensor(SCALE)
    sessions = [true.distort(at(noisy(ideal(), i), c)) for i, c in enumerate((-10.0, 20.0, 60.0))]
    result = fitted(*([concatenate(sessions)] if joined else sessions))
    found = result.calibration
    assert result.method == "temperature"
    assert found.accel.temperature.scale[0] == pytest.approx(SCALE[0], abs=1e-5)
    assert found.gyro.temperature.scale[0] == pytest.approx(SCALE[0], abs=2e-5)
    for celsius in (0.0, 45.0):
        accel, gyro = worst(found, true, celsius, FACES[0])
        assert accel < 5e-3 and gyro < 2e-4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sweep(sensor(), high=2.0), "changes by only 2.0 °C"),
        (lambda: replace(sweep(sensor()), temperature=None), "no change of it was recorded"),
        (lambda: sweep(sensor(counts=True)), "calibrate from poses into the same profile first"),
    ],
)
def test_sweeps_that_show_nothing_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        fitted(make(), method="temperature")
