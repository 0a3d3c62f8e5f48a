"""What a filter has learnt of the vehicle, by name, so that another filter can begin with it."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imu_cal_nav.navigation.aids.sources import Source
from imu_cal_nav.navigation.inertial import states
from imu_cal_nav.navigation.live.overrides import Pose
from imu_cal_nav.navigation.memory import NOW, Memory
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.profile.model import Profile

_CORE = {
    "gyro_bias": states.GYRO_BIAS,
    "accel_bias": states.ACCEL_BIAS,
    "gyro_scale": states.GYRO_SCALE,
    "accel_scale": states.ACCEL_SCALE,
}
OF_THE_IMU = (*_CORE, "gyro_coupling", "accel_coupling")
# The states of these aids belong to the vehicle. Those of the others belong to a day or a place.
_LASTING_AIDS = ("wheel_speed", "wheel_yaw_rate", "wheel_side_speed", "odometry", "no_sideslip")
_LASTING_BLOCKS = (*OF_THE_IMU, "lever_arm", "delay", "pivot")


class Block(NamedTuple):
    """Some states. They hold only under the same `basis`: the settings that they correct."""

    value: tuple[float, ...]
    std: tuple[float, ...]
    basis: str


@dataclass(frozen=True)
class Learnt:
    """All that outlives a filter."""

    blocks: Mapping[str, Block]
    mounting_wxyz: tuple[float, ...] | None = None  # if motion has shown it
    pose: Pose | None = None


class Blocks:
    """The lasting states of one filter."""

    def __init__(
        self,
        memory: Memory,
        sources: Sequence[Source],
        settings: FusionSettings,
        profile: Profile | None,
    ) -> None:
        self._memory, self._first_variance = memory, np.diag(memory.start_cov).copy()
        starts = dict(_starts(memory, sources))
        ends = sorted({*starts.values(), *memory.plans["at_slow_error"], len(memory.start_cov)})
        self._places: dict[str, tuple[list[int], str]] = {}
        for name, start in starts.items():
            if name in _LASTING_BLOCKS or name.partition(".")[0] in _lasting_sources(sources):
                end = next(end for end in ends if end > start)
                rows = [row for row in range(start, end) if self._first_variance[row] > 0]
                in_body = memory.constants[0]["layout"]["in_body"][start]
                self._places[name] = rows, _basis(name, in_body, settings, profile)

    def read(self) -> dict[str, Block]:
        """Return those of the likeliest hypothesis."""
        ins, variance = self._memory.members[NOW, 0]["ins"], np.diag(self._memory.covs[NOW, 0])
        state, std = ins["state"], np.sqrt(np.maximum(variance, 0.0))
        return {
            name: Block(tuple(state[rows].tolist()), tuple(std[rows].tolist()), basis)
            for name, (rows, basis) in self._places.items()
        }

    def start_from(self, blocks: Mapping[str, Block], doubt: float) -> None:
        """Begin with those that fit, each with that share of its first variance added."""
        memory = self._memory
        for name, block in blocks.items():
            rows, basis = self._places.get(name, ([], ""))
            if basis == block.basis and len(rows) == len(block.value):
                first = self._first_variance[rows]
                memory.constants[0]["blank"]["ins"]["state"][rows] = block.value
                variance = np.square(block.std) + doubt * first
                memory.start_cov[rows, rows] = np.minimum(variance, first)

    def start_afresh(self) -> None:
        """Undo `start_from`."""
        constants = self._memory.constants[0]
        constants["blank"]["ins"]["state"] = constants["layout"]["initial_state"]
        np.fill_diagonal(self._memory.start_cov, self._first_variance)


def _lasting_sources(sources: Sequence[Source]) -> list[str]:
    return [source.name for source in sources if source.aid.name in _LASTING_AIDS]


def _starts(memory: Memory, sources: Sequence[Source]) -> Iterator[tuple[str, int]]:
    """Yield the first state of every block. Records name those in fields that begin with at_."""
    constants = memory.constants[0]
    records = {f"{s.name}.": constants["blank"]["own"][s.aid.name][s.instance] for s in sources}
    yield from _CORE.items()
    for prefix, record in ({"": constants["layout"]} | records).items():
        for field in record.dtype.names:
            if field.startswith("at_") and 0 < record[field] < len(memory.start_cov):
                yield prefix + field.removeprefix("at_"), int(record[field])


def _basis(name: str, in_body: bool, settings: FusionSettings, profile: Profile | None) -> str:
    corrected: object = settings.vehicle
    if name in OF_THE_IMU:
        triads = profile.calibration.triads() if profile and profile.calibration else {}
        corrected = [
            (key, item.matrix.tolist(), item.bias.tolist()) for key, item in triads.items()
        ]
    elif name == "delay":
        corrected = settings.gnss_delay, settings.gnss_velocity_delay
    elif in_body:
        corrected = settings.imu_rpy_deg, settings.imu_position, settings.antenna_position
    return hashlib.sha256(repr(corrected).encode()).hexdigest()[:8]
