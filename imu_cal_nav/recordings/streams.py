"""Operations on streams of IMU chunks that keep memory bounded."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from imu_cal_nav.core.arrays import interpolated
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S, ImuSeries, ScalarSeries, concatenate
from imu_cal_nav.recordings import units
from imu_cal_nav.recordings.source import TRIADS, ImuStream, Request

OVERLAP_NS = NS_PER_S // 10  # parts of one stream may share this much
# Between samples this many usual steps apart, an interpolated value would be invented.
_GAP_STEPS = 10
_NO_GYRO_READS = 40.0  # rad/s; the widest usual range is 2000 °/s, or 35 rad/s


def in_si(stream: ImuStream, request: Request) -> ImuStream:
    """Apply the units that the user or else the file gave, and remark on suspicious sizes."""
    factors = dict(stream.factors)
    for triad in stream.triads:
        if unit := request.options.unit(triad):
            given = np.full(3, units.factor(triad, unit))
            if not np.allclose(np.abs(factors.get(triad, given)), given):
                request.note(f"{stream.name}: --{triad}-unit {unit} overrules the file's own unit")
            factors[triad] = given

    def converted(chunks: Iterator[ImuSeries]) -> Iterator[ImuSeries]:
        gravity = None
        for chunk in chunks:
            gyro, accel = (np.array(getattr(chunk, triad), order="C") for triad in TRIADS)
            for triad, factor in factors.items():
                (gyro if triad == "gyro" else accel)[:] *= factor
            if gravity is None:
                gravity = float(np.median(np.hypot.reduce(accel[:2000], axis=1)))
            if "accel" not in factors and 0.8 < gravity < 1.2:
                request.note(
                    f"{stream.name}: the acceleration is about {gravity:.2f}, not 9.8 m/s²; "
                    "if it is in g, give --accel-unit g"
                )
            elif gravity < 0.3:
                request.note(
                    f"{stream.name}: the acceleration is about {gravity:.2f}, so gravity seems to "
                    "have been removed; record the accelerometer's own output"
                )
            # Large numbers on both triads are raw counts, which calibration takes as they are.
            if "gyro" not in factors and gravity < 20 and np.abs(gyro).max() > _NO_GYRO_READS:
                request.note(
                    f"{stream.name}: the gyro reads over {_NO_GYRO_READS:g} rad/s; "
                    "if it is in degrees, give --gyro-unit deg/s; counts need a --profile"
                )
            yield replace(chunk, gyro=gyro, accel=accel)

    return replace(stream, chunks=lambda: converted(stream.chunks()), factors={})


def paired(gyro: ImuStream, accel: ImuStream, request: Request) -> ImuStream:
    """Join two triads at the gyro's stamps, over the time that both cover."""
    name = gyro.name if gyro.name == accel.name else f"{gyro.name} and {accel.name}"

    def chunks(rates: Iterator[ImuSeries], forces: Iterator[ImuSeries]) -> Iterator[ImuSeries]:
        held = next(forces, None)
        kept = dropped = 0
        for chunk in rates if held is not None else ():
            assert held is not None
            while held.stamp_ns[-1] < chunk.stamp_ns.max() and (more := next(forces, None)):
                held = concatenate([_from(held, chunk.stamp_ns.min()), more])
            joined = _with_accel(chunk, held, name)
            kept, dropped = kept + len(joined), dropped + len(chunk) - len(joined)
            if len(joined):
                yield joined
        if not kept:
            raise InputError(f"{name}: the gyro and the accelerometer share no stretch of time")
        if dropped:
            request.note(f"{name}: {dropped} gyro samples have no acceleration and are left out")

    return ImuStream(name, lambda: chunks(gyro.chunks(), accel.chunks()), TRIADS, gyro.count_hint)


def _from(series: ImuSeries, stamp_ns: int) -> ImuSeries:
    return series[max(int(np.searchsorted(series.stamp_ns, stamp_ns)) - 1, 0) :]


def _with_accel(chunk: ImuSeries, held: ImuSeries, name: str) -> ImuSeries:
    start = int(np.searchsorted(held.stamp_ns, chunk.stamp_ns[0]))
    aligned = held[start : start + len(chunk)]
    if np.array_equal(aligned.stamp_ns, chunk.stamp_ns):
        temperature = aligned.temperature if chunk.temperature is None else chunk.temperature
        return replace(chunk, accel=aligned.accel, temperature=temperature)
    steps = np.diff(held.stamp_ns)
    if np.any(steps < -NS_PER_S):
        raise InputError(
            f"{name}: the accelerometer's time runs backwards, so no rows can be paired"
        )
    held = held[np.argsort(held.stamp_ns, kind="stable")]
    after = np.searchsorted(held.stamp_ns, chunk.stamp_ns).clip(max=len(held) - 1)
    span = held.stamp_ns[after] - held.stamp_ns[np.maximum(after - 1, 0)]
    near = span <= _GAP_STEPS * (np.percentile(steps, 95) if len(steps) else 0)
    inside = (chunk.stamp_ns >= held.stamp_ns[0]) & (chunk.stamp_ns <= held.stamp_ns[-1])
    chunk = chunk[inside & (near | (held.stamp_ns[after] == chunk.stamp_ns))]
    if chunk.temperature is None and held.temperature is not None:
        temperature = interpolated(chunk.stamp_ns, held.stamp_ns, held.temperature)
        chunk = replace(chunk, temperature=temperature)
    return replace(chunk, accel=interpolated(chunk.stamp_ns, held.stamp_ns, held.accel))


def with_temperature(stream: ImuStream, temperature: ScalarSeries) -> ImuStream:
    """Give each sample the latest reading of a separate thermometer, as a live node would."""
    known = temperature[np.isfinite(temperature.value)]
    known = known[np.argsort(known.stamp_ns, kind="stable")]

    def warmed(chunk: ImuSeries) -> ImuSeries:
        latest = np.searchsorted(known.stamp_ns, chunk.stamp_ns, side="right") - 1
        return replace(chunk, temperature=known.value[np.maximum(latest, 0)])

    return replace(stream, chunks=lambda: map(warmed, stream.chunks())) if len(known) else stream


def in_sequence(streams: list[ImuStream]) -> ImuStream:
    """Join the parts of a split recording in the order of their first stamps."""
    if len(streams) == 1:
        return streams[0]
    starts = {id(s): next((int(chunk.stamp_ns[0]) for chunk in s.chunks()), 0) for s in streams}
    ordered = sorted(streams, key=lambda stream: starts[id(stream)])

    def chunks() -> Iterator[ImuSeries]:
        last, previous = None, ""
        for stream in ordered:
            if last is not None and starts[id(stream)] < last - OVERLAP_NS:
                raise InputError(
                    f"{previous} and {stream.name} both hold {' and '.join(stream.triads)} samples "
                    "of the same time; give the files of one run, and end a second IMU's name in _2"
                )
            for chunk in stream.chunks():
                last, previous = int(chunk.stamp_ns[-1]), stream.name
                yield chunk

    hints = [stream.count_hint or 0 for stream in streams]
    return replace(ordered[0], chunks=chunks, count_hint=sum(hints) if all(hints) else None)


def read_ahead(chunks: Iterator[ImuSeries]) -> Iterator[ImuSeries]:
    """Read the next chunk on another core while the caller works on this one."""
    with ThreadPoolExecutor(1) as reader:
        chunk = next(chunks, None)
        while chunk is not None:
            pending = reader.submit(next, chunks, None)
            yield chunk
            chunk = pending.result()
