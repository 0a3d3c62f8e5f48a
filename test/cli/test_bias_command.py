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


def test_a_profile_in_the_home_folder_is_found_as_the_node_finds_it(
    cli, biased, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "imu.yaml").write_text("version: 1\ncalibration: {gyro: {bias: [0, 0, 0.05]}}")
    (tmp_path / "p.yaml").write_text("profile: ~/imu.yaml")
    result = json.loads(cli("bias", biased, "--params", "p.yaml", "--json").out)
    assert result["gyro"]["bias"] == pytest.approx([0.002, -0.001, 0], abs=2e-4)


def test_of_the_aids_it_reads_the_wheels_alone(cli, tmp_path):
    aids = ("--aids", "wheel_speed", "odometry", "pressure")
    cli("simulate", "rest", "--duration", 5, *aids, "--format", "mcap", "-o", tmp_path)
    notes = cli("bias", tmp_path / "bag.mcap").err
    assert "/wheel/odometry" in notes
    assert "/odometry/other" not in notes and "/imu/pressure" not in notes
