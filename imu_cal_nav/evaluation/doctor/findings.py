"""What the checks report."""

from dataclasses import dataclass, field
from typing import Any, Literal

from imu_cal_nav.core.samples import NS_PER_S

Level = Literal["ok", "note", "problem"]
_UNITS = (("years", 365.25 * 86_400), ("days", 86_400), ("h", 3600))


@dataclass(frozen=True)
class Finding:
    """A problem spoils fusion until it is mended. A note is something that fusion copes with."""

    check: str
    level: Level
    message: str


@dataclass
class Report:
    """The findings, the figures behind them, and the settings that mend the problems, by node."""

    findings: list[Finding] = field(default_factory=list)
    measured: dict[str, Any] = field(default_factory=dict)
    bridge: dict[str, Any] = field(default_factory=dict)
    fusion: dict[str, Any] = field(default_factory=dict)

    def ok(self, check: str, message: str) -> None:
        """Record that a check passed."""
        self.findings.append(Finding(check, "ok", message))

    def note(self, check: str, message: str) -> None:
        """Record something that needs no action, or that could not be checked."""
        self.findings.append(Finding(check, "note", message))

    def problem(self, check: str, message: str) -> None:
        """Record a fault, with its remedy in the message."""
        self.findings.append(Finding(check, "problem", message))

    def problems(self) -> list[Finding]:
        """Return the findings that need action."""
        return [finding for finding in self.findings if finding.level == "problem"]

    def parameters(self) -> dict[str, dict[str, Any]]:
        """Return the settings of each node that needs any."""
        by_node = {"bridge": self.bridge, "fusion": self.fusion}
        return {node: values for node, values in by_node.items() if values}


def duration(nanoseconds: float) -> str:
    """Word a length of time, from milliseconds to years."""
    seconds = nanoseconds / NS_PER_S
    for unit, length in _UNITS:
        if abs(seconds) >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.3f} s" if abs(seconds) < 10 else f"{seconds:.1f} s"
