"""What `imu-cal-nav simulate` writes can be read back, and matches the truth beside it."""

import json

import numpy as np
import pytest

from imu_cal_nav.cli.simulate import PRESET_NAMES
from imu_cal_nav.core.yaml_io import read_yaml
from imu_cal_nav.geometry import wgs84
from imu_cal_nav.profile.file import load_profile
from imu_cal_nav.recordings.reader import open_recording, read_trajectory
from imu_cal_nav.simulation.presets import PRESETS

GRAVITY = wgs84.normal_gravity(np.radians(48.0), 500.0)


@pytest.mark.parametrize(
    ("file_format", "names"),
    [("csv", ["imu.csv", "gnss.csv"]), ("sqlite3", ["bag"]), ("mcap", ["bag.mcap"])],
)
def test_every_format_holds_the_fixes_of_the_truth(cli, tmp_path, file_format, names):
    options = f"--duration 12 --outage 4 8 --gnss-noise 0 --gnss-delay 0.25 --format {file_format}"
    done = cli("simulate", "plane", "-o", tmp_path, "--json", *options.split())
    recording = open_recording([tmp_path / name for name in names])
    truth, fixes = read_trajectory(tmp_path / "truth.csv"), recording.fixes
    assert json.loads(done.out)["imu_samples"] == len(recording.imu()) == len(truth) == 1201
    assert len(fixes) == 61 - 21
    rows = np.searchsorted(truth.stamp_ns, fixes.stamp_ns - 250_000_000)
    np.testing.assert_allclose(fixes.lat_deg, truth.column("lat")[rows], atol=2e-9, rtol=0)


def test_every_preset_is_offered():
    assert set(PRESET_NAMES) == set(PRESETS)


def test_a_seed_gives_the_same_files_and_another_does_not(cli, tmp_path):
    for name, seed in (("a", 3), ("b", 3), ("c", 4)):
        cli("simulate", "multirotor", "--duration", 3, "--seed", seed, "-o", tmp_path / name)
    a, b, c = ((tmp_path / name / "imu.csv").read_bytes() for name in "abc")
    assert a == b != c


def test_stated_turn_on_bias_is_what_a_level_imu_reads(cli, tmp_path):
    cli("simulate", "rest", "--duration", 10, "-o", tmp_path)
    imu, facts = open_recording(tmp_path / "imu.csv").imu(), read_yaml(tmp_path / "truth.yaml")
    assert not (tmp_path / "gnss.csv").exists()
    np.testing.assert_allclose(imu.gyro.mean(axis=0), facts["gyro"]["bias_at_start"], atol=4e-4)


def corrected(cli, folder, scenario, *options):
    cli("simulate", scenario, "--imu", "perfect", "--imu-rate", 50, "-o", folder, *options)
    raw = open_recording(folder / "imu.csv").imu()
    return raw, load_profile(folder / "true_profile.yaml").calibration.correct(raw)


def test_faces_shows_each_side_and_turns_about_each_axis(cli, tmp_path):
    raw, imu = corrected(cli, tmp_path, "faces", "--duration", 38)
    np.testing.assert_allclose(np.linalg.norm(imu.accel, axis=1), GRAVITY, atol=1e-3)
    assert np.ptp(np.linalg.norm(raw.accel, axis=1)) > 0.1
    still = np.linalg.norm(imu.gyro, axis=1) < 1e-4
    assert len(np.unique(np.round(imu.accel[still] / GRAVITY) + 0.0, axis=0)) == 6
    for axis in range(3):
        upright = np.linalg.norm(imu.accel - GRAVITY * np.eye(3)[axis], axis=1) < 0.01
        assert imu.gyro[upright, axis].sum() / 50 == pytest.approx(2 * np.pi, abs=0.01)


def test_warmup_has_a_bias_that_follows_temperature(cli, tmp_path):
    raw, imu = corrected(cli, tmp_path, "warmup", "--duration", 20)
    assert raw.temperature[[0, -1]] == pytest.approx([5, 55])
    assert np.ptp(raw.gyro, axis=0).max() > 1e-3
    assert np.ptp(imu.gyro, axis=0).max() < 1e-6


def test_a_profile_gives_the_imu_its_errors(cli, tmp_path):
    cli("simulate", "warmup", "--duration", 2, "--seed", 5, "-o", tmp_path / "a")
    profile = tmp_path / "a" / "true_profile.yaml"
    cli("simulate", "warmup", "--duration", 2, "--profile", profile, "-o", tmp_path / "b")
    a, b = (open_recording(tmp_path / name / "imu.csv").imu() for name in "ab")
    np.testing.assert_allclose(a.accel.mean(axis=0), b.accel.mean(axis=0), atol=0.01)


def test_an_earlier_simulation_is_replaced_whole(cli, tmp_path):
    (tmp_path / "mine.txt").write_text("keep")
    cli("simulate", "car", "--duration", 2, "--format", "sqlite3", "-o", tmp_path)
    assert cli("simulate", "rest", "--duration", 2, "-o", tmp_path).status == 0
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"mine.txt", "imu.csv", "truth.csv", "truth.yaml", "true_profile.yaml"}


def test_a_real_recording_is_never_replaced(cli, tmp_path):
    (tmp_path / "imu.csv").write_text("precious")
    done = cli("simulate", "car", "--duration", 2, "-o", tmp_path)
    assert done.status == 2 and "not from a simulation" in done.err
    assert (tmp_path / "imu.csv").read_text() == "precious"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("car --duration nan", "--duration"),
        ("car --duration 1e9", "--duration"),
        ("car --seed -1", "--seed"),
        ("car --outage 9 3", "before END"),
        ("car --outage 400 500", "within the 300 s"),
        ("car --origin 95 0 0", "latitude"),
        ("car --imu-rate 0", "imu_rate"),
        ("car --profile absent.yaml", "absent.yaml"),
        ("faces --duration 5", "at least 30 s"),
    ],
)
def test_bad_options_get_one_line_and_write_nothing(cli, tmp_path, words, cause):
    done = cli("simulate", *words.split(), "-o", tmp_path / "out")
    assert (done.status, done.err.count("\n")) == (2, 1) and cause in done.err
    assert not (tmp_path / "out").exists()
