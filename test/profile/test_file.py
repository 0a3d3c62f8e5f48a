"""imu.yaml: the fixture that every later release must open, and mistakes in a file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import ImuSeries
from imu_cal_nav.core.yaml_io import read_yaml
from imu_cal_nav.profile.calibration import Calibration, Triad
from imu_cal_nav.profile.file import load_profile, save_profile, update_profile
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import PROCESS_PARAMETERS

FIXTURE = Path(__file__).resolve().parents[1] / "fixtures" / "profile_0.1.yaml"


def test_the_profile_of_release_0_1_opens_and_means_the_same():
    profile = load_profile(FIXTURE)
    # At 35 °C this IMU reads so for 10 m/s² along z and 1 rad/s about x.
    accel = [1.001 * 8 + 32800 + 5 + 1, 0.998 * -12 + 32700 - 2, 1.003 * 4200 + 32900 + 10 - 3]
    gyro = [1.001 * 1.01 + 0.02 + 0.001 + 2e-4, 0.003 - 0.01 - 0.002, -0.005 + 0.005 + 0.003 + 9e-4]
    raw = ImuSeries(np.arange(1), np.array([gyro]), np.array([accel]), np.array([35.0]))
    corrected = profile.calibration.correct(raw)
    assert corrected.accel[0] == pytest.approx([0, 0, 10], abs=1e-9)
    assert corrected.gyro[0] == pytest.approx([1, 0, 0], abs=1e-9)
    assert profile.name == "fixture of release 0.1"
    assert profile.calibration.accel.uncertainty["bias"].tolist() == [0.2, 0.2, 0.3]
    warm, cold = profile.noise_at(30.0), profile.noise_at(-5.0)
    assert (warm.rate, warm.gyro[0].white, cold.accel[2].white) == (200, 1.5e-4, 2e-3)
    kinds = {spec.kind for axis in (*warm.gyro, *warm.accel) for spec in axis.processes}
    assert kinds == set(PROCESS_PARAMETERS)


def test_saving_loses_nothing(tmp_path):
    save_profile(tmp_path / "imu.yaml", load_profile(FIXTURE))
    assert read_yaml(tmp_path / "imu.yaml")["calibration"] == read_yaml(FIXTURE)["calibration"]
    assert load_profile(tmp_path / "imu.yaml").noise == load_profile(FIXTURE).noise


def test_every_part_is_optional(tmp_path):
    (tmp_path / "imu.yaml").write_text(
        "version: 1\nname: 1234\ncalibration: {gyro: {bias: [1, 2, 3]}}"
    )
    profile = load_profile(tmp_path / "imu.yaml")
    assert (profile.name, profile.noise, profile.calibration.accel) == ("1234", (), None)
    assert profile.calibration.gyro.correct(np.array([1.0, 2, 4])).tolist() == [0, 0, 1]


def gyro(text):
    return f"version: 1\ncalibration: {{gyro: {{{text}}}}}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version: 2\nnew_part: 1", "version 2 is newer"),
        ("version: true", "version must be 1"),
        ("calibration: {}", "'version' is missing"),
        ("gyroscope_noise_density: 1", "not a profile.*profile import"),
        ("version: 1\ncalibraton: {}", "'calibraton'; did you mean 'calibration'"),
        (gyro("bais: [0, 0, 0]"), "calibration.gyro: unknown key 'bais'; did you mean 'bias'"),
        (gyro("bias: [0, 0]"), "calibration.gyro.bias has the wrong shape.*list of 3"),
        (gyro("bias: [0, .nan, 0]"), "calibration.gyro.bias must be finite"),
        (gyro("bias: [0, x, 0]"), "calibration.gyro.bias must be a number"),
        (
            gyro("matrix: [1, 0, 0, 0, 1, 0, 0, 0, 1]"),
            "gyro.matrix has the wrong shape.*3 rows of 3",
        ),
        (gyro("matrix: [[1, 0, 0], [0, 1, 0], [1, 1, 0]]"), "calibration.gyro.matrix is singular"),
        (gyro("units: deg/s"), "units must be one of rad/s, counts"),
        (gyro("units: counts"), "'matrix' is missing"),
        (gyro("uncertainty: {bias: [0, -1, 0]}"), "must not be negative"),
        (gyro("temperature: {range: [0, 1]}"), "'reference' is missing"),
        (gyro("temperature: {reference: 0, range: [9, 1]}"), "lower temperature first"),
        (gyro("temperature: {reference: 0, range: [0, 9], scale: [[80, 0, 0]]}"), "not ppm"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "imu.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"imu\.yaml: .*{message}"):
        load_profile(tmp_path / "imu.yaml")


def test_an_update_creates_keeps_and_never_damages(tmp_path):
    path = tmp_path / "imu.yaml"
    update_profile(path, lambda old: replace(old, name="a"))
    update_profile(path, lambda old: replace(old, calibration=Calibration(Triad())))
    before = path.read_text()
    assert load_profile(path).name == "a"
    with pytest.raises(InputError, match=r"not written.*singular"):
        save_profile(path, Profile(calibration=Calibration(Triad(np.ones((3, 3))))))
    assert path.read_text() == before
    path.write_text("vehicle: car")
    with pytest.raises(InputError, match="not a profile"):
        update_profile(path, lambda old: old)
    assert path.read_text() == "vehicle: car"
