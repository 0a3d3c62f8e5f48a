"""Slow slews of a rate table, and tables of one averaged row for each pose."""

import json

import numpy as np
import pytest
from calibration_runs import fitted
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.samples import ImuSeries

G = 9.80665
SCALE, BIAS = np.array([1.01, 0.995, 1.015]), np.array([0.2, -0.3, 0.4])
GYRO_BIAS = np.radians([-0.8, 0.3, 0.6])
SIX_FACES = [("y", 90), ("y", 90), ("y", 90), ("z", 90), ("z", 180)]


def slewed(moves, slew_deg, hz, hunting_deg=0.0):
    """Rest for 40 s before and after each move about one of the IMU's axes."""
    rng, rest = np.random.default_rng(0), np.zeros((40 * hz, 3))
    up = np.array([0.0, 0.0, 1.0])
    rates, ups = [rest], [rest + up]
    for axis, angle in moves:
        angles = np.linspace(0, angle, round(angle / slew_deg * hz) + 1)[:, None]
        path = Rotation.from_euler(axis, angles, degrees=True).inv().apply(up)
        up, rate = path[-1], np.radians(slew_deg) * np.eye(3)["xyz".index(axis)]
        rates += [np.tile(rate, (len(path) - 1, 1)), rest]
        ups += [path[1:], rest + up]
    rate, up = np.vstack(rates), np.vstack(ups)
    noise = np.radians(0.05 + hunting_deg * ~rate.any(axis=1, keepdims=True))
    gyro = rate + GYRO_BIAS + noise * rng.normal(size=rate.shape)
    accel = G * up * SCALE + BIAS + rng.normal(0, 0.08, up.shape)
    return ImuSeries(np.arange(len(up)) * (10**9 // hz), gyro, accel)


@pytest.mark.parametrize("method", ["auto", "bias"])
@pytest.mark.parametrize(
    ("slew_deg", "hz", "hunting_deg"),
    [(3, 12, 0), (10, 12, 0), (0.6, 12, 0), (5, 100, 0), (3, 12, 0.25), (2, 50, 0.6)],
)
def test_a_slew_is_no_rest(method, slew_deg, hz, hunting_deg):
    result = fitted(slewed(SIX_FACES, slew_deg, hz, hunting_deg), gravity=G, gyro_method=method)
    assert len(result.poses) == 6
    assert result.calibration.gyro.bias == pytest.approx(GYRO_BIAS, abs=np.radians(0.02))
    assert result.calibration.accel.scale == pytest.approx(SCALE, abs=1e-3)
    assert result.calibration.accel.bias == pytest.approx(BIAS, abs=0.01)


def test_nor_is_a_slew_about_the_vertical():
    moves = [("z", 90), ("y", 90), ("x", 90), ("x", 270), ("y", 90), ("z", 360), *SIX_FACES[2:]]
    result = fitted(slewed(moves, 3, 12), gravity=G, gyro_method="bias")
    assert result.calibration.gyro.bias == pytest.approx(GYRO_BIAS, abs=np.radians(0.02))


@pytest.mark.parametrize("options", [(), ("--rate", 100)])
@pytest.mark.parametrize("rows_each", [1, 5])
def test_one_averaged_row_for_each_pose(cli, tmp_path, options, rows_each):
    rng = np.random.default_rng(0)
    tilted = Rotation.random(18, random_state=1).apply((0, 0, 1))
    up = np.vstack([np.eye(3), -np.eye(3), tilted]).repeat(rows_each, axis=0)
    accel = G * up * SCALE + BIAS + rng.normal(0, 1e-3, up.shape)
    rows = np.hstack([accel, GYRO_BIAS + rng.normal(0, 1e-5, up.shape)])
    np.savetxt(tmp_path / "means.csv", rows, "%.6f", ",", header="ax,ay,az,gx,gy,gz", comments="")
    plot = ("--plot", tmp_path / "plot.png") if rows_each == 1 and not options else ()
    found = json.loads(cli("calibrate", tmp_path / "means.csv", "--json", *options, *plot).out)
    accel, gyro = found["calibration"].values()
    assert np.diag(accel["matrix"]) == pytest.approx(SCALE, abs=2e-4)
    assert accel["bias"] == pytest.approx(BIAS, abs=0.002)
    assert gyro["bias"] == pytest.approx(GYRO_BIAS, abs=1e-5)


def test_averaged_rows_in_unsigned_counts():
    rng = np.random.default_rng(0)
    up = Rotation.random(40, random_state=1).apply((0, 0, 1))
    accel, gyro = 32768 + 4000 * up + rng.normal(0, 1, up.shape), rng.normal(25000, 30, up.shape)
    found = fitted(ImuSeries(np.arange(40), gyro, accel), gravity=G).calibration.accel
    assert found.bias == pytest.approx([32768] * 3, abs=2)


def test_a_recording_without_time_still_needs_its_rate(cli, tmp_path):
    np.savetxt(tmp_path / "a.csv", slewed(SIX_FACES, 10, 12).accel, header="ax ay az", comments="")
    assert "give --rate" in cli("calibrate", tmp_path / "a.csv").err
