"""Outage trials measure what a real outage would show."""

import json
from dataclasses import replace

import numpy as np
import pytest

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Recording, concatenate
from imu_cal_nav.evaluation.trials import tracks
from imu_cal_nav.evaluation.trials.evaluate import evaluate
from imu_cal_nav.evaluation.trials.outages import run_outages
from imu_cal_nav.evaluation.trials.reference import Reference
from imu_cal_nav.evaluation.trials.survey import in_memory, survey
from imu_cal_nav.evaluation.trials.workers import on_cores
from imu_cal_nav.navigation.offline.replay import fuse
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.simulation import bench, vehicles
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation, seconds, stamps

FREE = FusionSettings()
RTK = Sensors(imu_rate=50.0, gnss_noise=0.02)
DRIVE = vehicles.car(200, seed=2)


@pytest.fixture(scope="module")
def drive():
    simulation = Simulation(DRIVE, replace(RTK, aids=("heading",)))
    return in_memory(simulation.recording), simulation.truth()


def figures(recording, settings=FREE, **options):
    options.setdefault("durations_s", [10.0])
    return evaluate([recording], settings, None, on_cores(1), **options).summary()


def test_drift_is_that_of_a_recording_that_really_lacks_the_fixes():
    whole, broken = Simulation(DRIVE, RTK), Simulation(DRIVE, RTK, outages=[(100.01, 121)])
    end = stamps([120.0])
    estimate = tracks.interpolated(fuse(broken.recording).trajectory(), end)
    expected = np.hypot(*tracks.pose_errors(estimate, whole.truth(end))[0, :2])
    options = {"durations_s": [20.0], "span_s": (100.0, 120.5)}
    by_truth = figures(whole.recording, truths=[whole.truth()], **options)["outages"][0]
    by_fixes = figures(whole.recording, **options)["outages"][0]
    assert by_truth["outages"] == 1 and expected > 0.5
    assert by_truth["rms_m"] == pytest.approx(expected, rel=0.03)
    assert by_fixes["rms_m"] == pytest.approx(expected, abs=0.1)


def test_nothing_that_the_receiver_gave_inside_a_window_is_used(drive):
    recording, truth = drive
    [windows] = survey(recording, FREE, None, Reference.from_truth(truth)).passes(10.0, 1)

    def nudged(series, name, step):
        t, values = series.stamp_ns, getattr(series, name).copy()
        values[np.any([(t > w.start_ns) & (t <= w.end_ns) for w in windows], axis=0)] += step
        return replace(series, **{name: values})

    spoiled = replace(
        recording,
        fixes=nudged(recording.fixes, "lat_deg", 1e-7),
        gnss_velocity=nudged(recording.gnss_velocity, "velocity_enu", 0.02),
        heading=nudged(recording.heading, "value", 0.005),
    )
    clean, dirty = (run_outages(r, FREE, None, windows) for r in (recording, spoiled))
    assert len(clean) >= 3
    for a, b in zip(clean, dirty, strict=True):
        np.testing.assert_array_equal(a.errors.error, b.errors.error)


def test_a_second_receiver_is_withheld_too_and_is_not_the_yardstick():
    recording = in_memory(Simulation(vehicles.car(90, seed=2), RTK).recording)
    both = recording.with_series({"fixes_2": recording.fixes})
    found = survey(both, FREE, None)
    assert np.all(np.diff(found.fixes.stamp_ns) > 0)
    [windows] = found.passes(10.0, 1)
    [outage] = run_outages(both, FREE, None, windows)
    assert outage.sigma[-1] > 0.3


@pytest.mark.parametrize(
    ("delay", "known"),
    [
        (0.25, {}),
        (-0.15, {}),
        (0.25, {"imu_position": (0.0, 0.0, 0.0)}),
        (18.0, {"gnss_delay": 18.0, "antenna_position": (1.5, 0.5, 1.0)}),
    ],
)
def test_fixes_are_compared_at_the_antenna_and_at_their_true_time(delay, known):
    sensors = replace(RTK, gnss_delay=delay, antenna_position=(1.5, 0.5, 1.0))
    recording = Simulation(DRIVE, sensors).recording
    options = {"durations_s": [1.0], "span_s": (130.0, 200.0)}  # once the lever arm is learnt
    [row] = figures(recording, FusionSettings(**known), **options)["outages"]
    assert row["outages"] >= 5 and row["rms_m"] < 0.2


def test_a_bag_whose_clock_the_engine_mends_is_withheld_at_the_right_time(drive):
    recording = replace(drive[0], gnss_velocity=None)
    imu, fixes = recording.imu(), recording.fixes
    offset = replace(fixes, stamp_ns=fixes.stamp_ns + 18 * 10**9, arrival_ns=fixes.stamp_ns)
    bag = Recording.from_imu("bag", replace(imu, arrival_ns=imu.stamp_ns), fixes=offset)
    mended, plain = figures(bag), figures(replace(recording, heading=None))
    assert mended["outages"][0]["rms_m"] == pytest.approx(plain["outages"][0]["rms_m"], rel=0.01)
    assert "18.0 s" in mended["notes"][0]


def test_an_overconfident_filter_is_shown_up(drive):
    # Sharper fixes would show the filter its mistake, and it would widen its covariance.
    blunt = replace(RTK, vibration=3.0, gnss_noise=0.5, gnss_velocity=False)
    shaken = Simulation(DRIVE, blunt).recording
    rash = FusionSettings(adapt_noise=False, innovation_gate=1000.0)
    [honest], [overconfident] = figures(drive[0])["outages"], figures(shaken, rash)["outages"]
    assert honest["inside_95"] > 0.7 > overconfident["inside_95"]
    assert overconfident["sigma_m"] < overconfident["rms_m"]


def test_windows_avoid_real_gaps_and_never_end_on_an_outlier():
    recording = in_memory(Simulation(DRIVE, RTK, outages=[(90, 130)]).recording)
    lat_deg = recording.fixes.lat_deg.copy()
    lat_deg[150::7] += 5e-4
    found = survey(replace(recording, fixes=replace(recording.fixes, lat_deg=lat_deg)), FREE, None)
    windows = [window for plan in found.passes(10.0, 10) for window in plan]
    edges = seconds(np.array([(window.start_ns, window.end_ns) for window in windows]))
    assert len(windows) > 10 and not np.any((edges > 91) & (edges < 130))
    assert not np.isin(lat_deg[150::7].round(8), found.fixes.pose[:, 0].round(8)).any()


def test_standing_still_is_not_counted_as_an_outage():
    with pytest.raises(InputError, match="no room for an outage of 10 s"):
        figures(Simulation(bench.rest(90), RTK).recording)


def test_a_looped_recording_is_refused(drive):
    imu, fixes = drive[0].imu()[:3000], drive[0].fixes[:300]
    looped = Recording.from_imu("loop", concatenate([imu, imu]), fixes=concatenate([fixes, fixes]))
    with pytest.raises(InputError, match="loop: time jumps back"):
        figures(looped)


def test_truth_on_another_clock_is_refused(drive):
    recording, truth = drive
    with pytest.raises(InputError, match="IMU's clock"):
        figures(recording, truths=[replace(truth, stamp_ns=truth.stamp_ns - stamps(0))])


def test_truth_shows_an_error_in_each_of_its_own_columns(drive):
    recording, truth = drive
    values = truth.values + np.array([0, 0, 3, 0, 2, 0, 0, 0, 10])
    values[:, 6:8] = np.nan
    found = figures(recording, truths=[replace(truth, values=values)])["truth"]
    assert [found["rms"][k] for k in ("up", "vel_n", "yaw")] == pytest.approx([3, 2, 10], rel=0.05)
    assert found["rms"]["east"] < 0.1 and np.isnan(found["rms"]["roll"])
    assert found["inside_3_sigma"]["up"] == 0 and found["inside_3_sigma"]["east"] > 0.9


@pytest.fixture
def folder(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("simulate", "plane", "--duration", 100, "--imu-rate", 50, "-o", ".")


def test_the_command_pools_recordings_and_tries_the_lengths_that_fit(cli, folder):
    run = ("imu.csv", "gnss.csv")
    cli("simulate", "plane", "--duration", 80, "--imu-rate", 50, "--format", "mcap", "-o", "b")
    result = json.loads(cli("evaluate", *run, "b/bag.mcap", "--vehicle", "plane", "--json").out)
    assert [row["outage_s"] for row in result["outages"]] in ([10, 30], [10, 30, 60])
    counts = [item["outages"][0]["outages"] for item in result["recordings"]]
    assert len(counts) == 2 and sum(counts) == result["outages"][0]["outages"]
    done = cli("evaluate", *run, "b/bag.mcap", "--outage", 30, 600)
    assert "Inside 95 %" in done.out and "no room for an outage of 600 s" in done.err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--outage 600", "no room"),
        ("--outage nan", "--outage"),
        ("--span 50 20", "--span"),
        ("--truth truth.csv --truth truth.csv", "one for each"),
        ("--report imu.csv", "is an input"),
        ("--report absent/page.html", "cannot write"),
    ],
)
def test_bad_options_get_one_line(cli, folder, words, cause):
    done = cli("evaluate", "imu.csv", "gnss.csv", *words.split())
    assert (done.status, done.err.count("\n"), done.out) == (2, 1, "") and cause in done.err
