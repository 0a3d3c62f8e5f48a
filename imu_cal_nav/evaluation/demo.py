"""A simulated drive that loses GNSS for a minute, fused and compared with the truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from imu_cal_nav.core.samples import Trajectory
from imu_cal_nav.core.statistics import rms
from imu_cal_nav.evaluation.reports import figures
from imu_cal_nav.evaluation.reports.plots import BLUE, GREY, ORANGE, new_figure
from imu_cal_nav.evaluation.trials.reference import Errors, Reference, fused_track
from imu_cal_nav.evaluation.trials.survey import in_memory
from imu_cal_nav.evaluation.trials.tracks import geodetic
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.simulation import vehicles
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation, seconds, stamps

DURATION_S = 300.0
OUTAGE_S = (210.0, 270.0)
_SETTLED_S = 60.0
# The filter is told none of this.
_SENSORS = Sensors(imu_rpy_deg=(0.0, 1.0, -2.0), gnss_delay=0.05, vibration=0.2)
_RUNS = {"car": ("--vehicle car", BLUE), "free": ("--vehicle free", ORANGE)}


@dataclass(frozen=True, eq=False)
class Demo:
    """The truth, and the errors of the filter with and without its model of a car."""

    truth: Trajectory
    errors: dict[str, Errors]  # by vehicle

    def summary(self) -> dict[str, Any]:
        """Return the horizontal errors in metres."""
        t = seconds(self.truth.stamp_ns)
        aided, last = (t >= _SETTLED_S) & (t < OUTAGE_S[0]), np.flatnonzero(t < OUTAGE_S[1])[-1]
        blind = self.truth[(t >= OUTAGE_S[0]) & (t < OUTAGE_S[1])]
        steps = np.diff(figures.east_north(geodetic(blind), blind))
        result: dict[str, Any] = {
            "outage_s": OUTAGE_S[1] - OUTAGE_S[0],
            "distance_m": float(np.linalg.norm(steps, axis=0).sum()),
        }
        for vehicle, errors in self.errors.items():
            drift = np.linalg.norm(errors.error[:, :2], axis=1)
            result[vehicle] = {
                "with_gnss_rms_m": float(rms(drift[aided])),
                "after_outage_m": float(drift[last]),
                "claimed_m": float(np.linalg.norm(errors.std[last, :2])),
            }
        return result

    def figure(self) -> Any:
        """Draw the track beside the error."""
        figure, (above, growth) = new_figure(1, 2, height=4.0)
        t = seconds(self.truth.stamp_ns)
        blind = (t >= OUTAGE_S[0]) & (t < OUTAGE_S[1])
        near = t >= OUTAGE_S[0] - 30
        path = figures.east_north(geodetic(self.truth), self.truth)
        above.plot(*path[:, near], color=GREY, linewidth=5, alpha=0.5, label="truth")
        growth.axvspan(*OUTAGE_S, color=GREY, alpha=0.15, linewidth=0, label="no GNSS")
        for vehicle, (label, colour) in _RUNS.items():
            errors = self.errors[vehicle]
            drifted = figures.east_north(errors.place[blind].T, self.truth)
            above.plot(*drifted, "-o", color=colour, markevery=[-1], markersize=5, label=label)
            growth.plot(t[near], np.linalg.norm(errors.error[near, :2], axis=1), color=colour)
            bound = 3 * np.linalg.norm(errors.std[near, :2], axis=1)
            growth.plot(t[near], bound, "--", color=colour, linewidth=1)
        growth.plot([], [], color=GREY, label="error")
        growth.plot([], [], "--", color=GREY, linewidth=1, label="the filter's own 3σ")
        growth.set(
            xlabel="time (s)", ylabel="horizontal error (m)", yscale="log", ylim=(0.05, None)
        )
        growth.yaxis.set_major_formatter("{x:g}")
        figures.legend(growth)
        figures.as_map(above)
        return figure


def run_demo(seed: int) -> Demo:
    """Simulate a car with a consumer IMU, and fuse it with default settings."""
    simulation = Simulation(vehicles.car(DURATION_S, seed), _SENSORS, seed=seed, outages=[OUTAGE_S])
    recording = in_memory(simulation.recording)
    truth = simulation.truth(stamps(np.arange(10, 10 * DURATION_S) / 10))
    reference = Reference.from_truth(truth)
    runs = {name: fused_track(recording, FusionSettings(vehicle=name), None) for name in _RUNS}
    return Demo(truth, {name: reference.errors(*run) for name, run in runs.items()})
