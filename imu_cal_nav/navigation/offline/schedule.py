"""Hands a recording's measurements to the engine in the order in which they became known."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.samples import (
    NS_PER_S,
    Floats,
    ImuSeries,
    Recording,
    Stamps,
)
from imu_cal_nav.navigation import layout
from imu_cal_nav.navigation.layout import Record
from imu_cal_nav.navigation.model import enabled_aids
from imu_cal_nav.navigation.settings import FusionSettings

_JUMP_NS = 3 * NS_PER_S


@dataclass(frozen=True)
class _Source:
    aid: int
    known_ns: Stamps  # sorted
    rows: Stamps  # of the series, in that order
    stamp_ns: Stamps
    values: tuple[Floats, ...]
    std: Floats | None


class Schedule:
    """A recording whose time jumps back, as a looped bag's does, has one lap per timeline."""

    def __init__(self, recording: Recording, settings: FusionSettings, causal: bool) -> None:
        enabled = enabled_aids(settings)
        self.aids = enabled & {layout.GNSS_POSITION, layout.IMU_ORIENTATION}
        self._laps: list[list[_Source]] = []
        for aid, stamp_ns, values, std in _columns(recording):
            if aid in enabled and len(stamp_ns):
                self.aids.add(aid)
                known_ns = stamp_ns - _known_early_ns(aid, settings, causal)
                laps = _timelines(known_ns)
                self._laps.append(
                    [_Source(aid, known_ns[rows], rows, stamp_ns, values, std) for rows in laps]
                )

    def due(self, lap: int, after_ns: int, until_ns: int, imu: ImuSeries) -> Record:
        """Return what became known in a span, the orientations of these samples included."""
        parts = [np.zeros(0, layout.MEASUREMENT)]
        sources = [laps[min(lap, len(laps) - 1)] for laps in self._laps]
        if layout.IMU_ORIENTATION in self.aids and imu.quat_wxyz is not None:
            rows = np.argsort(imu.stamp_ns, kind="stable")
            quat = tuple(imu.quat_wxyz.T)
            sources.append(
                _Source(layout.IMU_ORIENTATION, imu.stamp_ns[rows], rows, imu.stamp_ns, quat, None)
            )
        for source in sources:
            span = slice(*np.searchsorted(source.known_ns, [after_ns, until_ns], side="right"))
            rows = source.rows[span]
            part = np.zeros(len(rows), layout.MEASUREMENT)
            part["aid"], part["known_ns"] = source.aid, source.known_ns[span]
            part["stamp_ns"] = source.stamp_ns[rows]
            for column, values in enumerate(source.values):
                part["value"][:, column] = values[rows]
            part["std"] = np.nan if source.std is None else source.std[rows]
            part["innovation"] = part["innovation_std"] = np.nan
            parts.append(part)
        joined = np.concatenate(parts, dtype=layout.MEASUREMENT)
        return joined[np.argsort(joined["known_ns"], kind="stable")]


def _columns(r: Recording) -> Iterator[tuple[int, Stamps, tuple[Floats, ...], Floats | None]]:
    if (fixes := r.fixes) is not None:
        values = fixes.lat_deg, fixes.lon_deg, fixes.alt, fixes.status.astype(float)
        yield layout.GNSS_POSITION, fixes.stamp_ns, values, fixes.std_enu
    if (velocity := r.gnss_velocity) is not None:
        yield (
            layout.GNSS_VELOCITY,
            velocity.stamp_ns,
            tuple(velocity.velocity_enu.T),
            velocity.std_enu,
        )
    scalars = r.wheel_speed, r.heading, r.pressure
    for aid, series in zip(
        (layout.WHEEL_SPEED, layout.HEADING, layout.BAROMETER), scalars, strict=True
    ):
        if series is not None:
            yield aid, series.stamp_ns, (series.value,), series.std[:, None]
    if (field := r.magnetic_field) is not None:
        yield layout.MAGNETOMETER, field.stamp_ns, tuple(field.field_tesla.T), None


def _known_early_ns(aid: int, settings: FusionSettings, causal: bool) -> int:
    """Return how long before its stamp a measurement may be used.

    A late stamp is when the receiver delivered, so a forward filter waits for it. A delay too long
    to wait for is an offset between clocks.
    """
    if aid not in (layout.GNSS_POSITION, layout.GNSS_VELOCITY):
        return 0
    delay = settings.gnss_delay + (aid == layout.GNSS_VELOCITY) * settings.gnss_velocity_delay
    waits = causal and 0 < delay <= settings.max_latency
    return 0 if waits else round(delay * NS_PER_S)


def _timelines(stamp_ns: Stamps) -> list[Stamps]:
    """Split rows where time jumps back for good, and sort each part. Stray stamps split nothing."""
    starts = []
    for row in np.flatnonzero(np.diff(stamp_ns) < -_JUMP_NS) + 1:
        before, after = stamp_ns[max(row - 5, 0) : row], stamp_ns[row : row + 5]
        if len(after) == 5 and after.max() < before.min() and after[-1] > after[0]:
            starts.append(row)
    parts = np.split(np.arange(len(stamp_ns)), starts)
    return [rows[np.argsort(stamp_ns[rows], kind="stable")] for rows in parts]
