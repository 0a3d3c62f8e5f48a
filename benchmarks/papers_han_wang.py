"""Han and Wang's sensor model against white noise and random walk, over two-minute outages."""

from dataclasses import replace

import numpy as np

from benchmarks import papers_trials as trials
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.evaluation.trials.outages import CHI_SQUARED_95, rms
from imu_cal_nav.evaluation.trials.survey import in_memory
from imu_cal_nav.profile.noise import AxisNoise, ProcessSpec
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.simulator import Simulation

AIDED_S, OUTAGE_S = 480.0, 120.0
CONVENTIONAL, PROPOSED = "White noise and random walk", "Han and Wang's model"
_BETA, _OMEGA0 = 3.97, 0.01  # their choices, 1/s and rad/s
_MANUAL_WHITE = (1.018e-5,) * 3 + (5.868e-4,) * 3  # their Table II


def _conventional(axis: AxisNoise) -> AxisNoise:
    return AxisNoise(white=axis.white, random_walk=axis.random_walk, turn_on_bias=axis.turn_on_bias)


def _proposed(axis: AxisNoise) -> AxisNoise:
    gains = {"B": axis.bias_instability, "K": axis.random_walk, "R": axis.ramp}
    process = ProcessSpec("combined", {**gains, "beta": _BETA, "omega0": _OMEGA0})
    return replace(axis, processes=(process,))


def report(runs: int) -> None:
    """Simulate the IMU of their Tables III and IV, with true 1/f noise, and try each model."""
    imu = PRESETS["c-migits"]
    axes = trials.axes_of(imu)
    manual = [AxisNoise(white=white) for white in _MANUAL_WHITE]
    models = {
        CONVENTIONAL: map(_conventional, axes),
        PROPOSED: map(_proposed, axes),
        "Our default: quantisation, white, Gauss-Markov, random walk": axes,
        "The manual's white noise and a constant bias": (
            replace(axis, turn_on_bias=measured.turn_on_bias)
            for axis, measured in zip(manual, axes, strict=True)
        ),
    }
    filters = {name: (trials.PLAIN, trials.profile_of(model)) for name, model in models.items()}

    def run(seed: int) -> dict[str, Floats]:
        motion = vehicles.car(AIDED_S + OUTAGE_S + 1, seed)
        simulation = Simulation(motion, trials.SENSORS, imu, seed=seed)
        recording = in_memory(simulation.recording)
        return trials.outage_errors(simulation, recording, filters, [AIDED_S], [OUTAGE_S])

    ends = {name: found[:, 0, :, :2] for name, found in trials.over_seeds(run, runs).items()}
    drifts = {name: np.linalg.norm(end[:, 0], axis=1) for name, end in ends.items()}
    rows = []
    for name, end in ends.items():
        inside = np.sum((end[:, 0] / end[:, 1]) ** 2, axis=1) <= CHI_SQUARED_95
        claimed = rms(np.linalg.norm(end[:, 1], axis=1))
        gain = trials.reduction(drifts[name], drifts[CONVENTIONAL])
        figures = rms(drifts[name]), np.median(drifts[name]), claimed, inside.mean()
        rows.append((name, *map(float, figures), None if name == CONVENTIONAL else gain))
    header = ("Filter's model", "RMS (m)", "Median (m)", "Claimed (m)", "Inside 95 %", "Less drift")
    trials.print_table(header, rows)
    gains = 100 * (1 - drifts[PROPOSED] / drifts[CONVENTIONAL])
    print(
        f"Their model drifts less in {np.sum(gains > 0)} of {runs} runs, and 75 % less in "
        f"{np.sum(gains >= 75)}. Single runs range from {gains.min():.1f} % "
        f"to {gains.max():.1f} %.\n"
    )
