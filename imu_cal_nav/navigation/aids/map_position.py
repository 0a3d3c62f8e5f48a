"""The position of base_link in the map frame, from AMCL, SLAM, a marker or motion capture.

On arrival a pose is put on the Earth by the datum, so that it and the fixes hold one estimate.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from imu_cal_nav.core.channels import Channel, Column, Message, Topic
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.geometry.earth import radii, step_between
from imu_cal_nav.geometry.rotations import (
    cross,
    inverse,
    quat_at,
    rotate,
    scaled,
    subtract,
    vector_at,
)
from imu_cal_nav.navigation.aids.declaration import (
    NOT_A_POSITION,
    PLACE,
    Aid,
    Given,
    Noise,
    Setup,
    std_setting,
)
from imu_cal_nav.navigation.frames.map_frame import NOMINAL_DATUM, Datum, project
from imu_cal_nav.navigation.inertial.kalman import add_to_row, unit
from imu_cal_nav.navigation.inertial.kinematics import attitude, look_back
from imu_cal_nav.navigation.inertial.states import ATTITUDE, POSITION, VELOCITY
from imu_cal_nav.navigation.records import Record, floats, record_type

POSE_RECORD = record_type(floats("datum", 4))
YAW_VALUE = 3  # after x, y and z
_ERROR_S = 20.0  # a localiser's error lasts while it sees the same surroundings
_LEAST_STD, _HARMLESS = 0.005, 0.05  # m; the second is an error that no pose is rejected for
_FURTHEST = 1e5  # m from the datum
_INVERSION_STEPS = 5  # each gains two digits or more within that distance
_STAMP_JITTER_S = 0.01


@dataclass(frozen=True, kw_only=True)
class MapSettings(Settings):
    datum: tuple[float, float, float] | None = setting(
        float,
        None,
        "Latitude and longitude of the map's origin in degrees, then the yaw of its x axis from "
        "east in radians. Not set: the first good fix, with x east.",
        low=-360.0,
        high=360.0,
        length=3,
    )
    datum_altitude: float = setting(
        float,
        0.0,
        "Height above the ellipsoid of the origin that datum sets.",
        unit="m",
        low=-12_000.0,
        high=100_000.0,
    )
    use_map_pose: bool = setting(bool, True, "Use a pose in the map frame where there is one.")
    map_pose_std: float = std_setting(
        0.1, "Error of such a position with no usable covariance, until it is learnt.", "m"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.datum and abs(self.datum[0]) > 90:
            raise InputError(f"datum must begin with a latitude within ±90°, not {self.datum[0]!r}")


def datum_of(settings: Any) -> Datum | None:
    """Return the datum that the settings give."""
    if not settings.datum:
        return None
    lat, lon, yaw = settings.datum
    return Datum(lat, lon, settings.datum_altitude, yaw)


def _decode(pose: Floats, std: Floats) -> tuple[Floats, Floats]:
    w, x, y, z = pose[:, 3:].T
    yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    length = np.hypot.reduce(pose[:, 3:], axis=1)
    values = np.column_stack([pose[:, :3], np.where((length > 0.5) & (length < 2), yaw, np.nan)])
    return values, np.broadcast_to(std, values.shape).copy()


def _encode(pose: Floats, std: Floats) -> tuple[Floats, Floats]:
    half, zero = pose[:, YAW_VALUE] / 2, np.zeros(len(pose))
    return np.column_stack([pose[:, :3], np.cos(half), zero, zero, np.sin(half)]), std


def _message(kind: str, pose: str) -> Message:
    paths = [f"{pose}.position.{axis}" for axis in "xyz"]
    paths += [f"{pose}.orientation.{axis}" for axis in "wxyz"]
    variances = tuple(f"pose.covariance.{at}" for at in (0, 7, 14, 35) if pose != "pose")
    return Message(kind, tuple(paths), variances, _decode, _encode)


POSES = Channel(
    "map_pose",
    "The pose of base_link in the map frame: x, y, z and yaw. A z of exactly 0 is not used.",
    Topic(
        "pose",
        "map/pose",
        "pose in the map",
        "map",
        ("map/pose",),
        required="map/pose",
        doubtful="amcl_pose|mocap|vrpn|slam",
    ),
    (
        _message("geometry_msgs/PoseWithCovarianceStamped", "pose.pose"),
        _message("geometry_msgs/PoseStamped", "pose"),
        _message("nav_msgs/Odometry", "pose.pose"),
    ),
    (
        *(Column(f"map_{axis}", "length", f"std_map_{axis}") for axis in "xyz"),
        Column("map_yaw", "angle", "std_map_yaw"),
    ),
    repeats_count=True,
)


def _configure(setup: Setup) -> None:
    setup.own["datum"] = datum_of(setup.settings) or NOMINAL_DATUM
    setup.set_std(setup.settings.map_pose_std, _LEAST_STD)


@subkernel
def prepare_pose(own: Record, previous: Record, pose: Record) -> None:
    """Turn x, y, z and yaw into latitude, longitude, height and yaw from east. Keep z aside."""
    datum, value, std = quat_at(own["datum"], 0), pose["value"], pose["std"]
    if not abs(value[0]) + abs(value[1]) + abs(value[2]) < _FURTHEST:
        pose["fault"] = NOT_A_POSITION
        return
    lat, lon, east_yaw = datum[0], datum[1], 0.0
    for _ in range(_INVERSION_STEPS):
        reached, east_yaw = project(datum, (lat, lon, 0.0))
        x, y = value[0] - reached[0], value[1] - reached[1]
        cos, sin, radius = math.cos(east_yaw), math.sin(east_yaw), radii(math.radians(lat))
        lon += math.degrees((cos * x + sin * y) / radius[1] / math.cos(math.radians(lat)))
        lat += math.degrees((cos * y - sin * x) / radius[0])
    cos, sin = math.cos(east_yaw), math.sin(east_yaw)
    std[0], std[1] = math.hypot(cos * std[0], sin * std[1]), math.hypot(sin * std[0], cos * std[1])
    pose["derived"][0] = value[2]
    value[0], value[1], value[2] = math.radians(lat), math.radians(lon), datum[2] + value[2]
    value[YAW_VALUE] -= east_yaw


@subkernel
def _linearise(own: Record, given: Given, pose: Record, rows: Record) -> None:
    ins, layout = given.ins, given.layout
    if not given.scene["placed"]:
        return
    # base_link is where the output has it, which may follow the estimated lever arm.
    share, quat_nb = 1.0 * layout["output_follows_antenna"], attitude(ins)
    found = scaled(vector_at(ins["state"], layout["at_lever_arm"]), share)
    base_n = rotate(quat_nb, subtract(found, vector_at(layout["imu_position_b"], 0)))
    age, velocity = ins["time"] - pose["time"], vector_at(ins["velocity_n"], 0)
    offset = look_back(ins, base_n, age)[0]
    measured = step_between(vector_at(ins["place"], 0), vector_at(pose["value"], 0))
    for axis in range(2 if pose["derived"][0] == 0 else 3):
        along, slopes = unit(axis), rows["jacobian"][axis]
        rows["residual"][axis] = measured[axis] - offset[axis] + age * velocity[axis]
        rows["stated"][axis] = pose["std"][axis] ** 2
        rows["extra"][axis] = (_STAMP_JITTER_S * velocity[axis]) ** 2
        slopes[POSITION + axis], slopes[VELOCITY + axis] = 1.0, -age
        add_to_row(rows, axis, ATTITUDE, cross(offset, along))
        lever_b = scaled(rotate(inverse(quat_nb), along), share)
        add_to_row(rows, axis, layout["at_lever_arm"], lever_b)
    rows["slack"] = _HARMLESS**2


AID = Aid(
    name="map_position",
    description="The position of base_link from a localiser.",
    rows=("east (m)", "north (m)", "up (m)"),
    linearise=_linearise,
    record=POSE_RECORD,
    settings=MapSettings,
    enabled=lambda settings: settings.use_map_pose,
    configure=_configure,
    channel=POSES,
    prepare=prepare_pose,
    compared=2,
    observes=PLACE,
    noise=Noise(least=0.25, least_unstated=0.01, slow_s=_ERROR_S, slow_rows=2),
    explain=lambda value, innovation: (
        f"it is {math.hypot(*innovation[:2]):.1f} m from the estimate: the localiser is lost, "
        "or datum does not fit its map"
    ),
)
