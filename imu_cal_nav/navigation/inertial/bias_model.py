"""Turns a profile's noise models into the filter's bias states."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.inertial.process_noise import NOISE
from imu_cal_nav.navigation.inertial.states import MAX_BIAS_STATES, TICK_S
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.noise.models.processes import bias_processes
from imu_cal_nav.profile.noise import NoiseModel


@dataclass(frozen=True)
class BiasModel:
    """The states that follow the six plain biases, and the noise at each temperature."""

    tables: Record  # an array of NOISE
    axis: list[int]  # which of the six biases each state adds to
    weight: list[float]
    covariance: Floats  # at the start
    constant_variance: Floats  # (6,) what random constants add to the plain biases


def build_bias_model(models: tuple[NoiseModel, ...]) -> BiasModel:
    """Give each coloured process its states. Constants and walks join the plain bias instead.

    Like processes at different temperatures share states, and a process that one temperature
    lacks holds its value there.
    """
    tables = np.zeros(len(models), NOISE)
    tables["transition"] = np.eye(MAX_BIAS_STATES)
    covariance = np.zeros((MAX_BIAS_STATES, MAX_BIAS_STATES))
    constant = np.zeros((len(models), 6))
    slots: dict[tuple[object, ...], slice] = {}
    axes: list[int] = []
    weights: list[float] = []
    for index, (model, table) in enumerate(zip(models, tables, strict=True)):
        table["temperature"] = np.nan if model.temperature is None else model.temperature
        for axis, noise in enumerate((*model.gyro, *model.accel)):
            table["white"][axis] = noise.white**2
            table["quantisation"][axis] = noise.quantisation**2
            seen: Counter[tuple[object, ...]] = Counter()
            for process in bias_processes(noise):
                transition, driving = process.discrete(TICK_S)
                output = np.ravel(process.output)
                if process.order == 1 and transition[0, 0] == 1:
                    table["walk"][axis] += output[0] ** 2 * driving[0, 0] / TICK_S
                    constant[index, axis] += output[0] ** 2 * process.initial_covariance()[0, 0]
                    continue
                kind = (axis, type(process), *output)
                seen[kind] += 1
                key = (*kind, seen[kind])
                if key not in slots:
                    slots[key] = _next_slot(len(axes), process.order)
                    covariance[slots[key], slots[key]] = process.initial_covariance()
                    axes += [axis] * process.order
                    weights += list(output)
                table["transition"][slots[key], slots[key]] = transition
                table["driving"][slots[key], slots[key]] = driving
    count = len(axes)
    return BiasModel(tables, axes, weights, covariance[:count, :count], constant.max(axis=0))


def _next_slot(used: int, order: int) -> slice:
    if used + order > MAX_BIAS_STATES:
        raise InputError(
            f"the profile's noise processes need more than {MAX_BIAS_STATES} filter states; "
            "choose lower orders"
        )
    return slice(used, used + order)
