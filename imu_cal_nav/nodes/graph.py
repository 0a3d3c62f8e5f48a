"""The nodes of the package and how they are put together. Nothing here needs ROS."""

import importlib
from typing import Any, Literal, NamedTuple

# In the order in which samples flow. Each is a module here, with its settings in NAME_settings.
NODES = ("bridge", "correction", "bias_estimator", "allan_recorder", "fusion")


class Interface(NamedTuple):
    """A topic or service of a node, for the reference page."""

    role: Literal["in", "out", "service"]
    name: str
    type: str  # "sensor_msgs/Imu"; alternatives are joined by " or "
    description: str


def node_type(kind: str) -> Any:
    """Import a node's class: bias_estimator.BiasEstimatorNode for "bias_estimator"."""
    module = importlib.import_module(f"imu_cal_nav.nodes.{kind}")
    return getattr(module, f"{kind.title().replace('_', '')}Node")
