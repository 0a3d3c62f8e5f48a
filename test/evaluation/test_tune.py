"""Tuning finds planted faults, is judged on what it has not seen, and changes nothing by chance."""

import io
import json
from contextlib import redirect_stdout
from dataclasses import replace

import numpy as np
import pytest

from imu_cal_nav.cli.main import main
from imu_cal_nav.core.params_file import read_node_parameters
from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.evaluation.trials.outages import Outage
from imu_cal_nav.evaluation.trials.reference import Errors
from imu_cal_nav.evaluation.trials.survey import Window, in_memory, survey
from imu_cal_nav.evaluation.trials.workers import on_cores
from imu_cal_nav.evaluation.tuning.geometry import confirms, fit_geometry
from imu_cal_nav.evaluation.tuning.noise import fit_noise
from imu_cal_nav.evaluation.tuning.split import split
from imu_cal_nav.evaluation.tuning.tune import GEOMETRY, GEOMETRY_AND_NOISE, START, tune, verdict
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation

CAR = FusionSettings(vehicle="car")
RTK = Sensors(imu_rate=50.0, gnss_noise=0.02)


def drive(duration_s, seed=2, **faults):
    motion = vehicles.car(duration_s, seed, rest_s=3.0)
    return in_memory(Simulation(motion, replace(RTK, **faults), seed=seed).recording)


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    """The folder and the JSON of one run of the command, on a car whose clock is 3.2 s off."""
    folder = tmp_path_factory.mktemp("tune")
    (folder / "mine.yaml").write_text(
        "fusion:\n  ros__parameters:\n    map_frame: earth\nother:\n  ros__parameters:\n    a: 1\n"
    )
    faults = "--gnss-delay 3.2 --antenna-position 0.8 -0.5 1 --imu-rpy-deg 0 3 -5 --gnss-noise 0.02"
    main([*f"simulate car --duration 200 --seed 2 --imu-rate 50 {faults} -o".split(), str(folder)])
    imu, gnss, mine, out = (str(folder / n) for n in ("imu.csv", "gnss.csv", "mine.yaml", "p.yaml"))
    options = ["--vehicle", "car", "--outage", "10", "--json", "--params", mine, "-o", out]
    with redirect_stdout(io.StringIO()) as printed:
        assert main(["tune", imu, gnss, *options]) == 0
    return folder, json.loads(printed.getvalue())


def test_planted_delay_mounting_and_lever_arm_are_written(tuned):
    folder, result = tuned
    written = read_node_parameters(folder / "p.yaml", "fusion")
    assert written == {"vehicle": "car", "map_frame": "earth", **result["changes"]}
    assert written["gnss_delay"] == pytest.approx(3.2, abs=0.03)
    assert written["imu_rpy_deg"] == pytest.approx([0, 3, -5], abs=0.6)
    assert written["antenna_position"][:2] == pytest.approx([0.8, -0.5], abs=0.15)
    assert read_node_parameters(folder / "p.yaml", "other") == {"a": 1}


def test_fuse_takes_the_file_and_then_has_the_true_attitude(tuned, cli):
    folder, _ = tuned
    run = (folder / "imu.csv", folder / "gnss.csv", "--params", folder / "p.yaml")
    assert cli("fuse", *run, "-o", folder / "track.csv").status == 0
    done = cli("evaluate", *run, "--truth", folder / "truth.csv", "--outage", 100, "--json")
    errors = json.loads(done.out)["truth"]["rms"]
    assert max(errors["pitch"], errors["yaw"]) < 0.8 and errors["east"] < 0.3


def test_the_node_takes_the_file(tuned, ros):
    from rcl_interfaces.srv import GetParameters

    folder, result = tuned
    ros.command("node", "fusion", "--ros-args", "--params-file", folder / "p.yaml")
    request = GetParameters.Request(names=["vehicle", "gnss_delay", "imu_rpy_deg"])
    vehicle, delay, mounting = ros.call(GetParameters, "fusion/get_parameters", request).values
    assert (vehicle.string_value, delay.double_value) == ("car", result["changes"]["gnss_delay"])
    assert list(mounting.double_array_value) == result["changes"]["imu_rpy_deg"]


def test_noise_that_is_set_far_too_low_is_raised_and_wins_on_unseen_outages():
    rash = FusionSettings(adapt_noise=False, gyro_noise_scale=0.3, accel_noise_scale=0.3)
    result = tune([drive(240, vibration=2.0)], rash, None, on_cores(), outage_s=10.0)
    assert result.chosen == GEOMETRY_AND_NOISE and result.changes["accel_noise_scale"] > 3
    assert np.abs(result.changes.get("antenna_position", 0)).max() < 0.5  # it is at the IMU
    assert result.scores[result.chosen].inside_95 > result.scores[START].inside_95
    assert result.scores[result.chosen].rms_m < 0.8 * result.scores[START].rms_m


def test_the_fitted_part_holds_nothing_of_the_judged_outages():
    recording = drive(200)
    _, fitted, judged = split([recording], [survey(recording, CAR, None)], CAR, 10.0)
    first_judged_ns = min(window.start_ns for _, plan in judged.runs for window in plan)
    for part in (*fitted.recordings, *(part for part, _ in fitted.runs)):
        series = (part.imu(), part.fixes, part.gnss_velocity)
        assert max(item.stamp_ns[-1] for item in series) <= first_judged_ns + NS_PER_S // 50
    assert fitted.independent > judged.independent >= 3


def test_geometry_that_is_right_is_left_alone():
    found = fit_geometry([drive(120)], CAR, None, on_cores(1))
    assert len(found.measured) == 4 and found.changes == {}


def test_only_the_same_vehicle_confirms_its_geometry():
    late, again, other = (drive(80, s, gnss_delay=d) for s, d in ((2, 0.2), (3, 0.2), (3, 0.0)))
    found = fit_geometry([late], CAR, None, on_cores(1))
    assert [confirms([r], found, CAR, None, on_cores(1)) for r in (again, other)] == [True, False]


def test_what_two_vehicles_disagree_on_is_not_averaged():
    pair = [drive(100, gnss_delay=0.2, imu_rpy_deg=(0, 0, yaw)) for yaw in (-4.0, 8.0)]
    found = fit_geometry(pair, CAR, None, on_cores(1))
    assert "imu_rpy_deg" not in found.changes and "disagree on imu_rpy_deg" in found.notes[0]
    assert found.changes["gnss_delay"] == pytest.approx(0.2, abs=0.03)


def outages(drifts, sigma=None):
    """Outages that end with these errors, and by default claim just that."""
    found = []
    for drift in drifts:
        error, std = np.zeros((1, 9)), np.full((1, 9), (sigma or drift) / np.sqrt(2))
        error[0, 0] = drift
        errors = Errors(np.zeros(1, np.int64), error, std, np.zeros((1, 3)), np.zeros((1, 3)))
        found.append(Outage(Window(0, 10.0, 100.0, None), errors))
    return found


def test_the_search_moves_only_the_levels_that_matter():
    def trial(_label, among):
        return [outages([1 + np.log(s.gyro_noise_scale / 6) ** 2]) for s in among]

    found = fit_noise(CAR, ["gyro_noise_scale", "accel_noise_scale"], trial)
    assert found == {"gyro_noise_scale": pytest.approx(6, rel=0.3)}


@pytest.mark.parametrize(
    ("name", "challenger", "confirmed", "wins"),
    [
        (GEOMETRY_AND_NOISE, outages([1, 1.2, 1, 0.8]), True, True),
        (GEOMETRY_AND_NOISE, outages([2, 2, 2, 2]), True, False),
        (GEOMETRY_AND_NOISE, outages([1, 2.6, 2.5, 1.3]), True, False),  # lower, by chance
        (GEOMETRY_AND_NOISE, outages([1, 1.2, 1, 0.8], sigma=0.2), True, False),  # overconfident
        (GEOMETRY_AND_NOISE, outages([0.5, 0.5, 0.5, 5]), True, False),  # a worse worst case
        (GEOMETRY, outages([1.9, 2, 2, 2]), False, True),
        (GEOMETRY, outages([2.1, 2, 2, 2]), True, True),
        (GEOMETRY, outages([2.1, 2, 2, 2]), False, False),
        (GEOMETRY, outages([3, 3, 2, 2]), True, False),
    ],
)
def test_the_start_is_kept_unless_it_is_beaten(name, challenger, confirmed, wins):
    results = {START: outages([2, 2, 2, 2]), name: challenger}
    assert verdict(results, 0.5, lambda: confirmed) == (name if wins else START)


def test_a_short_recording_is_refused_with_the_length_needed(cli, tmp_path):
    cli("simulate", "car", "--duration", 60, "--imu-rate", 50, "-o", tmp_path)
    done = cli("tune", tmp_path / "imu.csv", tmp_path / "gnss.csv", "-o", tmp_path / "p.yaml")
    assert done.status == 2 and "give about 155 s" in done.err
    assert not (tmp_path / "p.yaml").exists()
