"""What each launch file starts, as imu-cal-nav command lines. Nothing here needs ROS."""

import json
import os
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.nodes.graph import in_order, is_for_us, kind_of, nodes_in, parameters_in

# By launch argument: the name that the nodes use, and what it carries.
_TOPICS = {
    "imu_topic": ("imu/data_raw", "Imu, as the driver gives it"),
    "temperature_topic": ("imu/temperature", "Temperature of the IMU"),
    "fix_topic": ("gps/fix", "NavSatFix or GPSFix"),
    "velocity_topic": ("gps/vel", "GNSS velocity"),
    "wheel_topic": ("wheel/odometry", "wheel odometry or speed"),
    "heading_topic": ("gps/heading", "dual-antenna heading"),
    "magnetic_topic": ("imu/mag", "MagneticField"),
    "pressure_topic": ("imu/pressure", "FluidPressure"),
    "other_odometry_topic": ("odometry/other", "another node's odometry, as from a lidar"),
    "pose_topic": ("map/pose", "a pose in the map frame, as from AMCL"),
}
_OUTPUTS = {
    "odometry_topic": ("odometry/filtered", "output: Odometry in the map frame"),
    "orientation_topic": ("imu/data", "output: Imu with the estimated orientation"),
}
_CORRECTIONS = {"rtcm_topic": ("rtcm", "RTCM corrections, which the bridge sends to its device")}
_PX4_PORT = "px4:/fmu"
_OF_THE_IMU = ("imu_topic", "temperature_topic")


class Argument(NamedTuple):
    """A launch argument."""

    default: str
    description: str


@dataclass(frozen=True)
class Launch:
    """The nodes that always run. A section in the parameter file adds its node to them."""

    nodes: tuple[str, ...]
    topics: Mapping[str, str] = field(default_factory=dict)  # defaults that are not our names
    replay: bool = False
    alone: bool = False  # whatever other sections the file has


LAUNCHES = {
    "ground": Launch(("correction", "fusion")),
    "air": Launch(
        ("correction", "fusion"),
        {
            "imu_topic": "mavros/imu/data_raw",
            "temperature_topic": "mavros/imu/temperature_imu",
            "fix_topic": "mavros/global_position/raw/fix",
            "velocity_topic": "mavros/global_position/raw/gps_vel",
            "magnetic_topic": "mavros/imu/mag",
            "pressure_topic": "mavros/imu/static_pressure",
        },
    ),
    "replay": Launch(("correction", "fusion"), replay=True),
    "bench": Launch(("correction", "bias_estimator", "allan_recorder")),
    "fusion": Launch(("fusion",), {"imu_topic": "imu/data_calibrated"}, alone=True),
}


def arguments(name: str, share: Path) -> dict[str, Argument]:
    """Return a launch file's arguments. `share` is the folder that holds config/."""
    launch = LAUNCHES[name]
    found = {
        "namespace": Argument("", "namespace of the nodes, and of /tf and /tf_static as in Nav2"),
        "params_file": Argument(str(share / "config" / f"{name}.yaml"), "the parameter file"),
        "profile": Argument("", "the IMU's profile; empty: as in the parameter file"),
        "use_sim_time": Argument(str(launch.replay).lower(), "follow /clock: true or false"),
    }
    if "fusion" in launch.nodes:
        found["vehicle"] = Argument(
            "", "car, omni, boat, multirotor, plane or free; empty: as in the file"
        )
    if launch.replay:
        found["bag"] = Argument(
            "", "a recording to play; empty: run ros2 bag play --clock yourself"
        )
        found["speed"] = Argument("1.0", "how many times faster than real time to play it")
    elif not launch.alone:
        found["port"] = Argument("", "a device for the bridge to read; empty: a driver publishes")
    for key, (topic, description) in _TOPICS.items():
        if "fusion" in launch.nodes or key in _OF_THE_IMU:
            found[key] = Argument(launch.topics.get(key, topic), description)
    if "fusion" in launch.nodes:
        found |= {key: Argument(*output) for key, output in _OUTPUTS.items()}
    if "port" in found:
        found |= {key: Argument(*topic) for key, topic in _CORRECTIONS.items()}
    if name == "air":
        found["autopilot"] = Argument(
            "mavros", f"mavros, or px4 for px4_msgs, as port:={_PX4_PORT}"
        )
    if not launch.replay:
        found["respawn"] = Argument("false", "start the process again if it ends: true or false")
    return found


def without_strays(
    given: Mapping[str, str], inherited: Collection[str]
) -> tuple[dict[str, str], list[str]]:
    """Drop the arguments that were meant for another launch file. Return the rest, and warnings.

    `inherited` names those that come from a parent, rather than from the include itself.
    """
    kept, warnings = dict(given), []
    if "port" in inherited and kept.get("port"):
        warnings.append(
            f"port:={kept.pop('port')} is inherited from a parent launch file, so it is taken to "
            "be another device's and no bridge opens it; if it is ours, pass it in the include"
        )
    if path := kept.get("params_file"):
        try:
            ours = is_for_us(os.path.expanduser(path))
        except (InputError, OSError):  # in a file that was named to us, `run` reports the fault
            ours = "params_file" not in inherited
        if not ours:
            del kept["params_file"]
            warnings.append(
                f"params_file:={path} has nothing for these nodes, so they run on their defaults; "
                "pass a file with a section /**/fusion, in the include if there is one"
            )
    return kept, warnings


def is_true(values: Mapping[str, str], key: str) -> bool:
    """Read a flag. One that is absent is false."""
    word = values.get(key, "false").lower()
    if word not in ("true", "false"):
        raise InputError(f"{key} must be true or false, not {values[key]!r}")
    return word == "true"


def commands(name: str, share: Path, given: Mapping[str, str]) -> list[list[str]]:
    """Return the arguments of each imu-cal-nav process."""
    launch = LAUNCHES[name]
    values = {key: given.get(key, item.default) for key, item in arguments(name, share).items()}
    params_file = os.path.expanduser(values["params_file"])
    values |= _for_px4(launch, values)
    bridge = ["bridge"] if values.get("port") else []
    nodes = in_order([*launch.nodes, *([] if launch.alone else nodes_in(params_file)), *bridge])
    if launch.replay:  # the vehicle's own file will do, but its device is not there
        nodes = [node for node in nodes if kind_of(node) not in ("bridge", "allan_recorder")]
    defaults = arguments(name, share)["params_file"].default
    run = ["run", f"--params={params_file}", f"--defaults={defaults}", "--nodes", *nodes]
    if values["profile"]:
        run.append(f"--profile={os.path.expanduser(values['profile'])}")
    shared = ["--ros-args", *_namespace(values["namespace"])]
    run += [
        *shared,
        *_parameters(values),
        *_extra_sources(values, nodes),
        *_remappings(values, nodes),
    ]
    if not values.get("bag"):
        return [run]
    # The player finds topics by type. One that was named is read, and published under that name.
    named = [key for key, (topic, _) in _TOPICS.items() if values[key] != topic]
    play = [
        *("play", os.path.abspath(os.path.expanduser(values["bag"])), f"--speed={values['speed']}"),
        *(f"--{sensor_of(key)}-topic={values[key]}" for key in named),
        *shared,
        *_remappings(values, nodes),
    ]
    return [run, play]


def _for_px4(launch: Launch, values: Mapping[str, str]) -> dict[str, str]:
    """Return the port for PX4's topics, and our own names in place of mavros's."""
    autopilot = values.get("autopilot", "mavros")
    if autopilot not in ("mavros", "px4"):
        raise InputError(f"autopilot must be mavros or px4, not {autopilot!r}")
    port = values.get("port") or (_PX4_PORT if autopilot == "px4" else "")
    if not port.startswith("px4:"):
        return {}
    unchanged = [key for key, topic in launch.topics.items() if values[key] == topic]
    return {"port": port} | {key: _TOPICS[key][0] for key in unchanged}


def _namespace(namespace: str) -> list[str]:
    if not namespace.strip("/"):
        return []
    rules = f"__ns:=/{namespace.strip('/')}", "/tf:=tf", "/tf_static:=tf_static"
    return [word for rule in rules for word in ("-r", rule)]


def _parameters(values: Mapping[str, str]) -> list[str]:
    words = ["-p", "use_sim_time:=true"] if is_true(values, "use_sim_time") else []
    for key in ("vehicle", "port"):
        if values.get(key):  # ROS reads a value as YAML, so quotes keep it text
            words += ["-p", f"{key}:={json.dumps(values[key], ensure_ascii=False)}"]
    return words


def sensor_of(key: str) -> str:
    """Return an argument's word in extra_sources and in the options --…-topic."""
    return key.removeprefix("other_").removesuffix("_topic")


def _extra_sources(values: Mapping[str, str], nodes: list[str]) -> list[str]:
    """Each topic after a comma is a further device, besides those of the parameter file."""
    named = Counter({sensor_of(key): values.get(key, "").count(",") for key in _TOPICS})
    del named["temperature"]
    if not +named or "fusion" not in nodes:
        return []
    in_file = parameters_in(os.path.expanduser(values["params_file"]), "fusion")
    extra = named | Counter[str](in_file.get("extra_sources", ()))
    return ["-p", f"extra_sources:={json.dumps(list(extra.elements()))}"]


def _remappings(values: Mapping[str, str], nodes: list[str]) -> list[str]:
    names = {key: topic for key, (topic, _) in (_TOPICS | _OUTPUTS | _CORRECTIONS).items()}
    if "correction" not in nodes:
        names["imu_topic"] = "imu/data_calibrated"
    elif values["imu_topic"].partition(",")[0] == "imu/data_calibrated":
        raise InputError(
            "imu_topic is the input of the correction node, so it cannot be its output, "
            "imu/data_calibrated: name the raw topic, or use fusion.launch.py without that node"
        )
    rules = []
    for key, name in names.items():
        first, *further = (topic.strip() for topic in values.get(key, name).split(","))
        if further and (key not in _TOPICS or not all([first, *further])):
            raise InputError(f"{key}:={values[key]}: a comma goes between two sensors' topics")
        rules += [f"{name}:={first}"] * (first != name)
        rules += [f"{_TOPICS[key][0]}_{n}:={topic}" for n, topic in enumerate(further, start=2)]
    return [word for rule in rules for word in ("-r", rule)]
