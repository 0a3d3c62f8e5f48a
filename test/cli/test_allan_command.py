"""imu-cal-nav allan, as users run it."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml
from desk import at_rest

from imu_cal_nav.navigation.inertial.bias_model import build_bias_model
from imu_cal_nav.profile.calibration import Calibration, Triad
from imu_cal_nav.profile.file import load_profile, save_profile
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AxisNoise
from imu_cal_nav.recordings.writer import write_imu

ADIS_UNITS = np.repeat([np.pi / 180, 9.80665], 3)


@pytest.fixture
def rest(tmp_path):
    write_imu(tmp_path / "rest.csv", [at_rest(60, 20)])
    return tmp_path / "rest.csv"


def test_the_adis16405(cli, shared_data, tmp_path):
    folder = shared_data / "allan" / "adis16405"
    with np.load(folder / "counts.npz") as stored:
        np.save(tmp_path / "adis.npy", stored["counts"] * stored["scale"] * ADIS_UNITS)
    columns = ("--columns", "gx,gy,gz,ax,ay,az", "--rate", 100)
    result = json.loads(cli("allan", tmp_path / "adis.npy", *columns, "--json").out)
    tau = np.array(result["tau"])
    measured, fitted = (
        np.array(result["gyro"][key] + result["accel"][key]).T for key in ("adev", "adev_fit")
    )
    peer = np.loadtxt(folder / "allantools_oadev.csv", delimiter=",", skiprows=1)
    assert measured[np.isin(tau, peer[:, 0])] / ADIS_UNITS == pytest.approx(peer[:, 1:], rel=1e-6)
    rows = (tau >= 0.1) & (tau <= 300)
    assert (fitted / measured)[rows] == pytest.approx(1, abs=0.15)
    # The gyros need no sinusoid there, so the textbook formula fits too.
    Q, N, B, K, R = (np.array(result["gyro"][term]) for term in "QNBKR")
    t = tau[rows, None]
    textbook = 3 * Q**2 / t**2 + N**2 / t + (0.664 * B) ** 2 + K**2 * t / 3 + R**2 * t**2 / 2
    assert np.sqrt(textbook) / measured[rows, :3] == pytest.approx(1, abs=0.15)
    assert result["accel"]["sinusoids"][0][0]["frequency"] == pytest.approx(0.564, abs=0.002)


def test_every_output_and_a_model_that_the_filter_takes(cli, tmp_path):
    imu = at_rest(1800, 10, gyro=AxisNoise(white=2e-4, random_walk=5e-5))
    imu.accel[9000:9005] += 3
    source = tmp_path / "<b>desk.csv"
    write_imu(source, [replace(imu, temperature=np.full(len(imu), 31.0))])
    save_profile(tmp_path / "imu.yaml", Profile(name="mine"))
    files = {"-o": "imu.yaml", "--plot": "a.svg", "--kalibr": "k.yaml", "--report": "r.html"}
    done = cli("allan", source, *(word for k, v in files.items() for word in (k, tmp_path / v)))
    assert done.status == 0
    assert "°/√h" in done.out and "rad/√s" in done.out and "< " in done.out
    assert "bump at 900 to 90" in done.err and "upper bound" in done.err
    profile = load_profile(tmp_path / "imu.yaml")
    (model,) = profile.noise
    assert (profile.name, model.temperature, model.rate) == ("mine", 31, 10)
    assert model.gyro[0].white == pytest.approx(2e-4, abs=3 * model.gyro[0].uncertainty["white"])
    assert model.accel[0].random_walk == 0 < model.accel[0].upper_bound["random_walk"]
    assert np.sqrt(build_bias_model((model,)).tables["walk"][0, 0]) == pytest.approx(5e-5, rel=0.25)
    kalibr = yaml.safe_load((tmp_path / "k.yaml").read_text())
    assert kalibr["gyroscope_random_walk"] == pytest.approx(5e-5, rel=0.3)
    assert kalibr["accelerometer_noise_density"] == pytest.approx(2e-3, rel=0.03)
    assert kalibr["accelerometer_random_walk"] > 0
    assert "<svg" in (tmp_path / "a.svg").read_text()
    page = (tmp_path / "r.html").read_text()
    assert "&lt;b&gt;desk" in page and "<b>" not in page and "Burg" in page


def test_raw_counts_are_calibrated_first(cli, tmp_path):
    triad = Triad(matrix=1000 * np.eye(3))
    calibration, profile = Calibration(accel=triad, gyro=triad), tmp_path / "imu.yaml"
    save_profile(profile, Profile(calibration=calibration))
    write_imu(tmp_path / "raw.csv", [calibration.distort(at_rest(100, 50))])
    assert "add --profile" in cli("allan", tmp_path / "raw.csv", "-o", profile).err
    cli("allan", tmp_path / "raw.csv", "-o", profile, "--profile", profile, "--temperature", 5)
    stored = load_profile(profile)
    assert stored.calibration.gyro.matrix[0, 0] == 1000
    assert stored.noise_at(0).gyro[0].white == pytest.approx(2e-4, rel=0.03)


def test_a_process_can_be_asked_for(cli, rest, tmp_path):
    cli("allan", rest, "-o", tmp_path / "imu.yaml", "--process", "random_constant")
    assert (
        load_profile(tmp_path / "imu.yaml").noise[0].gyro[0].processes[0].kind == "random_constant"
    )
    assert "no combined was found on gyro x" in cli("allan", rest, "--process", "combined").err


def test_a_gyro_alone_with_a_dead_axis(cli, tmp_path):
    imu = at_rest(60, 20)
    table = np.column_stack([imu.seconds(), imu.gyro * (1, 1, 0)])
    np.savetxt(tmp_path / "gyro.csv", table, delimiter=",", header="t,gx,gy,gz", comments="")
    result = json.loads(cli("allan", tmp_path / "gyro.csv", "--json").out)
    assert result["gyro"]["N"] == pytest.approx([2e-4, 2e-4, 0], rel=0.1)
    assert "accel" not in result and "no noise at all on gyro z" in " ".join(result["notes"])
    assert "needs accel data" in cli("allan", tmp_path / "gyro.csv", "-o", tmp_path / "p.yaml").err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--skip", "58"], "at least 10 s"),
        (["--skip", "nan"], "--skip must be"),
        (["--plot", "a.txt"], "end the name with"),
        (["--kalibr", "new.yaml"], "new.yaml"),
        (["--kalibr", "old.yaml"], "this is a profile"),
        (["--report", "rest.csv"], "this is an input"),
        (["--report", "missing/r.html"], "cannot write"),
    ],
)
def test_refusals_write_nothing(cli, rest, monkeypatch, words, cause):
    monkeypatch.chdir(rest.parent)
    save_profile("old.yaml", Profile(calibration=Calibration(gyro=Triad())))
    before = {path: path.read_bytes() for path in rest.parent.iterdir()}
    done = cli("allan", rest, "-o", "new.yaml", *words)
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert cause in done.err
    assert {path: path.read_bytes() for path in rest.parent.iterdir()} == before
