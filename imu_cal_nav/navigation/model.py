"""Lays out the filter's states from the settings, the noise model and the aids at hand."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from imu_cal_nav.core.samples import NS_PER_S, Floats
from imu_cal_nav.geometry.rotations import quat_from_rpy
from imu_cal_nav.navigation import layout
from imu_cal_nav.navigation.inertial.bias_model import BiasModel, build_bias_model
from imu_cal_nav.navigation.layout import Record
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.vehicles import UNKNOWN_MEMS, VEHICLE_PRIORS
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import NoiseModel

_GRAVITY_CORRELATION_S = 1000.0  # about 20 km at road speed
_NAVIGATION_STATES = 9
_COUPLING_PER_SCALE_ERROR = 1.7, 0.4  # cross-axis errors of gyro and accelerometer
_DELAY_WALK = 0.002  # s/√s
# The mean square misfit assumed of no-sideslip, rotor drag and a wing before any is seen.
_FIRST_MISFIT = [0.01, 0.1, 1.0]


@dataclass(frozen=True)
class Model:
    """Everything about a run that does not change."""

    constants: Record  # an array of one MODEL
    noise: Record  # an array of NOISE
    covariance: Floats  # at the start, before position, velocity and attitude are set


class _States:
    """Appends blocks of states to a MODEL record."""

    def __init__(self, constants: Record) -> None:
        self.constants = constants
        self.variances = [0.0] * _NAVIGATION_STATES
        for block in layout.OPTIONAL_BLOCKS:
            constants[f"at_{block}"] = layout.ABSENT

    def add(
        self,
        block: str | None,
        std: ArrayLike,
        walk: ArrayLike = 0.0,
        start: ArrayLike = 0.0,
        correlation_s: float = math.inf,
    ) -> None:
        """Add one state per `std`. It walks at `walk` per √s, or is Gauss-Markov of that std."""
        variance = np.square(np.atleast_1d(std))
        rows = slice(len(self.variances), len(self.variances) + len(variance))
        if block:
            self.constants[f"at_{block}"] = rows.start
        self.constants["walk"][rows] = np.square(walk) + 2 * variance / correlation_s
        self.constants["decay_rate"][rows] = 1 / correlation_s
        self.constants["initial_state"][rows] = start
        self.variances += list(variance)


def build_model(settings: FusionSettings, profile: Profile | None, aids: Collection[int]) -> Model:
    """Build the model for a run that uses these measured aids."""
    noise_models = profile.noise if profile and profile.noise else (UNKNOWN_MEMS,)
    biases = build_bias_model(noise_models)
    constants = np.zeros(1, layout.MODEL)
    record = constants[0]
    _set_geometry(record, settings)
    _set_behaviour(record, settings)
    # The defaults allow for a vehicle already. A bench model may be far too low on one.
    record["urgency"] = 0.15 if noise_models[0] is UNKNOWN_MEMS else 1.5
    _set_aids(record, settings, aids)
    states = _States(record)
    _add_imu_states(states, noise_models[0], biases, settings)
    _add_gnss_states(states, settings)
    if settings.use_motion_model:
        _add_vehicle_states(states, settings)
    _add_aid_states(states, settings, aids)
    states.add(None, np.zeros(-len(states.variances) % 8))  # whole vectors are quicker to add
    record["size"] = len(states.variances)
    covariance = np.diag(states.variances)
    rows = slice(layout.CORE_STATES, layout.CORE_STATES + len(biases.axis))
    covariance[rows, rows] = biases.covariance
    return Model(constants, biases.tables, covariance)


def _set_geometry(record: Record, settings: FusionSettings) -> None:
    roll, pitch, yaw = map(math.radians, settings.imu_rpy_deg or (0.0, 0.0, 0.0))
    record["quat_bs"] = quat_from_rpy((roll, pitch, yaw))
    record["mounting_known"] = settings.imu_rpy_deg is not None
    record["imu_position_b"] = settings.imu_position or 0.0
    record["lever_arm_b"] = np.subtract(settings.antenna_position or 0.0, record["imu_position_b"])
    # An estimated lever arm moves whichever end the user did not place.
    record["output_follows_antenna"] = settings.imu_position is None


def _set_behaviour(record: Record, settings: FusionSettings) -> None:
    vehicle = VEHICLE_PRIORS[settings.vehicle]
    record["vehicle"] = vehicle.code
    record["start_tilt_std"] = vehicle.start_tilt_std
    record["start_level"] = record["start_yaw"] = math.nan
    record["use_motion_model"] = settings.use_motion_model
    record["use_rest_updates"] = settings.use_rest_updates
    record["adapt_noise"] = settings.adapt_noise
    record["gate"] = settings.innovation_gate
    record["white_scale"] = np.square([settings.gyro_noise_scale, settings.accel_noise_scale])
    record["walk_scale"] = np.square([settings.gyro_drift_scale, settings.accel_drift_scale])
    record["motion_noise_scale"] = settings.motion_model_noise_scale**2
    record["vibration_share"] = np.square(vehicle.vibration_share)


def _set_aids(record: Record, settings: FusionSettings, aids: Collection[int]) -> None:
    record["enabled"][list(aids)] = True
    record["start_noise"] = [1.0] * layout.NO_SIDESLIP + _FIRST_MISFIT
    record["max_latency"] = settings.max_latency
    record["accept_unknown_status"] = settings.accept_unknown_status
    record["set_delay"] = max(settings.gnss_delay, 0.0)
    record["heading_offset"] = math.radians(settings.heading_offset_deg)
    delays = settings.gnss_delay, settings.gnss_delay + settings.gnss_velocity_delay
    for aid, delay in zip((layout.GNSS_POSITION, layout.GNSS_VELOCITY), delays, strict=True):
        record["delay_ns"][aid] = round(delay * NS_PER_S)
    default_and_least = {
        layout.GNSS_POSITION: (settings.gnss_default_std, settings.gnss_min_std),
        layout.GNSS_VELOCITY: (settings.gnss_velocity_std, 0.01),
        layout.WHEEL_SPEED: (settings.wheel_speed_std, 0.01),
        layout.HEADING: (math.radians(settings.heading_std_deg), 0.001),
        layout.IMU_ORIENTATION: (math.radians(10.0), 0.001),
        layout.MAGNETOMETER: (0.03, 0.001),  # of the Earth's field
        layout.BAROMETER: (0.5, 0.2),  # m
        layout.HEADING_HINT: (math.radians(10.0), 0.01),
    }
    for aid, (default, least) in default_and_least.items():
        record["default_std"][aid], record["least_std"][aid] = default, least


def enabled_aids(settings: FusionSettings) -> set[int]:
    """Return the measured aids that the settings switch on."""
    switches = {
        layout.GNSS_POSITION: True,
        layout.GNSS_VELOCITY: settings.use_gnss_velocity,
        layout.WHEEL_SPEED: settings.use_wheel_speed and settings.vehicle in ("car", "free"),
        layout.HEADING: settings.use_heading,
        layout.IMU_ORIENTATION: settings.use_imu_orientation,
        layout.MAGNETOMETER: settings.use_magnetometer,
        layout.BAROMETER: settings.use_barometer,
        layout.HEADING_HINT: True,
    }
    return {aid for aid, on in switches.items() if on}


def _add_imu_states(
    states: _States, noise: NoiseModel, biases: BiasModel, settings: FusionSettings
) -> None:
    axes = (*noise.gyro, *noise.accel)
    pairs = list(zip(axes, (*UNKNOWN_MEMS.gyro, *UNKNOWN_MEMS.accel), strict=True))
    turn_on = np.array([axis.turn_on_bias or default.turn_on_bias for axis, default in pairs])
    scale = np.array([axis.scale_error or default.scale_error for axis, default in pairs])
    states.add(None, np.sqrt(turn_on**2 + biases.constant_variance))
    states.add(None, scale)
    count = len(biases.axis)
    states.add("bias_process", np.zeros(count))
    states.constants["bias_states"] = count
    states.constants["bias_axis"][:count] = biases.axis
    states.constants["bias_weight"][:count] = biases.weight
    # The accelerometers define the sensor frame, so only their three skews are unknown.
    states.add("gyro_coupling", [_COUPLING_PER_SCALE_ERROR[0] * scale[:3].mean()] * 6)
    states.add("accel_coupling", [_COUPLING_PER_SCALE_ERROR[1] * scale[3:].mean()] * 3)
    if settings.gravity_anomaly_std:
        anomaly = [settings.gravity_anomaly_std] * 3
        states.add("gravity", anomaly, correlation_s=_GRAVITY_CORRELATION_S)


def _add_gnss_states(states: _States, settings: FusionSettings) -> None:
    states.add("fix_error", np.zeros(3))
    lever_arm_std = settings.lever_arm_std
    if lever_arm_std is None and settings.antenna_position is None:
        lever_arm_std = VEHICLE_PRIORS[settings.vehicle].lever_arm_std
    if lever_arm_std:
        states.add("lever_arm", [lever_arm_std] * 3)
    if settings.gnss_delay_std:
        std = settings.gnss_delay_std
        states.add("delay", [std, std], walk=[_DELAY_WALK, 0.0])


def _add_vehicle_states(states: _States, settings: FusionSettings) -> None:
    """The aids that use these states say what each is."""
    if settings.vehicle == "car":
        states.add("travel_axis", [0.1, 0.1], walk=2.5e-4)  # rad
        states.add("pivot", [1.0, 0.3, 0.5])  # m
        states.add("compliance", [0.003, 0.003])  # rad per m/s²
    if settings.vehicle in ("multirotor", "plane"):
        states.add("wind", [4.0, 4.0], walk=0.1)  # m/s
    if settings.vehicle == "multirotor":
        # Linear in 1/s, quadratic in 1/m, and offsets in m/s².
        std, start = [0.15, 0.15, 0.02, 0.4, 0.4], [0.25, 0.25, 0.0, 0.0, 0.0]
        states.add("drag", std, walk=[1e-3, 1e-3, 0.0, 1e-3, 1e-3], start=start)
    if settings.vehicle == "plane":
        # Sideways and upwards: trim angles, compliances in m, and arms in m.
        states.add("wing", [0.1, 0.1, 5.0, 3.0, 0.5, 0.5], walk=[1e-4, 1e-4, 0, 0, 0, 0])
        states.add("airspeed", [30.0], walk=2.0, start=20.0)  # m/s


def _add_aid_states(states: _States, settings: FusionSettings, aids: Collection[int]) -> None:
    if layout.WHEEL_SPEED in aids:
        states.add("wheel_scale", [0.05], walk=1e-4)
    if layout.MAGNETOMETER in aids or layout.IMU_ORIENTATION in aids:
        std = math.radians(10.0 if settings.declination_deg is None else 1.0)
        states.add(
            "declination", [std], walk=1e-4, start=math.radians(settings.declination_deg or 0)
        )
    if layout.MAGNETOMETER in aids:
        # The Earth's field, level and upward, then the hard-iron offset; in units of its strength.
        states.add("magnetic", [0.3, 0.3, 0.05, 0.05, 0.05], walk=3e-4)
    if layout.BAROMETER in aids:
        # An offset that follows the weather, and a scale error from the air's temperature.
        states.add("barometer", [100.0, 0.03], walk=[0.05, 0.0])
