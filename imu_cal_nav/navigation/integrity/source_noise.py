"""Learns how wrong each source is: a white error and, for a receiver, one that lasts.

The slow error is a state, so that averaging many fixes claims no more than they hold. Both sizes
are found by recursive maximum likelihood, as factors on the variance that the source states.
"""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.aids.declaration import HEIGHT, PLACE
from imu_cal_nav.navigation.inertial.kalman import MAX_ROWS
from imu_cal_nav.navigation.inertial.states import POSITION, TICK_S
from imu_cal_nav.navigation.records import Record, floats, record_type

SOURCE_NOISE = record_type(
    floats("factor", MAX_ROWS),  # of the white part; for a vehicle model, its mean square misfit
    floats("white_share", MAX_ROWS),  # that factor, smoothed
    floats("wander", MAX_ROWS),  # factor of the slow part
    floats("wanted", MAX_ROWS),  # variance of the slow part, by the last reading
    floats("modelled", MAX_ROWS),  # and as its state has it
    ("slow_s",),
    ("excess",),  # variance of a slow error that a check outside the filter has found
    # The innovations over their variances, summed with the filter's own memory, and its variance.
    floats("pull", MAX_ROWS),
    floats("pull_variance", MAX_ROWS),
    floats("last_innovation", MAX_ROWS),
    floats("information", 2, MAX_ROWS),  # on the logarithms of `factor` and `wander`
)

_LEARNING_LIMIT = 3.0  # σ; an outlier teaches no more than this
_PRIOR_INFORMATION = 2.0  # as many readings: it bounds the first steps
_MEMORY_READINGS = 40.0  # enough to know a variance to a quarter
_MISFIT_RATE = 0.01  # per tick
_UNUSUAL_MISFIT = 9.0  # three times the usual size
_REOPENING_S = 50.0  # in which such a misfit opens the model's states as a rival would
_SHARE_RATE, _LARGEST_SHARE = 0.02, 1.5  # per reading
_ALL_WHITE, _LEAST_SLOW_SHARE = 0.7, 0.005  # the learnt share is noisy, so near 1 counts as 1
_LARGEST_WANDER = 16.0  # a receiver that states 1 m may be 4 m off
_LEAST_UNSTATED_WANDER = 0.002  # of the default variance: 11 cm, as RTK is not told from smoothing
_UNSTATED_SLOWER = 5.0  # only the error's steps are seen, so its size is taken to be large for them
_UNSTATED_WHITE_SHARE = 0.01  # at first: most of a receiver's error is slow
_SHED = 0.3**2  # a receiver that reports a far smaller variance has shed its old error
_FORGETTING_S = 150.0  # a receiver's error is not stationary: old fixes must lose their say


@subkernel
def _is_sized(plan: Record, reading: Record) -> bool:
    """Fixes range from centimetres to tens of metres, so their default std says little."""
    return bool(
        reading["std_stated"] or not (plan["observes"] == PLACE or plan["observes"] == HEIGHT)
    )


@subkernel
def note_quality(noise: Record, plan: Record, reading: Record) -> None:
    """Tell the coming prediction how large the slow part of the reading's error now is."""
    sized = _is_sized(plan, reading)
    noise["slow_s"] = plan["slow_s"] * (1.0 if sized else _UNSTATED_SLOWER)
    first = noise["wanted"][0] == 0
    for row in range(plan["slow_rows"]):
        if first and not sized:
            noise["factor"][row] = _UNSTATED_WHITE_SHARE
        # Until the white share is learnt, the whole error may be slow as well.
        white = min(noise["factor"][row], _LARGEST_SHARE) * sized
        noise["white_share"][row] += _SHARE_RATE * (white - noise["white_share"][row])
        slow_share = max(1 - noise["white_share"][row] / _ALL_WHITE, _LEAST_SLOW_SHARE)
        noise["wanted"][row] = reading["std"][row] ** 2 * slow_share * noise["wander"][row]
        noise["wanted"][row] += noise["excess"]


@subkernel
def step_slow_error(noise: Record, plan: Record, errors: Record, step: float, in_use: bool) -> None:
    """Have the coming prediction carry the slow error over a tick, and to its new size."""
    for row in range(plan["slow_rows"] if noise["slow_s"] > 0 else 0):
        old, new, state = noise["modelled"][row], noise["wanted"][row], plan["at_slow_error"] + row
        kept = (new / old if new < _SHED * old else 1.0) * math.exp(-step / noise["slow_s"])
        added = max(new - kept**2 * old, (1 - kept**2) * new)
        noise["modelled"][row] = kept**2 * old + added
        errors["pending_decay"][state] = 1 - kept
        errors["pending_variance"][state] += added
        if in_use and (plan["observes"] == PLACE or plan["observes"] == HEIGHT):
            axis = POSITION + (2 if plan["observes"] == HEIGHT else row)
            forgotten = new / max(noise["wander"][row], 1.0) * plan["slow_s"] / noise["slow_s"]
            errors["pending_variance"][axis] += forgotten * step / _FORGETTING_S


@subkernel
def apply_noise(noise: Record, plan: Record, state: Floats, rows: Record) -> None:
    """Complete an aid's rows with their variances and their slow errors."""
    for row in range(plan["rows"]):
        if math.isnan(rows["residual"][row]):
            continue
        learnt, lasting = rows["stated"][row] * noise["factor"][row], plan["misfit_ticks"][row]
        if lasting > 0:
            variance = (rows["extra"][row] + lasting * learnt) * plan["model_noise_scale"]
        else:
            variance = rows["extra"][row] + learnt
        rows["variance"][row] = variance
        if row < plan["slow_rows"]:
            rows["slack"] = max(rows["slack"], min(noise["wanted"][row], rows["stated"][row]))
            rows["residual"][row] -= state[plan["at_slow_error"] + row]
            rows["jacobian"][row, plan["at_slow_error"] + row] = 1.0


@subkernel
def learn_misfit(noise: Record, plan: Record, status: Record, rows: Record, errors: Record) -> None:
    """Track the mean square of a vehicle model's misfit.

    One far above the usual means that the model's own states have changed, as when a phone shifts.
    """
    worst = 0.0
    for row in range(MAX_ROWS):
        if rows["stated"][row] > 0:
            limit = _LEARNING_LIMIT * status["innovation_std"][row]
            misfit = min(abs(status["innovation"][row]), limit) ** 2 / rows["stated"][row]
            noise["factor"][row] += _MISFIT_RATE * (misfit - noise["factor"][row])
            worst = max(worst, noise["factor"][row])
    pending = errors["pending_variance"]
    for state in range(len(pending) if worst > _UNUSUAL_MISFIT else 0):
        pending[state] += plan["reopen_variance"][state] * TICK_S / _REOPENING_S


@subkernel
def _learning_step(information: Floats, row: int, share: float, squared: float) -> float:
    """Return the factor on a variance that has this share in a normalised square."""
    squared = min(squared, _LEARNING_LIMIT**2)
    information[row] += share**2 * squared - information[row] / _MEMORY_READINGS
    return math.exp(share * (squared - 1) / (information[row] + _PRIOR_INFORMATION))


@subkernel
def learn_noise(
    noise: Record, plan: Record, status: Record, rows: Record, reading: Record, scene: Record
) -> None:
    """Move the factors up the gradient of the likelihood.

    Wander cannot be told from the IMU's drift unless another sensor measures the speed. Until the
    heading is confirmed, a misfit that lasts may be the heading's, so only its changes are noise.
    """
    stated = reading["std_stated"]
    least = plan["least_factor"] if stated else plan["least_unstated_factor"]
    for row in range(plan["rows"]):
        if rows["stated"][row] == 0:
            continue
        total, white = (
            status["innovation_std"][row] ** 2,
            rows["stated"][row] * noise["factor"][row],
        )
        pull, kept = status["innovation"][row] / total, rows["variance"][row] / total
        # Part of a white error shows in the next innovation, with the opposite sign.
        gain = (1 - kept) * (row < plan["slow_rows"])
        own_pull = pull - gain * noise["pull"][row]
        variance = 1 / total + gain**2 * noise["pull_variance"][row]
        squared = own_pull**2 / variance
        if row >= plan["slow_rows"]:
            if scene["aided"] and not scene["confirmed"]:
                change = status["innovation"][row] - noise["last_innovation"][row]
                squared = change**2 / total / 2
            noise["last_innovation"][row] = status["innovation"][row]
        step = _learning_step(noise["information"][0], row, white * variance, squared)
        noise["factor"][row] = min(max(noise["factor"][row] * step, least), plan["most_factor"])
        if row < plan["slow_rows"]:
            pull = noise["pull"][row] = pull + kept * noise["pull"][row]
            variance = noise["pull_variance"][row] = (
                1 / total + kept**2 * noise["pull_variance"][row]
            )
            driving = (
                2 * noise["wanted"][row] * min(abs(reading["interval"]) / noise["slow_s"], 0.5)
            )
            share = min(driving * variance, 1.0)
            step = _learning_step(noise["information"][1], row, share, pull**2 / variance)
            most = _LARGEST_WANDER if scene["speed_measured"] else max(noise["wander"][row], 1.0)
            lowest = 1.0 if _is_sized(plan, reading) else _LEAST_UNSTATED_WANDER
            noise["wander"][row] = max(min(noise["wander"][row] * step, most), lowest)
