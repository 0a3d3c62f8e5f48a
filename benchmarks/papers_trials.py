"""What the reproductions share: the papers' kind of filter, and outages on simulated drives."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from imu_cal_nav.core.samples import Floats, Recording
from imu_cal_nav.evaluation.reports.page import cell_text
from imu_cal_nav.evaluation.trials.outages import rms, run_outages
from imu_cal_nav.evaluation.trials.reference import Reference
from imu_cal_nav.evaluation.trials.survey import Window
from imu_cal_nav.evaluation.trials.workers import on_cores
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AxisNoise, NoiseModel
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation, stamps

# Differential GNSS once a second, at a surveyed antenna and on the IMU's clock.
SENSORS = Sensors(gnss_rate=1.0, gnss_noise=0.05, gnss_velocity_noise=0.02)
# A loosely coupled filter that has the sensor model and nothing else.
PLAIN = FusionSettings(
    vehicle="free",
    adapt_noise=False,
    use_rest_updates=False,
    antenna_position=(0.0, 0.0, 0.0),
    gnss_delay_std=0.0,
)
NO_SCALE_ERROR = 1e-9  # 0 would mean unknown


def axes_of(profile: Profile) -> list[AxisNoise]:
    """Return the three gyros, then the three accelerometers."""
    return [*profile.noise[0].gyro, *profile.noise[0].accel]


def profile_of(axes: Iterable[AxisNoise]) -> Profile:
    """Make the profile of an IMU with no scale errors."""
    gx, gy, gz, ax, ay, az = (replace(axis, scale_error=NO_SCALE_ERROR) for axis in axes)
    return Profile(noise=(NoiseModel((gx, gy, gz), (ax, ay, az)),))


def outage_errors(
    simulation: Simulation,
    recording: Recording,
    filters: Mapping[str, tuple[FusionSettings, Profile]],
    starts_s: Sequence[float],
    after_s: Sequence[float],
) -> dict[str, Floats]:
    """Return each filter's errors and σ, indexed by outage, time into it, error or σ, column."""
    windows = []
    for start_s in starts_s:
        truth = Reference.from_truth(simulation.truth(stamps(np.add(start_s, after_s))))
        windows.append(Window(int(stamps(start_s)), after_s[-1], np.nan, truth))
    return {
        name: np.array(
            [
                np.stack([outage.errors.error, outage.errors.std], axis=1)
                for outage in run_outages(recording, settings, profile, windows)
            ]
        )
        for name, (settings, profile) in filters.items()
    }


def over_seeds(run: Callable[[int], dict[Any, Floats]], runs: int) -> dict[Any, Floats]:
    """Run seeds 0, 1, … on all cores, and join their outages."""
    results = on_cores()("simulating", run, [(seed,) for seed in range(runs)])
    return {name: np.concatenate([result[name] for result in results]) for name in results[0]}


def reduction(drift: Floats, baseline: Floats) -> str:
    """Word how much lower the RMS is on the same runs, with its 95 % bootstrap interval.

    Each row is a run, which may hold several outages.
    """
    picks = np.random.default_rng(0).integers(len(drift), size=(2000, len(drift)))
    gains = [100 * (1 - rms(drift[rows].ravel()) / rms(baseline[rows].ravel())) for rows in picks]
    low, high = np.percentile(gains, [2.5, 97.5])
    gain = 100 * (1 - rms(drift.ravel()) / rms(baseline.ravel()))
    return f"{gain:.1f} % ({low:.1f} to {high:.1f})"


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown."""
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(cell_text, cells))} |")
    print()
