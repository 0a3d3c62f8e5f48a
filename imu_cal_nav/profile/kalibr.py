"""Kalibr's imu.yaml, which allan_variance_ros also writes. Its densities are continuous, in SI."""

import math
from collections.abc import Mapping
from typing import Any

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import Spec
from imu_cal_nav.core.yaml_io import dump_yaml
from imu_cal_nav.profile.calibration import Calibration, Triad
from imu_cal_nav.profile.calibration_file import checked_array, checked_matrix
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import DEFAULT_CORRELATION_TIME, AxisNoise, NoiseModel

DEFAULT_TOPIC = "/imu0"
RATE = Spec(float, None, "", unit="Hz", low=1e-3, high=1e6)
SIZE = Spec(float, 0.0, "", low=0.0, high=1e6)

_SENSORS = {"accel": "accelerometer", "gyro": "gyroscope"}


def kalibr_sections(data: Any) -> dict[str, Mapping[str, Any]]:
    """Return each IMU of a file by name: "" at the top level, or "imu0" and so on."""
    candidates = {"": data, **data} if isinstance(data, Mapping) else {}
    keys = [f"{sensor}_noise_density" for sensor in _SENSORS.values()]
    return {
        name: section
        for name, section in candidates.items()
        if isinstance(section, Mapping) and any(key in section for key in keys)
    }


def from_kalibr(section: Mapping[str, Any], where: str, source: str) -> Profile:
    """Read the noise, and the intrinsics if Kalibr's scale-misalignment model made the file."""

    def triad(sensor: str) -> tuple[AxisNoise, AxisNoise, AxisNoise]:
        white, walk = (
            SIZE.checked(f"{where}{key}", entry(section, where, key))
            for key in (f"{sensor}_noise_density", f"{sensor}_random_walk")
        )
        axis = AxisNoise(white=white, random_walk=walk)
        return axis, axis, axis

    rate = RATE.checked(f"{where}update_rate", section.get("update_rate"))
    accel, gyro = map(triad, _SENSORS.values())
    noise = NoiseModel(gyro, accel, rate=rate, method="kalibr", source=source)
    has_intrinsics = "accelerometers" in section or "gyroscopes" in section
    return Profile("", _intrinsics(section, where, source) if has_intrinsics else None, (noise,))


def to_kalibr(
    model: NoiseModel, rate: float | None = None, topic: str = DEFAULT_TOPIC, tool: str = "Kalibr"
) -> tuple[dict[str, Any], list[str]]:
    """Return Kalibr's keys for the worst axis of each triad, and notes on what stands in."""
    rate = RATE.checked("the rate", model.rate if rate is None else rate)
    if rate is None:
        raise InputError(f"{tool} needs the sample rate, which the profile lacks: give --rate")
    data: dict[str, Any] = {}
    notes = []
    for name, sensor in _SENSORS.items():
        axes = getattr(model, name)
        white = max(axis.white or axis.upper_bound.get("white", 0.0) for axis in axes)
        walk, basis = max(map(_random_walk, axes))
        if not (white and walk):
            lacking = "random walk or bias instability" if white else "white noise"
            raise InputError(
                f"{tool} needs the {sensor}'s {lacking}, which the profile lacks; "
                "measure it with 'imu-cal-nav allan'"
            )
        data |= {f"{sensor}_noise_density": float(white), f"{sensor}_random_walk": float(walk)}
        if basis:
            notes.append(f"{sensor}_random_walk was not measured, so it is {basis}")
    return data | {"rostopic": topic, "update_rate": rate}, notes


def kalibr_text(data: Mapping[str, Any]) -> str:
    """Return the file for what `to_kalibr` gave."""
    return "# Continuous-time densities in SI, of the worst axis.\n" + dump_yaml(dict(data))


def entry(data: Any, where: str, *keys: str) -> Any:
    """Return a nested value of another tool's file, which may hold keys that are not ours."""
    for depth, key in enumerate(keys, 1):
        if not isinstance(data, Mapping) or key not in data:
            raise InputError(f"{where}{'.'.join(keys[:depth])} is missing")
        data = data[key]
    return data


def _random_walk(axis: AxisNoise) -> tuple[float, str]:
    """Kalibr has no other term for a bias that moves, and cannot take zero."""
    if axis.random_walk:
        return axis.random_walk, ""
    if bound := axis.upper_bound.get("random_walk"):
        return bound, "the upper bound from the recording"
    tau = axis.correlation_time or DEFAULT_CORRELATION_TIME
    basis = f"the drive of a Gauss-Markov process with the bias instability and τ = {tau:.3g} s"
    return axis.bias_instability * math.sqrt(2 / tau), basis


def _intrinsics(section: Mapping[str, Any], where: str, source: str) -> Calibration:
    """Kalibr's gyro reads M·C·ω + A·C·a. Its biases vary over a run and are not stored."""

    def matrix(*keys: str) -> Any:
        return checked_array(entry(section, where, *keys), where + ".".join(keys), (3, 3))

    rotation = matrix("gyroscopes", "C_gyro_i")
    accel = checked_matrix(matrix("accelerometers", "M"), f"{where}accelerometers.M")
    gyro = checked_matrix(matrix("gyroscopes", "M") @ rotation, f"{where}gyroscopes.M")
    response = matrix("gyroscopes", "A") @ rotation
    return Calibration(
        Triad(accel, method="kalibr", source=source),
        Triad(gyro, g_sensitivity=response, method="kalibr", source=source),
    )
