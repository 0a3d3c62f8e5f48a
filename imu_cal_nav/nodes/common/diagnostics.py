"""What a node says about its health on /diagnostics."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from imu_cal_nav.nodes.common.messages import header

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


@dataclass(frozen=True)
class Status:
    """One entry. It is published as "node: name", or under the node's name alone."""

    name: str
    level: bytes
    message: str
    values: Mapping[str, Any] = field(default_factory=dict)


def diagnostic_array(stamp_ns: int, node_name: str, statuses: Iterable[Status]) -> DiagnosticArray:
    """Return the message for one node's entries."""
    return DiagnosticArray(
        header=header(stamp_ns, ""),
        status=[
            DiagnosticStatus(
                level=status.level,
                name=f"{node_name}: {status.name}" if status.name else node_name,
                message=status.message,
                hardware_id="imu_cal_nav",
                values=[KeyValue(key=key, value=_text(v)) for key, v in status.values.items()],
            )
            for status in statuses
        ],
    )


def _text(value: Any) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return " ".join(_text(item) for item in value)
    return f"{value:.6g}" if isinstance(value, float) else str(value)
