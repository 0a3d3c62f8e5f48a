"""A second IMU takes over from a silent one, and hands back."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fusing import YAW, Result, between, replayed, with_imu
from two_imus import SETTINGS, with_two_imus

from imu_cal_nav import FusionSettings, fuse, open_recording, read_trajectory
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.navigation.live.two_imus import TwoImuNavigator
from imu_cal_nav.navigation.offline.player import as_trajectory
from imu_cal_nav.navigation.standby.selector import FIRST, SECOND
from imu_cal_nav.profile.calibration import Calibration, Triad
from imu_cal_nav.profile.file import save_profile
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.recordings.writer import write_bag, write_tables
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.presets import PRESETS

DEAD = (30, math.inf)


def is_honest(result, alone):
    """No error is beyond 4 σ, or much beyond what it is if the first IMU never fails."""
    sigmas = [np.abs(each.error / each.std)[each.t > DEAD[0]].max(0) for each in (result, alone)]
    return (sigmas[0] < np.maximum(sigmas[1] + 0.5, 4)).all()


def with_second(recording, **changes):
    second = replace(next(recording.second_imu_chunks()), **changes)
    return replace(recording, second_imu_chunks=(second,).__iter__)


@pytest.mark.parametrize("kind", ["car", "multirotor"])
def test_it_bridges_an_outage_that_begins_as_the_first_dies(kind):
    motion = getattr(vehicles, kind)(50, 1, rest_s=3)
    sim, recording = with_two_imus([DEAD], motion=motion, outages=[(30, 40)])
    result = replayed(sim, recording, **SETTINGS | {"vehicle": kind})
    alone = replayed(sim, **SETTINGS | {"vehicle": kind})
    assert "the second at 30.1 s" in result.notes
    assert np.diff(result.t).max() < 0.021 and result.t[-1] == pytest.approx(50)
    assert result.worst(30, 40) < alone.worst(30, 40) + 2.0 and result.worst(43) < 0.15
    assert is_honest(result, alone) and result.status.resets == 0


def test_odom_goes_on_without_a_step_and_the_smoother_crosses_both_switches():
    sim, recording = with_two_imus([(20, 30)], seconds=45)
    odom = fuse(recording, FusionSettings(**SETTINGS)).odom()
    truth = sim.truth(odom.stamp_ns)
    speed = np.linalg.norm(truth.select("vel_e", "vel_n", "vel_u"), axis=1)
    steps = np.linalg.norm(np.diff(odom.values[:, :3], axis=0), axis=1)
    assert np.abs(steps - speed[1:] * np.diff(odom.seconds()))[500:].max() < 0.01
    result = replayed(sim, recording, smooth=True, **SETTINGS)
    assert "the second at 20.1 s, the first at 35.0 s" in result.notes
    assert result.worst(10) < 0.1 and np.abs(result.error[result.t > 10, YAW]).max() < 1.5


def test_each_imu_has_its_own_noise_model():
    """Behind a tactical IMU, a consumer one must not inherit its small errors."""
    sim, recording = with_two_imus([DEAD], imu="hg1700", outages=[(30, 60)])
    run = fuse(recording, FusionSettings(**SETTINGS), PRESETS["hg1700"], False, PRESETS["consumer"])
    result = Result(sim, run.trajectory(), run.status, run.notes)
    alone = replayed(sim, profile=PRESETS["hg1700"], **SETTINGS)
    assert result.std[-1, YAW] > 2 * alone.std[-1, YAW]
    assert is_honest(result, alone)


def test_an_imu_that_keeps_failing_must_prove_itself_for_longer():
    sim, recording = with_two_imus([(10, 11), (18, 19), (27, 28)], seconds=40)
    notes = replayed(sim, recording, **SETTINGS).notes
    assert "the first at 16.0 s, the second at 18.1 s, the first at 38.0 s" in notes


def test_a_frozen_imu_counts_as_silent_and_an_absent_one_is_not_awaited():
    sim, recording = with_two_imus([], seconds=40)
    imu = recording.imu()
    rows = np.minimum(np.arange(len(imu)), 30 * 50)
    frozen = with_imu(recording, replace(imu, gyro=imu.gyro[rows], accel=imu.accel[rows]))
    result = replayed(sim, frozen, **SETTINGS)
    assert "the second at 30.2 s" in result.notes and result.worst(30) < 0.2
    result = replayed(sim, with_imu(recording, imu[between(imu, 20, 40)]), **SETTINGS)
    assert "the second at 3.0 s, the first at 25.0 s" in result.notes
    assert result.t[0] < 1 and result.worst(15) < 0.2


@pytest.mark.parametrize(
    ("mounting", "remedy"),
    [(None, "set imu_2_rpy_deg, or put"), ((0.0, 0.0, 0.0), "check the mounting and units")],
)
def test_an_imu_whose_mounting_is_unknown_or_wrong_does_not_take_over(mounting, remedy):
    sim, recording = with_two_imus([(10, math.inf)], seconds=20)
    result = replayed(sim, recording, **SETTINGS | {"imu_2_rpy_deg": mounting})
    assert result.t[-1] < 10
    assert "the second IMU cannot take over" in result.notes and remedy in result.notes


def test_an_imu_on_another_clock_does_not_take_over():
    sim, recording = with_two_imus([(10, math.inf)], seconds=20)
    first, stamps = recording.imu(), next(recording.second_imu_chunks()).stamp_ns
    recording = with_imu(recording, replace(first, arrival_ns=first.stamp_ns))
    recording = with_second(recording, stamp_ns=stamps + 18 * 10**9, arrival_ns=stamps)
    result = replayed(sim, recording, **SETTINGS)
    assert result.t[-1] < 10 and "stamps are 18 s apart" in result.notes


def test_live_it_gives_what_a_replay_gives_and_saves_only_the_first_ones_biases():
    sim, recording = with_two_imus([(15, math.inf)], seconds=25, gnss_velocity=False)
    settings = FusionSettings(**SETTINGS, extra_sources=("imu",))
    navigator, fixes = TwoImuNavigator(settings, None, None), recording.fixes
    imus = recording.imu(), next(recording.second_imu_chunks())
    events = [(int(ns), -1, row) for row, ns in enumerate(fixes.stamp_ns)]
    events += [(int(ns), i, row) for i in (0, 1) for row, ns in enumerate(imus[i].stamp_ns)]
    rows, of_the_first = [], None
    for stamp_ns, index, at in sorted(events):
        if index < 0:
            place = fixes.lat_deg[at], fixes.lon_deg[at], fixes.alt[at]
            navigator.add_fix(stamp_ns, *place, fixes.std_enu[at])
            continue
        sample = imus[index].gyro[at], imus[index].accel[at], math.nan
        rows += [(ns, row.copy()) for ns, row in navigator.offer(index, stamp_ns, *sample)]
        if index == FIRST and at == len(imus[FIRST]) - 1:
            of_the_first = navigator.learnt(0.0).blocks["gyro_bias"]
    assert navigator.selector.active == SECOND
    assert navigator.learnt(0.0).blocks["gyro_bias"] == of_the_first
    track = as_trajectory(*map(np.array, zip(*rows, strict=True)))
    live, replay = Result(sim, track, None, []), replayed(sim, recording, **SETTINGS)
    assert np.array_equal(live.t, replay.t)
    assert np.abs(live.error - replay.error)[live.t > 10, :3].max() < 0.02


@pytest.mark.parametrize("form", ["tables", "bag"])
def test_fuse_finds_the_second_imu_and_applies_its_own_calibration(cli, tmp_path, form):
    sim, recording = with_two_imus([(15, math.inf)], seconds=25)
    recording = with_second(recording, accel=next(recording.second_imu_chunks()).accel * 100)
    files = [tmp_path / "run.mcap"]
    if form == "bag":
        write_bag(files[0], recording)
    else:
        files = write_tables(tmp_path, recording)
    in_counts = Profile(calibration=Calibration(accel=Triad(matrix=100 * np.eye(3))))
    save_profile(tmp_path / "spare.yaml", in_counts)
    lines = (f"{k}: {v if isinstance(v, str) else list(v)}\n" for k, v in SETTINGS.items())
    (tmp_path / "car.yaml").write_text("".join(lines))
    words = "--params", tmp_path / "car.yaml", "--second-profile", tmp_path / "spare.yaml"
    outcome = cli("fuse", *files, *words, "-o", tmp_path / "track.csv")
    assert "the second at 15.1 s" in outcome.err
    result = Result(sim, read_trajectory(tmp_path / "track.csv"), None, [])
    assert result.t[-1] == pytest.approx(25) and result.worst(15) < 0.2


def test_a_table_that_follows_another_is_still_a_later_part(tmp_path):
    _, recording = with_two_imus([], seconds=4)
    imu = recording.imu()
    parts = replace(with_imu(recording, imu[:100]), second_imu_chunks=(imu[100:],).__iter__)
    read = open_recording(write_tables(tmp_path, parts))
    assert read.second_imu_chunks is None and len(read.imu()) == len(imu)
    with pytest.raises(InputError, match="at most two IMUs"):
        FusionSettings(extra_sources=("imu", "imu"))
