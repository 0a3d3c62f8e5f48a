"""Noise models from datasheets, and in the profile's file."""

import math
from dataclasses import replace

import pytest

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.noise.models.processes import bias_processes
from imu_cal_nav.profile.datasheet import DATASHEET_UNITS, in_datasheet_units, noise_from_datasheet
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import ProcessSpec
from imu_cal_nav.profile.noise_file import noise_from_data, noise_to_data, with_model

DEGREE_PER_HOUR, MICRO_G = math.radians(1) / 3600, 9.80665e-6
DQI_100 = noise_from_datasheet(
    {"white": "0.035 deg/sqrt(h)", "bias_instability": "3 °/h", "correlation_time": "60 s"},
    {"white": "60 µg/√Hz", "bias_instability": "200 ug", "correlation_time": "1 min"},
)


def test_the_dqi_100_has_el_diasty_and_pagiatakis_figures():
    gyro, accel = DQI_100.gyro[0], DQI_100.accel[2]
    assert gyro.white * math.sqrt(100) / DEGREE_PER_HOUR == pytest.approx(21)
    assert accel.white * math.sqrt(100) / MICRO_G == pytest.approx(600)
    for axis, sigma in ((gyro, 3 * DEGREE_PER_HOUR), (accel, 200 * MICRO_G)):
        (process,) = bias_processes(axis)
        transition, noise = process.discrete(0.01)
        assert transition[0, 0] == pytest.approx(math.exp(-0.01 / 60), rel=1e-12)
        assert noise[0, 0] / sigma**2 == pytest.approx(1 - math.exp(-0.02 / 60))


@pytest.mark.parametrize(
    "text", ["0.6 deg/rt(hr)", "0.01 dps/√Hz", "10 mdps/rtHz", "36 °/h/sqrt(Hz)"]
)
def test_one_noise_density_in_many_units(text):
    model = noise_from_datasheet({"white": text}, {"white": "1 mg/sqrt(Hz)"})
    assert model.gyro[0].white == pytest.approx(math.radians(0.01))


def test_the_units_shown_read_back():
    figures = {s: {f: f"2.5 {u}" for f, u in units.items()} for s, units in DATASHEET_UNITS.items()}
    model = noise_from_datasheet(**figures)
    for sensor, units in DATASHEET_UNITS.items():
        for field in units:
            value = getattr(getattr(model, sensor)[0], field)
            assert in_datasheet_units(sensor, field, value) == pytest.approx(2.5)


@pytest.mark.parametrize("text", ["0.035", "3 deg/h", "-1 deg/sqrt(h)", "1e999 deg/sqrt(h)", ""])
def test_a_figure_without_a_fitting_unit_is_refused(text):
    with pytest.raises(InputError, match="gyro white: cannot read"):
        noise_from_datasheet({"white": text}, {"white": "60 ug/sqrt(Hz)"})


def test_models_survive_the_file():
    regression = ProcessSpec(
        "autoregressive", {"coefficients": (0.5, 0.2), "sigma": 1.0, "step": 2.0}
    )
    axis = replace(DQI_100.gyro[0], processes=(regression,), upper_bound={"ramp": 1e-9})
    models = (replace(DQI_100, gyro=(axis, *DQI_100.gyro[1:]), temperature=-5.0), DQI_100)
    assert noise_from_data(noise_to_data(models), "noise") == models


@pytest.mark.parametrize(
    ("gyro", "cause"),
    [
        ({"whit": 1}, "did you mean 'white'"),
        ({"white": -1}, r"noise\.gyro\.white must be"),
        ({"units": "deg/h"}, "cannot be changed"),
        ({"processes": [{"kind": "gauss_markov", "sigma": 1}]}, "'tau' is missing"),
        (
            {"processes": [{"kind": "autoregressive", "coefficients": [1], "sigma": 1, "step": 1}]},
            "grows without bound",
        ),
    ],
)
def test_faults_are_named(gyro, cause):
    with pytest.raises(InputError, match=cause):
        noise_from_data({"gyro": gyro, "accel": {"white": 1}}, "noise")


def test_one_model_is_kept_for_each_temperature():
    repeatable = tuple(replace(axis, turn_on_bias=0.01) for axis in DQI_100.gyro)
    models = (replace(DQI_100, gyro=repeatable),)
    for temperature in (20.0, 50.0, 21.0):
        models = with_model(models, replace(DQI_100, temperature=temperature))
    assert [model.temperature for model in models] == [21, 50]
    assert models[0].gyro[0].turn_on_bias == 0.01
    assert Profile(noise=models).noise_at(40).temperature == 50
