"""The schedule file: the positions and rates that a rate table goes through, in order."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from imu_cal_nav.calibration.coverage import FACE_NAMES, FACES
from imu_cal_nav.calibration.holds import MAX_HOLDS
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.settings import Spec
from imu_cal_nav.core.yaml_io import checked_mapping, read_yaml
from imu_cal_nav.geometry.directions import unit
from imu_cal_nav.profile.calibration_file import checked_array

MAX_STEPS = MAX_HOLDS // 2

_KEYS = ("up", "north", "tilt_towards", "tilt_deg", "rate_deg", "about")
_NUMBERS = Spec(float, (), "", low=-1e4, high=1e4, length=0)


@dataclass(frozen=True, eq=False)
class Schedule:
    """One step in each row, in the frame of the fixture."""

    up: Floats  # (n, 3) unit vectors; zero while the IMU tumbles
    north: Floats  # (n, 3) unit vectors; zero where it is not known or it turns
    rate: Floats  # (n, 3) rad/s

    def describe(self, step: int) -> str:
        """Word one step for a message."""
        up, rate = (
            " ".join(f"{value + 0.0:.3g}" for value in vector.round(3))
            for vector in (self.up[step], np.degrees(self.rate[step]))
        )
        return f"step {step + 1} (up {up}, rate {rate} °/s)"


def load_schedule(path: str | Path) -> Schedule:
    """Read and check a schedule file."""
    data = checked_mapping(read_yaml(path), str(path), ("version", "steps"), ("version", "steps"))
    if data["version"] != 1:
        raise InputError(f"{path}: this release reads version 1, not {data['version']!r}")
    if not isinstance(data["steps"], list) or not data["steps"]:
        raise InputError(f"{path}: steps must be a list, such as [{{up: +z}}, {{up: -z}}]")
    steps: list[tuple[Floats, ...]] = []
    for index, entry in enumerate(data["steps"]):
        steps += _steps(entry, f"{path}: steps[{index}]")
    if len(steps) > MAX_STEPS:
        raise InputError(f"{path}: more than the limit of {MAX_STEPS} steps")
    return Schedule(*np.array(steps).transpose(1, 0, 2))


def _steps(entry: Any, where: str) -> list[tuple[Floats, ...]]:
    entry = checked_mapping(entry, where, _KEYS)
    tilts, rates = (_angles(entry, key, where) for key in ("tilt_deg", "rate_deg"))
    if len(tilts) * len(rates) > MAX_STEPS:
        raise InputError(f"{where}: more than the limit of {MAX_STEPS} steps")
    up, north, towards, about = (
        _direction(entry.get(key), f"{where}.{key}")
        for key in ("up", "north", "tilt_towards", "about")
    )
    if up.any() == about.any() or (about.any() and not rates.all()):
        raise InputError(
            f"{where} needs either 'up', or 'about' with a 'rate_deg' that is not zero"
        )
    hinge = np.cross(up, towards)
    if tilts.any() and np.linalg.norm(hinge) < 0.1:
        raise InputError(f"{where}: tilt_deg needs 'tilt_towards', an axis across 'up'")
    if abs(up @ north) > 0.01:
        raise InputError(f"{where}.north must be at right angles to 'up'")
    steps: list[tuple[Floats, ...]] = []
    for tilt in Rotation.from_rotvec(np.outer(tilts, unit(hinge))).as_matrix():
        for rate in rates:
            axis = about if about.any() else tilt @ up
            steps.append((tilt @ up, tilt @ north * (rate == 0), rate * axis))
    return steps


def _angles(entry: Any, key: str, where: str) -> Floats:
    value = entry.get(key, 0.0)
    numbers = _NUMBERS.checked(f"{where}.{key}", value if isinstance(value, list) else [value])
    return np.radians(numbers or (0.0,))


def _direction(value: Any, where: str) -> Floats:
    if value is None:
        return np.zeros(3)
    if not isinstance(value, str):
        return unit(checked_array(value, where, (3,)))
    name = value.lower().replace("−", "-").rjust(2, "+")
    if name not in FACE_NAMES:
        raise InputError(f"{where} must be one of {', '.join(FACE_NAMES)} or a list of 3 numbers")
    return FACES[FACE_NAMES.index(name)]
