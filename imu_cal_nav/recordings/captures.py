"""A capture of a device's bytes as a source, by the decoders of the bridge."""

from collections.abc import Callable, Iterator
from pathlib import Path

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import ImuSeries, Recording
from imu_cal_nav.recordings import units
from imu_cal_nav.recordings.channels import declared_channels
from imu_cal_nav.recordings.source import ImuStream, Request, Source
from imu_cal_nav.recordings.tables.clock import NoTimeError


def protocol_of(start: bytes) -> str | None:
    """Name the protocol of a file that begins so, if it is a device's."""
    from imu_cal_nav.protocols.decoder import Decoder
    from imu_cal_nav.protocols.settings import DeviceSettings

    decoder = Decoder(DeviceSettings())
    decoder.feed(start, last=True)
    return decoder.protocol


def read_lines(
    path: Path, plain: Callable[[], Path], start: bytes, request: Request
) -> Source | None:
    """Read text that is no table as `decode` would, by its labels or --columns, if that works."""
    from imu_cal_nav.protocols.decoder import Decoder
    from imu_cal_nav.protocols.settings import DeviceSettings

    for columns in request.column_lists or [""]:
        try:
            decoder = Decoder(DeviceSettings(protocol="text", columns=columns or None))
        except InputError:
            continue
        if 2 * len(decoder.feed(start, last=True)) > start.count(b"\n"):
            request.used_columns.append(columns)
            return read_capture(path, plain(), "text", request, columns or None)
    return None


def read_capture(
    path: Path, readable: Path, protocol: str, request: Request, columns: str | None = None
) -> Source:
    """Decode `readable`, which is the file or a plain copy of it."""
    from imu_cal_nav.protocols.capture import decode_capture
    from imu_cal_nav.protocols.settings import NS_PER_TIME_UNIT, DeviceSettings

    def decoded(protocol: str, rate: float | None) -> Source:
        power = units.factor("time", request.options.time_unit or "s") or 0
        time_unit = next((name for name, ns in NS_PER_TIME_UNIT.items() if ns == 10**power), "s")
        settings = DeviceSettings(
            protocol=protocol, rate=rate, columns=columns, time_unit=time_unit
        )
        capture = decode_capture(readable, settings)
        source = as_source(path, capture.recording, request)
        if not capture.imu_count:
            source.imu = []
            source.lacks = (
                "only GNSS" if capture.recording.fixes else "no IMU sample or valid fix in it"
            )
        return source

    try:
        return decoded(protocol, request.options.rate)
    except InputError as error:
        problem = str(error).replace(str(readable), str(path))
    if request.options.rate or "--rate" not in problem:
        raise InputError(problem)
    if request.aids:  # sentences between samples without a clock still serve another IMU's file
        try:
            if (source := decoded("nmea", None)).aids:
                request.note(f"{problem}; until then only its fixes are used")
                return source
        except InputError:
            pass
    raise NoTimeError(problem)


def as_source(path: Path, recording: Recording, request: Request) -> Source:
    """Return a whole recording as one of a run's sources."""

    def chunks() -> Iterator[ImuSeries]:
        yield from recording.imu_chunks()
        pass_on_notes()

    def pass_on_notes() -> None:
        for note in recording.notes:
            request.note(note)

    pass_on_notes()
    channels = declared_channels() if request.aids else []
    aids = {item.name: series for item in channels if (series := recording.series(item.name))}
    stream = ImuStream(str(path), chunks, count_hint=recording.imu_count_hint)
    return Source(str(path), [stream], aids)
