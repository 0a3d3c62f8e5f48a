"""Hands a recording's measurements to the engine in the order in which they became known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Floats, ImuSeries, Recording, Stamps
from imu_cal_nav.navigation.aids.catalogue import TOPICS
from imu_cal_nav.navigation.aids.declaration import MEASUREMENT
from imu_cal_nav.navigation.aids.sources import Source, enabled_sources
from imu_cal_nav.navigation.model import Model
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.settings import FusionSettings

_JUMP_NS = 3 * NS_PER_S
_JUMP_ROWS = 5  # that must stay on the new timeline
_WITH_THE_IMU = "imu_orientation"  # it comes in the IMU's own rows


@dataclass(frozen=True)
class _Readings:
    source: int
    known_ns: Stamps  # sorted
    rows: Stamps  # of the series, in that order
    stamp_ns: Stamps
    values: Floats
    std: Floats


def with_devices_of(recording: Recording, settings: FusionSettings) -> FusionSettings:
    """Add to `extra_sources` the further devices that a recording holds."""
    extra = list(settings.extra_sources)
    for topic, channels in TOPICS.items():
        held = max(len(recording.further(channel.name)) for channel in channels)
        extra += [topic.option] * (held - extra.count(topic.option))
    return replace(settings, extra_sources=tuple(extra))


def sources_of(recording: Recording, settings: FusionSettings) -> list[Source]:
    """Return the sources that the settings allow and that the recording can feed."""
    return [
        source
        for index, source in enumerate(enabled_sources(settings))
        if index == 0
        or source.aid.assumption
        or source.name == _WITH_THE_IMU
        or recording.series(source.input)
    ]


class Schedule:
    """A recording whose time jumps back, as a looped bag's does, has one lap per timeline."""

    def __init__(self, recording: Recording, model: Model, longest_wait_s: float) -> None:
        """A late stamp is when the receiver delivered, so a forward filter waits for it.

        A delay too long to wait for is an offset between clocks.
        """
        self._laps: list[list[_Readings]] = []
        self._orientation = _index_of(_WITH_THE_IMU, model.sources)
        for index, source in enumerate(model.sources):
            if source.aid.channel and (series := recording.series(source.input)):
                delay_ns = int(model.plans[index]["delay_ns"])
                waits = 0 < delay_ns <= longest_wait_s * NS_PER_S
                known_ns = series.stamp_ns - (0 if waits else delay_ns)
                columns = series.stamp_ns, *series.readings()
                laps = _timelines(known_ns)
                self._laps.append([_Readings(index, known_ns[lap], lap, *columns) for lap in laps])

    def due(self, lap: int, after_ns: int, until_ns: int, imu: ImuSeries) -> Record:
        """Return what became known in a span, the orientations of these samples included."""
        readings = [laps[min(lap, len(laps) - 1)] for laps in self._laps]
        if self._orientation is not None and imu.quat_wxyz is not None:
            rows, std = np.argsort(imu.stamp_ns, kind="stable"), np.full((len(imu), 1), np.nan)
            columns = imu.stamp_ns, imu.quat_wxyz, std
            readings.append(_Readings(self._orientation, imu.stamp_ns[rows], rows, *columns))
        spans = [
            slice(*np.searchsorted(r.known_ns, [after_ns, until_ns], "right")) for r in readings
        ]
        known_ns = np.concatenate(
            [np.zeros(0, np.int64), *(r.known_ns[s] for r, s in zip(readings, spans, strict=True))]
        )
        due, first = np.zeros(len(known_ns), MEASUREMENT), 0
        places = np.argsort(np.argsort(known_ns, kind="stable"))
        due["known_ns"][places] = known_ns
        due["std"] = due["innovation"] = due["innovation_std"] = np.nan
        for item, span in zip(readings, spans, strict=True):
            rows = item.rows[span]
            at, first = places[first : first + len(rows)], first + len(rows)
            due["source"][at], due["stamp_ns"][at] = item.source, item.stamp_ns[rows]
            due["value"][at, : item.values.shape[1]] = item.values[rows]
            due["std"][at, : item.std.shape[1] if item.std.shape[1] > 1 else None] = item.std[rows]
        return due


def _index_of(name: str, sources: Sequence[Source]) -> int | None:
    return next((index for index, source in enumerate(sources) if source.name == name), None)


def _timelines(stamp_ns: Stamps) -> list[Stamps]:
    """Split rows where time jumps back for good, and sort each part. Stray stamps split nothing."""
    starts = []
    for row in np.flatnonzero(np.diff(stamp_ns) < -_JUMP_NS) + 1:
        before, after = stamp_ns[max(row - _JUMP_ROWS, 0) : row], stamp_ns[row : row + _JUMP_ROWS]
        if len(after) == _JUMP_ROWS and after.max() < before.min() and after[-1] > after[0]:
            starts.append(row)
    parts = np.split(np.arange(len(stamp_ns)), starts)
    return [rows[np.argsort(stamp_ns[rows], kind="stable")] for rows in parts]
