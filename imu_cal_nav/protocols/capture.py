"""A file of a device's bytes as a recording, in bounded memory."""

import math
import os
import tempfile
import weakref
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.progress import Progress
from imu_cal_nav.core.samples import (
    FixSeries,
    Floats,
    ImuSeries,
    MagneticSeries,
    Recording,
    ScalarSeries,
    Stamps,
    VelocitySeries,
)
from imu_cal_nav.core.text import wide_encoding
from imu_cal_nav.protocols.capture_time import CaptureTime, Moment
from imu_cal_nav.protocols.decoder import Decoder
from imu_cal_nav.protocols.gnss import UNKNOWN, Fix, Quality
from imu_cal_nav.protocols.readings import Reading
from imu_cal_nav.protocols.samples import Sampler
from imu_cal_nav.protocols.settings import PROTOCOLS, DeviceSettings
from imu_cal_nav.protocols.units import UNIT_SETTINGS

_BLOCK = 1 << 16  # bytes read at once, and samples in a chunk
_GIVE_UP_AFTER = 4 << 20  # bytes without one frame
_SAMPLE = np.dtype([("time", "i8"), ("gyro", "3f8"), ("accel", "3f8"), ("temperature", "f8")])


@dataclass(frozen=True)
class Capture:
    """What a capture held."""

    recording: Recording
    protocol: str
    imu_count: int
    counts: dict[str, int]
    time_scale: str  # "utc", "device" or "rate"
    advice: str = ""  # what to do if it lacks the measurements wanted


def capture_readings(path: str | Path, decoder: Decoder) -> Iterator[Reading]:
    """Yield a file's readings, or refuse it if it holds no frames."""
    with open(path, "rb") as file:
        size, start = os.fstat(file.fileno()).st_size, file.peek()
        with Progress(f"decoding {Path(path).name}", size or None) as progress:
            while data := file.read(_BLOCK):
                yield from decoder.feed(data)
                progress.advance(len(data))
                if decoder.byte_count >= _GIVE_UP_AFTER and not decoder.counts()["frames"]:
                    break
    yield from decoder.feed(b"", last=True)
    if not decoder.byte_count:
        raise InputError(f"{path}: the file is empty")
    if not decoder.counts()["frames"]:
        what = f"{decoder.name} frames" if decoder.name else f"frames of {', '.join(PROTOCOLS)}"
        hint = decoder.hint() or "check the protocol, and the baud rate at which it was captured"
        if wide_encoding(start):
            hint = "it has been saved as UTF-16 or UTF-32; save it as ASCII or UTF-8"
        raise InputError(f"{path}: no {what}; {hint}")


def device_notes(decoder: Decoder, sampler: Sampler) -> dict[str, str]:
    """Return what the user should know, by subject. On a sensor's size the protocol knows best."""
    notes = sampler.notes_by_subject() | decoder.notes()
    return {subject: note for subject, note in notes.items() if note}


def unused_units_note(settings: DeviceSettings, protocol: str | None) -> list[str]:
    """Point out unit settings that a protocol with units of its own does not use."""
    names = [name for name in UNIT_SETTINGS if name in settings.changed()]
    if protocol == "text" or not names:
        return []
    return [f"{', '.join(names)}: not used, because {protocol} has fixed units"]


def decode_capture(path: str | Path, settings: DeviceSettings) -> Capture:
    """Decode a whole file. Its samples wait in a temporary file, since later fixes date them."""
    decoder, sampler, time = Decoder(settings), Sampler(settings), CaptureTime()
    spool = _Spool(time)
    fixes: list[tuple[Moment, Fix]] = []
    headings, fields, pressures = _Rows(), _Rows(), _Rows()
    temperature, without_fix = math.nan, 0
    for reading in map(sampler.prepare, capture_readings(path, decoder)):
        if reading.temperature is not None:
            temperature = reading.temperature
        if reading.gyro:
            if reading.clock_ns is None:
                raise InputError(f"{path}: its samples carry no clock; give their rate (--rate HZ)")
            moment: Moment | None = Moment(at_ns := time.place_sample(reading), False)
            spool.add((at_ns, reading.gyro, reading.accel, temperature))
        elif reading.fix and reading.fix.quality is Quality.NONE:
            without_fix += 1
            continue
        else:
            moment = time.place_other(reading)
        if moment is None:
            continue
        if reading.fix and reading.fix.quality is not Quality.NONE:
            fixes.append((moment, reading.fix))
        if reading.heading is not None:
            headings.add(moment, reading.heading, reading.heading_std)
        if reading.magnetic_field:
            fields.add(moment, *reading.magnetic_field)
        if reading.pressure is not None:
            pressures.add(moment, reading.pressure, math.nan)
    spool.flush()
    if not spool.count and sampler.counts["discarded"] and not sampler.has_own_clock:
        raise InputError(f"{path}: no usable sample; if it has no clock, give its rate (--rate HZ)")
    notes = [*device_notes(decoder, sampler).values(), *time.finish()]
    notes += unused_units_note(settings, decoder.protocol)
    if settings.rate and sampler.has_own_clock:
        notes.append("the samples carry a clock, which is used for their times instead of the rate")
    recording = Recording(
        Path(path).name,
        spool.chunks,
        *_gnss_series(fixes, time),
        heading=_scalar_series(headings, time),
        pressure=_scalar_series(pressures, time),
        magnetic_field=MagneticSeries(*fields.arrays(time)) if fields else None,
        notes=notes,
        imu_count_hint=spool.count,
    )
    counts = {**decoder.counts(), **sampler.counts, "fixes": len(fixes), "without_fix": without_fix}
    by_rate = spool.count and not sampler.has_own_clock
    scale = "utc" if time.is_utc else "rate" if by_rate else "device"
    advice = decoder.device.advice if decoder.device else ""
    return Capture(recording, decoder.protocol or "", spool.count, counts, scale, advice)


class _Rows:
    """The readings of another sensor. They may be as many as the samples, so they are packed."""

    def __init__(self) -> None:
        self._times, self._is_utc, self._values = array("q"), array("b"), array("d")

    def __len__(self) -> int:
        return len(self._times)

    def add(self, moment: Moment, *values: float) -> None:
        self._times.append(moment.time_ns)
        self._is_utc.append(moment.is_utc)
        self._values.extend(values)

    def arrays(self, time: CaptureTime) -> tuple[Stamps, Floats]:
        stamp_ns = time.stamps_of(np.array(self._times), np.array(self._is_utc, bool))
        return stamp_ns, np.array(self._values).reshape(len(self), -1)


class _Spool:
    """Samples on the device's time axis, on disk."""

    def __init__(self, time: CaptureTime) -> None:
        self.count = 0
        self._time = time
        self._rows: list[tuple] = []
        self._has_temperature = False
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the recording)
        weakref.finalize(self, self._file.close)

    def add(self, row: tuple) -> None:
        self._rows.append(row)
        if len(self._rows) == _BLOCK // 8:
            self.flush()

    def flush(self) -> None:
        rows, self._rows = np.array(self._rows, _SAMPLE), []
        self._has_temperature |= bool(np.isfinite(rows["temperature"]).any())
        self._file.write(rows.tobytes())
        self.count += len(rows)

    def chunks(self) -> Iterator[ImuSeries]:
        for start in range(0, self.count, _BLOCK):
            self._file.seek(start * _SAMPLE.itemsize)
            rows = np.frombuffer(self._file.read(_BLOCK * _SAMPLE.itemsize), _SAMPLE)
            yield ImuSeries(
                self._time.stamps(rows["time"]),
                rows["gyro"].copy(),
                rows["accel"].copy(),
                rows["temperature"].copy() if self._has_temperature else None,
            )


def _gnss_series(
    timed: list[tuple[Moment, Fix]], time: CaptureTime
) -> tuple[FixSeries | None, VelocitySeries | None]:
    if not timed:
        return None, None
    times_ns, is_utc = np.array([moment for moment, _ in timed], np.int64).T
    stamp_ns = time.stamps_of(times_ns, is_utc.astype(bool))
    fixes = [fix for _, fix in timed]
    lat, lon, alt = np.array([(fix.lat_deg, fix.lon_deg, fix.alt) for fix in fixes]).T.copy()
    std = np.array([fix.std_enu for fix in fixes])
    status = np.array([fix.quality.status for fix in fixes], np.int8)
    velocity = VelocitySeries(
        stamp_ns,
        np.array([fix.velocity_enu or UNKNOWN for fix in fixes]),
        np.array([[fix.velocity_std] * 3 for fix in fixes]),
    )
    velocity = velocity[np.isfinite(velocity.velocity_enu[:, 0])]
    return FixSeries(stamp_ns, lat, lon, alt, std, status), velocity if len(velocity) else None


def _scalar_series(rows: _Rows, time: CaptureTime) -> ScalarSeries | None:
    if not rows:
        return None
    stamp_ns, values = rows.arrays(time)
    return ScalarSeries(stamp_ns, *values.T.copy())
