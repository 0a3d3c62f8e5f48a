"""Put the sources of one run together as a recording."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import ImuSeries, Recording, concatenate
from imu_cal_nav.recordings import streams
from imu_cal_nav.recordings.source import TRIADS, ImuStream, Request, Source

_TRIAD_NAMES = {"gyro": "gyro", "accel": "accelerometer"}


def assemble(sources: list[Source], request: Request, one_triad: bool) -> Recording:
    """Return the recording. Its first chunk is read here, so that most faults show at once."""
    imu = _imu(sources, request, one_triad)
    if thermometers := [source.temperature for source in sources if source.temperature]:
        imu = streams.with_temperature(imu, concatenate(thermometers))
    for source in sources:
        if request.aids and not (source.imu or source.aids or source.temperature):
            if not source.static_transforms:
                raise InputError(f"{source.name}: holds no sensor that is known: {source.lacks}")
    if next(imu.chunks(), None) is None:
        raise InputError(f"{imu.name}: holds no complete IMU sample")

    def chunks() -> Iterator[ImuSeries]:
        return streams.read_ahead(imu.chunks())

    return Recording(
        imu.name,
        chunks,
        **_aids(sources, request),
        static_transforms=tuple(item for source in sources for item in source.static_transforms),
        notes=request.notes,
        imu_count_hint=imu.count_hint,
    )


def runs(sources: list[Source]) -> list[list[Source]]:
    """Group sources in their order: a triad that the run already has begins the next run."""
    groups: list[list[Source]] = [[]]
    for source in sources:
        if _triads([source]) & _triads(groups[-1]):
            groups.append([])
        groups[-1].append(source)
    return groups


def _triads(sources: list[Source]) -> set[str]:
    return {triad for source in sources for stream in source.imu for triad in stream.triads}


def _imu(sources: list[Source], request: Request, one_triad: bool) -> ImuStream:
    by_triads: dict[tuple[str, ...], list[ImuStream]] = {}
    for source in sources:
        for stream in source.imu:
            by_triads.setdefault(stream.triads, []).append(streams.in_si(stream, request))
    joined = {triads: streams.in_sequence(parts) for triads, parts in by_triads.items()}
    if not joined:
        raise InputError(f"{sources[0].name}: no IMU data: {sources[0].lacks}")
    if TRIADS in joined and len(joined) > 1:
        names = " and ".join(stream.name for stream in joined.values())
        raise InputError(f"{names} hold the same sensor; give the files of one run")
    if len(joined) == 2:
        return streams.paired(joined["gyro",], joined["accel",], request)
    (stream,) = joined.values()
    if stream.triads != TRIADS and not one_triad:
        (missing,) = set(TRIADS) - set(stream.triads)
        raise InputError(
            f"{stream.name}: there is no {_TRIAD_NAMES[missing]} data; "
            "give its file too, or name its columns with --columns"
        )
    return stream


def _aids(sources: list[Source], request: Request) -> dict[str, Any]:
    """Join the parts of each aid. Of two that cover the same time, a separate file wins."""
    aids = {}
    for name in dict.fromkeys(name for source in sources for name in source.aids):
        holders = [source for source in sources if name in source.aids]
        separate = [source for source in holders if not source.imu]
        if separate and len(separate) < len(holders):
            request.note(f"{name.replace('_', ' ')} from {separate[0].name} only")
            holders = separate
        holders.sort(key=lambda source: int(source.aids[name].stamp_ns[0]))
        parts = [source.aids[name] for source in holders]
        for index in range(1, len(parts)):
            if parts[index].stamp_ns[0] < np.median(parts[index - 1].stamp_ns[-3:]):
                raise InputError(
                    f"{holders[index - 1].name} and {holders[index].name} both hold "
                    f"{name.replace('_', ' ')} of the same time; give one of them"
                )
        aids[name] = concatenate(parts)
    return aids
