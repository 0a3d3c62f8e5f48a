"""A node's `Settings` as ROS parameters."""

from collections.abc import Collection, Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from imu_cal_nav.core.settings import SettingsT, Spec


def declare_settings(
    node: Node, kind: type[SettingsT], changeable: Collection[str], defaults: Mapping[str, Any]
) -> SettingsT:
    """Declare every setting and return the values given.

    Typing is dynamic so that the settings do the checking: they take 1 for 1.0, and their
    messages name the remedy.
    """
    if "use_sim_time" in defaults.keys() - given_parameters(node):
        simulated = Spec(bool, False, "").checked("use_sim_time", defaults["use_sim_time"])
        node.set_parameters([Parameter("use_sim_time", value=simulated)])
    values = {}
    for name, spec in kind.specs().items():
        descriptor = ParameterDescriptor(
            description=_description(spec), dynamic_typing=True, read_only=name not in changeable
        )
        default = spec.checked(name, defaults.get(name, spec.default))
        if isinstance(default, tuple):
            default = list(default)
        value = node.declare_parameter(name, default, descriptor).value
        if value is not None:
            values[name] = value
    return kind(**values)


def given_parameters(node: Node) -> dict[str, Any]:
    """Return all that the command line and parameter files hold for a node, declared or not."""
    return dict(node._parameter_overrides)  # rclpy has no public way to list them


def _description(spec: Spec) -> str:
    choices = f" One of {', '.join(spec.choices)}." if spec.choices else ""
    return spec.description + (f" [{spec.unit}]" if spec.unit else "") + choices
