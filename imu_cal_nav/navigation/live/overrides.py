"""Overrules the estimate between two samples, on the word of a user or of a state file."""

import math
from typing import NamedTuple

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import Vector, inverse, multiply, quat_at, rotate
from imu_cal_nav.navigation import estimate as est
from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.navigation.frames.poses import yaw_of
from imu_cal_nav.navigation.inertial.kinematics import attitude
from imu_cal_nav.navigation.inertial.mechanisation import locate
from imu_cal_nav.navigation.inertial.start import open_yaw, set_variance, turn_about_up
from imu_cal_nav.navigation.inertial.states import POSITION
from imu_cal_nav.navigation.integrity.alignment import HYPOTHESIS_STD
from imu_cal_nav.navigation.integrity.heading_check import forget_pairs
from imu_cal_nav.navigation.memory import NOW, Memory
from imu_cal_nav.navigation.records import Record

_HEIGHT_STD = 1000.0  # m: a pose that was set is planar, so the first fix gives the height
_LARGEST_STD = 1e5  # m: a variance that stands for unknown would swamp the arithmetic
_MOVED_MAP_STD = 10.0  # m: the fix that ties a map to the Earth may be a poor one
_SAME_UP = 0.9  # cosine; mountings differ by right angles


class Pose(NamedTuple):
    """base_link on the Earth. A yaw of NaN is unknown."""

    place: Vector  # degrees, degrees, m
    position_std: float
    yaw: float  # from east
    yaw_std: float


def present_row(memory: Memory) -> Floats:
    """Return the estimate of the likeliest hypothesis as it is now."""
    row, layout = np.zeros(est.WIDTH), memory.constants[0]["layout"]
    ins, output = memory.members[NOW, 0]["ins"], memory.moments[NOW]["output"]
    est.write_estimate(ins, output, layout, 0.0, 0, row)
    return row


def set_heading(memory: Memory, yaw: float, std: float) -> None:
    """Keep one hypothesis, and turn it. Motion has yet to bear the heading out."""
    member, cov = _keep_the_likeliest(memory)
    ins, scene, alignment = member["ins"], member["scene"], memory.moments[NOW]["alignment"]
    with_velocity = bool(scene["speed_measured"] or not scene["aided"])
    open_yaw(ins, cov, min(std, HYPOTHESIS_STD) ** 2, with_velocity)
    _turn(ins, cov, yaw - yaw_of(attitude(ins)), with_velocity)
    forget_pairs(member["heading_check"])
    # The fixes hold the antenna in place, so the IMU swings about it.
    lever = np.sum(np.square(memory.constants[0]["layout"]["lever_arm_b"]))
    member["errors"]["pending_variance"][POSITION : POSITION + 2] += 2 * lever * scene["aided"]
    alignment["yaw_arbitrary"], alignment["aligned"], alignment["confirmed_s"] = False, True, 0.0


def set_position(memory: Memory, place: Vector, std: float) -> None:
    """Put base_link at a place. This counts as the first fix, if there has been none."""
    member, cov = _keep_the_likeliest(memory)
    ins, wanted = member["ins"], np.array([*np.radians(place[:2]), place[2]])
    _move(memory, member, wanted)
    row = present_row(memory)  # base_link is not where the IMU is
    _move(memory, member, 2 * ins["place"] - [*np.radians(row[: est.ALT]), row[est.ALT]])
    for axis, axis_std in enumerate((std, std, _HEIGHT_STD)):
        set_variance(cov, POSITION + axis, min(axis_std, _LARGEST_STD) ** 2)
    memory.moments[NOW]["alignment"]["placed"] = True


def set_mounting(memory: Memory, quat_bs: tuple[float, ...]) -> None:
    """Take the way that the IMU was found to face, unless gravity shows that it has been turned."""
    current = memory.members[NOW, 0]["ins"]["quat_bs"]
    turn = multiply(quat_at(np.array(quat_bs), 0), inverse(tuple(current)))
    if rotate(turn, (0.0, 0.0, 1.0))[2] > _SAME_UP:
        _keep_the_likeliest(memory)[0]["ins"]["quat_bs"] = quat_bs
        memory.moments[NOW]["alignment"]["mounting_tried"] = True


def forget_pose(memory: Memory) -> None:
    """Have the next fix place the filter, and the heading be searched for."""
    _keep_the_likeliest(memory)
    alignment = memory.moments[NOW]["alignment"]
    alignment["placed"], alignment["aligned"], alignment["yaw_arbitrary"] = False, False, True


def move_with_the_map(memory: Memory, old: Datum, new: Datum) -> None:
    """Keep the pose in the map while the map is given another place on the Earth."""
    member, cov = _keep_the_likeliest(memory)
    ins = member["ins"]
    before = *np.degrees(ins["place"][:2]), ins["place"][2]
    after = new.to_geodetic(*old.to_map(*before))
    _turn(ins, cov, old.east_yaw(*before[:2]) - new.east_yaw(*after[:2]), True)
    _move(memory, member, np.array([*np.radians(after[:2]), after[2]]))
    for axis in range(3):
        cov[POSITION + axis, POSITION + axis] += _MOVED_MAP_STD**2


def mounting_is_found(memory: Memory) -> bool:
    """Say whether all ways that the IMU may face were tried, and only one is left."""
    moment = memory.moments[NOW]
    ways = set(memory.members[NOW]["standing"]["mounting"][: moment["summary"]["count"]])
    return bool(moment["alignment"]["mounting_tried"] and len(ways) == 1)


def _keep_the_likeliest(memory: Memory) -> tuple[Record, Floats]:
    """Also shut out late measurements, as running their ticks again would undo the change."""
    moment, timeline = memory.moments[NOW], memory.timeline[0]
    moment["alignment"]["mounting_tried"] = mounting_is_found(memory)
    moment["summary"]["count"], moment["output"]["slot"] = 1, 0
    moment["alignment"]["folded"] = False
    timeline["queue"]["first_open_tick"] = timeline["intake"]["ticks"] + 1
    return memory.members[NOW, 0], memory.covs[NOW, 0]


def _turn(ins: Record, cov: Floats, angle: float, with_velocity: bool) -> None:
    turn_about_up(ins, cov, math.remainder(angle, math.tau), with_velocity)
    ins["force_n"] = rotate(tuple(ins["quat_ns"]), tuple(ins["force_s"]))


def _move(memory: Memory, member: Record, place: Floats) -> None:
    member["ins"]["place"], member["scene"]["rest_height"] = place, place[2]
    locate(member["ins"], memory.constants[0]["layout"])
