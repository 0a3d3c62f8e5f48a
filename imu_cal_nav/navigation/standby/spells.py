"""Merges the recorded samples of two IMUs into the spells in which each feeds the filter."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, ImuSeries
from imu_cal_nav.navigation.standby.comparison import Sample
from imu_cal_nav.navigation.standby.pair import ImuPair
from imu_cal_nav.navigation.standby.selector import FIRST, ORDINALS, SECOND, Switch

_MOST_ROWS = 8192
_NOTED_SWITCHES = 6
_TEMPERATURE, _QUAT = 6, slice(7, 11)


@dataclass(frozen=True, eq=False)
class Spell(ImuSeries):
    """Samples of one IMU. One that begins with a switch has a single row, so is never split."""

    imu_index: int = FIRST
    switch: Switch | None = None


def spells(
    pair: ImuPair,
    imus: tuple[Iterable[ImuSeries], Iterable[ImuSeries]],
    by_arrival: bool,
    notes: list[str],
) -> Iterator[Spell]:
    """Take calibrated samples, each in its IMU's own axes. Each switch leaves a note."""
    turned = (
        replace(chunk, gyro=pair.turned(chunk.gyro), accel=pair.turned(chunk.accel), quat_wxyz=None)
        for chunk in imus[SECOND]
    )
    streams = _rows(imus[FIRST], FIRST, by_arrival), _rows(turned, SECOND, by_arrival)
    held: list[Sample] = []
    active, switch, origin_ns, times = FIRST, None, None, []
    for _, index, stamp_ns, values in heapq.merge(*streams, key=itemgetter(0)):
        origin_ns = stamp_ns if origin_ns is None else origin_ns
        for item in pair.selector.add(index, stamp_ns, values):
            if isinstance(item, Switch):
                if held:
                    yield _spell(held, active, None)
                held, active, switch = [], item.to, item
                times.append(f"the {ORDINALS[active]} at {(stamp_ns - origin_ns) / NS_PER_S:.1f} s")
                continue
            held.append(item)
            if switch or len(held) == _MOST_ROWS:
                yield _spell(held, active, switch)
                held, switch = [], None
    if held:
        yield _spell(held, active, None)
    if times:
        shown = ", ".join(times[:_NOTED_SWITCHES]) + ", …" * (len(times) > _NOTED_SWITCHES)
        notes.append(f"one IMU took over from the other {len(times)} time(s): {shown}")
    if obstacle := pair.selector.obstacle:
        notes.append(f"the {ORDINALS[1 - active]} IMU cannot take over, as {obstacle}")


def _rows(
    chunks: Iterable[ImuSeries], index: int, by_arrival: bool
) -> Iterator[tuple[int, int, int, list[float]]]:
    for chunk in chunks:
        values = np.full((len(chunk), _QUAT.stop), np.nan)
        values[:, :3], values[:, 3:6] = chunk.gyro, chunk.accel
        if chunk.temperature is not None:
            values[:, _TEMPERATURE] = chunk.temperature
        if chunk.quat_wxyz is not None:
            values[:, _QUAT] = chunk.quat_wxyz
        order = chunk.arrival_ns if by_arrival and chunk.arrival_ns is not None else chunk.stamp_ns
        columns = order.tolist(), [index] * len(chunk), chunk.stamp_ns.tolist(), values.tolist()
        yield from zip(*columns, strict=True)


def _spell(samples: list[Sample], index: int, switch: Switch | None) -> Spell:
    stamps, values = map(np.array, zip(*samples, strict=True))
    quat = None if np.isnan(values[:, _QUAT]).all() else values[:, _QUAT]
    gyro, accel, temperature = values[:, :3], values[:, 3:6], values[:, _TEMPERATURE]
    return Spell(stamps, gyro, accel, temperature, quat, index, switch)
