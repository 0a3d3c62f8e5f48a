"""`calibrate` and `correct` as users run them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from calibration_runs import LATITUDE, errors, ideal, noisy, sensor, stepped

from imu_cal_nav.calibration.session import read_samples
from imu_cal_nav.profile.calibration import Calibration, TemperatureTerms, Triad
from imu_cal_nav.profile.file import load_profile, save_profile
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.recordings.reader import open_recording
from imu_cal_nav.recordings.writer import write_imu
from imu_cal_nav.simulation.presets import PRESETS


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_imu("poses.csv", [sensor().distort(noisy(ideal()))])
    return tmp_path


def test_calibrate_updates_its_part_prints_and_plots_and_correct_applies_it(cli, folder):
    save_profile("imu.yaml", PRESETS["consumer"])
    name = "<b>&poses.csv"
    (folder / "poses.csv").rename(name)
    done = cli("calibrate", name, "--latitude", LATITUDE, "-o", "imu.yaml", "--report", "r.html")
    assert (done.status, done.err) == (0, "")
    assert all(word in done.out for word in ("multi-position", "Before", "After", "Left out"))
    profile = load_profile("imu.yaml")
    assert (profile.name, profile.noise) == ("consumer", PRESETS["consumer"].noise)
    assert profile.calibration.gyro.source == name
    assert (folder / "imu_calibration.png").read_bytes().startswith(b"\x89PNG")
    page = (folder / "r.html").read_text()
    assert "&lt;b&gt;&amp;poses.csv" in page and "<b>" not in page and "<img" in page

    assert cli("correct", name, "--profile", "imu.yaml", "-o", "out.csv").err == ""
    corrected, true = open_recording("out.csv").imu(), noisy(ideal())
    assert np.array_equal(corrected.stamp_ns, true.stamp_ns)
    assert np.abs(corrected.accel - true.accel).max() < 5e-3
    assert np.abs(corrected.gyro - true.gyro).max() < 3e-3


def test_json_without_a_profile_writes_nothing(cli, folder):
    result = json.loads(cli("calibrate", "poses.csv", "--json").out)
    assert (result["method"], result["poses"], result["gravity"]) == ("multi-position", 19, 9.80665)
    assert result["residuals"][0]["after"] < 0.002 < result["residuals"][0]["before"]
    assert any("--latitude" in note for note in result["notes"])
    assert [path.name for path in folder.iterdir()] == ["poses.csv"]


def test_long_recordings_are_averaged_down_without_harm(cli, monkeypatch):
    monkeypatch.setattr("imu_cal_nav.calibration.session.MAX_SAMPLES", 5000)
    recording = open_recording("poses.csv")
    assert len(read_samples([recording])[0]) == 3500
    assert cli("calibrate", "poses.csv", "-o", "imu.yaml", "--plot", "none").status == 0
    assert errors(load_profile("imu.yaml").calibration.gyro, sensor().gyro)[0] < 1.5e-3


def test_gravity_follows_latitude_and_height(cli):
    result = json.loads(
        cli("calibrate", "poses.csv", "--latitude", 0, "--height", 1000, "--json").out
    )
    assert result["gravity"] == pytest.approx(9.7803253 - 0.003087, abs=1e-5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["rest.csv"], "rest.csv: only one pose"),
        (["poses.csv", "--method", "table"], "--schedule"),
        (["poses.csv", "--gravity", "1"], "gravity must be"),
        (["poses.csv", "--temperatures", "1,2"], "2 values for 1"),
        (["poses.csv", "--plot", "a.txt"], ".png"),
        (["poses.csv", "--report", "poses.csv"], "this is an input"),
        (["poses.csv", "--report", "imu.yaml"], "different names"),
        (["poses.csv", "--report", "absent/r.html"], "folder does not exist"),
        (["poses.csv", "--live"], "either recordings or --live"),
        ([], "either recordings or --live"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_the_profile(cli, folder, words, message):
    write_imu("rest.csv", [noisy(stepped([[0, 0, 1]]))])
    save_profile("imu.yaml", Profile("kept"))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    outcome = cli("calibrate", *words, "-o", "imu.yaml")
    assert outcome.status == 2 and outcome.err.count("\n") == 1 and message in outcome.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_profiles_from_several_temperatures_are_combined(cli, folder):
    for celsius in (0, 20, 40):
        triad = Triad(np.eye(3) * (1 + 1e-4 * celsius), np.full(3, 0.01 * celsius))
        save_profile(f"{celsius}.yaml", Profile(calibration=Calibration(triad)))
    files = ("0.yaml", "20.yaml", "40.yaml")
    assert "--temperatures" in cli("calibrate", *files, "-o", "imu.yaml").err
    assert cli("calibrate", *files, "--temperatures", "0,20,40", "-o", "imu.yaml").status == 0
    accel = load_profile("imu.yaml").calibration.accel
    assert accel.distort(np.ones(3), 30.0) == pytest.approx(np.full(3, 1.303))
    assert accel.temperature.source == ", ".join(files)
    assert (folder / "imu_calibration.png").exists()


def test_correct_without_a_profile_converts(cli, folder):
    (folder / "bare.txt").write_text("0 0 1 0 0 90\n" * 5)
    options = ("--columns", "ax,ay,az,gx,gy,gz", "--rate", 100, "--gyro-unit", "deg/s")
    done = cli("correct", "bare.txt", *options, "--accel-unit", "g", "-o", "out.csv", "--json")
    assert json.loads(done.out)["samples"] == 5
    header, _, second, *_ = (folder / "out.csv").read_text().splitlines()
    assert header == "t,gx,gy,gz,ax,ay,az"
    expected = [0.01, 0, 0, np.pi / 2, 0, 0, 9.80665]
    assert [float(cell) for cell in second.split(",")] == pytest.approx(expected)


def test_correct_says_when_profile_and_recording_do_not_belong_together(cli):
    accel = replace(sensor(counts=True).accel, temperature=TemperatureTerms(20, (0, 40)))
    save_profile("counts.yaml", Profile(calibration=Calibration(accel)))
    notes = cli("correct", "poses.csv", "--profile", "counts.yaml", "-o", "out.csv").err
    assert "made for these units" in notes and "7,001 samples have no temperature" in notes
    assert "this is an input" in cli("correct", "poses.csv", "-o", "poses.csv").err
