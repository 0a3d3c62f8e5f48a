"""Hands a recording's measurements to the engine in the order in which they became known."""

from dataclasses import dataclass, replace

import numpy as np

from imu_cal_nav.core.samples import (
    NS_PER_S,
    FixSeries,
    Floats,
    ImuSeries,
    Recording,
    Series,
    Stamps,
)
from imu_cal_nav.navigation import layout
from imu_cal_nav.navigation.gnss_clock import GnssClock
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

    def __init__(
        self, recording: Recording, settings: FusionSettings, first: ImuSeries, causal: bool
    ) -> None:
        self.notes: list[str] = []
        self.aids = {layout.GNSS_POSITION}
        self._laps: list[list[_Source]] = []
        enabled = enabled_aids(settings)
        for aid, series, values, std in self._series(recording, settings, first):
            if aid in enabled and len(series):
                self.aids.add(aid)
                known_ns = series.stamp_ns - _known_early_ns(aid, settings, causal)
                self._laps.append(
                    [
                        _Source(aid, known_ns[rows], rows, series.stamp_ns, values, std)
                        for rows in _timelines(known_ns)
                    ]
                )
        self.aids |= enabled & {layout.IMU_ORIENTATION}

    def _series(
        self, recording: Recording, settings: FusionSettings, first: ImuSeries
    ) -> list[tuple[int, Series, tuple[Floats, ...], Floats | None]]:
        found: list[tuple[int, Series, tuple[Floats, ...], Floats | None]] = []
        clock = GnssClock(settings)
        if (fixes := recording.fixes) is not None:
            _observe(clock, fixes, first)
            values = fixes.lat_deg, fixes.lon_deg, fixes.alt, fixes.status.astype(float)
            found.append(
                (layout.GNSS_POSITION, _mended(clock, fixes, first), values, fixes.std_enu)
            )
        if (velocity := recording.gnss_velocity) is not None:
            mended = _mended(clock, velocity, first)
            found.append(
                (layout.GNSS_VELOCITY, mended, tuple(velocity.velocity_enu.T), velocity.std_enu)
            )
        scalars = {
            layout.WHEEL_SPEED: recording.wheel_speed,
            layout.HEADING: recording.heading,
            layout.BAROMETER: recording.pressure,
        }
        for aid, series in scalars.items():
            if series is not None:
                found.append((aid, series, (series.value,), series.std[:, None]))
        if (field := recording.magnetic_field) is not None:
            found.append((layout.MAGNETOMETER, field, tuple(field.field_tesla.T), None))
        self.notes += clock.warnings
        return found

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


def _imu_time(series: Series, first: ImuSeries) -> Stamps | None:
    """Return what the IMU's clock showed as each row arrived, if the recorder kept arrivals."""
    if series.arrival_ns is None or first.arrival_ns is None:
        return None
    return series.arrival_ns + int(np.median((first.stamp_ns - first.arrival_ns)[:20]))


def _observe(clock: GnssClock, fixes: FixSeries, first: ImuSeries) -> None:
    if (imu_ns := _imu_time(fixes, first)) is not None:
        for row in np.flatnonzero(fixes.status >= 0)[:50]:
            clock.observe(int(fixes.stamp_ns[row]), int(imu_ns[row]))


def _mended(clock: GnssClock, series: Series, first: ImuSeries) -> Series:
    if (imu_ns := _imu_time(series, first)) is None:
        return series
    stamps = map(clock.mended, series.stamp_ns.tolist(), imu_ns.tolist())
    return replace(series, stamp_ns=np.fromiter(stamps, np.int64, len(series)))
