"""Another node's pose of base_link, from a lidar, a camera or wheels, as steps from pose to pose.

Only the step counts, in base_link's own axes. The node's frame and its drift then do no harm, and
a restart is one outlier.
"""

import math
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.channels import Channel, Column, Message, Topic
from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import (
    ODOM_COLUMNS,
    Floats,
)
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.geometry.rotations import (
    add,
    cross,
    dot,
    inverse,
    multiply,
    norm,
    put_vector,
    quat_at,
    quat_from_rotvec,
    quat_from_rpy,
    rotate,
    rotvec_from_quat,
    scaled,
    subtract,
    vector_at,
)
from imu_cal_nav.navigation.aids.declaration import (
    BODY_VELOCITY,
    NOT_FINITE,
    Aid,
    Given,
    Noise,
    Setup,
    std_setting,
)
from imu_cal_nav.navigation.inertial.kalman import MOVING, UNSAID, add_to_row, unit
from imu_cal_nav.navigation.inertial.kinematics import (
    add_bias_slopes,
    attitude,
    look_back,
)
from imu_cal_nav.navigation.inertial.mechanisation import HISTORY_TICKS, body_up_s
from imu_cal_nav.navigation.inertial.states import (
    ACCEL_BIAS,
    ATTITUDE,
    TICK_S,
    VELOCITY,
)
from imu_cal_nav.navigation.records import Record, record_type

_STEP_S = 0.35  # over less, the noise of the two poses would outweigh the motion
_LONGEST_STEP_S = (HISTORY_TICKS - 2) * TICK_S
_TURN_PER_METRE = 0.25  # rad of noise in a step's turn, for each metre of noise in its length
_LEAST_STD = 0.001  # m
_SLIP, _TURN_SLIP = 0.01, 0.02  # of a step, and of its turn
_SCALE_STD, _SCALE_WALK, _SCALE_REOPEN = 0.03, 1e-4, 0.3
_CURVATURE_STD, _CURVATURE_WALK = 0.005, 2e-4  # rad/m: its heading drifts with distance
_SIGNIFICANT = 1.5  # of `odometry_std`: a longer step is motion
_PATIENCE_S = 60.0


@dataclass(frozen=True, kw_only=True)
class OdometrySettings(Settings):
    use_odometry: bool = setting(bool, True, "Use another node's odometry where there is one.")
    odometry_std: float = std_setting(
        0.03, "Error of a step of that odometry, until it is learnt.", "m"
    )


def _decode(pose: Floats, std: Floats) -> tuple[Floats, Floats]:
    w, x, y, z = pose[:, 3:].T
    size = w * w + x * x + y * y + z * z
    size = np.where((size > 0.25) & (size < 4), size, np.nan)
    roll = np.arctan2(2 * (w * x + y * z), size - 2 * (x * x + y * y))
    pitch = np.arcsin(np.clip(2 * (w * y - z * x) / size, -1, 1))
    yaw = np.arctan2(2 * (w * z + x * y), size - 2 * (y * y + z * z))
    return np.column_stack([pose[:, :3], roll, pitch, yaw]), std


def _encode(pose: Floats, std: Floats) -> tuple[Floats, Floats]:
    quats = [quat_from_rpy((roll, pitch, yaw)) for roll, pitch, yaw in pose[:, 3:].tolist()]
    return np.hstack([pose[:, :3], np.reshape(quats, (-1, 4))]), std


def _pose_message(kind: str, pose: str, *constants: tuple[str, str]) -> Message:
    position = (f"{pose}.position.{axis}" for axis in "xyz")
    orientation = (f"{pose}.orientation.{axis}" for axis in "wxyz")
    return Message(kind, (*position, *orientation), (), _decode, _encode, constants)


_CHANNEL = Channel(
    "odometry",
    "Another node's pose of base_link, in any frame of its own. Its covariance is not used.",
    # In a bag a lidar's or a camera's pose is often of the sensor itself, so it must be named.
    Topic(
        "odometry",
        "odometry/other",
        "other odometry",
        "odom",
        ("odometry/other",),
        required="odometry/other",
        doubtful="visual|vio|lio|lidar|laser|icp",
    ),
    (
        _pose_message("nav_msgs/Odometry", "pose.pose", ("child_frame_id", "base_link")),
        _pose_message("geometry_msgs/PoseStamped", "pose"),
    ),
    tuple(Column(name, "length" if name[-2] == "_" else "angle") for name in ODOM_COLUMNS),
    repeats_count=True,
)


def _configure(setup: Setup) -> None:
    own, std = setup.own, setup.settings.odometry_std
    own["at_scale"] = setup.add_states([_SCALE_STD], _SCALE_REOPEN, walk=_SCALE_WALK)
    own["at_curvature"] = setup.add_states([_CURVATURE_STD], _CURVATURE_STD, walk=_CURVATURE_WALK)
    setup.set_std([std, std, std, _TURN_PER_METRE * std], _LEAST_STD, largest=0.0)


@subkernel
def _prepare(own: Record, previous: Record, reading: Record) -> None:
    """Derive the step and the turn about z, in the axes of the later pose."""
    now, before = reading["value"], previous["value"]
    if not math.isfinite(norm(vector_at(now, 0)) + norm(vector_at(now, 3))):
        reading["fault"] = NOT_FINITE
        return
    to_body = inverse(quat_from_rpy(vector_at(now, 3)))
    put_vector(
        reading["derived"], 0, rotate(to_body, subtract(vector_at(now, 0), vector_at(before, 0)))
    )
    reading["derived"][3] = -rotvec_from_quat(
        multiply(to_body, quat_from_rpy(vector_at(before, 3)))
    )[2]


@subkernel
def _linearise(own: Record, given: Given, reading: Record, rows: Record) -> None:
    ins, layout, span, measured = given.ins, given.layout, reading["interval"], reading["derived"]
    if not 0 < span < min(_LONGEST_STEP_S, reading["time"]):
        return
    age, quat_nb = ins["time"] - reading["time"], attitude(ins)
    base_n = rotate(quat_nb, scaled(vector_at(layout["imu_position_b"], 0), -1.0))
    end, _, _, end_turn = look_back(ins, base_n, age)
    start, _, _, start_turn = look_back(ins, base_n, age + span)
    step_n = add(scaled(vector_at(ins["velocity_n"], 0), span), subtract(end, start))
    quat_nb = multiply(quat_from_rotvec(end_turn), quat_nb)
    scale, length = 1 + ins["state"][own["at_scale"]], norm(vector_at(measured, 0))
    # Errors of tilt and bias had not yet added their velocity when the step was made.
    late, quat_sn = span * (age + span / 2), inverse(quat_at(ins["quat_ns"], 0))
    lever = add(step_n, scaled(vector_at(ins["gravity_n"], 0), -late))
    for axis in range(3):
        along_n = scaled(rotate(quat_nb, unit(axis)), scale)
        rows["residual"][axis] = measured[axis] - dot(along_n, step_n)
        rows["stated"][axis], rows["extra"][axis] = reading["std"][axis] ** 2, (_SLIP * length) ** 2
        add_to_row(rows, axis, VELOCITY, scaled(along_n, span))
        add_to_row(rows, axis, ATTITUDE, cross(along_n, lever))
        add_to_row(rows, axis, ACCEL_BIAS, scaled(rotate(quat_sn, along_n), late))
        if length > _SIGNIFICANT * reading["std"][0]:  # at rest, noise would make the scale creep
            rows["jacobian"][axis, own["at_scale"]] = dot(along_n, step_n) / scale
    turn_b = rotate(inverse(quat_nb), subtract(end_turn, start_turn))
    rows["residual"][3] = measured[3] - turn_b[2] - ins["state"][own["at_curvature"]] * length
    rows["stated"][3], rows["extra"][3] = reading["std"][3] ** 2, (_TURN_SLIP * measured[3]) ** 2
    add_bias_slopes(rows, 3, ins, layout, scaled(body_up_s(ins), span))
    rows["jacobian"][3, own["at_curvature"]] = length
    rows["motion"] = MOVING if length > _SIGNIFICANT * reading["std"][0] else UNSAID


AID = Aid(
    name="odometry",
    description="Steps of another node's pose, with their scale estimated.",
    rows=("forward (m)", "left (m)", "up (m)", "turn (°)"),
    linearise=_linearise,
    record=record_type(("at_scale", "i8"), ("at_curvature", "i8")),
    settings=OdometrySettings,
    enabled=lambda settings: settings.use_odometry,
    configure=_configure,
    channel=_CHANNEL,
    prepare=_prepare,
    least_interval=_STEP_S,
    compared=6,
    observes=BODY_VELOCITY,
    noise=Noise(least=0.01, most=100.0),
    patience_s=_PATIENCE_S,
    estimates=lambda found: {"odometry_scale": found.states(found.own["at_scale"], base=1.0)},
)
