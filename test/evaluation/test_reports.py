"""The pages of fuse and evaluate, and the demo's plot."""

import json
import re
from dataclasses import replace

import pytest

from imu_cal_nav.recordings.writer import write_tables, write_trajectory
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation

AWKWARD = "<script>$_{&"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A drive with an outage, wheel speed, and three fixes in a row that are 55 m off."""
    sensors = Sensors(imu_rate=50.0, aids=("wheel_speed",))
    simulation = Simulation(vehicles.car(100, seed=1), sensors, outages=[(80, 90)])
    fixes, path = simulation.recording.fixes, tmp_path_factory.mktemp("pages") / AWKWARD
    lat_deg = fixes.lat_deg.copy()
    lat_deg[200:203] += 5e-4
    write_tables(path, replace(simulation.recording, fixes=replace(fixes, lat_deg=lat_deg)))
    write_trajectory(path / "truth.csv", simulation.truth_chunks())
    return path


def page_of(cli, folder, tmp_path, *words):
    tables = [folder / f"{name}.csv" for name in ("imu", "gnss", "wheel")]
    done = cli(words[0], *tables, "--vehicle", "car", *words[1:], "--report", tmp_path / "p.html")
    assert done.status == 0, done.err
    page = (tmp_path / "p.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}
    return page, done


def test_the_page_of_fuse_lists_rejected_fixes_and_draws_every_aid(cli, folder, tmp_path):
    page, done = page_of(cli, folder, tmp_path, "fuse", "-o", tmp_path / "track.csv")
    row = re.search(r"<td>40\.00</td><td>([\d.]+)</td><td>(\d+)</td><td>([\d.]+)</td>", page)
    # The good fixes that follow are rejected too, for the half second that earns them trust again.
    assert 40.4 <= float(row[1]) < 41.6
    assert row[2] == re.search(r"gnss_position .* (\d+) rejected", done.out)[1]
    assert float(row[3]) == pytest.approx(55.6, abs=2)
    for expected in (
        "against gnss_velocity",
        "against wheel_speed",
        "Estimated biases",
        "coasting",
    ):
        assert expected in page


def test_the_page_of_evaluate_has_the_figures_that_were_printed(cli, folder, tmp_path):
    options = ("--truth", folder / "truth.csv", "--outage", 10, "--json")
    page, done = page_of(cli, folder, tmp_path, "evaluate", *options)
    [row] = json.loads(done.out)["outages"]
    assert f"<td>10 s</td><td>{row['outages']}</td><td>{row['rms_m']:.3g}</td>" in page
    for expected in ("inside their 3σ bands", "Rejected fixes", "Estimated biases"):
        assert expected in page


def test_the_demo_shows_what_the_vehicle_model_is_worth(cli, tmp_path):
    result = json.loads(cli("demo", "-o", tmp_path / "demo.png", "--json").out)
    car, free = result["car"], result["free"]
    assert car["with_gnss_rms_m"] < 0.5 and result["distance_m"] > 300
    assert car["after_outage_m"] < min(3 * car["claimed_m"], free["after_outage_m"] / 3)
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_demo_refuses_a_plot_that_it_cannot_draw(cli, tmp_path):
    done = cli("demo", "-o", tmp_path / "demo.txt")
    assert done.status == 2 and ".png" in done.err
