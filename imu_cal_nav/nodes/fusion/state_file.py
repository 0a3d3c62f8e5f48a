"""The file in which the fusion node keeps what it has learnt. Nothing here needs ROS."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.files import write_text
from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.navigation.live.learnt import Block, Learnt
from imu_cal_nav.navigation.live.overrides import Pose

VERSION = 1
_LARGEST_BYTES = 1 << 20
_LARGEST_NUMBER = 1e7
_UNIT_TOLERANCE = 1e-3


@dataclass(frozen=True)
class State:
    """One file."""

    learnt: Learnt
    odom: tuple[float, ...]  # x, y, z, then the quaternion's w, x, y, z
    datum: Datum | None
    datum_source: str


def save_state(path: Path, state: State) -> None:
    """Replace the file atomically."""
    learnt, pose = state.learnt, state.learnt.pose
    data = {
        "version": VERSION,
        "states": {name: block._asdict() for name, block in learnt.blocks.items()},
        "mounting_wxyz": learnt.mounting_wxyz,
        "pose": pose and pose._asdict() | {"yaw": None if math.isnan(pose.yaw) else pose.yaw},
        "odom": state.odom,
        "datum": state.datum,
        "datum_source": state.datum_source,
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, json.dumps(data, indent=1) + "\n")


def load_state(path: Path) -> State:
    """Read a file, all of which must be sound."""
    try:
        with path.open("rb") as file:
            data = json.loads(file.read(_LARGEST_BYTES))
        if data["version"] != VERSION:
            raise InputError(f"{path} has version {data['version']!r}, and only {VERSION} is read")
        return _state(data)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is damaged or no state file: {error}") from error


def _state(data: Any) -> State:
    blocks = {
        name: Block(_numbers(b["value"]), _numbers(b["std"], len(b["value"])), str(b["basis"]))
        for name, b in data["states"].items()
    }
    pose = None
    if saved := data["pose"]:
        lat, lon, alt, std = _place([*saved["place"], saved["position_std"]])
        yaw, yaw_std = _numbers([saved["yaw"] or 0.0, saved["yaw_std"]])
        pose = Pose((lat, lon, alt), std, math.nan if saved["yaw"] is None else yaw, yaw_std)
    mounting = data["mounting_wxyz"] and _rotation(data["mounting_wxyz"])
    odom = _numbers(data["odom"][:3], 3) + _rotation(data["odom"][3:])
    datum = _place(data["datum"]) if data["datum"] else None
    return State(Learnt(blocks, mounting or None, pose), odom, datum, str(data["datum_source"]))


def _numbers(values: Any, count: int | None = None) -> tuple[float, ...]:
    if count not in (None, len(values)) or not all(abs(v) < _LARGEST_NUMBER for v in values):
        raise ValueError("a list has the wrong length or a number out of range")
    return tuple(map(float, values))


def _place(values: Any) -> Datum:
    if not (place := Datum(*_numbers(values, 4))).is_valid():
        raise ValueError("a place is not on the Earth")
    return place


def _rotation(values: Any) -> tuple[float, ...]:
    if abs(math.hypot(*_numbers(values, 4)) - 1) > _UNIT_TOLERANCE:
        raise ValueError("a quaternion is no rotation")
    return _numbers(values)
