"""Recordings at rest that would give a wrong noise model, and terminals that lack its symbols."""

import io
import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml
from desk import at_rest, recording_of

from imu_cal_nav.cli.main import main
from imu_cal_nav.noise.allan.survey import survey
from imu_cal_nav.recordings.writer import write_imu

REST = at_rest(60)
COUNTS = replace(REST, gyro=np.rint(np.degrees(REST.gyro) * 131))
DEGREES = replace(REST, gyro=np.degrees(REST.gyro))


def saved(tmp_path, imu):
    write_imu(tmp_path / "rest.csv", [imu])
    return tmp_path / "rest.csv"


@pytest.mark.parametrize(
    ("imu", "options", "remedy"),
    [
        (DEGREES, (), "--gyro-unit deg/s"),
        (COUNTS, (), "in counts, so its terms are not in SI; give its calibration with --profile"),
        (COUNTS, ("--gyro-unit", "deg/s"), "counts, its calibration with --profile"),
        (REST, ("--gyro-unit", "counts"), "in counts"),
        (replace(REST, accel=REST.accel / 9.8), (), "--accel-unit"),
    ],
)
def test_other_units_are_not_stored_as_si(cli, tmp_path, imu, options, remedy):
    outputs = ("--kalibr", tmp_path / "k.yaml", "-o", tmp_path / "p.yaml")
    result = cli("allan", saved(tmp_path, imu), *outputs, *options)
    assert result.status == 2 and remedy in result.err and not list(tmp_path.glob("*.yaml"))


@pytest.mark.parametrize(("unit", "density"), [("deg/s", 2e-4), ("rad/s", 0.0115)])
def test_a_given_unit_is_believed(cli, tmp_path, unit, density):
    cli("allan", saved(tmp_path, DEGREES), "--gyro-unit", unit, "--kalibr", tmp_path / "k.yaml")
    found = yaml.safe_load((tmp_path / "k.yaml").read_text())
    assert found["gyroscope_noise_density"] == pytest.approx(density, rel=0.05)


def polled(chip_hz, seconds=120):
    chip, stamps = at_rest(seconds, chip_hz), at_rest(seconds).stamp_ns
    return replace(chip[np.searchsorted(chip.stamp_ns, stamps, "right") - 1], stamp_ns=stamps)


@pytest.mark.parametrize(("chip_hz", "own_gyro"), [(10, False), (66, False), (10, True)])
def test_repeated_samples_count_once(cli, tmp_path, chip_hz, own_gyro):
    imu = replace(polled(chip_hz), gyro=at_rest(120).gyro) if own_gyro else polled(chip_hz)
    result = cli("allan", saved(tmp_path, imu), "--json")
    found = json.loads(result.out)
    assert f"{100 - chip_hz}% of the samples repeat the one before" in result.err
    assert (found["samples"], found["rate"]) == (120 * chip_hz, pytest.approx(chip_hz))
    assert found["gyro"]["N"] == pytest.approx([2e-4] * 3, rel=0.15)
    assert found["accel"]["N"] == pytest.approx([2e-3] * 3, rel=0.15)


def test_repeats_span_chunks():
    assert survey(recording_of(polled(10), chunk=1003)).curves[0].count == 1200


@pytest.mark.parametrize("step", [2, 4, 7])
def test_a_coarse_sensor_repeats_by_chance_and_keeps_its_samples(step):
    coarse = replace(REST, accel=np.rint(REST.accel / (0.02 * step)) * 0.02 * step)
    assert (np.diff(coarse.accel, axis=0) == 0).all(axis=1).mean() > 0.05
    assert survey(recording_of(coarse), as_is=True).curves[0].count == len(REST)


@pytest.mark.parametrize("encoding", ["ascii", "latin-1", "cp1252"])
def test_any_terminal_gets_the_figures(monkeypatch, tmp_path, encoding):
    screen = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", screen)
    monkeypatch.setattr(sys, "stderr", screen)
    path, profile = str(saved(tmp_path, REST)), str(tmp_path / "Δé.yaml")
    assert main(["allan", path, "-o", profile]) == main(["profile", "show", profile]) == 0
    assert main(["doctor", path]) in (0, 1)
    with pytest.raises(SystemExit, match="0"):
        main(["calibrate", "--help"])
    text = screen.buffer.getvalue().decode(encoding)
    assert "rad/sqrt(s)" in text and ("m/s^2" if encoding == "ascii" else "m/s²") in text
    assert "\\u0394" in text and text.count("\\") == 1
