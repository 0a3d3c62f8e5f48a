"""What the engine says about itself: can it be trusted, and if not, why."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.navigation.aids.declaration import PLACE, SKIP_REASONS, Aid, Estimated, Found
from imu_cal_nav.navigation.aids.sources import Source
from imu_cal_nav.navigation.estimate import MODES, WAITING
from imu_cal_nav.navigation.integrity import health
from imu_cal_nav.navigation.memory import NOW, Memory
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.settings import FusionSettings

_CAUSES = {
    health.JUMPED: "it jumped away from the other sensors",
    health.DRIFTED: "it drifted away from the other sensors",
    health.FROZEN: "it repeats an old value or course",
    health.MISLED: "it led the estimate away from the fixes",
}
_SUSPECT_REJECTIONS = 2  # in a row: one is an outlier


@dataclass(frozen=True)
class Fault:
    """A spell in which a source was excluded. Times are seconds since the first IMU sample."""

    start_s: float
    duration_s: float
    cause: str


@dataclass(frozen=True)
class AidStatus:
    """The record that every aid keeps. Innovations are measured less predicted, in SI."""

    fused: int
    rejected: int
    innovation: tuple[float, ...]
    innovation_std: tuple[float, ...]
    test_ratio: float  # above 1 is rejected
    seconds_since_fused: float
    reason: str  # why the last one was rejected; empty if it was not
    health: str = "healthy"  # or "suspect", or "excluded"
    faults: int = 0
    excluded_s: float = 0.0
    fault: Fault | None = None  # the present one, or else the longest


@dataclass(frozen=True)
class Status:
    """A moment's view of the engine. An estimated setting has that setting's name and unit."""

    mode: str  # "waiting" for the first fix, then one of estimate.MODES
    resets: int
    seconds_since_fix: float
    skipped: dict[str, int]  # by reason
    aids: dict[str, AidStatus]
    estimated: dict[str, Estimated]


def read_status(memory: Memory, sources: Sequence[Source], settings: FusionSettings) -> Status:
    """Describe the likeliest hypothesis."""
    moment, run, best = memory.moments[NOW], memory.run[0], memory.members[NOW, 0]
    resets = int(moment["recovery"]["resets"] + run["earlier_resets"])
    counts = zip(SKIP_REASONS, run["queue"]["skipped"], strict=True)
    skipped = {why: int(count) for why, count in counts if count}
    if not moment["summary"]["count"]:
        return Status("waiting", resets, math.inf, skipped, {}, {})
    now, since_fix = float(memory.timeline[0]["clock"]["time"]), math.inf
    std = np.sqrt(np.maximum(np.diag(memory.covs[NOW, 0]), 0.0))
    aids: dict[str, AidStatus] = {}
    estimated: dict[str, Estimated] = {}
    for source, record in zip(sources, best["sources"], strict=False):
        if record["status"]["fused"] or record["status"]["rejected"]:
            aid = aids[source.name] = _aid_status(source.aid, record, now)
            own = best["own"][source.aid.name][source.instance]
            found = Found(settings, own, best["ins"], memory.constants[0]["layout"], std)
            estimated |= {k + source.suffix: v for k, v in source.aid.estimates(found).items()}
            if source.aid.observes == PLACE:
                since_fix = min(since_fix, aid.seconds_since_fused)
    mode = "waiting" if moment["output"]["mode"] == WAITING else MODES[moment["output"]["mode"]]
    return Status(mode, resets, since_fix, skipped, aids, estimated)


def _aid_status(aid: Aid, record: Record, now: float) -> AidStatus:
    status, state = record["status"], record["health"]
    used = ~np.isnan(status["innovation"])
    innovation, std = status["innovation"][used], status["innovation_std"][used]
    doubted = math.isfinite(aid.patience_s)
    reason = ""
    if status["streak"] and (doubted or not aid.assumption):
        worst = np.argmax(np.abs(innovation) / std)
        reason = (
            f"{abs(innovation[worst]):.3g} from the prediction, "
            f"{abs(innovation[worst]) / std[worst]:.1f} σ; {status['streak']} in a row"
        )
    excluded = bool(state["excluded"] and state["fault"]["duration"] >= health.REPORTED_S)
    suspect = doubted and status["streak"] >= _SUSPECT_REJECTIONS
    faults, fault = int(state["faults"]) + excluded, state["fault" if excluded else "longest_fault"]
    return AidStatus(
        int(status["fused"]),
        int(status["rejected"]),
        tuple(innovation.tolist()),
        tuple(std.tolist()),
        float(status["test_ratio"]),
        now - float(status["last_fused"]),
        reason,
        "excluded" if excluded else "suspect" if suspect else "healthy",
        faults,
        float(state["faulty_s"] + excluded * fault["duration"]),
        _fault(aid, fault) if faults else None,
    )


def _fault(aid: Aid, fault: Record) -> Fault:
    cause = fault["largest"] > 0 and aid.explain(fault["value"], fault["innovation"])
    return Fault(float(fault["start"]), float(fault["duration"]), cause or _CAUSES[fault["cause"]])
