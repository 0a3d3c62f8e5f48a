"""The nodes of the package and how they are put together. Nothing here needs ROS."""

import importlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, NamedTuple

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import unknown_name

# In the order in which samples flow. Each has a package here with `node` and `settings` modules.
_PACKAGES = {
    "bridge": "bridge",
    "correction": "correction",
    "bias_estimator": "bias",
    "allan_recorder": "allan",
    "fusion": "fusion",
}
NODES = tuple(_PACKAGES)
_READ_CALIBRATED = {"bias_estimator", "fusion"}


class Interface(NamedTuple):
    """A topic or service of a node, for the reference page."""

    role: Literal["in", "out", "service"]
    name: str
    type: str  # "sensor_msgs/Imu"; alternatives are joined by " or "
    description: str


def node_type(kind: str) -> Any:
    """Import a node's class: BiasEstimatorNode for "bias_estimator"."""
    module = importlib.import_module(f"imu_cal_nav.nodes.{_PACKAGES[kind]}.node")
    return getattr(module, f"{_camel_case(kind)}Node")


def settings_module(kind: str) -> ModuleType:
    """Import the module with a node's settings class and its `INTERFACES`."""
    return importlib.import_module(f"imu_cal_nav.nodes.{_PACKAGES[kind]}.settings")


def settings_type(kind: str) -> Any:
    """Return a node's settings class: BridgeSettings, or FusionNodeSettings if it extends one."""
    module, name = settings_module(kind), _camel_case(kind)
    return getattr(module, f"{name}NodeSettings", None) or getattr(module, f"{name}Settings")


def kind_of(name: str) -> str:
    """Return the node that a name stands for. A further bridge has that word in its name."""
    if name not in NODES and "bridge" not in name:
        raise InputError(unknown_name("node", name, NODES))
    return name if name in NODES else "bridge"


def _place_in_chain(name: str) -> tuple[int, str]:
    return NODES.index(kind_of(name)), name


def in_order(names: Iterable[str]) -> list[str]:
    """Sort nodes along the chain, and close a gap in it: a bridge's samples need correction."""
    chosen = set(names)
    if "bridge" in map(kind_of, chosen) and chosen & _READ_CALIBRATED:
        chosen.add("correction")
    return sorted(chosen, key=_place_in_chain)


def nodes_in(path: str | Path) -> list[str]:
    """Return those of our nodes that have a section of their own in a parameter file."""
    names = _section_names(path)
    ours = [name for name in names if name in NODES or _is_further_bridge(path, name)]
    return sorted(ours, key=_place_in_chain)


def is_for_us(path: str | Path) -> bool:
    """Say whether a file sets anything that one of our nodes reads."""
    return bool(nodes_in(path)) or any(
        parameters_in(path, kind).keys() & settings_type(kind).specs().keys() for kind in NODES
    )


def _is_further_bridge(path: str | Path, name: str) -> bool:
    """Other packages have bridges too, such as foxglove_bridge, whose port is a number."""
    from imu_cal_nav.core.params_file import read_node_parameters

    if "bridge" not in name:
        return False
    own = read_node_parameters(path, name, wildcards=False)
    known = own.keys() - {"use_sim_time"} <= settings_type("bridge").specs().keys()
    return isinstance(own.get("port"), str) and (known or name.startswith("bridge"))


def parameters_in(path: str | Path, kind: str) -> dict[str, Any]:
    """Return what a file sets for a node, in any namespace, as the offline commands read it."""
    from imu_cal_nav.core.params_file import read_node_parameters

    names = _section_names(path)
    if names and not names & {kind, "*", "**"}:
        return {}
    values = read_node_parameters(path, kind)
    specs = settings_type(kind_of(kind)).specs()
    # Under a wildcard a name may be meant for another node; in the node's own section it is a slip.
    own = read_node_parameters(path, kind, wildcards=False) if kind in names else {}
    try:
        for name, value in values.items():
            if name in specs:
                specs[name].checked(name, value)
            elif name in own and name != "use_sim_time":
                raise InputError(unknown_name("parameter", name, specs))
    except InputError as error:
        raise InputError(f"{path}: {kind}: {error}") from error
    return values


def _camel_case(kind: str) -> str:
    return kind.title().replace("_", "")


def _section_names(path: str | Path) -> set[str]:
    from imu_cal_nav.core.yaml_io import read_yaml

    def names_in(data: Any) -> Iterator[str]:
        for key, value in data.items() if isinstance(data, Mapping) else ():
            if isinstance(value, Mapping) and "ros__parameters" in value:
                yield key.rstrip("/").rpartition("/")[2]
            else:
                yield from names_in(value)

    return set(names_in(read_yaml(path)))
