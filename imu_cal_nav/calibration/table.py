"""Both triads from a rate table's known positions and rates (Unsal and Demirbas, section IV).

The paper fits the static and the dynamic test apart and with equal weights. Here the gyro has
one fit over both, weighted for noise and for bias that drifts from step to step.
"""

import numpy as np

from imu_cal_nav.calibration.coverage import Sphere, fit_sphere
from imu_cal_nav.calibration.gyro import without_clipped
from imu_cal_nav.calibration.holds import Holds, variances
from imu_cal_nav.calibration.known_motion import from_known_rates
from imu_cal_nav.calibration.linear import fit_linear, is_determined
from imu_cal_nav.calibration.result import Fit, Residuals, fitted_triad, uncalibrated
from imu_cal_nav.calibration.schedule import Schedule
from imu_cal_nav.calibration.session import Session
from imu_cal_nav.core.arrays import Indices
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.wgs84 import EARTH_RATE

_UP_TOLERANCE = 0.17  # rad; less than half the paper's step
_RATE_TOLERANCE = 0.08
_GAIN_TRIALS = np.geomspace(0.5, 2, 15)


def match_steps(session: Session, holds: Holds, schedule: Schedule) -> Holds:
    """Return the hold of each step. Other holds, such as rests between spins, are passed over."""
    without_clipped(session, holds)
    still = holds.still() if len(holds.still()) else holds
    sphere = fit_sphere(still.accel)
    rate = holds.gyro - np.median(holds.gyro, axis=0)
    fastest = np.abs(schedule.rate).max()
    gains = [1.0, *(np.abs(rate).max() / fastest * _GAIN_TRIALS if fastest else ())]
    trials = [_align(_costs(holds, sphere, rate / (gain or 1.0), schedule)) for gain in gains]
    chosen, _ = min(trials, key=lambda trial: trial[1])
    if (chosen < 0).any():
        missing = np.flatnonzero(chosen < 0)
        raise InputError(
            f"{len(missing)} of the schedule's {len(chosen)} steps are not in the recording, first "
            f"{schedule.describe(missing[0])}; check their order and signs, and hold each for 3 s "
            "or more"
        )
    return holds[chosen]


def from_table(
    steps: Holds, schedule: Schedule, gravity: float, latitude_deg: float | None
) -> dict[str, Fit]:
    """Fit the accelerometers to the static steps and the gyro, if any step spins, to all."""
    static = ~schedule.rate.any(axis=1)
    accel = _accelerometers(steps[static], gravity * schedule.up[static])
    if static.all():
        return {"accel": accel}
    if not is_determined(np.column_stack([schedule.rate, np.ones(len(steps))])):
        raise InputError("the schedule must spin the IMU about each of its three axes")
    rate = schedule.rate
    if latitude_deg is not None:
        latitude = np.radians(latitude_deg)
        rate = rate + EARTH_RATE * (
            np.sin(latitude) * schedule.up + np.cos(latitude) * schedule.north
        )
    return {"accel": accel, "gyro": from_known_rates(steps, rate, accel.triad, "table")}


def _accelerometers(poses: Holds, force: Floats) -> Fit:
    design = np.column_stack([force, np.ones(len(force))])
    if not is_determined(design):
        raise InputError(
            "the schedule's static positions lie in one plane; add each axis up and down"
        )
    found = fit_linear(design, poses.accel, variances(poses.accel_covariance), poses.time)
    triad = fitted_triad(found, "table")
    errors = [model.correct(poses.accel) - force for model in (uncalibrated(triad), triad)]
    sizes = np.linalg.norm([*errors, found.left_out @ triad.inverse.T], axis=2)
    residuals = Residuals("acceleration of positions", "m/s²", *sizes)
    return Fit(triad, [residuals], {"variance_factor": found.variance_factor})


def _costs(holds: Holds, sphere: Sphere, rate: Floats, schedule: Schedule) -> Floats:
    """Return how unlike each step each hold is, (steps, holds); over 1 is no match."""
    speed = np.linalg.norm(schedule.rate, axis=1)
    slowest = speed[speed > 0].min(initial=np.inf)
    tolerance = np.maximum(_RATE_TOLERANCE * speed, 0.3 * slowest)[:, None]
    by_rate = np.linalg.norm(rate - schedule.rate[:, None], axis=2) / tolerance
    by_up = np.linalg.norm(sphere.directions(holds.accel) - schedule.up[:, None], axis=2)
    # A spin leans the accelerometers outwards, and a tumble has no up.
    by_up *= np.where(speed > 0, 0.3 * schedule.up.any(axis=1), 1.0)[:, None] / _UP_TOLERANCE
    miss = np.maximum(by_rate, by_up)
    # Of two holds that match, the longer is the step and the other a pause.
    return np.where(miss < 1, (miss**2 + 1 - holds.duration / holds.duration.max()) / 2, np.inf)


def _align(costs: Floats) -> tuple[Indices, float]:
    """Give the steps holds in order at least cost; −1 for a step that gets none."""
    steps, holds = costs.shape
    unmatched = float(steps)
    best = np.zeros((steps + 1, holds + 1))
    for step in range(steps):
        best[step + 1] = best[step] + unmatched
        best[step + 1, 1:] = np.minimum(best[step + 1, 1:], best[step, :-1] + costs[step])
        best[step + 1] = np.minimum.accumulate(best[step + 1])
    chosen = np.full(steps, -1)
    hold = holds
    for step in reversed(range(steps)):
        hold = int(np.argmax(best[step + 1] <= best[step + 1, hold]))
        if hold and best[step + 1, hold] == best[step, hold - 1] + costs[step, hold - 1]:
            hold -= 1
            chosen[step] = hold
    return chosen, float(best[-1, -1])
