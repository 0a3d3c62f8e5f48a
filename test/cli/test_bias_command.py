"""imu-cal-nav bias, as users run it."""

import json

import numpy as np
import pytest
from desk import at_rest

from imu_cal_nav.recordings.reader import open_recording
from imu_cal_nav.recordings.writer import write_imu


@pytest.fixture
def biased(tmp_path, monkeypatch):
    """A recording whose z gyro is off by more than the default allows."""
    monkeypatch.chdir(tmp_path)
    imu = at_rest(30)
    imu.gyro[:] += (0.002, -0.001, 0.05)
    write_imu("imu.csv", [imu])
    return "imu.csv"


def test_it_writes_samples_and_estimates(cli, biased):
    words = ("-o", "out.csv", "--estimates", "bias.csv", "--gyro-turn-on-bias", 0.02, "--json")
    result = json.loads(cli("bias", biased, *words).out)
    assert result["gyro"]["bias"] == pytest.approx([0.002, -0.001, 0.05], abs=2e-4)
    assert (result["samples"], result["rests"], result["notes"]) == (3000, 1, [])
    assert open_recording("out.csv").imu().gyro[500:].mean(axis=0) == pytest.approx(0, abs=1e-4)
    table = np.genfromtxt("bias.csv", delimiter=",", names=True)
    assert table["bias_gz"][-1] == pytest.approx(result["gyro"]["bias"][2])
    assert table["std_gz"][-1] == pytest.approx(result["gyro"]["std"][2], rel=1e-4)
    assert table["at_rest"][[0, -1]].tolist() == [0, 1]


def test_it_names_the_setting_that_would_help_and_reads_it_from_a_file(cli, biased, tmp_path):
    done = cli("bias", biased)
    assert "raise gyro_turn_on_bias" in done.err and "no rest was found" in done.err
    text = (
        "/**:\n  ros__parameters: {vehicle: car}\nbias_estimator:\n  ros__parameters: {%s: 0.02}\n"
    )
    (tmp_path / "p.yaml").write_text(text % "gyro_turn_on_bias")
    assert "% at rest" in cli("bias", biased, "--params", "p.yaml").out
    (tmp_path / "p.yaml").write_text(text % "gyro_turnon_bias")
    assert "p.yaml: unknown setting" in cli("bias", biased, "--params", "p.yaml").err


def test_bad_options_are_refused(cli, biased):
    assert "latitude_deg must be" in cli("bias", biased, "--latitude-deg", 91).err
    assert "this is an input" in cli("bias", biased, "-o", biased).err
