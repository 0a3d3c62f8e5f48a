"""What the engine says about itself: can it be trusted, and if not, why."""

import math
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import multiply, quat_from_rpy, rpy_from_quat
from imu_cal_nav.navigation import layout
from imu_cal_nav.navigation.estimate import MODES
from imu_cal_nav.navigation.layout import Record
from imu_cal_nav.navigation.memory import NOW, SKIP_REASONS, Memory
from imu_cal_nav.navigation.settings import FusionSettings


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


@dataclass(frozen=True)
class Estimated:
    """Something that the filter estimates on the way."""

    value: tuple[float, ...]
    std: tuple[float, ...]


@dataclass(frozen=True)
class Status:
    """A moment's view of the engine. An estimated setting has that setting's name and unit."""

    mode: str  # "waiting" for the first fix, then one of estimate.MODES
    resets: int
    seconds_since_fix: float
    skipped: dict[str, int]  # by reason
    aids: dict[str, AidStatus]
    estimated: dict[str, Estimated]


def read_status(memory: Memory, settings: FusionSettings) -> Status:
    """Describe the likeliest hypothesis."""
    nav, tally = memory.navs[NOW, 0], memory.tally[0]
    resets = int(nav["resets"] + tally["earlier_resets"])
    skipped = {why: int(n) for why, n in zip(SKIP_REASONS, tally["skipped"], strict=True) if n}
    if not nav["hypotheses"]:
        return Status("waiting", resets, math.inf, skipped, {}, {})
    now = float(memory.stream[0]["time"])
    aids = {
        name: _aid_status(record, now)
        for name, record in zip(layout.AID_NAMES, nav["aids"], strict=True)
        if record["fused"] or record["rejected"]
    }
    since_fix = now - float(nav["aids"][layout.GNSS_POSITION]["last_fused"])
    estimated = _estimated(memory, settings, aids)
    return Status(MODES[nav["mode"]], resets, since_fix, skipped, aids, estimated)


def _aid_status(record: Record, now: float) -> AidStatus:
    used = ~np.isnan(record["innovation"])
    innovation, std = record["innovation"][used], record["innovation_std"][used]
    reason = ""
    if record["streak"]:
        worst = np.argmax(np.abs(innovation) / std)
        reason = (
            f"{abs(innovation[worst]):.3g} from the prediction, "
            f"{abs(innovation[worst]) / std[worst]:.1f} σ; {record['streak']} in a row"
        )
    return AidStatus(
        int(record["fused"]),
        int(record["rejected"]),
        tuple(innovation.tolist()),
        tuple(std.tolist()),
        float(record["test_ratio"]),
        now - float(record["last_fused"]),
        reason,
    )


def _estimated(
    memory: Memory, settings: FusionSettings, aids: dict[str, AidStatus]
) -> dict[str, Estimated]:
    model, nav = memory.model[0], memory.navs[NOW, 0]
    stds = np.sqrt(np.maximum(np.diag(memory.covs[NOW, 0]), 0.0))
    found = {}

    def report(name: str, block: str, rows: range, base: object = 0.0, unit: float = 1.0) -> None:
        if model[f"at_{block}"] != layout.ABSENT:
            states = model[f"at_{block}"] + np.array(rows)
            value = np.add(nav["state"][states] * unit, np.array(base))
            found[name] = Estimated(tuple(value.tolist()), tuple((stds[states] * unit).tolist()))

    report("gnss_delay", "delay", range(1), settings.gnss_delay)
    report("antenna_position", "lever_arm", range(3), settings.antenna_position or 0.0)
    if "gnss_velocity" in aids:
        report("gnss_velocity_delay", "delay", range(1, 2), settings.gnss_velocity_delay)
    if "rotor_drag" in aids or "fixed_wing" in aids:
        report("wind", "wind", range(2))
    if "wheel_speed" in aids:
        report("wheel_scale", "wheel_scale", range(1), 1.0)
    if "magnetometer" in aids or "imu_orientation" in aids:
        report("declination_deg", "declination", range(1), unit=math.degrees(1))
    if "no_sideslip" in aids:
        found["imu_rpy_deg"] = _mounting(nav, int(model["at_travel_axis"]), stds)
    return found


def _mounting(nav: Record, at: int, stds: Floats) -> Estimated:
    """Return the mounting that would put the direction of travel on base_link's x axis."""
    left, up = nav["state"][at : at + 2]
    onto_x = multiply(
        quat_from_rpy((0.0, math.atan2(up, math.hypot(1, left)), 0.0)),
        quat_from_rpy((0.0, 0.0, -math.atan(left))),
    )
    w, x, y, z = nav["quat_bs"].tolist()
    rpy = rpy_from_quat(multiply(onto_x, (w, x, y, z)))
    std = np.degrees([0.0, stds[at + 1], stds[at]])
    return Estimated(tuple(map(math.degrees, rpy)), tuple(std.tolist()))
