"""Turns robot_localization's parameters into the fusion node's. Nothing here needs ROS."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.params_file import read_sections
from imu_cal_nav.core.yaml_io import read_yaml
from imu_cal_nav.navigation.aids.dispatch import MAX_INSTANCES
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings
from imu_cal_nav.nodes.launch.plan import sensor_of

_SENSOR = re.compile(r"(odom|pose|twist|imu)\d+")
# Within a sensor's list of 15 flags.
_FLAGS, _X, _Y, _YAW, _VX = 15, 0, 1, 5, 6
_OF_NAVSAT = re.compile(
    r"magnetic_declination_radians|yaw_offset|wait_for_datum|zero_altitude|broadcast_.*"
)
_BROADCAST = re.compile(r"broadcast_(?:utm|cartesian)_transform(_as_parent_frame_?)?")
_OF_FIXES = re.compile(r"(^|/)odometry/gps[\w/]*$")  # navsat_transform's output
_MOST_IMUS = 2
_RENAMED = {
    **{name: name for name in ("map_frame", "odom_frame", "base_link_frame", "wait_for_datum")},
    "two_d_mode": "planar",
    "transform_time_offset": "tf_time_offset",
}
_NOT_NEEDED = re.compile(
    r"debug.*|print_diagnostics|.*_queue_size|.*_nodelay|.*_timeout|delay|use_odometry_yaw"
    r"|smooth_lagged_data|history_length|reset_on_time_jump|publish_filtered_gps|use_sim_time"
    r"|use_local_cartesian|zero_altitude|.*_remove_gravitational_acceleration|frequency"
    r"|world_frame|publish_tf|.*_(config|differential|relative)"
)
_REASONS = {
    r".*_covariance": "noise comes from the IMU's profile, and is adapted",
    r".*_threshold": "innovation_gate serves all sensors",
    r".*control.*|(ac|de)celeration_.*": "commands are not used; the IMU measures the motion",
    r"publish_acceleration": "imu/data has the specific force, less its bias",
    r"predict_to_current_time": "outputs carry the IMU's stamps; see tf_time_offset",
    # navsat_transform adds it to a counter-clockwise yaw, but its manual asks for east positive.
    r"magnetic_decl.*": "its sign is ambiguous; set declination_deg, east positive, or leave it",
    r"initial_state": "use set_pose or state_file",
}


@dataclass
class Migration:
    """The fusion node's parameters, the launch arguments, and what has no counterpart."""

    parameters: dict[str, Any] = field(default_factory=lambda: {"vehicle": "car"})
    arguments: dict[str, str] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what is carried over, but works differently

    def note(self, text: str) -> None:
        """Keep a remark once, as both filters name the same sensors."""
        if text not in self.notes:
            self.notes.append(text)


def migrate(path: str | Path) -> Migration:
    """Convert the filters and navsat_transform of one file."""
    sections = read_sections(path) or _ros1_sections(path)
    filters = {k: v for k, v in sections.items() if any(map(_SENSOR.fullmatch, v))}
    others = {k: v for k, v in sections.items() if k not in filters}
    navsat = {k: v for k, v in others.items() if any(map(_OF_NAVSAT.fullmatch, v))}
    if not filters:
        raise InputError(f"{path}: no section has a sensor of robot_localization, such as imu0")
    result = Migration()
    try:
        for node, values in (filters | navsat).items():
            for name, value in values.items():
                try:
                    reason = _carry_over(result, name, value, values)
                except (TypeError, ValueError) as error:
                    raise InputError(f"{node}: {name} must hold numbers, not {value!r}") from error
                if reason:
                    result.left_out.append(f"{node}: {name}: {reason}")
        _set_tf_mode(result, filters)
        _add_devices(result, filters)
        FusionNodeSettings.from_mapping(result.parameters)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return result


def _ros1_sections(path: str | Path) -> dict[str, dict[str, Any]]:
    """ROS 1 has the parameters at the top, or right under a node's name."""
    top = dict(read_yaml(path) or {})
    nested = {name: dict(value) for name, value in top.items() if isinstance(value, Mapping)}
    return {"filter": {name: value for name, value in top.items() if name not in nested}} | nested


def _carry_over(result: Migration, name: str, value: Any, section: Mapping[str, Any]) -> str:
    """Return why a parameter is left out, if it is. One that is off loses nothing."""
    parameters = result.parameters
    if _SENSOR.fullmatch(name):
        return _add_sensor(result, name, str(value), section)
    if name in _RENAMED:
        kept = parameters.setdefault(_RENAMED[name], value)
        return "" if kept == value else f"the filters differ, and {kept} is kept"
    if match := _BROADCAST.fullmatch(name):
        if value and section.get("use_local_cartesian"):
            return "there is no local_enu frame: the map is that, unless datum has a yaw"
        if value:
            parameters |= {"utm_frame_as_parent": True} if match[1] else {"utm_frame": "utm"}
    elif name == "datum":
        if not section.get("wait_for_datum"):
            return "it had no effect without wait_for_datum"
        parameters["datum"] = [float(number) for number in [*value, 0.0][:3]]
    elif name == "yaw_offset" and value:
        parameters["imu_yaw_offset_deg"] = round(math.degrees(value), 3)
    elif value and not _NOT_NEEDED.fullmatch(name):
        reasons = (why for pattern, why in _REASONS.items() if re.fullmatch(pattern, name))
        return next(reasons, "it has no counterpart")
    return ""


def _add_sensor(result: Migration, name: str, topic: str, section: Mapping[str, Any]) -> str:
    flags = section.get(f"{name}_config")
    if not isinstance(flags, list) or len(flags) != _FLAGS:
        return f"{name}_config must be a list of {_FLAGS} flags"
    stepwise = section.get(f"{name}_differential") or section.get(f"{name}_relative")
    if name.startswith("imu"):
        argument = "imu_topic"
        first = result.arguments.get(argument, topic).partition(",")[0]
        if flags[_YAW] and not stepwise and first.strip("/") == topic.strip("/"):
            result.parameters["use_imu_orientation"] = True
    elif _OF_FIXES.search(topic):
        return "fixes are fused directly; give the receiver's NavSatFix or GPSFix as fix_topic"
    elif flags[_VX]:
        argument = "wheel_topic"
    elif not (flags[_X] and flags[_Y]):
        return f"{topic} gives neither a position nor a forward speed"
    elif stepwise or (name.startswith("odom") and section.get("world_frame") != _map_of(section)):
        argument = "other_odometry_topic"
    else:
        argument = "pose_topic"
        if not flags[_YAW]:
            result.parameters["use_map_yaw"] = False
    taken = result.arguments.setdefault(argument, topic).split(",")
    if topic.strip("/") in (each.strip("/") for each in taken):
        return ""
    if len(taken) == (most := _MOST_IMUS if argument == "imu_topic" else MAX_INSTANCES):
        return f"{argument} takes {most} topics at most, so {topic} is not read"
    result.arguments[argument] += f",{topic}"
    if argument == "imu_topic":
        result.note(f"{topic} stands by, and takes over when {taken[0]} falls silent")
    return ""


def _receivers_of(section: Mapping[str, Any]) -> set[str]:
    topics = (str(value) for name, value in section.items() if _SENSOR.fullmatch(name))
    return {topic.strip("/") for topic in topics if _OF_FIXES.search(topic)}


def _add_devices(result: Migration, filters: Mapping[str, Mapping[str, Any]]) -> None:
    extra = [sensor_of(k) for k, topics in result.arguments.items() for _ in topics.split(",")[1:]]
    receivers = len(set().union(*map(_receivers_of, filters.values())))
    if receivers > 1:
        extra += ["fix"] * (min(receivers, MAX_INSTANCES) - 1)
        result.note("give the receivers' topics with commas, as in fix_topic:=/front/fix,/rear/fix")
    if extra:
        result.parameters["extra_sources"] = extra


def _map_of(section: Mapping[str, Any]) -> str:
    return str(section.get("map_frame", "map"))


def _set_tf_mode(result: Migration, filters: Mapping[str, Mapping[str, Any]]) -> None:
    broadcasting = [section for section in filters.values() if section.get("publish_tf", True)]
    in_map = {section.get("world_frame") == _map_of(section) for section in broadcasting}
    if True not in in_map and any(map(_receivers_of, broadcasting)):
        in_map.add(True)
        result.note("fixes corrected the odom frame; here they correct map → odom, so plan in map")
    modes = {(True, True): "full", (True, False): "map_to_odom", (False, True): "odom"}
    result.parameters["tf_mode"] = modes.get((True in in_map, False in in_map), "none")
