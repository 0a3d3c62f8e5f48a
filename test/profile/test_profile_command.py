"""`imu-cal-nav profile`: each tool's file means here what it means there."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from imu_cal_nav.core.samples import ImuSeries
from imu_cal_nav.profile.file import load_profile

FIXTURE = Path(__file__).resolve().parents[1] / "fixtures" / "profile_0.1.yaml"
KALIBR = {
    "accelerometer_noise_density": 2e-3,
    "accelerometer_random_walk": 9e-5,
    "gyroscope_noise_density": 2e-4,
    "gyroscope_random_walk": 4e-6,
    "rostopic": "/imu0",
    "update_rate": 400.0,
}
A, B, C = np.eye(3) + np.random.default_rng(0).normal(0, 0.03, (3, 3, 3))
BIAS, GYRO, ACCEL = np.array([[0.3, -0.2, 0.1], [0.5, 1.0, -2.0], [1.0, -3.0, 9.0]])
IMU_UTILS = "%YAML:1.0\n---\nname: part\n" + "".join(
    f"{name}:\n   avg-axis:\n      {name.lower()}_n: 2e-03\n      {name.lower()}_w: 6.64e-05\n"
    for name in ("Gyr", "Acc")
)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def imported(cli):
    def run(content, *options, name="theirs.yaml"):
        Path(name).write_text(content if isinstance(content, str) else yaml.safe_dump(content))
        outcome = cli("profile", "import", name, *options, "-o", "imu.yaml")
        assert outcome.status == 0, outcome.err
        return load_profile("imu.yaml")

    return run


def corrected(profile, gyro, accel):
    result = profile.calibration.correct(ImuSeries(np.arange(1), gyro[None], accel[None]))
    return result.gyro[0], result.accel[0]


@pytest.mark.parametrize("content", [KALIBR, {"imu0": KALIBR | {"model": "calibrated"}}])
def test_kalibr_goes_in_and_out_unchanged(cli, imported, content):
    axis = imported(content).noise[0].gyro[1]
    assert (axis.white, axis.random_walk) == (2e-4, 4e-6)
    assert cli("profile", "export", "imu.yaml", "-o", "out.yaml").status == 0
    assert yaml.safe_load(Path("out.yaml").read_text()) == KALIBR


def test_kalibrs_intrinsics(imported):
    gyroscopes = {"M": B.tolist(), "C_gyro_i": C.tolist(), "A": (A / 1000).tolist()}
    second = KALIBR | {"accelerometers": {"M": A.tolist()}, "gyroscopes": gyroscopes}
    profile = imported({"imu0": KALIBR, "imu1": second}, "--sensor", "imu1")
    gyro, accel = corrected(profile, B @ C @ GYRO + A / 1000 @ C @ ACCEL, A @ ACCEL)
    assert gyro == pytest.approx(GYRO) and accel == pytest.approx(ACCEL)


def test_imu_utils_is_not_taken_for_densities(cli, imported):
    profile = imported(IMU_UTILS, "--rate", 400)
    axis = profile.noise[0].gyro[0]
    assert (profile.name, axis.random_walk) == ("part", 0)
    assert (axis.white, axis.bias_instability) == pytest.approx((1e-4, 1e-4), rel=1e-3)
    exported = cli("profile", "export", "imu.yaml", "--json")
    assert json.loads(exported.out)["gyroscope_random_walk"] == pytest.approx(1.414e-5, rel=1e-3)
    assert "was not measured" in exported.err


def test_imu_tk_takes_the_bias_off_first(imported):
    scale = np.diag([2e-3, 3e-3, 4e-3])
    text = "\n".join(map(str, [*A.ravel(), *scale.ravel(), 32000, 33000, 34000]))
    imported(text, name="my_acc.calib")
    profile = imported(text, "--sensor", "gyro", name="other.calib")
    raw = np.array([35000.0, 31000, 34500])
    for values in corrected(profile, raw, raw):
        assert values == pytest.approx(A @ scale @ (raw - (32000, 33000, 34000)))
    assert profile.calibration.accel.counts


def test_imu_calib_takes_the_bias_off_last(imported):
    profile = imported({"SM": A.ravel().tolist(), "bias": BIAS.tolist()})
    assert corrected(profile, GYRO, ACCEL)[1] == pytest.approx(A @ ACCEL - BIAS)


@pytest.mark.parametrize(
    ("unit", "gain"), [("deg/s", 1.0), (None, 1.0), ("a.u.", 16.4), (None, 16.4)]
)
def test_imucal_is_in_degrees(imported, unit, gain):
    arrays = {"K_a": np.eye(3), "R_a": A, "b_a": BIAS, "K_g": gain * np.eye(3), "R_g": B}
    data = {k: v.tolist() for k, v in (arrays | {"K_ga": C / 100, "b_g": BIAS}).items()}
    profile = imported(json.dumps(data | {"gyr_unit": "deg/s", "from_gyr_unit": unit}))
    raw = gain * B @ np.degrees(GYRO) + C / 100 @ ACCEL + BIAS
    gyro, accel = corrected(profile, np.radians(raw) if gain == 1 else raw, A @ ACCEL + BIAS)
    assert gyro == pytest.approx(GYRO) and accel == pytest.approx(ACCEL)


def test_an_import_keeps_the_other_parts(imported):
    shutil.copy(FIXTURE, "imu.yaml")
    profile, before = imported({"SM": A.ravel().tolist(), "bias": [0, 0, 0]}), load_profile(FIXTURE)
    assert profile.noise == before.noise
    assert np.array_equal(profile.calibration.gyro.matrix, before.calibration.gyro.matrix)
    assert profile.calibration.accel.temperature is None  # those were in counts


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (IMU_UTILS, "--rate"),
        ("gyroscope_noise_density: 1", "accelerometer_noise_density is missing"),
        (yaml.safe_dump({"imu0": KALIBR, "imu1": KALIBR}), "choose one with --sensor"),
        ("1 " * 21, "--sensor accel"),
        ("1 2 3", "21 numbers"),
        ("SM: [0, 0, 0, 0, 0, 0, 0, 0, 0]", "SM is singular"),
        ("Gyr: 1\nAcc: 2", "--rate"),
        ("vehicle: car", "not a file of Kalibr"),
    ],
)
def test_what_cannot_be_imported_says_why(cli, content, message):
    Path("theirs").write_text(content)
    outcome = cli("profile", "import", "theirs", "-o", "imu.yaml")
    assert outcome.status == 2 and message in outcome.err
    assert not Path("imu.yaml").exists()


def test_real_files_of_each_tool(cli, shared_data):
    def load(path, *options):
        assert cli("profile", "import", shared_data / path, *options, "-o", "imu.yaml").status == 0
        return load_profile("imu.yaml")

    assert load("formats/kalibr/imu.yaml").noise[0].accel[0].white == 0.002561528431294409
    gyro_z = load("formats/imu_utils/BMI160_imu_param.yaml", "--rate", 200).noise[0].gyro[2]
    assert gyro_z.white == pytest.approx(1.1305e-3 / 200**0.5, rel=1e-4)
    at_zero = corrected(load("formats/imu_calib/imu_calib.yaml"), GYRO, np.zeros(3))[1]
    assert at_zero == pytest.approx([-0.316525, 0.276921, 0.260849], abs=1e-6)
    gyro = load("calibration/six_faces/imucal_result.json").calibration.gyro
    assert np.degrees(gyro.bias[0]) == pytest.approx(-0.5996686) and not gyro.counts


def test_a_datasheet_becomes_si_and_is_shown_as_it_was_typed(cli):
    figures = ("--gyro-white", "0.3 deg/sqrt(h)", "--accel-white", "60 ug/sqrt(Hz)")
    assert cli("profile", "datasheet", *figures, "--name", "a\x1b[2J", "-o", "imu.yaml").status == 0
    model = load_profile("imu.yaml").noise[0]
    assert model.gyro[0].white == pytest.approx(np.radians(0.3) / 60)
    assert model.accel[0].white == pytest.approx(60e-6 * 9.80665)
    shown = cli("profile", "show", "imu.yaml").out
    assert shown.splitlines()[-1].split()[-3:] == ["60"] * 3 and "\x1b" not in shown
    assert "random walk" in cli("profile", "export", "imu.yaml", "--rate", 100).err


def test_show_prints_every_section(cli):
    shown = cli("profile", "show", FIXTURE).out
    assert "32800.00 ± 0.20" in shown and "Gyro in temperature" in shown
    assert shown.count("Noise:") == 2
    assert json.loads(cli("profile", "show", FIXTURE, "--json").out)["version"] == 1
