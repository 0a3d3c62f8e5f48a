"""The magnetometer's calibration against simulated truth and a real recording."""

import json
from dataclasses import replace

import numpy as np
import pytest
from compass import EARTH, HARD, OTHER_AXES, SOFT, by_hand, heading_error, in_circles, record
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from imu_cal_nav.calibration.magnetometer.guide import MagnetometerGuide
from imu_cal_nav.calibration.magnetometer.procedure import calibrate_magnetometer
from imu_cal_nav.calibration.settings import CalibrationSettings
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import MagneticSeries, Recording
from imu_cal_nav.profile.calibration import Calibration, Triad
from imu_cal_nav.profile.file import load_profile
from imu_cal_nav.recordings.reader import open_recording
from imu_cal_nav.recordings.writer import write_bag

TURNED = SOFT @ OTHER_AXES
READINGS = record(by_hand(), noise=0.2e-6)[0].field_tesla
STRENGTH = np.linalg.norm(EARTH)


def fitted(values, imu=None, **options):
    if isinstance(values, np.ndarray):
        values = MagneticSeries(np.arange(len(values)), values)
    return calibrate_magnetometer(
        values, imu, CalibrationSettings(method="magnetometer", **options)
    )


def spread(field):
    size = np.linalg.norm(field, axis=1)
    return size.std() / size.mean()


def table(path, header, *columns, between=","):
    np.savetxt(path, np.column_stack(columns), "%.6f", between, header=header, comments="")
    return path


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("without", ["", "gyro", "accel"])
def test_a_parked_heading_is_within_two_degrees(seed, without):
    field, imu = record(by_hand(seed), seed, TURNED, delay=0.05)
    imu = replace(imu, gyro=imu.gyro * 7500 + 30)  # counts
    result = fitted(field, replace(imu, **{without: imu.gyro * np.nan}) if without else imu)
    print(f"without {without or 'nothing'}: {heading_error(result.magnetometer, TURNED):.2f}°")
    assert result.magnetometer.aligned and heading_error(result.magnetometer, TURNED) < 2
    error = Rotation.from_matrix(result.alignment.rotation @ OTHER_AXES).magnitude()
    assert error < 3 * result.alignment.std
    assert result.alignment.delay == pytest.approx(0.05, abs=0.015)
    assert "+y, +x, -z" in " ".join(result.notes)


def test_a_calibrated_imu_gives_a_finer_rotation():
    field, raw = record(by_hand(1), 1, TURNED)
    rate = (by_hand(1)(raw.seconds() - 1e-4).inv() * by_hand(1)(raw.seconds() + 1e-4)).as_rotvec()
    askew = Rotation.from_rotvec([0.05, 0, 0]).as_matrix()
    known = Calibration(gyro=Triad(askew, uncertainty={"matrix": np.full((3, 3), 5e-4)}))
    result = calibrate_magnetometer(field, replace(raw, gyro=rate / 2e-4 @ askew.T), None, known)
    assert heading_error(result.magnetometer, TURNED) < 0.5


def test_an_ellipsoid_alone_leaves_the_axes_and_says_so():
    result = fitted(record(by_hand(), 0, TURNED)[0])
    assert not result.magnetometer.aligned and heading_error(result.magnetometer, TURNED) > 90
    assert "axes are taken to be the IMU's" in result.notes[0]


def test_an_imu_of_another_motion_gives_no_rotation():
    result = fitted(record(by_hand(0))[0], record(by_hand(1))[1])
    assert not result.magnetometer.aligned and "was not found" in " ".join(result.notes)


def test_only_the_latitude_shows_mirrored_axes():
    mirrored = SOFT @ np.diag([1, 1, -1])
    field, imu = record(by_hand(), 0, mirrored)
    assert "give --latitude" in " ".join(fitted(field, imu).notes)
    result = fitted(field, imu, latitude=48.0)
    assert heading_error(result.magnetometer, mirrored) < 2
    assert result.alignment.dip == pytest.approx(np.arctan2(43, 21), abs=0.02)


@settings(max_examples=5)
@given(st.floats(-3, 12), st.floats(-20, 20), st.floats(0.5, 1.5))
def test_any_unit_offset_and_elongation(decades, offset, stretch):
    gains = np.array([1.0, stretch, 1 / stretch**0.5]) * 10**decades
    model = fitted((READINGS + offset * STRENGTH) * gains).magnetometer
    corrected = model.correct((READINGS + offset * STRENGTH) * gains)
    assert spread(corrected) < 0.005
    assert np.linalg.norm(corrected, axis=1).mean() == pytest.approx(model.strength, rel=0.01)


def spoilt(kind):
    rng, values = np.random.default_rng(0), READINGS.copy()
    some = rng.random(len(values)) < 0.25
    if kind == "corrupt":
        values[some] = rng.uniform(-3e-3, 3e-3, (some.sum(), 3))
    elif kind == "spikes":
        values[some] += rng.normal(0, 15e-6, (some.sum(), 3))
    elif kind == "magnet":
        values[300:600] += (15e-6, 0, 10e-6)
    elif kind == "failed reads":
        values[some], values[::50] = 0.0, np.nan
    else:
        values = np.vstack([values[0] + rng.normal(0, 0.2e-6, (9 * len(values), 3)), values])
    return values


@pytest.mark.parametrize("kind", ["corrupt", "spikes", "magnet", "failed reads", "long rest"])
def test_outliers_and_rests_do_not_decide(kind):
    model = fitted(spoilt(kind)).magnetometer
    assert model.bias == pytest.approx(HARD, abs=0.1e-6) and heading_error(model) < 0.5


def test_uncertainties_match_the_errors():
    scores = []
    for seed in range(10):
        model = fitted(record(by_hand(seed), seed, rate=8.0)[0]).magnetometer
        scores += [*(model.bias - HARD) / model.uncertainty["bias"]]
        assert model.offset_std == pytest.approx(model.uncertainty["bias"].max() / STRENGTH, 0.02)
    assert 0.5 < np.std(scores) < 1.4


def test_poor_coverage_says_what_to_record():
    height = (READINGS - HARD)[:, 2] / STRENGTH
    half = fitted(READINGS[height < 0])
    assert 0.4 < half.coverage < 0.65 and "+z side along the field" in half.notes[0]
    assert half.magnetometer.offset_std > 3 * fitted(READINGS).magnetometer.offset_std
    rest = READINGS[0] + np.random.default_rng(0).normal(0, 0.2e-6, (500, 3))
    for values in (READINGS[height > 0.7], rest, READINGS[:9], READINGS[[0] * 99]):
        with pytest.raises(InputError, match="through every direction"):
            fitted(values)
    with pytest.raises(InputError, match="two whole circles"):
        fitted(*record(in_circles(turns=0.4)))


@pytest.mark.parametrize("tilt_deg", [0, 3])
def test_a_ground_vehicle_gets_a_planar_calibration(tilt_deg):
    result = fitted(*record(in_circles(tilt_deg)))
    assert result.magnetometer.planar and not result.magnetometer.aligned
    assert heading_error(result.magnetometer, tilt_deg=0) < 2
    assert "backwards" not in " ".join(result.notes)


def test_planar_turns_must_agree_with_the_imu():
    assert "runs backwards" in fitted(*record(in_circles(), 0, TURNED)).notes[-1]
    field, imu = record(in_circles())
    with pytest.raises(InputError, match="not lie in a level plane"):
        fitted(field, replace(imu, accel=imu.accel[:, ::-1]))


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("t,mx[uT],my[uT],mz[uT]", ()),
        ("x,y,z", ()),
        ("", ()),
        ("", ("--columns", "mx,my,mz", "--rate", 10)),
    ],
)
def test_the_command_and_correct(cli, tmp_path, header, options):
    time = [np.arange(len(READINGS)) / 10] * header.startswith("t")
    path = table(tmp_path / "turned.txt", header, *time, READINGS * 1e6, between=",\t"[not header])
    profile, out = tmp_path / "p.yaml", tmp_path / "o.csv"
    profile.write_text("version: 1\nname: kept\ncalibration: {gyro: {bias: [1, 2, 3]}}")
    words = ("--method", "magnetometer", "-o", profile, "--plot", "none", *options)
    assert "Hard iron (µT)" in cli("calibrate", path, *words).out
    stored = load_profile(profile)
    assert (stored.name, *stored.calibration.gyro.bias) == ("kept", 1, 2, 3)
    assert stored.magnetometer.bias == pytest.approx([25e-6, -40e-6, 60e-6], abs=0.1e-6)
    assert cli("correct", path, "--profile", profile, "-o", out, *options).status == 0
    assert out.read_text().startswith("t,mx,my,mz\n")
    corrected = np.loadtxt(out, delimiter=",", skiprows=1)[:, 1:]
    assert spread(READINGS) > 0.2 and spread(corrected) < 0.0045
    assert np.linalg.norm(corrected, axis=1).mean() == pytest.approx(STRENGTH, rel=0.01)
    assert "--method magnetometer" in cli("calibrate", table(path, "mx,my,mz", READINGS)).err


def test_a_bag_with_a_slower_magnetometer(cli, tmp_path):
    field, imu = record(by_hand(), 0, TURNED, rate=50.0)
    bag, profile, page = tmp_path / "nine.db3", tmp_path / "p.yaml", tmp_path / "r.html"
    write_bag(bag, Recording.from_imu("nine", imu, magnetic_field=field[::4]))
    cli("calibrate", bag, "--method", "magnetometer", "-o", profile, "--report", page)
    assert "Rotation to the IMU" in page.read_text()
    assert (tmp_path / "p_magnetometer.png").exists()
    assert "turned to the IMU's axes" in cli("profile", "show", profile).out
    for out in (tmp_path / "o.csv", tmp_path / "o.mcap"):
        assert cli("correct", bag, "--profile", profile, "-o", out).status == 0
        again = open_recording(out)
        assert again.imu().gyro == pytest.approx(imu.gyro, abs=1e-9)
        true = by_hand()(field[::4].seconds()).inv().apply(EARTH)
        assert again.magnetic_field.field_tesla == pytest.approx(true, abs=2e-6)


def test_level_turns_store_no_vertical_terms_and_spare_a_full_calibration(cli, tmp_path):
    level = table(tmp_path / "level.csv", "mx,my,mz", record(in_circles())[0].field_tesla * 1e6)
    profile = tmp_path / "p.yaml"
    words = ("--method", "magnetometer", "-o", profile, "--plot", "none")
    notes = cli("calibrate", level, *words).err
    assert "lie in one plane" in notes and "upside down" in notes
    model = load_profile(profile).magnetometer
    assert model.planar and model.bias[2] == 0
    assert [*model.matrix[2], *model.matrix[:2, 2]] == pytest.approx([0, 0, 1, 0, 0])
    cli("calibrate", table(tmp_path / "all.csv", "mx,my,mz", READINGS * 1e6), *words)
    assert "give --planar" in cli("calibrate", level, *words).err
    assert not load_profile(profile).magnetometer.planar
    cli("calibrate", level, *words, "--planar", "--field-strength", 19)
    assert load_profile(profile).magnetometer.strength == pytest.approx(19e-6)


def test_the_guide_asks_for_tilts_and_ends_when_all_is_covered():
    guide, level = MagnetometerGuide(), record(in_circles(), rate=10.0)[0]
    assert "every direction" in guide.add(level[:5])[0]
    assert "one plane" in guide.add(level[5:])[0] and not guide.done
    turned = record(by_hand(1), rate=10.0)[0]
    turned = replace(turned, stamp_ns=turned.stamp_ns + 60 * 10**9)
    assert "side along the field" in guide.add(turned[:200])[0] and not guide.done
    assert guide.add(turned[200:])[0].startswith("DONE") and guide.done


@pytest.mark.parametrize(
    ("name", "percent", "offset"),
    [("filtered", 2.81, (6195.1, 252.1, 3477.5)), ("noisy", 6.19, (6158.6, 252.7, 3445.6))],
)
def test_a_qmc5883l_as_its_authors_fit_it(cli, shared_data, tmp_path, name, percent, offset):
    path = shared_data / "calibration" / "magnetometer_qmc5883l" / f"{name}_raw_data.csv"
    profile, out = tmp_path / "p.yaml", tmp_path / "o.csv"
    words = ("--method", "magnetometer", "-o", profile, "--plot", "none", "--json")
    found = json.loads(cli("calibrate", path, *words).out)["magnetometer"]
    assert found["units"] == "counts" and found["bias"] == pytest.approx(offset, abs=5)
    cli("correct", path, "--profile", profile, "-o", out)
    corrected = np.loadtxt(out, delimiter=",", skiprows=1)[:, 1:]
    assert len(corrected) > 22_700 and round(100 * spread(corrected), 2) <= percent
