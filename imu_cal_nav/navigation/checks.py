"""Words the faults that show in the engine's counts, each with its remedy."""

import math
from collections.abc import Iterator

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import multiply, quat_from_rpy, rotate, rpy_from_quat
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.navigation import layout
from imu_cal_nav.navigation.inertial.start import likely_mounting
from imu_cal_nav.navigation.memory import NOW, STATUS_UNSET, TOO_EARLY, TOO_LATE, Memory
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.status import read_status

_ENOUGH_S = 2.0
_REPEATS = 5


def acceleration_fault(memory: Memory) -> str | None:
    """Say why the accelerometers cannot be reading specific force in m/s², if so."""
    tally = memory.tally[0]
    if tally["seconds"] < _ENOUGH_S:
        return None
    mean = tally["force_integral"] / tally["seconds"]
    if 0.5 < mean / STANDARD_GRAVITY < 4:
        return None
    seen = f"the acceleration averages {mean:.3g} where gravity alone gives 9.8 m/s²"
    removed = "gravity has been removed: use the driver's raw output"
    if 0.9 < mean < 1.6:
        return (
            f"{seen}, so it is in g (set accel_unit in the bridge, or --accel-unit g), or {removed}"
        )
    if mean < STANDARD_GRAVITY:
        return f"{seen}, so {removed}"
    return f"{seen}, so it is in raw counts or another unit: calibrate it, or give its unit"


class Checks:
    """Gives each warning once, and one about a recurring event each time its count doubles."""

    def __init__(self, memory: Memory, settings: FusionSettings) -> None:
        self._memory, self._settings = memory, settings
        self._told: set[object] = set()

    @staticmethod
    def warm_up() -> None:
        """Load the kernels that checks and status call, so that the first call does not stall."""
        quat = quat_from_rpy(likely_mounting((0.0, 0.0, 1.0)))
        rotate(multiply(quat, quat), rpy_from_quat(quat))

    def new_warnings(self) -> list[str]:
        """Return what has not been said yet."""
        found = {**dict(self._imu()), **dict(self._mounting()), **dict(self._aids())}
        new = [text for key, text in found.items() if key not in self._told]
        self._told.update(found)
        return new

    def _imu(self) -> Iterator[tuple[object, str]]:
        tally = self._memory.tally[0]
        if fault := acceleration_fault(self._memory):
            yield "acceleration", fault
        if tally["spinning_seconds"] > max(0.5, 0.005 * tally["seconds"]):
            yield (
                "rate",
                "the gyro reads more than a turn a second for long spells, so it is probably in "
                "°/s: set gyro_unit in the bridge, or --gyro-unit deg/s",
            )
        if tally["same_stamps"] > 200:
            yield "stamps", "the IMU's stamps do not advance: have the bridge stamp its messages"
        if gaps := int(tally["gaps"]):
            yield (
                ("gaps", gaps.bit_length()),
                f"the IMU's stamps have {gaps} gap(s), the longest {tally['longest_gap']:.3g} s; "
                "nothing is integrated across them: check the link and the clock",
            )
        if jumps := int(tally["time_jumps"]):
            yield ("jumps", jumps.bit_length()), f"time jumped back {jumps} time(s): started afresh"

    def _mounting(self) -> Iterator[tuple[object, str]]:
        nav, stream = self._memory.navs[NOW, 0], self._memory.stream[0]
        if stream["time"] < _ENOUGH_S or acceleration_fault(self._memory):
            return
        given = self._settings.imu_rpy_deg
        if given is None and nav["hypotheses"] and abs(nav["quat_bs"][0]) < 0.99:
            angles = _angles(nav["quat_bs"])
            sure = self._settings.vehicle == "car" and bool(nav["aligned"])
            yield (
                ("mounting", sure),
                f"the IMU is not upright and facing forwards; set imu_rpy_deg: {angles}"
                + (", which its motion shows" if sure else ", with a yaw that gravity cannot show"),
            )
        elif given is not None:
            x, y, z = self._memory.ticks[(stream["ticks"] - 1) % len(self._memory.ticks)]["level"]
            roll, pitch, yaw = map(math.radians, given)
            if rotate(quat_from_rpy((roll, pitch, yaw)), (x, y, z))[2] < 0.2 * math.hypot(
                x, y, z
            ) and (nav["at_rest"] or self._settings.vehicle == "car"):
                angles = _angles(np.array(quat_from_rpy(likely_mounting((x, y, z)))))
                yield (
                    "wrong mounting",
                    f"imu_rpy_deg puts the vehicle on its side or back; gravity suggests {angles}",
                )

    def _aids(self) -> Iterator[tuple[object, str]]:
        skipped = self._memory.tally[0]["skipped"]
        if (
            skipped[STATUS_UNSET] >= _REPEATS
            and not self._memory.stream[0]["admitted"][layout.GNSS_POSITION]
        ):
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
        if resets := int(self._memory.navs[NOW, 0]["resets"]):
            yield (
                ("resets", resets.bit_length()),
                f"the estimate was reset to the fixes {resets} time(s) after they kept "
                "disagreeing with the IMU; if that recurs, run imu-cal-nav doctor",
            )
        for name, aid in read_status(self._memory, self._settings).aids.items():
            if name != "rest" and aid.rejected > max(50, aid.fused):
                yield name, f"most {name} measurements are rejected: check its axes, sign and unit"


def _angles(quat: Floats) -> str:
    w, x, y, z = quat.tolist()
    angles = [round(math.degrees(angle) / 90) * 90 for angle in rpy_from_quat((w, x, y, z))]
    return str([float(180 if angle == -180 else angle) for angle in angles])
