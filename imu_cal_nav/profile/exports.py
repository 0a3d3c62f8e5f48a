"""The noise model in the keys and units of visual-inertial estimators.

All but Kalibr read their files with OpenCV, which needs the `%YAML:1.0` line, and tells a real
number from an integer by its point.
"""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from imu_cal_nav.profile.kalibr import DEFAULT_TOPIC, kalibr_text, to_kalibr
from imu_cal_nav.profile.noise import NoiseModel

_IDENTITY = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]

Keys = dict[str, Any]


class Export(NamedTuple):
    """One tool's settings."""

    data: Keys
    text: str
    notes: list[str]


class _Format(NamedTuple):
    tool: str
    comment: str
    keys: Callable[[Keys], Keys]  # from Kalibr's


def _orb_slam3(kalibr: Keys) -> Keys:
    """Its tracker turns these densities into steps with the root of the frequency."""
    return {
        "IMU.NoiseGyro": kalibr["gyroscope_noise_density"],
        "IMU.NoiseAcc": kalibr["accelerometer_noise_density"],
        "IMU.GyroWalk": kalibr["gyroscope_random_walk"],
        "IMU.AccWalk": kalibr["accelerometer_random_walk"],
        "IMU.Frequency": kalibr["update_rate"],
    }


def _vins_fusion(kalibr: Keys) -> Keys:
    """Its preintegration multiplies each of these by the step, and not by the step's root."""
    root_rate = math.sqrt(kalibr["update_rate"])
    return {
        "imu_topic": kalibr["rostopic"],
        "acc_n": kalibr["accelerometer_noise_density"] * root_rate,
        "gyr_n": kalibr["gyroscope_noise_density"] * root_rate,
        "acc_w": kalibr["accelerometer_random_walk"] * root_rate,
        "gyr_w": kalibr["gyroscope_random_walk"] * root_rate,
    }


def _openvins(kalibr: Keys) -> Keys:
    """It also requires intrinsics, which are neutral for a calibrated stream."""
    neutral = dict.fromkeys(("Tw", "R_IMUtoGYRO", "Ta", "R_IMUtoACC"), _IDENTITY)
    return {"imu0": {**kalibr, "model": "kalibr", **neutral, "Tg": [[0.0] * 3] * 3}}


FORMATS = {
    "kalibr": _Format("Kalibr", "", dict),
    "orb-slam3": _Format("ORB-SLAM3", "Continuous-time densities in SI", _orb_slam3),
    "vins-fusion": _Format("VINS-Fusion", "Standard deviations of one sample in SI", _vins_fusion),
    "openvins": _Format("OpenVINS", "Continuous-time densities in SI", _openvins),
}


def export_noise(
    model: NoiseModel, name: str, rate: float | None = None, topic: str = DEFAULT_TOPIC
) -> Export:
    """Return the worst axis of each triad in one of `FORMATS`."""
    tool, comment, keys = FORMATS[name]
    kalibr, notes = to_kalibr(model, rate, topic, tool)
    if name == "kalibr":
        return Export(kalibr, kalibr_text(kalibr), notes)
    data = keys(kalibr)
    heading = f"# {comment}, of the worst axis, for {tool} at {kalibr['update_rate']:g} Hz."
    return Export(data, "\n".join(["%YAML:1.0", heading, *_lines(data), ""]), notes)


def _lines(data: Mapping[str, Any], indent: str = "") -> list[str]:
    """Write the little YAML that OpenCV reads: it wants lists indented and paths quoted."""
    lines = []
    for key, value in data.items():
        if isinstance(value, Mapping):
            lines += [f"{indent}{key}:", *_lines(value, indent + "  ")]
        elif isinstance(value, list):
            lines += [f"{indent}{key}:", *(f"{indent}  - {row}" for row in value)]
        elif isinstance(value, str):
            lines.append(f"{indent}{key}: {json.dumps(value)}")
        else:
            lines.append(f"{indent}{key}: {value:#.6g}")
    return lines
