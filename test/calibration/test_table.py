"""The rate-table tests, against Tables I to III of Unsal and Demirbas. -s prints the figures."""

from dataclasses import replace

import numpy as np
import pytest
from calibration_runs import (
    ACCEL_NOISE,
    GYRO_NOISE,
    LATITUDE,
    SCHEDULE,
    errors,
    fitted,
    in_sigmas,
    noisy,
    sensor,
    stepped,
)

from imu_cal_nav.calibration.coverage import FACES
from imu_cal_nav.calibration.schedule import load_schedule
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.geometry.wgs84 import EARTH_RATE
from imu_cal_nav.profile.calibration import Calibration, Triad

G = 9.80665
OFF_DIAGONAL = ~np.eye(3, dtype=bool)
STEPS = load_schedule(SCHEDULE)
RUNS = 30


def triad(bias, ppm, mrad, response=None):
    matrix = np.diag(1 + 1e-6 * np.array(ppm))
    matrix[OFF_DIAGONAL] = 1e-3 * np.array(mrad)
    return Triad(matrix, np.array(bias), response and np.diag(np.radians(response)) / G)


REAL = Calibration(
    triad(
        np.array([349.66, 346.36, 250.18]) * G / 1000,
        [3916, 3284, 4733],
        [3.9824, 0.6601, 1.6875, 0.8487, 2.5776, 2.7814],
    ),
    triad(
        np.radians([1.1464, 1.1241, 1.6820]),
        [10817, 9124, 15529],
        [7.5879, 3.3769, 5.6617, 6.3705, 7.5009, 3.8084],
        [0.05, 0.05, 0.05],
    ),
)
PAPER = Calibration(
    triad(
        np.array([349.6557, 346.2070, 249.9346]) * G / 1000,
        [4003, 3106, 4964],
        [3.8995, 0.5115, 1.4454, 0.9496, 2.5641, 2.7139],
    ),
    triad(
        np.radians([1.1457, 1.140, 1.6756]),
        [10802, 9079, 15584],
        [7.5812, 3.3749, 5.6634, 6.3827, 7.5156, 3.7935],
        [0.0522, 0.0488, 0.0526],
    ),
)


def on_table(raw, schedule=SCHEDULE, **settings):
    return fitted(raw, gravity=G, schedule=str(schedule), **settings).calibration


def misses(found):
    accel, gyro = found.accel.matrix - REAL.accel.matrix, found.gyro.matrix - REAL.gyro.matrix
    response = np.diag(found.gyro.g_sensitivity - REAL.gyro.g_sensitivity)
    return {
        "accel bias (mg)": (found.accel.bias - REAL.accel.bias) * 1000 / G,
        "accel scale (ppm)": np.diag(accel) * 1e6,
        "accel misalignment (mrad)": accel[OFF_DIAGONAL] * 1e3,
        "gyro bias (°/s)": np.degrees(found.gyro.bias - REAL.gyro.bias),
        "gyro scale (ppm)": np.diag(gyro) * 1e6,
        "gyro misalignment (mrad)": gyro[OFF_DIAGONAL] * 1e3,
        "gyro g-sensitivity (°/s/g)": np.degrees(response) * G,
    }


@pytest.fixture(scope="module")
def runs():
    motion = stepped(STEPS.up, STEPS.rate, hold=30.0, hz=20.0)
    return [
        on_table(noisy(REAL.distort(motion), seed, GYRO_NOISE, ACCEL_NOISE)) for seed in range(RUNS)
    ]


def test_the_shipped_schedule_is_the_papers():
    speed = np.degrees(np.linalg.norm(STEPS.rate, axis=1))
    assert (np.sum(speed == 0), np.sum(speed > 0), speed.max()) == (27, 60, pytest.approx(200))
    assert STEPS.up[1] == pytest.approx([np.cos(np.pi / 8), np.sin(np.pi / 8), 0])
    assert STEPS.up[8] == pytest.approx([-1, 0, 0])


def test_errors_are_no_larger_than_the_papers(runs):
    for name, theirs in misses(PAPER).items():
        ours = np.sqrt(np.mean([misses(run)[name] ** 2 for run in runs]))
        print(f"{name}: {ours:.2g}, paper {np.sqrt(np.mean(theirs**2)):.2g}")
        assert ours < np.sqrt(np.mean(theirs**2)), name


@pytest.mark.parametrize(
    "part", ["accel matrix", "accel bias", "gyro matrix", "gyro bias", "gyro g_sensitivity"]
)
def test_uncertainties_cover_the_errors(runs, part):
    name, field = part.split()
    scores = np.array([in_sigmas(getattr(run, name), getattr(REAL, name), field) for run in runs])
    spread, inside = np.sqrt(np.mean(scores**2)), np.mean(np.abs(scores) < 2)
    print(f"{part}: RMS {spread:.2f} σ, {inside:.0%} inside 2σ")
    assert 0.5 < spread < 1.25 and inside > 0.89


def test_counts_with_rests_and_a_stray_pose_between_the_steps():
    true = sensor(counts=True)
    up = np.vstack([[0.6, 0, 0.8], np.repeat(STEPS.up, 2, axis=0)])
    rate = np.zeros_like(up)
    rate[1::2] = STEPS.rate
    found = on_table(true.distort(noisy(stepped(up, rate, hold=3.0))))
    assert errors(found.accel, true.accel)[0] < 2e-4
    assert errors(found.gyro, true.gyro)[0] < 1e-4


def test_spins_about_horizontal_axes_and_a_known_north(tmp_path):
    path = tmp_path / "schedule.yaml"
    path.write_text(
        "version: 1\nsteps:\n"
        "- {up: z, north: y, tilt_towards: x, tilt_deg: [0, 90, 180, 270]}\n"
        "- {up: [0, 2, 0], north: -z}\n- {up: -y, north: z}\n"
        "- {up: z, rate_deg: [90, -90]}\n"
        "- {about: x, rate_deg: [90, -90]}\n- {about: y, rate_deg: [90, -90]}\n"
    )
    steps, latitude = load_schedule(path), np.radians(LATITUDE)
    assert steps.north[1] == pytest.approx([0, 1, 0])
    earth = EARTH_RATE * (np.sin(latitude) * steps.up + np.cos(latitude) * steps.north)
    motion = stepped(steps.up, steps.rate + earth, hold=8.0)
    turned = np.cumsum(motion.gyro[3200:], axis=0) / 50
    motion.accel[3200:] = (
        G * np.c_[-np.sin(turned[:, 1]), np.sin(turned[:, 0]), np.cos(turned.sum(1))]
    )
    quiet = noisy(REAL.distort(motion), gyro=(1e-7, 0.0, 1.0), accel=(1e-5, 0.0, 1.0))
    gyro = on_table(quiet, path, latitude=LATITUDE).gyro
    matrix, bias = errors(gyro, REAL.gyro)
    assert matrix < 5e-5 and bias < 0.002 * EARTH_RATE
    assert gyro.g_sensitivity == pytest.approx(REAL.gyro.g_sensitivity, abs=1e-7)


def test_a_step_that_was_not_run_is_named():
    done = np.arange(87) != 30
    with pytest.raises(
        InputError, match=r"1 of the .* 87 steps .* step 31 \(up 1 0 0, rate -40 0 0"
    ):
        on_table(noisy(stepped(STEPS.up[done], STEPS.rate[done], hold=3.0)))


def test_rates_beyond_the_gyros_range_are_refused():
    raw = noisy(stepped(STEPS.up, STEPS.rate, hold=3.0))
    with pytest.raises(InputError, match="saturated in 12 spins"):
        on_table(replace(raw, gyro=raw.gyro.clip(-3, 3)))


def test_a_schedule_in_one_plane_is_refused(tmp_path):
    (tmp_path / "flat.yaml").write_text("version: 1\nsteps: [{up: x}, {up: -x}, {up: y}, {up: -y}]")
    with pytest.raises(InputError, match="one plane"):
        on_table(noisy(stepped(FACES)), tmp_path / "flat.yaml")


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("[{up: w}]", r"steps\[0\].up must be one of"),
        ("[{up: x, rates_deg: 1}]", "did you mean 'rate_deg'"),
        ("[{up: x, tilt_deg: 10}]", "needs 'tilt_towards'"),
        ("[{about: x}]", "'rate_deg' that is not zero"),
        ("[{up: x, north: x}]", "right angles"),
        ("[" + "{up: x}, " * 251 + "]", "limit of 250 steps"),
        ("3", "steps must be a list"),
    ],
)
def test_bad_schedules_name_the_place(tmp_path, steps, message):
    (tmp_path / "bad.yaml").write_text(f"version: 1\nsteps: {steps}")
    with pytest.raises(InputError, match=message):
        load_schedule(tmp_path / "bad.yaml")
