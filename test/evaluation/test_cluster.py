"""Trials on a real Dask scheduler with two worker processes, all on loopback."""

import json
import socket

import pytest

from imu_cal_nav.evaluation.trials import workers
from imu_cal_nav.evaluation.trials.survey import in_memory
from imu_cal_nav.simulation import bench
from imu_cal_nav.simulation.simulator import Simulation

distributed = pytest.importorskip("distributed")


def local_cluster(count):
    return distributed.LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as running:
        yield running


def test_a_fleet_tunes_on_both_workers_as_it_does_here(cluster, cli, tmp_path):
    for seed in (1, 2):
        options = f"--duration 105 --imu-rate 25 --gnss-delay 0.15 --format mcap --seed {seed}"
        cli("simulate", "multirotor", *options.split(), "-o", tmp_path / str(seed))
    words = ["tune", *tmp_path.glob("*/bag.mcap"), "--json", "-o", tmp_path / "p.yaml"]
    here = cli(*words)
    there = cli(*words, "--scheduler", cluster.scheduler_address)
    assert (here.status, there.status) == (0, 0), there.err
    assert json.loads(there.out) == json.loads(here.out)
    assert json.loads(there.out)["measured"]["gnss_delay"]["value"][0] > 0.08
    with distributed.Client(cluster) as client:
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(done) == 2 and min(done.values()) > 10


def test_recordings_are_sent_again_when_their_workers_are_lost(cluster):
    jobs = [(in_memory(Simulation(bench.rest(1)).recording), "imu_count_hint")]
    with workers.on_cluster(cluster.scheduler_address) as run:
        assert run("counting", getattr, jobs) == [101]
        with distributed.Client(cluster) as client:
            client.restart_workers(list(client.nthreads()), timeout=300)
        assert run("counting", getattr, jobs) == [101]


@pytest.fixture
def refusal(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 2)
    cli("simulate", "plane", "--duration", 2, "--format", "mcap", "-o", tmp_path)

    def refused(address):
        done = cli("evaluate", tmp_path / "bag.mcap", "--scheduler", address)
        assert done.status == 2
        return done.err.splitlines()[-1]

    return refused


def test_a_scheduler_that_is_not_there_is_named(refusal):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        assert "cannot connect" in refusal(f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_a_scheduler_without_workers_is_named(refusal):
    with local_cluster(0) as empty:
        assert "no workers" in refusal(empty.scheduler_address)


def test_workers_of_another_version_are_refused(cluster, refusal, monkeypatch):
    monkeypatch.setattr(workers, "__version__", "9.9")
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 120)
    assert "install 9.9 there" in refusal(cluster.scheduler_address)
