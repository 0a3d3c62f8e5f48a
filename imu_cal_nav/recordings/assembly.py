"""Put the sources of one run together as a recording."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import ImuSeries, Recording, concatenate
from imu_cal_nav.recordings import streams
from imu_cal_nav.recordings.channels import declared_channels, declared_topics
from imu_cal_nav.recordings.options import NO_TOPIC
from imu_cal_nav.recordings.source import TRIADS, ImuStream, Request, Source

_TRIAD_NAMES = {"gyro": "gyro", "accel": "accelerometer"}


def assemble(sources: list[Source], request: Request, one_triad: bool) -> Recording:
    """Return the recording. Its first chunk is read here, so that most faults show at once."""
    sources, second = _without_second_imu(sources) if request.aids else (sources, None)
    imu = _imu(sources, request, one_triad)
    thermometers = [source.temperature for source in sources if source.temperature]
    if thermometers:
        imu = streams.with_temperature(imu, concatenate(thermometers))
    for source in sources if request.aids else ():
        if not (source.imu or source.aids or source.temperature or source.static_transforms):
            raise InputError(f"{source.name}: no sensor to read: {source.lacks}")
    aids = _aids(sources, request) if request.aids else {}
    topics = declared_topics() if request.aids else {}
    found = {topic.option: any(c.name in aids for c in topics[topic]) for topic in topics}
    for sensor, present in (found | {"temperature": bool(thermometers)}).items():
        if not present and (topic := request.options.topic(sensor)) not in (None, NO_TOPIC):
            raise InputError(
                f"{imu.name}: --{sensor}-topic {topic}: no such topic of a fitting type"
            )
    if next(imu.chunks(), None) is None:
        raise InputError(f"{imu.name}: holds no complete IMU sample")

    def chunks() -> Iterator[ImuSeries]:
        return streams.read_ahead(imu.chunks())

    return Recording(
        imu.name,
        chunks,
        static_transforms=tuple(item for source in sources for item in source.static_transforms),
        notes=request.notes,
        imu_count_hint=imu.count_hint,
        second_imu_chunks=streams.in_si(second, request).chunks if second else None,
    ).with_series(aids)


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


def _without_second_imu(sources: list[Source]) -> tuple[list[Source], ImuStream | None]:
    """imu_2.csv is a second IMU if it covers the time of another, else a later part."""
    every = [stream for source in sources for stream in source.imu]
    for source in sources:
        for stream in source.imu:
            others = [other for other in every if other is not stream and "gyro" in other.triads]
            if not others or "gyro" not in stream.triads:
                continue
            by_file = len(source.imu) == 1 and _is_named(2, source)
            if stream.named_second or (by_file and any(_overlap(stream, o) for o in others)):
                rest = replace(source, imu=[other for other in source.imu if other is not stream])
                kept = [rest if each is source else each for each in sources]
                return [each for each in kept if each is not rest or rest.imu or rest.aids], stream
    return sources, None


def _overlap(one: ImuStream, other: ImuStream) -> bool:
    starts = [next((int(c.stamp_ns[0]) for c in each.chunks()), 0) for each in (one, other)]
    earlier = one if starts[0] < starts[1] else other
    return any(chunk.stamp_ns[-1] > max(starts) + streams.OVERLAP_NS for chunk in earlier.chunks())


def _is_named(number: int, source: Source) -> bool:
    return Path(source.name).name.partition(".")[0].endswith(f"_{number}")


def _imu(sources: list[Source], request: Request, one_triad: bool) -> ImuStream:
    by_triads: dict[tuple[str, ...], list[ImuStream]] = {}
    for source in sources:
        for stream in source.imu:
            by_triads.setdefault(stream.triads, []).append(streams.in_si(stream, request))
    joined = {triads: streams.in_sequence(parts) for triads, parts in by_triads.items()}
    if not joined:
        causes = "; ".join(f"{source.name}: {source.lacks}" for source in sources)
        raise InputError(f"no IMU data: {causes}")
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
    for channel in declared_channels():
        sensor, name = channel.topic.option, channel.name
        holders = [source for source in sources if source.aids.get(name)]
        if not holders or request.options.topic(sensor) == NO_TOPIC:
            continue
        for number in itertools.count(2):
            further = f"{name}_{number}"
            files = [source for source in holders if _is_device(number, source, holders, name)]
            holders = [source for source in holders if all(source is not f for f in files)]
            parts = [(source.name, source.aids[name]) for source in files]
            parts += [(s.name, s.aids[further]) for s in sources if s.aids.get(further)]
            if not parts:
                break
            aids[further] = _joined(parts, further)
        separate = [source for source in holders if not source.imu]
        if separate and len(separate) < len(holders):
            request.note(f"{name.replace('_', ' ')} from {separate[0].name} only")
            holders = separate
        aids[name] = _joined([(source.name, source.aids[name]) for source in holders], name)
    if (velocity := aids.get("gnss_velocity")) and not velocity.velocity_enu[:, 2].any():
        velocity.velocity_enu[:, 2] = np.nan  # drivers that do not know it leave it at zero
    return aids


def _is_device(number: int, source: Source, holders: list[Source], name: str) -> bool:
    """gnss_2.csv is a second receiver if it covers the time of another file, else a later part."""
    if not _is_named(number, source):
        return False
    own = source.aids[name].stamp_ns
    others = (other.aids[name].stamp_ns for other in holders if other is not source)
    return any(min(own[-1], ns[-1]) - max(own[0], ns[0]) > streams.OVERLAP_NS for ns in others)


def _joined(parts: list[tuple[str, Any]], name: str) -> Any:
    parts = sorted(parts, key=lambda part: int(part[1].stamp_ns[0]))
    for (first_file, first), (second_file, second) in itertools.pairwise(parts):
        if second.stamp_ns[0] < first.stamp_ns[-1] - streams.OVERLAP_NS:
            raise InputError(
                f"{first_file} and {second_file} both hold {name.replace('_', ' ')} "
                "of the same time; give one of them, or end a second device's name in _2"
            )
    return concatenate([series for _, series in parts])
