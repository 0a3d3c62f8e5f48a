"""Tell a file's format from its content, and hand it to its reader."""

import re
from collections.abc import Iterator
from pathlib import Path

from imu_cal_nav.core import text
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import ImuSeries, Recording
from imu_cal_nav.recordings import imu_log
from imu_cal_nav.recordings.bags.files import METADATA, bag_files, in_natural_order, is_bag
from imu_cal_nav.recordings.bags.reader import read_bag
from imu_cal_nav.recordings.channels import declared_channels
from imu_cal_nav.recordings.logs import ardupilot, phones, rtklib, ulog
from imu_cal_nav.recordings.source import ImuStream, Request, Source
from imu_cal_nav.recordings.tables.array_table import ArrayTable
from imu_cal_nav.recordings.tables.reader import is_trajectory, read_table
from imu_cal_nav.recordings.tables.text_table import TextTable
from imu_cal_nav.recordings.unpacking import scratch_copy, unzipped

_NUMPY_MAGIC, _ZIP_MAGIC = b"\x93NUMPY", b"PK\x03\x04"
_CAPTURES = {".tlog": "mavlink", ".ubx": "ubx"}
_NMEA_POSITION = re.compile(rb"\$[A-Z]{2}(?:GGA|RMC|GNS),")
_SUFFIXES_IN_FOLDERS = {".csv", ".tsv", ".txt", ".dat", ".log", ".mat", ".pos", ".llh", ".nmea"}
_SUFFIXES_IN_FOLDERS |= {".npy", ".npz", ".ulg", ".bin", imu_log.SUFFIX, *_CAPTURES}
_FORMATS_REFUSED = {
    b"\xd0\xcf\x11\xe0": "a spreadsheet cannot be read; save it as CSV",
    b"MATLAB ": "MATLAB's binary format cannot be read; save it as CSV",
    b"PAR1": "Parquet cannot be read; save it as CSV",
}
_NOT_ASCII = bytes(range(128, 256))
_START_BYTES = 1 << 16


def read_sources(path: Path, request: Request) -> list[Source]:
    """Read a file, or the files of a folder or zip archive."""
    if path.name == METADATA and path.is_file():
        path = path.parent
    if path.is_dir():
        return _read_folder(path, request)
    path = rereadable(path)
    start = next(text.byte_blocks(path, []), b"")[:_START_BYTES]
    if start.startswith(_ZIP_MAGIC) and path.suffix.lower() != ".npz":
        return _read_folder(unzipped(path), request)
    source = _read_file(path, start, request)
    return [_read_text_table(source, path, request) if isinstance(source, TextTable) else source]


def rereadable(path: Path) -> Path:
    """Return the file itself, or a copy of what a pipe delivers."""
    return scratch_copy(path.name, text.byte_blocks(path, [])) if path.is_fifo() else path


def table_or_source(path: Path, request: Request) -> Source | TextTable:
    """Open a text table without giving its columns a meaning; read any other format."""
    if path.is_dir():
        return read_bag(path, request)
    path = rereadable(path)
    return _read_file(path, next(text.byte_blocks(path, []), b"")[:_START_BYTES], request)


def _read_file(path: Path, start: bytes, request: Request) -> Source | TextTable:
    if is_bag(path, start):
        return read_bag(_decompressed(path, request), request)
    if start.startswith(ulog.MAGIC):
        return ulog.read_ulog(_decompressed(path, request), request)
    if start.startswith(ardupilot.MAGIC):
        return ardupilot.read_ardupilot(path, _decompressed(path, request), request, binary=True)
    if start.startswith(imu_log.MAGIC) or path.suffix == imu_log.SUFFIX:
        return _from_recording(path, imu_log.open_imu_log(_decompressed(path, request)), request)
    if start.startswith((_NUMPY_MAGIC, _ZIP_MAGIC)):
        return read_table(ArrayTable(_decompressed(path, request)), request)
    for suffix, protocol in _CAPTURES.items():
        if suffix in map(str.lower, path.suffixes):
            return _read_capture(path, _decompressed(path, request), protocol, request)
    if _NMEA_POSITION.search(start) and _is_binary(start):  # between a receiver's binary frames
        return _read_capture(path, _decompressed(path, request), "nmea", request)
    _refuse_binary(path, start)
    lines = next(text.line_blocks(path, []), b"")[:_START_BYTES]
    if _NMEA_POSITION.search(lines):
        return _read_capture(path, _as_plain_text(path, request), "nmea", request)
    if ardupilot.TEXT_START.search(lines):
        return ardupilot.read_ardupilot(path, _as_plain_text(path, request), request, binary=False)
    if rtklib.is_rtklib(path, text.decode(lines)):
        return rtklib.read_rtklib(path, text.decode(lines), request)
    return TextTable(path, request)


def _is_binary(start: bytes) -> bool:
    control_bytes = len(re.findall(rb"[\x01-\x08]", start))
    return not text.wide_encoding(start) and control_bytes > len(start.rstrip(b"\0")) / 200


def _refuse_binary(path: Path, start: bytes) -> None:
    for magic, cause in _FORMATS_REFUSED.items():
        if start.startswith(magic) and not (start.isascii() and b"\0" not in start):
            raise InputError(f"{path}: {cause}")
    if _is_binary(start):
        raise InputError(
            f"{path}: not a table, bag or log of a known format; "
            "'imu-cal-nav decode' reads a capture of a device's bytes"
        )


def _read_text_table(table: TextTable, path: Path, request: Request) -> Source:
    source = read_table(table, request)
    if phones.is_sensor_logger(table):
        phones.mend_sensor_logger(source, path, request)
    return source


def _read_folder(folder: Path, request: Request) -> list[Source]:
    if bag_files(folder) or (folder / METADATA).exists():
        return [read_bag(folder, request)]
    entries = in_natural_order(p for p in folder.iterdir() if not p.name.startswith((".", "__")))
    files = [
        p for p in entries if p.is_file() and _SUFFIXES_IN_FOLDERS & {*map(str.lower, p.suffixes)}
    ]
    inner = [p for p in entries if p.is_dir() and not p.is_symlink()]
    if not files and len(inner) == 1:
        return _read_folder(inner[0], request)
    sources, failures = [], []
    for file in phones.phone_tables(files) or files:
        try:
            found = table_or_source(file, request)
        except InputError as error:
            failures.append(error)
            request.note(f"passed over: {error}")
            continue
        if isinstance(found, TextTable):
            if is_trajectory(found):
                continue  # a truth or an earlier result is no sensor
            found = _read_text_table(found, file, request)
        if found.imu or found.aids or found.temperature:
            sources.append(found)
    if not sources:
        raise failures[0] if failures else InputError(f"{folder}: this folder holds no recording")
    request.note(f"{folder}: read {', '.join(Path(source.name).name for source in sources)}")
    return sources


def _read_capture(path: Path, readable: Path, protocol: str, request: Request) -> Source:
    from imu_cal_nav.protocols.capture import decode_capture
    from imu_cal_nav.protocols.settings import DeviceSettings

    capture = decode_capture(readable, DeviceSettings(protocol=protocol))
    source = _from_recording(path, capture.recording, request)
    if not capture.imu_count:
        source.imu = []
        source.lacks = "only GNSS" if source.aids else "no valid fix in it"
    return source


def _from_recording(path: Path, recording: Recording, request: Request) -> Source:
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


def _decompressed(path: Path, request: Request) -> Path:
    """Unpack gzip and its like for the readers that need to seek."""
    if not text.is_compressed(path):
        return path
    return scratch_copy(path.stem, text.byte_blocks(path, request.notes))


def _as_plain_text(path: Path, request: Request) -> Path:
    """Copy a log as ASCII lines with no blanks at their ends, for the stricter parsers."""
    blocks = text.line_blocks(path, request.notes)
    lines = (line for block in blocks for line in block.splitlines())
    plain = (line.translate(None, _NOT_ASCII).strip() + b"\r\n" for line in lines)
    return scratch_copy(path.name, plain)
