import json
import os
import subprocess
import sys

import numpy as np
import pytest

from imu_cal_nav.cli.main import COMMANDS, main
from imu_cal_nav.core.samples import ESTIMATE_COLUMNS
from imu_cal_nav.recordings.reader import read_trajectory


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    drive = ["simulate", "car", "--duration", "70", "--imu-rate", "50"]
    for name, options in {"": [], "bag": ["--format", "mcap"], "raw": ["--uncalibrated"]}.items():
        assert main([*drive, "-o", str(folder / name), *options]) == 0
    return folder


def tables(folder):
    return folder / "imu.csv", folder / "gnss.csv"


def test_tables_and_a_bag_give_one_row_per_sample_and_the_same_track(cli, folder, tmp_path):
    outcome = cli("fuse", *tables(folder), "--vehicle", "car", "-o", tmp_path / "a.csv", "--json")
    result = json.loads(outcome.out)
    assert (result["rows"], result["mode"], result["resets"]) == (3501, "aided", 0)
    assert result["aids"]["no_sideslip"]["fused"] > 0
    assert (
        "3,501 estimates"
        in cli("fuse", folder / "bag/bag.mcap", "--vehicle", "car", "-o", tmp_path / "b.csv").out
    )
    first, second = (read_trajectory(tmp_path / name) for name in ("a.csv", "b.csv"))
    assert first.columns == ESTIMATE_COLUMNS
    assert first.values[-1] == pytest.approx(second.values[-1], abs=0.01)
    assert first.values[-1, :2] == pytest.approx(
        read_trajectory(folder / "truth.csv").values[-1, :2], abs=1e-5
    )


@pytest.mark.parametrize(
    ("name", "start"), [("t.tum", b"17"), ("t.geojson", b"{"), ("t.mcap", b"\x89MCAP")]
)
def test_the_output_s_name_picks_the_format(cli, folder, tmp_path, name, start):
    assert cli("fuse", *tables(folder), "-o", tmp_path / name).status == 0
    assert any(line.startswith(start) for line in (tmp_path / name).read_bytes().splitlines()[:2])


def test_the_node_s_parameter_file_is_read_and_options_win(cli, folder, tmp_path):
    params = tmp_path / "params.yaml"
    params.write_text(
        "/**:\n  ros__parameters:\n    port: /dev/ttyUSB0\n    use_gnss_velocity: false\n"
        "fusion:\n  ros__parameters:\n    vehicle: car\n    map_frame: world\n"
        "    use_sim_time: true\n"
    )
    words = ["fuse", *tables(folder), "--params", params, "-o", tmp_path / "a.csv", "--json"]
    aids = json.loads(cli(*words).out)["aids"]
    assert "no_sideslip" in aids
    assert "gnss_velocity" not in aids
    assert "no_sideslip" not in json.loads(cli(*words, "--vehicle", "free").out)["aids"]


def test_the_profile_s_calibration_is_applied(cli, folder, tmp_path):
    def gyro_bias(*options):
        assert cli("fuse", *tables(folder / "raw"), "-o", tmp_path / "a.csv", *options).status == 0
        return np.abs(read_trajectory(tmp_path / "a.csv").values[-1, 18:21]).max()

    assert gyro_bias("--profile", folder / "raw/true_profile.yaml") < gyro_bias() / 2


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["imu.csv", "-o", "out.csv"], "no GNSS fixes"),
        (["imu.csv", "gnss.csv", "-o", "imu.csv"], "this is an input"),
        (["imu.csv", "gnss.csv", "-o", "out.csv", "--report", "no/r.html"], "does not exist"),
        (
            ["imu.csv", "gnss.csv", "-o", "out.csv", "--params", "typo.yaml"],
            "did you mean 'vehicle'",
        ),
        (["imu.csv", "gnss.csv", "-o", "out.csv", "--accel-unit", "g"], "another unit"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(cli, folder, monkeypatch, words, complaint):
    monkeypatch.chdir(folder)
    (folder / "typo.yaml").write_text("fusion:\n  ros__parameters:\n    vehicel: car\n")
    before = sorted(folder.iterdir())
    outcome = cli("fuse", *words)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert complaint in outcome.err
    assert sorted(folder.iterdir()) == before


@pytest.mark.parametrize("options", [[], ["--smooth"]])
def test_the_result_is_the_same_without_numba(cli, tmp_path, options):
    assert cli("simulate", "car", "--duration", 26, "--imu-rate", 20, "-o", tmp_path).status == 0
    words = ["fuse", *tables(tmp_path), "--vehicle", "car", *options, "-o"]
    assert cli(*words, tmp_path / "compiled.csv").status == 0
    plain = [sys.executable, "-m", "imu_cal_nav", *words, tmp_path / "plain.csv"]
    subprocess.run(plain, env={**os.environ, "IMU_CAL_NAV_NO_JIT": "1"}, check=True)
    first, second = (read_trajectory(tmp_path / name) for name in ("compiled.csv", "plain.csv"))
    assert first.values == pytest.approx(second.values, abs=1e-3)


def test_after_compile_a_run_only_loads_its_kernels(cli, tmp_path):
    def started(*words, **variables):
        command = [sys.executable, "-m", "imu_cal_nav", *words]
        return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)

    refused = started("compile", IMU_CAL_NAV_NO_JIT="1")
    assert refused.returncode == 2 and "nothing to compile" in refused.stderr
    pytest.importorskip("numba")
    assert cli("compile").status == 0
    cli("simulate", "car", "--duration", "10", "-o", tmp_path)
    outputs = "-o", tmp_path / "track.csv", "--odom-output", tmp_path / "odom.csv"
    said = started("fuse", *tables(tmp_path), "--smooth", *outputs, NUMBA_DEBUG_CACHE="1").stdout
    assert "data loaded" in said and "data saved" not in said


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_with_an_example(cli, command):
    outcome = cli(command, "--help")
    assert outcome.status == 0
    assert f"imu-cal-nav {command}" in outcome.out.partition("example:")[2]
