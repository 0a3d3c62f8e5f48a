"""Gauss-Markov against autoregressive bias models, each identified from the same noise at rest."""

from dataclasses import replace

import numpy as np

from benchmarks import papers_trials as trials
from imu_cal_nav.core.samples import Floats, ImuSeries, Recording
from imu_cal_nav.evaluation.trials.outages import rms
from imu_cal_nav.noise.analysis import analyse_noise
from imu_cal_nav.noise.models.autoregressive import METHODS
from imu_cal_nav.noise.models.identification import from_autocorrelation, low_pass
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AxisNoise, ProcessSpec
from imu_cal_nav.simulation import bench, vehicles
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.simulator import Simulation, stamps

RATE = trials.SENSORS.imu_rate
STARTS_S, OUTAGES_S = (200.0, 320.0, 440.0), (30.0, 60.0)
DRIVE_S = STARTS_S[-1] + OUTAGES_S[-1] + 1
BASELINE = "Gauss-Markov, first order"
_AR_STEP_S = 32


def simulated_noise(duration_s: float) -> Floats:
    """Return a 3DM-GX2 at rest as six columns, gyros first."""
    imu = Simulation(bench.rest(duration_s), trials.SENSORS, PRESETS["3dm-gx2"]).imu_errors
    t = np.arange(int(duration_s * RATE)) / RATE
    return imu.stream()(t, np.tile([0, 0, 0, 0, 0, 9.8], (len(t), 1)), np.zeros(len(t)))


def _means(series: Floats, size: int) -> Floats:
    return np.add.reduceat(series, np.arange(0, len(series), size))[: len(series) // size] / size


def _autoregressive(denoised: Floats, order: int) -> ProcessSpec:
    series = _means(denoised - denoised.mean(), _AR_STEP_S)
    coefficients = METHODS["Burg"](series, order)
    residuals = np.convolve(series, [1, *-coefficients], "valid")
    values = {"sigma": float(residuals.std()), "step": float(_AR_STEP_S)}
    return ProcessSpec("autoregressive", {"coefficients": tuple(coefficients.tolist()), **values})


def identified(still: Floats) -> dict[str, Profile]:
    """Return one profile for each kind of model. All have the same white noise."""
    imu = ImuSeries(stamps(np.arange(len(still)) / RATE), still[:, :3], still[:, 3:])
    analysis = analyse_noise(Recording.from_imu("at rest", imu), as_is=True)
    chosen = trials.axes_of(Profile(noise=(analysis.model(),)))
    models: dict[str, list[AxisNoise]] = {}
    for axis, column in zip(chosen, still.T, strict=True):
        denoised = low_pass(_means(column, round(RATE)))
        specs = {
            BASELINE: from_autocorrelation(denoised, 1.0, "gauss_markov"),
            **{f"Autoregressive, order {p}": _autoregressive(denoised, p) for p in (1, 2, 3)},
            "A constant bias": None,
        }
        white = AxisNoise(white=axis.white, quantisation=axis.quantisation)
        for name, spec in specs.items():
            models.setdefault(name, []).append(replace(white, processes=(spec,) if spec else ()))
    models["What `allan` chooses"] = chosen
    return {name: trials.profile_of(axes) for name, axes in models.items()}


def report(noise: Floats, runs: int) -> None:
    """Identify on the first half of the noise, and add the second to perfect drives."""
    known, unseen = np.array_split(noise, 2)
    filters = {name: (trials.PLAIN, profile) for name, profile in identified(known).items()}

    def run(seed: int) -> dict[str, Floats]:
        simulation = Simulation(
            vehicles.car(DRIVE_S, seed), trials.SENSORS, PRESETS["perfect"], seed=seed
        )
        true = simulation.recording.imu()
        first = (len(unseen) - len(true)) * seed // runs
        errors = unseen[first : first + len(true)] - known.mean(axis=0)
        imu = replace(true, gyro=true.gyro + errors[:, :3], accel=true.accel + errors[:, 3:])
        recording = replace(simulation.recording, imu_chunks=(imu,).__iter__)
        return trials.outage_errors(simulation, recording, filters, STARTS_S, OUTAGES_S)

    drifts = {
        name: np.linalg.norm(found[:, :, 0, :3], axis=-1).reshape(runs, len(STARTS_S), -1)
        for name, found in trials.over_seeds(run, runs).items()
    }
    header, rows = ["Bias model"], [[name] for name in drifts]
    for index, outage_s in enumerate(OUTAGES_S):
        header += [f"RMS after {outage_s:g} s (m)", "Less drift"]
        for row, (name, drift) in zip(rows, drifts.items(), strict=True):
            gain = trials.reduction(drift[..., index], drifts[BASELINE][..., index])
            row += [f"{rms(drift[..., index].ravel()):.1f}", "–" if name == BASELINE else gain]
    trials.print_table(header, rows)
