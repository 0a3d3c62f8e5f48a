"""Tell a file's format from its content, and hand it to its reader."""

import re
from pathlib import Path

from imu_cal_nav.core import text
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings import imu_log
from imu_cal_nav.recordings.bags.files import METADATA, bag_files, in_natural_order, is_bag
from imu_cal_nav.recordings.bags.reader import read_bag
from imu_cal_nav.recordings.captures import as_source, protocol_of, read_capture, read_lines
from imu_cal_nav.recordings.dialects import arduino, gnss_logger, headers, magneto, ros_echo
from imu_cal_nav.recordings.dialects.devices import one_device
from imu_cal_nav.recordings.logs import ardupilot, phones, rtklib, ulog
from imu_cal_nav.recordings.source import Request, Source
from imu_cal_nav.recordings.tables.array_table import ArrayTable
from imu_cal_nav.recordings.tables.reader import is_trajectory, read_table
from imu_cal_nav.recordings.tables.text_table import TextTable
from imu_cal_nav.recordings.unpacking import scratch_copy, unzipped

_NUMPY_MAGIC, _ZIP_MAGIC = b"\x93NUMPY", b"PK\x03\x04"
_CAPTURES = {".tlog": "mavlink", ".ubx": "ubx"}
_SENTENCE = re.compile(rb"\$(?:[A-Z]{2}(?:GGA|RMC|GNS|GLL)|VN[A-Z]{3}),")  # NMEA or VectorNav
# Lines that begin as $IMU,… or <1,2,…> do, or with a word before each of several numbers.
_AMONG_WORDS = re.compile(
    r"^(?!.*Err:)(?:[$<(\[{]|(?:[A-Za-z_][\w/]*[ \t:=]+[-+\d][-+\d., \t]*){2})", re.MULTILINE
)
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
    start = _start(path)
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
    return _read_file(path, _start(path), request)


def _start(path: Path) -> bytes:
    return next(text.byte_blocks(path, []), b"")[:_START_BYTES]


def _read_file(path: Path, start: bytes, request: Request) -> Source | TextTable:
    if is_bag(path, start):
        return read_bag(_decompressed(path, request), request)
    if start.startswith(ulog.MAGIC):
        return ulog.read_ulog(_decompressed(path, request), request)
    if start.startswith(ardupilot.MAGIC):
        return ardupilot.read_ardupilot(path, _decompressed(path, request), request, binary=True)
    if start.startswith(imu_log.MAGIC) or path.suffix == imu_log.SUFFIX:
        return as_source(path, imu_log.open_imu_log(_decompressed(path, request)), request)
    if start.startswith((_NUMPY_MAGIC, _ZIP_MAGIC)):
        return read_table(ArrayTable(_decompressed(path, request)), request)
    for suffix, protocol in _CAPTURES.items():
        if suffix in map(str.lower, path.suffixes):
            return read_capture(path, _decompressed(path, request), protocol, request)
    try:
        _refuse_binary(path, start)
        return _read_text(path, request)
    except InputError:
        if protocol_of(start) in (None, "text"):
            raise
    return read_capture(path, _decompressed(path, request), "auto", request)


def _read_text(path: Path, request: Request) -> Source | TextTable:
    lines = next(text.line_blocks(path, []), b"")[:_START_BYTES]
    start = text.decode(lines)
    if gnss_logger.is_gnss_logger(start):
        return gnss_logger.read_gnss_logger(path, start, request)
    if _SENTENCE.search(lines) and not headers.names_time_and_sensor(start):
        return read_capture(path, _as_plain_text(path, request), "auto", request)
    if ardupilot.TEXT_START.search(lines):
        return ardupilot.read_ardupilot(path, _as_plain_text(path, request), request, binary=False)
    if rtklib.is_rtklib(path, start):
        return rtklib.read_rtklib(path, start, request)
    if ros_echo.is_ros_echo(start):
        return ros_echo.read_ros_echo(path, request)
    if arduino.is_serial_output(start):
        if not _columns_fit(path, request):
            return arduino.read_serial_output(path, start, request)
    elif 2 * len(_AMONG_WORDS.findall(start)) > start.count("\n") and (
        source := read_lines(path, lambda: _as_plain_text(path, request), lines, request)
    ):
        return source
    return TextTable(path, request)


def _columns_fit(path: Path, request: Request) -> bool:
    """Tell whether --columns names the file's cells as they stand, labels and all."""
    lists = request.column_lists
    try:
        return bool(lists) and TextTable(path, request).width in [n.count(",") + 1 for n in lists]
    except InputError:
        return False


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
            "if it holds a device's bytes, 'imu-cal-nav decode' says what is wrong with them"
        )


def _read_text_table(table: TextTable, path: Path, request: Request) -> Source:
    dialect, notes = headers.translate(table)
    if isinstance(request, magneto.FieldRequest):
        magneto.name_field(table, alone=request.one_file)
    table, named = one_device(table, request), len(request.used_columns)
    source = read_table(table, request)
    if phones.is_sensor_logger(table):
        phones.mend_sensor_logger(source, path, request)
    if dialect and len(request.used_columns) == named:
        for note in notes:
            request.note(f"{path}: {note}")
        if dialect.reversed_accel:
            phones.undo_ios_reversal(source, path, request)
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
