"""Takes the IMU's mounting and the antenna's place from static transforms."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from imu_cal_nav.core.samples import StaticTransform
from imu_cal_nav.geometry.rotations import (
    Quaternion,
    Vector,
    add,
    inverse,
    multiply,
    normalised,
    rotate,
    rpy_from_quat,
    subtract,
)
from imu_cal_nav.navigation.settings import FusionSettings

Pose = tuple[Vector, Quaternion]
SettingsT = TypeVar("SettingsT", bound=FusionSettings)

_LENGTH_FACTOR = 2.0


def with_transforms(
    settings: SettingsT,
    transforms: Iterable[StaticTransform],
    imu_frame: str,
    fix_frame: str,
    base_frame: str = "base_link",
    other_fix_frames: Sequence[str] = (),
    second_imu_frame: str = "",
) -> SettingsT:
    """Fill in the mounting and places that are not set, where transforms lead to their frames."""
    transforms = tuple(transforms)
    found: dict[str, tuple[float, ...]] = {}
    # Two IMUs that name one frame have drivers that were never told where they sit.
    second = {"imu_2": second_imu_frame} if second_imu_frame != imu_frame else {}
    for name, frame in ({"imu": imu_frame} | second).items():
        if imu := pose_in(base_frame, frame, transforms):
            found[f"{name}_position"] = imu[0]
            found[f"{name}_rpy_deg"] = tuple(map(math.degrees, rpy_from_quat(imu[1])))
    if antenna := pose_in(base_frame, fix_frame, transforms):
        found.update(antenna_position=antenna[0])
    others = [pose_in(base_frame, frame, transforms) for frame in other_fix_frames]
    if any(others):
        first = settings.antenna_position or found.get("antenna_position", (0.0, 0.0, 0.0))
        places = [pose[0] if pose else first for pose in others]
        found.update(extra_antenna_positions=tuple(x for place in places for x in place))
    unset = {name: value for name, value in found.items() if not getattr(settings, name)}
    return replace(settings, **unset)  # type: ignore[arg-type]


def is_rotation(quat: Iterable[float]) -> bool:
    """Say whether a quaternion is near enough to unit length to be meant as one."""
    return 1 / _LENGTH_FACTOR < math.hypot(*quat) < _LENGTH_FACTOR


def _is_usable(transform: StaticTransform) -> bool:
    return math.isfinite(sum(transform.translation)) and is_rotation(transform.quat_wxyz)


def pose_in(base: str, frame: str, transforms: Iterable[StaticTransform]) -> Pose | None:
    """Return where a frame is in another, if transforms join them.

    A frame has no pose in itself: a driver that names base_link has not said where it sits.
    """
    by_child = {item.child.lstrip("/"): item for item in transforms if _is_usable(item)}
    base, frame = base.lstrip("/"), frame.lstrip("/")
    root, (position, quat) = _from_root(frame, by_child)
    base_root, (base_position, base_quat) = _from_root(base, by_child)
    if root != base_root or frame == base:
        return None
    to_base, offset = inverse(base_quat), subtract(position, base_position)
    return rotate(to_base, offset), multiply(to_base, quat)


def _from_root(frame: str, by_child: dict[str, StaticTransform]) -> tuple[str, Pose]:
    position, quat = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0)
    for _ in by_child:  # bounded, as a tree with a loop has no root
        if frame not in by_child:
            break
        link = by_child[frame]
        w, x, y, z = map(float, link.quat_wxyz)
        ahead, left, up = map(float, link.translation)
        turn = normalised((w, x, y, z))
        position, quat = add((ahead, left, up), rotate(turn, position)), multiply(turn, quat)
        frame = link.parent.lstrip("/")
    return frame, (position, quat)
