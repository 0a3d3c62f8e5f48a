"""ROS 2 parameter files, read without ROS so that offline commands share them with the nodes."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.files import write_text
from imu_cal_nav.core.settings import SettingsT, unknown_name
from imu_cal_nav.core.yaml_io import dump_yaml, read_yaml

_MARKER = "ros__parameters"
_Section = tuple[tuple[str, ...], Mapping[str, Any]]  # the parts of a node's name, its parameters


def read_node_parameters(path: str | Path, node: str, wildcards: bool = True) -> dict[str, Any]:
    """Return what a file sets for a node, with nested names joined by dots.

    `node` is a name in any namespace ("fusion") or a full one ("/robot/fusion"). Sections with
    wildcards, such as /**, apply unless `wildcards` is false; a later section overrides an earlier
    one, as in rclpy. A file of plain `name: value` lines serves any node.
    """
    data = _read(path)
    sections = list(_sections(data, (), str(path)))
    if not sections:
        return _flat(data)
    names = _full_names(sections, node)
    if len(names) > 1:
        listed = ", ".join("/" + "/".join(name) for name in names)
        raise InputError(f"{path}: it serves several such nodes ({listed}); keep one of them")
    chosen = [section for section in sections if _matches(section[0], names[0])]
    if not chosen:
        found = ", ".join("/".join(name) for name, _ in sections)
        raise InputError(f"{path}: no section for the node {node!r} or for /**, only for {found}")
    return {
        key: value
        for name, values in chosen
        if wildcards or "*" not in name[-1]
        for key, value in _flat(values).items()
    }


def read_node_settings(path: str | Path, node: str, kind: type[SettingsT]) -> SettingsT:
    """Read a node's settings. An unknown name is a slip, unless a wildcard offers it to others."""
    own = read_node_parameters(path, node, wildcards=False).keys() - {"use_sim_time"}
    wanted = own | kind.specs().keys()
    values = {name: v for name, v in read_node_parameters(path, node).items() if name in wanted}
    try:
        return kind.from_mapping(values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_sections(path: str | Path) -> dict[str, dict[str, Any]]:
    """Return every section of a file, by its node's name as written."""
    sections = _sections(_read(path), (), str(path))
    return {"/".join(name): _flat(values) for name, values in sections}


def write_node_parameters(
    path: str | Path, node: str, values: Mapping[str, Any], base: str | Path | None = None
) -> None:
    """Write a file that ROS reads. All else in the file `base` is kept, but for comments."""
    write_text(path, node_parameters_text(node, values, base))


def node_parameters_text(
    node: str, values: Mapping[str, Any], base: str | Path | None = None
) -> str:
    """Return what `write_node_parameters` writes. A value of None removes its parameter."""
    data = _read(base) if base else {}
    sections = list(_sections(data, (), str(base))) or [(("**", node.strip("/")), data)]
    name = _full_names(sections, node)[0]
    by_name: dict[tuple[str, ...], dict[str, Any]] = {}
    for pattern, parameters in sections:
        by_name.setdefault(pattern, {}).update(_flat(parameters))
    own = [pattern for pattern in by_name if _matches(pattern, name) and pattern[-1] == name[-1]]
    target = own[-1] if own else ("**", name[-1])
    for pattern, parameters in by_name.items():
        if pattern in own:
            for key in values:
                parameters.pop(key, None)
    # Last in the file, so that no wildcard section overrides the new values.
    by_name[target] = {**by_name.pop(target, {}), **values}
    return dump_yaml(
        {
            "/" + "/".join(pattern): {_MARKER: kept}
            for pattern, parameters in by_name.items()
            if (kept := {k: _for_ros(v) for k, v in parameters.items() if v is not None})
        }
        or {"/**": {_MARKER: {"use_sim_time": False}}}  # ROS refuses a file that sets nothing
    )


def _read(path: str | Path) -> Mapping[str, Any]:
    data = read_yaml(path)
    if not isinstance(data, Mapping | None):
        raise InputError(f"{path}: not a parameter file; it must be NODE: {_MARKER}: NAME: VALUE")
    return data or {}


def _sections(data: Any, name: tuple[str, ...], path: str) -> Iterator[_Section]:
    for key, value in data.items() if isinstance(data, Mapping) else ():
        if key == _MARKER:
            if not isinstance(value, Mapping | None):
                raise InputError(
                    f"{path}: {_MARKER} of {'/'.join(name)} must hold NAME: VALUE lines"
                )
            yield name or ("**",), value or {}
        elif re.fullmatch(r"ros_*param\w*", key, re.IGNORECASE):
            raise InputError(f"{path}: {unknown_name('key', key, [_MARKER])}")
        elif isinstance(value, Mapping):
            yield from _sections(value, (*name, *filter(None, key.split("/"))), path)
        elif _MARKER in data:
            raise InputError(f"{path}: {key!r} stands beside {_MARKER}; indent it under that key")


def _full_names(sections: list[_Section], node: str) -> list[tuple[str, ...]]:
    """Return the names that the node may have: as given, or in each of the file's namespaces."""
    parts = tuple(filter(None, node.split("/")))
    if node.startswith("/"):
        return [parts]
    patterns = [name for name, _ in sections]
    exact = [name for name in patterns if name[-1] == node and not {"*", "**"} & set(name)]
    # In /robot/** and /*/fusion the namespace is implied.
    implied = [
        (*(part for part in name[:-1] if part != "**"), node)
        for name in patterns
        if name[-1] in (node, "*", "**")
    ]
    if parts in exact:
        return [parts]
    return list(dict.fromkeys(exact or [name for name in implied if name != parts])) or [parts]


def _matches(pattern: tuple[str, ...], name: tuple[str, ...]) -> bool:
    """Match as ROS does: * is one part of a name, ** is any number of parts."""
    reached = {0}
    for part in pattern:
        if part == "**":
            reached = set(range(min(reached, default=len(name) + 1), len(name) + 1))
        else:
            reached = {i + 1 for i in reached if i < len(name) and part in ("*", name[i])}
    return len(name) in reached


def _flat(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in values.items():
        name = prefix + key
        flat.update(_flat(value, f"{name}.") if isinstance(value, Mapping) else {name: value})
    return flat


def _for_ros(value: Any) -> Any:
    """ROS takes only lists whose items have one type."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        items = [_for_ros(item) for item in value]
        mixed = {type(item) for item in items} == {int, float}
        return [float(item) for item in items] if mixed else items
    return value
