"""The noise for visual-inertial estimators, and the magnetometer's section."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.profile.file import load_profile, save_profile
from imu_cal_nav.profile.magnetometer import Magnetometer

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
NOISE = """version: 1
noise:
- rate: 100
  gyro: {white: 2.0e-4, random_walk: 1.0e-5}
  accel: {white: 2.0e-3, random_walk: 3.0e-4}
"""


@pytest.fixture
def exported(cli, tmp_path):
    (tmp_path / "p.yaml").write_text(NOISE)

    def export(name, *options):
        text = cli("profile", "export", tmp_path / "p.yaml", "--format", name, *options).out
        assert text.startswith("%YAML:1.0\n")
        return yaml.safe_load(text.partition("\n")[2])

    return export


def test_orb_slam3_takes_densities_as_real_numbers(exported):
    found = exported("orb-slam3")
    assert found == {
        "IMU.NoiseGyro": 2e-4,
        "IMU.NoiseAcc": 2e-3,
        "IMU.GyroWalk": 1e-5,
        "IMU.AccWalk": 3e-4,
        "IMU.Frequency": 100.0,
    }
    assert all(type(value) is float for value in found.values())


def test_vins_fusion_takes_figures_for_one_sample(exported):
    found = exported("vins-fusion", "--rate", 400, "--topic", "/a: #b")
    assert found.pop("imu_topic") == "/a: #b"
    assert found == {"acc_n": 0.04, "gyr_n": 0.004, "acc_w": 0.006, "gyr_w": 2e-4}
    # It adds (gyr_w · step)² to the bias's variance at each sample: after 1 s, that is K².
    assert 400 * (found["gyr_w"] / 400) ** 2 == pytest.approx(1e-5**2)


def test_openvins_gets_all_that_it_requires(exported):
    found = exported("openvins")["imu0"]
    assert (found["gyroscope_noise_density"], found["accelerometer_random_walk"]) == (2e-4, 3e-4)
    assert (found["rostopic"], found["model"], found["update_rate"]) == ("/imu0", "kalibr", 100)
    for key in ("Tw", "Ta", "R_IMUtoGYRO", "R_IMUtoACC"):
        assert found[key] == np.eye(3).tolist()
    assert not np.any(found["Tg"])


def test_a_stored_magnetometer_opens_and_survives_other_tools(cli, tmp_path):
    assert load_profile(FIXTURES / "profile_0.1.yaml").magnetometer is None
    save_profile(tmp_path / "p.yaml", load_profile(FIXTURES / "profile_magnetometer.yaml"))
    figures = ("--gyro-white", "0.3 deg/sqrt(h)", "--accel-white", "60 ug/sqrt(Hz)")
    assert cli("profile", "datasheet", *figures, "-o", tmp_path / "p.yaml").status == 0
    model = load_profile(tmp_path / "p.yaml").magnetometer
    assert model.counts and model.aligned and not model.planar
    assert model.offset_std == pytest.approx(0.004)
    assert model.correct(np.array([[600.0, 200, -500]]))[0] == pytest.approx([4e-5, 0, 3e-5])


@pytest.mark.parametrize("offset", [0.0, 1.0, 1.3, 8.0])
@pytest.mark.parametrize("unit", [1e-9, 1e-7, 0.1, 1.0, 10.0, 1e6])
def test_readings_in_another_power_of_ten_are_matched(offset, unit):
    model = Magnetometer(bias=np.array([0.6, 0, 0.8]) * 5e-5 * offset)
    true = np.tile([2e-5, 1e-5, -4.5e-5], (5, 1))
    assert model.correct(model.distort(true) * unit) == pytest.approx(true)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("{bais: [0, 0, 0]}", "did you mean 'bias'"),
        ("{units: counts}", "'matrix' is missing"),
        ("{matrix: [[1, 0, 0], [1, 0, 0], [0, 0, 1]]}", "singular"),
        ("{strength: 48}", "strength must be"),
        ("{vertical: [0, 0, 1]}", "planar: true"),
        ("{planar: true, vertical: [0, 0, 0]}", "not zero"),
    ],
)
def test_a_bad_section_names_its_key(tmp_path, section, message):
    (tmp_path / "p.yaml").write_text(f"version: 1\nmagnetometer: {section}")
    with pytest.raises(InputError, match=f"magnetometer.*{message}"):
        load_profile(tmp_path / "p.yaml")
