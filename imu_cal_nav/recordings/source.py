"""What one file holds, before the files of a run are put together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from imu_cal_nav.core.arrays import first_in_step
from imu_cal_nav.core.samples import (
    NS_PER_S,
    Floats,
    ImuSeries,
    ScalarSeries,
    Stamps,
    StaticTransform,
)
from imu_cal_nav.recordings.options import ReadOptions

TRIADS = ("gyro", "accel")
CHUNK_ROWS = 16_384
MAX_DENSE_ROWS = 400_000


@dataclass(frozen=True)
class Request:
    """One reading of files: what is wanted, and where to leave remarks."""

    options: ReadOptions
    aids: bool = True
    notes: list[str] = field(default_factory=list)
    used_columns: list[str] = field(default_factory=list)  # the --columns lists that found a table

    @property
    def column_lists(self) -> list[str]:
        """Each list of names that --columns gave."""
        return [names for names in (self.options.columns or "").split(";") if names]

    def note(self, text: str) -> None:
        """Keep a remark once, however often the file is streamed."""
        if text not in self.notes:
            self.notes.append(text)


@dataclass(frozen=True)
class ImuStream:
    """IMU samples in the file's own units. A triad that it does not hold is NaN."""

    name: str
    chunks: Callable[[], Iterator[ImuSeries]]
    triads: tuple[str, ...] = TRIADS
    count_hint: int | None = None
    factors: dict[str, Floats] = field(default_factory=dict)  # to SI by triad, if the file says
    named_second: bool = False  # among a bag's topics: another IMU, unless it is the other triad

    @classmethod
    def of(cls, name: str, imu: ImuSeries) -> "ImuStream":
        """Stream samples that are already in memory, except those that lack a value."""
        imu = imu[np.isfinite(np.hstack([imu.gyro, imu.accel])).all(axis=1)]

        def chunks() -> Iterator[ImuSeries]:
            return (imu[start : start + CHUNK_ROWS] for start in range(0, len(imu), CHUNK_ROWS))

        return cls(name, chunks, count_hint=len(imu))


@dataclass
class Source:
    """The sensors of one file or bag."""

    name: str
    imu: list[ImuStream] = field(default_factory=list)
    aids: dict[str, Any] = field(default_factory=dict)  # series, by the name of their channel
    temperature: ScalarSeries | None = None  # where it has stamps of its own
    static_transforms: tuple[StaticTransform, ...] = ()
    lacks: str = ""  # why there is no IMU, for the message if no other file has one


class Thinner:
    """Bounds the memory of an aid that comes at the IMU's rate for hours."""

    def __init__(self, label: str, request: Request) -> None:
        self._label, self._request, self._rows = label, request, 0

    def keep(self, stamp_ns: Stamps) -> Any:
        """Return which of the next rows to keep: all at first, later ten a second."""
        self._rows += len(stamp_ns)
        if self._rows <= MAX_DENSE_ROWS:
            return slice(None)
        self._request.note(
            f"{self._label}: after {MAX_DENSE_ROWS:,} readings, ten a second are used"
        )
        return first_in_step(stamp_ns, NS_PER_S // 10)
