"""Words the faults that show in the engine's counts, each with its remedy."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import quat_from_rpy, rotate, rpy_from_quat
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.navigation.aids.declaration import STATUS_UNSET, TOO_EARLY, TOO_LATE
from imu_cal_nav.navigation.aids.sources import Source
from imu_cal_nav.navigation.memory import NOW, Memory
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.status import AidStatus, Status, read_status

_ENOUGH_S = 2.0
_REPEATS = 5
_USUAL_LOAD = 0.5, 4.0  # g
_READ_IN_G = 0.9, 1.6
_SPINNING_S, _SPINNING_SHARE = 0.5, 0.005
_SAME_STAMPS = 200
_MANY_REJECTED = 50
_ON_ITS_SIDE = 0.2  # cosine of the tilt
_TILTED_DEG = 8.0  # off a right angle: more than a slope or a load explains


def acceleration_fault(memory: Memory) -> str | None:
    """Say why the accelerometers cannot be reading specific force in m/s², if so."""
    tally = memory.run[0]["imu"]
    if tally["seconds"] < _ENOUGH_S:
        return None
    mean = tally["force_integral"] / tally["seconds"]
    if _USUAL_LOAD[0] < mean / STANDARD_GRAVITY < _USUAL_LOAD[1]:
        return None
    seen = f"the acceleration averages {mean:.3g} where gravity alone gives 9.8 m/s²"
    removed = "gravity has been removed: use the driver's raw output, or set imu_acceleration"
    if _READ_IN_G[0] < mean < _READ_IN_G[1]:
        return (
            f"{seen}, so it is in g (set accel_unit in the bridge, or --accel-unit g), or {removed}"
        )
    if mean < STANDARD_GRAVITY:
        return f"{seen}, so {removed}"
    return f"{seen}, so it is in raw counts or another unit: calibrate it, or give its unit"


class Checks:
    """Gives each warning once, and one about a recurring event each time its count doubles."""

    def __init__(self, memory: Memory, sources: Sequence[Source], settings: FusionSettings) -> None:
        self._memory, self._sources, self._settings = memory, sources, settings
        self._told: set[object] = set()

    def new_warnings(self) -> list[str]:
        """Return what has not been said yet."""
        status = read_status(self._memory, self._sources, self._settings)
        found = dict((*self._imu(), *self._mounting(status), *self._inputs(), *self._aids(status)))
        new = [text for key, text in found.items() if key not in self._told]
        self._told.update(found)
        return new

    def _imu(self) -> Iterator[tuple[object, str]]:
        tally = self._memory.run[0]["imu"]
        if fault := acceleration_fault(self._memory):
            yield "acceleration", fault
        if tally["spinning_seconds"] > max(_SPINNING_S, _SPINNING_SHARE * tally["seconds"]):
            yield (
                "rate",
                "the gyro reads more than a turn a second for long spells, so it is probably in "
                "°/s: set gyro_unit in the bridge, or --gyro-unit deg/s",
            )
        if tally["same_stamps"] > _SAME_STAMPS:
            yield "stamps", "the IMU's stamps do not advance: have the bridge stamp its messages"
        if gaps := int(tally["gaps"]):
            yield (
                ("gaps", gaps.bit_length()),
                f"the IMU's stamps have {gaps} gap(s), the longest {tally['longest_gap']:.3g} s; "
                "nothing is integrated across them: check the link and the clock",
            )
        if jumps := int(tally["time_jumps"]):
            yield ("jumps", jumps.bit_length()), f"time jumped back {jumps} time(s): started afresh"
        if stalls := int(tally["stalls"]):
            yield (
                ("stalls", stalls.bit_length()),
                f"the IMU repeated or filled in its samples {stalls} time(s), the longest for "
                f"{tally['longest_stall']:.1f} s from {tally['longest_stall_start']:.1f} s on; "
                "they count as gaps: check its driver",
            )
        if tally["clipped_ticks"]:
            yield "clipped", "the IMU saturates, so some motion is missed: widen its range"

    def _mounting(self, status: Status) -> Iterator[tuple[object, str]]:
        memory, timeline = self._memory, self._memory.timeline[0]
        if timeline["clock"]["time"] < _ENOUGH_S or acceleration_fault(memory):
            return
        best, given = memory.members[NOW, 0], self._settings.imu_rpy_deg
        x, y, z = memory.ticks[(timeline["intake"]["ticks"] - 1) % len(memory.ticks)]["level"]
        if given is None:
            yield from self._unset_mounting(status)
        elif best["scene"]["at_rest"] or memory.constants[0]["vehicle"]["wheeled"]:
            roll, pitch, yaw = map(math.radians, given)
            up = rotate(quat_from_rpy((roll, pitch, yaw)), (x, y, z))[2]
            if up < _ON_ITS_SIDE * math.hypot(x, y, z):
                angles = _advice(
                    np.degrees([math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0])
                )
                yield (
                    "wrong mounting",
                    f"imu_rpy_deg puts the vehicle on its side or back; gravity suggests {angles}",
                )

    def _unset_mounting(self, status: Status) -> Iterator[tuple[object, str]]:
        moment, members = self._memory.moments[NOW], self._memory.members[NOW]
        ways = set(members["standing"]["mounting"][: moment["summary"]["count"]])
        sure = bool(moment["alignment"]["mounting_tried"] and len(ways) == 1)
        w, x, y, z = members[0]["ins"]["quat_bs"].tolist()
        angles = _advice(np.degrees(rpy_from_quat((w, x, y, z))))
        found = status.estimated.get("imu_rpy_deg")
        if found and sure and max(found.std) < _TILTED_DEG / 4 and abs(angles[1]) != 90:
            angles = _advice(np.array(found.value))
        if any(angles):
            yield (
                ("mounting", sure),
                f"the IMU is not upright and facing forwards; set imu_rpy_deg: {angles}"
                + (", which its motion shows" if sure else ", with a yaw that gravity cannot show"),
            )

    def _inputs(self) -> Iterator[tuple[object, str]]:
        tally, queue = self._memory.run[0]["queue"], self._memory.timeline[0]["queue"]
        skipped = tally["skipped"]
        if skipped[STATUS_UNSET] >= _REPEATS and not queue["admitted"][0]:
            yield (
                "status",
                "every fix has status -2 (unknown) and is skipped; if the driver never sets it, "
                "set accept_unknown_status: true",
            )
        if skipped[TOO_LATE] >= _REPEATS:
            yield (
                "late",
                f"measurements arrive more than {self._settings.max_latency:g} s after their "
                "stamps and are skipped: check their clock, or raise max_latency",
            )
        if skipped[TOO_EARLY] >= _REPEATS:
            yield "early", "measurements are stamped far ahead of the IMU: check their clock"
        for source, count, size in zip(
            self._sources, tally["wrong_sizes"], tally["wrong_size"], strict=False
        ):
            if count >= _REPEATS:
                yield ("size", source.name), source.aid.wrong_size.format(size=size)

    def _aids(self, status: Status) -> Iterator[tuple[object, str]]:
        if resets := int(self._memory.moments[NOW]["recovery"]["resets"]):
            yield (
                ("resets", resets.bit_length()),
                f"the estimate was reset to the fixes {resets} time(s) after they kept "
                "disagreeing with the IMU; if that recurs, run imu-cal-nav doctor",
            )
        for name, aid in status.aids.items():
            if aid.fault:
                yield (name, aid.faults.bit_length()), describe_fault(name, aid)
            elif aid.reason and aid.rejected > max(_MANY_REJECTED, aid.fused):
                yield name, f"most {name} measurements are rejected: check its axes, sign and unit"


def describe_fault(name: str, aid: AidStatus) -> str:
    """Name the source, the time and the likely cause."""
    assert aid.fault
    start, cause = aid.fault.start_s, aid.fault.cause
    if aid.health == "excluded":
        return f"{name} is excluded since {start:.1f} s: {cause}"
    spell = f"from {start:.1f} to {start + aid.fault.duration_s:.1f} s"
    if aid.faults > 1:
        spell = f"{aid.faults} times, for {aid.excluded_s:.0f} s in all; the longest was {spell}"
    return f"{name} was excluded {spell}: {cause}"


def _advice(rpy_deg: Floats) -> list[float]:
    """Round to right angles, unless the IMU is really tilted."""
    right = np.round(rpy_deg / 90) * 90
    angles = np.where(np.abs(rpy_deg - right) > _TILTED_DEG, np.round(rpy_deg), right)
    return [180.0 if angle == -180 else float(angle) + 0.0 for angle in angles]
