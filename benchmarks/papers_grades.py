"""Table 12 of Moafipoor et al.: the drift of three grades of IMU over long outages."""

from dataclasses import replace

import numpy as np

from benchmarks import papers_trials as trials
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.evaluation.trials.outages import rms
from imu_cal_nav.evaluation.trials.survey import in_memory
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.simulator import Simulation

AIDED_S, MINUTES = 600.0, (1, 2, 5, 10)
# East, north and down in m; the same in m/s; roll, pitch and yaw in degrees.
PUBLISHED = {
    "hg1700": (
        (5.2, 2.73, 1.45, 0.11, 0.07, 0.08, 0.01, 0.02, 0.04),
        (9.36, 38.08, 3.14, 0.10, 0.10, 0.12, 0.01, 0.02, 0.06),
        (30.78, 89.08, 11.32, 0.10, 0.41, 0.65, 0.03, 0.02, 0.1),
        (209.03, 156.5, 44.32, 1.05, 0.23, 0.72, 0.06, 0.04, 0.17),
    ),
    "hg1900": (
        (6.6, 3.90, 3.74, 0.42, 0.28, 0.41, 0.02, 0.01, 0.35),
        (5.17, 53.54, 12.89, 0.47, 0.66, 0.63, 0.03, 0.04, 0.6),
        (32.74, 41.88, 74.9, 0.40, 0.32, 0.88, 0.03, 0.04, 1.0),
        (1618.3, 356.4, 120.0, 6.04, 4.8, 4.41, 0.21, 0.22, 12.1),
    ),
    "3dm-gx2": (
        (10.25, 77.9, 1.56, 1.27, 1.19, 1.88, 0.56, 0.49, 3.56),
        (26.21, 2271.1, 1.65, 1.53, 1.64, 2.34, 0.74, 0.87, 5.23),
        (1106, 1566, 17.6, 20.64, 1.93, 17.27, 1.81, 1.95, 9.37),
        (2000, 15000, 250, 44.1, 33.12, 81.3, 2.75, 2.69, 60),
    ),
}
_QUANTITIES = {
    "Horizontal (m)": slice(0, 2),
    "Vertical (m)": slice(2, 3),
    "Velocity (m/s)": slice(3, 6),
    "Tilt (°)": slice(6, 8),
    "Yaw (°)": slice(8, 9),
}
_SINGLE_FREQUENCY = replace(trials.SENSORS, gnss_noise=0.5, gnss_velocity_noise=0.05)


def report(runs: int) -> None:
    """Print the RMS over seeded drives beside the one run that they published."""
    after_s = [60.0 * minutes for minutes in MINUTES]

    def run(seed: int) -> dict[str, Floats]:
        motion, found = vehicles.car(AIDED_S + after_s[-1] + 1, seed), {}
        for imu in PUBLISHED:
            sensors = _SINGLE_FREQUENCY if imu == "3dm-gx2" else trials.SENSORS
            simulation = Simulation(motion, sensors, PRESETS[imu], seed=seed)
            filters = {imu: (trials.PLAIN, PRESETS[imu])}
            recording = in_memory(simulation.recording)
            found |= trials.outage_errors(simulation, recording, filters, [AIDED_S], after_s)
        return found

    errors, rows = trials.over_seeds(run, runs), []
    for imu, table in PUBLISHED.items():
        for minutes, ours, theirs in zip(MINUTES, rms(errors[imu][:, :, 0]), table, strict=True):
            pairs = [
                " / ".join(_rounded(np.linalg.norm(row[columns])) for row in (ours, theirs))
                for columns in _QUANTITIES.values()
            ]
            rows.append((imu.upper(), f"{minutes} min", *pairs))
    trials.print_table(("IMU", "Outage", *_QUANTITIES), rows)


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
