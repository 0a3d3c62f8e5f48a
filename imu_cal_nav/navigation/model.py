"""Lays out the filter's states from the settings, the noise model and the sources at hand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import quat_from_rpy
from imu_cal_nav.geometry.wgs84 import EARTH_RATE
from imu_cal_nav.navigation.aids.sources import Source, plan_sources
from imu_cal_nav.navigation.inertial.bias_model import BiasModel, build_bias_model
from imu_cal_nav.navigation.inertial.process_noise import NOISE_TUNING
from imu_cal_nav.navigation.inertial.states import CORE_STATES, GYRO_BIAS, LAYOUT, StateLayout
from imu_cal_nav.navigation.integrity.alignment import VEHICLE
from imu_cal_nav.navigation.integrity.bank import NOBODY
from imu_cal_nav.navigation.integrity.hypothesis import HYPOTHESIS
from imu_cal_nav.navigation.records import Record, record_type
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.vehicles import UNKNOWN_MEMS, VEHICLE_PRIORS
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AxisNoise, NoiseModel

CONSTANTS = record_type(
    ("layout", LAYOUT),
    ("tuning", NOISE_TUNING),
    ("vehicle", VEHICLE),
    ("max_latency",),
    ("folds_when_parked", "?"),  # see integrity.parking
    ("blank", HYPOTHESIS),  # before its first sample
)

_GRAVITY_CORRELATION_S = 1000.0  # about 20 km at road speed
_NORTH_SEEKING_BIAS = 3 * EARTH_RATE  # σ
_QUIETEST_MEMS = 0.1  # of the typical white noise: a quieter sensor is of a grade that walks less
_WALK_WITHIN_TURN_ON_S = 3600.0  # a bias walks no further in this time than between two starts
_COUPLING_PER_SCALE_ERROR = 1.7, 0.4  # cross-axis errors of gyro and accelerometer
# The defaults allow for a vehicle already. A bench model may be far too low on one.
_DEFAULT_ADAPTATION_RATE, _BENCH_ADAPTATION_RATE = 0.15, 1.5


@dataclass(frozen=True)
class Model:
    """Everything about a run that does not change."""

    sources: Sequence[Source]
    constants: Record  # an array of one CONSTANTS
    plans: Record  # an array of PLAN, one for each source
    noise: Record  # an array of NOISE
    covariance: Floats  # at the start, before position, velocity and attitude are set


def build_model(
    settings: FusionSettings,
    profile: Profile | None,
    sources: Sequence[Source],
    least_bias_states: int = 0,
) -> Model:
    """Build the model for a run that uses these sources, with room for another IMU's biases."""
    bench = tuple(map(_completed, profile.noise)) if profile else ()
    noise_models = bench or (UNKNOWN_MEMS,)
    biases = build_bias_model(noise_models)
    constants = np.zeros(1, CONSTANTS)
    layout, blank = constants[0]["layout"], constants[0]["blank"]
    constants["max_latency"] = settings.max_latency
    _set_vehicle(constants[0]["vehicle"], layout, settings)
    _set_tuning(constants[0]["tuning"], settings, bool(bench))
    states = StateLayout(layout)
    _add_imu_states(states, noise_models[0], biases, settings, least_bias_states)
    plans = plan_sources(sources, settings, profile, blank["own"], states)
    covariance = states.finish()
    rows = slice(CORE_STATES, CORE_STATES + len(biases.axis))
    covariance[rows, rows] = biases.covariance
    # A gyro whose bias is known this well may find north at rest, which takes every heading.
    least_bias_std = math.sqrt(covariance.diagonal()[GYRO_BIAS : GYRO_BIAS + 3].min())
    constants["folds_when_parked"] = least_bias_std > _NORTH_SEEKING_BIAS
    _fill_blank(blank, layout, plans)
    return Model(sources, constants, plans, biases.tables, covariance)


def _completed(noise: NoiseModel) -> NoiseModel:
    """Give the terms that a profile lacks the values of a typical MEMS."""

    def axis(given: AxisNoise, typical: AxisNoise) -> AxisNoise:
        grade = min((given.white or typical.white) / typical.white / _QUIETEST_MEMS, 1.0)
        turn_on = given.turn_on_bias or typical.turn_on_bias
        walk = min(typical.random_walk * grade**2, turn_on / math.sqrt(_WALK_WITHIN_TURN_ON_S))
        return replace(
            given,
            random_walk=given.random_walk or given.upper_bound.get("random_walk", walk),
            white=given.white or typical.white,
            turn_on_bias=turn_on,
            scale_error=given.scale_error or typical.scale_error,
        )

    gyro, accel = (
        map(axis, noise.gyro, UNKNOWN_MEMS.gyro),
        map(axis, noise.accel, UNKNOWN_MEMS.accel),
    )
    return replace(noise, gyro=tuple(gyro), accel=tuple(accel))  # type: ignore[arg-type]


def _set_vehicle(vehicle: Record, layout: Record, settings: FusionSettings) -> None:
    priors = VEHICLE_PRIORS[settings.vehicle]
    roll, pitch, yaw = map(math.radians, settings.imu_rpy_deg or (0.0, 0.0, 0.0))
    vehicle["quat_bs"] = quat_from_rpy((roll, pitch, yaw))
    vehicle["mounting_given"] = settings.imu_rpy_deg is not None
    vehicle["wheeled"], vehicle["start_tilt_std"] = priors.wheeled, priors.start_tilt_std
    vehicle["keeps_to_its_axis"] = settings.use_motion_model and not priors.moves_sideways
    layout["imu_position_b"] = settings.imu_position or 0.0
    layout["lever_arm_b"] = np.subtract(settings.antenna_position or 0.0, layout["imu_position_b"])
    # An estimated lever arm moves whichever end the user did not place.
    layout["output_follows_antenna"] = settings.imu_position is None
    layout["set_delay"] = max(settings.gnss_delay, 0.0)


def _set_tuning(tuning: Record, settings: FusionSettings, from_bench: bool) -> None:
    tuning["adapt_noise"] = settings.adapt_noise
    tuning["white_scale"] = np.square([settings.gyro_noise_scale, settings.accel_noise_scale])
    tuning["walk_scale"] = np.square([settings.gyro_drift_scale, settings.accel_drift_scale])
    tuning["vibration_share"] = np.square(VEHICLE_PRIORS[settings.vehicle].vibration_share)
    tuning["adaptation_rate"] = _BENCH_ADAPTATION_RATE if from_bench else _DEFAULT_ADAPTATION_RATE


def _add_imu_states(
    states: StateLayout, noise: NoiseModel, biases: BiasModel, settings: FusionSettings, room: int
) -> None:
    axes = (*noise.gyro, *noise.accel)
    scale = np.array([axis.scale_error for axis in axes])
    states.add(np.sqrt(np.square([axis.turn_on_bias for axis in axes]) + biases.constant_variance))
    states.add(scale)
    count = len(biases.axis)
    states.add(np.zeros(max(count, room)), shared="bias_process")
    states.record["bias_states"] = count
    states.record["bias_axis"][:count] = biases.axis
    states.record["bias_weight"][:count] = biases.weight
    # The accelerometers define the sensor frame, so only their three skews are unknown.
    states.add([_COUPLING_PER_SCALE_ERROR[0] * scale[:3].mean()] * 6, shared="gyro_coupling")
    states.add([_COUPLING_PER_SCALE_ERROR[1] * scale[3:].mean()] * 3, shared="accel_coupling")
    states.add([0.0], shared="missed_yaw_rate")
    if settings.gravity_anomaly_std:
        anomaly = [settings.gravity_anomaly_std] * 3
        states.add(anomaly, correlation_s=_GRAVITY_CORRELATION_S, shared="gravity")


def _fill_blank(blank: Record, layout: Record, plans: Record) -> None:
    blank["ins"]["state"] = layout["initial_state"]
    blank["adaptation"]["boost"] = 1.0
    blank["scene"]["climbed"] = blank["scene"]["velocity_std"] = math.inf
    blank["scene"]["last_telling_time"] = blank["scene"]["last_moving_time"] = -math.inf
    blank["standing"]["trusts"] = NOBODY
    status, noise = blank["sources"]["status"], blank["sources"]["noise"]
    status["last_fused"] = status["last_tried"] = -math.inf
    noise["factor"][: len(plans)], noise["wander"] = plans["first_factor"][:, None], 1.0
