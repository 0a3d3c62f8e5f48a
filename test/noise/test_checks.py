"""What goes wrong on a desk is found, and nothing is found where nothing is wrong."""

from dataclasses import replace

import numpy as np
import pytest
from desk import START_NS, at_rest, recording_of

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.noise.allan import survey as survey_module
from imu_cal_nav.noise.allan.drift import find_temperature, find_warm_up
from imu_cal_nav.noise.allan.survey import survey
from imu_cal_nav.noise.allan.timing import TimingSurvey
from imu_cal_nav.noise.analysis import analyse_noise
from imu_cal_nav.profile.file import save_profile
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AxisNoise
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation

TICKS = np.arange(50_000) * 0.01


def timing_of(seconds):
    stamps = TimingSurvey()
    for part in np.array_split(START_NS + np.round(seconds * 1e9).astype(np.int64), 7):
        stamps.add(part)
    return stamps.result()


def test_even_stamps_draw_no_note():
    timing = timing_of(TICKS)
    assert timing.period == pytest.approx(0.01, rel=1e-12)
    assert timing.notes(len(TICKS)) == []


@pytest.mark.parametrize("lost", [1, 500, 15_000])
def test_dropped_samples_are_counted_and_leave_the_rate(lost):
    rng = np.random.default_rng(0)
    gone = rng.choice(np.arange(1, len(TICKS) - 1), lost, replace=False)
    timing = timing_of(np.delete(TICKS + rng.normal(0, 1e-4, len(TICKS)), gone))
    assert timing.dropped == pytest.approx(lost, rel=0.005)
    assert timing.period == pytest.approx(0.01, rel=1e-3)
    (note,) = timing.notes(len(TICKS) - lost)
    assert "dropped" in note


@pytest.mark.parametrize("sigma", [0.001, 0.003])
def test_jitter_is_not_taken_for_drops(sigma):
    timing = timing_of(TICKS + np.random.default_rng(0).normal(0, sigma, len(TICKS)))
    assert (timing.dropped, timing.period) == pytest.approx((0, 0.01), rel=1e-4)
    assert timing.jitter == pytest.approx(sigma * 2**0.5, rel=0.05)
    assert "jitter" in timing.notes(len(TICKS))[0]


def test_bursts_coarse_stamps_gaps_and_clock_steps_leave_the_rate():
    bursts = timing_of(np.repeat(TICKS[::8], 8) + np.tile(np.arange(8) * 1e-5, 6250))
    assert (bursts.bursts, bursts.dropped, bursts.period) == pytest.approx((1, 0, 0.01), rel=1e-3)
    coarse = timing_of(np.round(TICKS / 4, 3))
    assert (coarse.dropped, coarse.period) == pytest.approx((0, 0.0025), rel=1e-3)
    stepped = timing_of(TICKS + 3e8 * (TICKS > 100) - 50 * (TICKS > 300))
    assert (stepped.pauses, stepped.backwards, stepped.period) == pytest.approx((1, 1, 0.01))
    assert len(stepped.notes(len(TICKS))) == 2


@pytest.mark.parametrize("preset", ["consumer", "3dm-gx2", "hg1700", "hg1900", "c-migits"])
def test_noise_alone_is_no_bump_and_no_warm_up(preset):
    model = PRESETS[preset].noise[0]
    found = survey(recording_of(at_rest(3600, 20, model.gyro[1], model.accel[1])))
    assert (found.bumps, found.moving, find_warm_up(found.blocks)) == ((), False, None)


def test_a_flickering_last_digit_is_no_bump():
    imu = at_rest(600)
    found = survey(recording_of(replace(imu, gyro=np.round(imu.gyro / 0.014) * 0.014)))
    assert found.bumps == ()


def test_a_bump_that_tilts_the_imu_is_found_and_cut_out():
    imu = at_rest(1200)
    clean = survey(recording_of(imu)).curves
    imu.gyro[60_020:60_070, 1] += 0.01
    imu.accel[60_020:60_070, 2] += np.random.default_rng(1).normal(0, 2, 50)
    imu.accel[60_050:, 0] -= 0.05
    cut, whole = survey(recording_of(imu)), survey(recording_of(imu), as_is=True)
    (bump,) = cut.bumps
    assert 598 < bump.start < 600.2 < 600.7 < bump.end < 603
    assert cut.bumps_cut and whole.bumps == cut.bumps and not whole.bumps_cut
    for axis in (1, 3, 5):
        rows = slice(0, 25)
        assert cut.curves[axis].variance[rows] == pytest.approx(
            clean[axis].variance[rows], rel=0.05
        )
    assert whole.curves[3].variance[-1] > 100 * cut.curves[3].variance[-1]


def test_a_touch_at_the_very_end_is_cut_out():
    imu = at_rest(100.3)
    imu.gyro[-10:] += 0.5
    found = survey(recording_of(imu))
    assert found.bumps[0].start > 98
    assert found.curves[0].variance[0] == pytest.approx(2e-3**2, rel=0.05)


def test_a_drive_is_refused():
    drive = Simulation(vehicles.car(200, seed=1), Sensors(), PRESETS["consumer"], seed=1).recording
    with pytest.raises(InputError, match=r"not at rest.*--as-is"):
        survey(drive)
    assert survey(drive, as_is=True).moving


def test_warm_up_is_found_and_can_be_skipped():
    imu = at_rest(3600, 20, AxisNoise(white=2e-4, bias_instability=3e-5))
    imu.gyro[:, 2] += 2e-3 * np.exp(-imu.seconds() / 120)
    warm_up = find_warm_up(survey(recording_of(imu)).blocks)
    assert warm_up.axes == ("gyro z",)
    assert 300 < warm_up.seconds < 1000
    assert find_warm_up(survey(recording_of(imu), skip_s=warm_up.seconds).blocks) is None


def test_the_axes_that_follow_temperature_are_named():
    imu = at_rest(1800, 20)
    celsius = 30 + 3 * np.sin(imu.seconds() / 400)
    imu.accel[:, 1] += 2e-3 * celsius
    heat = find_temperature(survey(recording_of(replace(imu, temperature=celsius))).blocks)
    assert heat.slopes == pytest.approx({"accel y": 2e-3}, rel=0.05)
    assert (heat.low, heat.high, heat.steady) == pytest.approx((27.1, 33, False), abs=0.1)
    assert find_temperature(survey(recording_of(imu)).blocks) is None


def test_samples_that_are_no_numbers_are_left_out():
    imu = at_rest(30)
    imu.gyro[[0, 700], 0], imu.accel[900, 1] = np.nan, 1e308
    found = survey(recording_of(imu, chunk=13))
    assert (found.invalid, found.curves[0].count, found.absent) == (3, 2997, ())
    assert found.curves[0].variance[0] == pytest.approx(2e-3**2, rel=0.1)


def test_refusals_say_what_is_needed(monkeypatch):
    imu = at_rest(30)
    with pytest.raises(InputError, match=r"too short, with 2 s; .* at least 10 s"):
        survey(recording_of(imu[:200]))
    with pytest.raises(InputError, match="0 s after the skip"):
        survey(recording_of(imu), skip_s=40)
    with pytest.raises(InputError, match="stamps do not advance"):
        survey(recording_of(replace(imu, stamp_ns=0 * imu.stamp_ns)))
    monkeypatch.setattr(survey_module, "MOST_SAMPLES", 2000)
    with pytest.raises(InputError, match="more than 2,000 samples"):
        survey(recording_of(imu))


ODD_SIGNALS = {
    "alternating": lambda k, rng: (-1.0) ** k,
    "ramp": lambda k, rng: 1e-3 * k,
    "sine": lambda k, rng: np.sin(k / 7),
    "step": lambda k, rng: 1.0 * (k > len(k) / 2),
    "spike": lambda k, rng: 1.0 * (k == 40),
    "held": lambda k, rng: rng.standard_normal(len(k))[k // 10],
    "doubly integrated": lambda k, rng: rng.standard_normal(len(k)).cumsum().cumsum(),
    "differenced": lambda k, rng: np.diff(rng.standard_normal(len(k) + 1)),
    "heavy-tailed": lambda k, rng: rng.standard_cauchy(len(k)),
    "constant": lambda k, rng: 0 * k + 9.81,
    "tiny": lambda k, rng: 1e-30 * rng.standard_normal(len(k)),
    "huge": lambda k, rng: 1e10 * rng.standard_normal(len(k)),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("first", [0, 6])
@pytest.mark.parametrize(("count", "rate"), [(100, 0.01), (100, 10), (6000, 100)])
def test_signals_that_no_imu_gives_still_end_in_a_valid_profile(first, count, rate, tmp_path):
    k, rng = np.arange(count), np.random.default_rng(0)
    values = np.column_stack([f(k, rng) for f in list(ODD_SIGNALS.values())[first : first + 6]])
    imu = replace(at_rest(count / rate, rate), gyro=values[:, :3], accel=values[:, 3:])
    analysis = analyse_noise(recording_of(imu), as_is=True)
    save_profile(tmp_path / "imu.yaml", Profile(noise=(analysis.model(),)))
    for axis in analysis.axes:
        low, high = axis.fit.intervals.T
        assert np.all((low <= axis.fit.terms) & (axis.fit.terms <= high) & np.isfinite(high))
        assert axis.fit.terms.any() == (axis.fit.curve.variance[0] > 0) or axis.fit.shape.sinusoids
    assert analysis.notes()
