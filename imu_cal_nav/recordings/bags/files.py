"""Find and open the files of a bag. Its metadata.yaml is not needed for that."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.text import BLOCK_BYTES, read_text
from imu_cal_nav.recordings.bags import mcap, ros1, sqlite
from imu_cal_nav.recordings.bags.converted import with_conversions
from imu_cal_nav.recordings.bags.storage import ZSTD_MAGIC, Storage, zstd
from imu_cal_nav.recordings.source import Request
from imu_cal_nav.recordings.unpacking import scratch_copy

METADATA = "metadata.yaml"

_KINDS: dict[bytes, Callable[[Path, str, Request], Storage]] = {
    mcap.MAGIC: mcap.McapFile,
    ros1.MAGIC: ros1.Ros1File,
    sqlite.MAGIC: sqlite.SqliteFile,
}
_FILE_NAME = re.compile(r"\.(?:(?:db3|mcap)(?:\.zstd?)?|bag(?:\.active)?)$")
_LISTED_FILE = re.compile(r"(?m)^ *- (?!path:)['\"]?(?:.*/)?(.+\.(?:db3|mcap))(?:\.zstd)?['\"]?$")
_MAX_METADATA_BYTES = 16 << 20


def is_bag(path: Path, start: bytes) -> bool:
    """Tell a bag's file by its first bytes, or by its name if those are missing."""
    return start.startswith((*_KINDS, ZSTD_MAGIC)) or bool(_FILE_NAME.search(path.name))


def bag_files(folder: Path) -> list[Path]:
    """Return the bag files of a folder in order."""
    files = [p for p in folder.iterdir() if _FILE_NAME.search(p.name) and p.is_file()]
    # A recorder that stopped while compressing leaves the whole file beside part of its copy.
    return in_natural_order(p for p in files if p.name[0] != "." and p.with_suffix("") not in files)


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """Sort by name, with bag_10 after bag_9."""
    return sorted(paths, key=lambda p: re.sub(r"\d+", lambda n: n[0].zfill(20), p.name))


def open_storages(path: Path, request: Request) -> list[Storage]:
    """Open a bag's file, or every file of its folder that can be read."""
    storages = _open_folder(path, request) if path.is_dir() else [_open(path, request)]
    return with_conversions(storages, str(path), request)


def _open_folder(path: Path, request: Request) -> list[Storage]:
    files = bag_files(path)
    _check_against_metadata(path, files, request)
    storages, failures = [], []
    for file in files:
        try:
            storages.append(_open(file, request))
        except InputError as error:
            failures.append(error)
    if not storages:
        raise failures[0] if failures else InputError(f"{path}: the bag has no .mcap or .db3 file")
    for failure in failures:
        request.note(f"{failure}; the bag's other files are read")
    return storages


def _check_against_metadata(folder: Path, files: list[Path], request: Request) -> None:
    if not (folder / METADATA).exists():
        if not any(".bag" in file.suffixes for file in files):
            request.note(f"{folder}: there is no {METADATA}; the bag's files are read without it")
        return
    text = read_text(folder / METADATA, _MAX_METADATA_BYTES)
    listed = _LISTED_FILE.findall(text)
    present = {re.sub(r"\.zstd?$", "", file.name) for file in files}
    if missing := [name for name in listed if name not in present]:
        request.note(f"{folder}: {METADATA} lists files that are missing: {', '.join(missing)}")


def _open(path: Path, request: Request) -> Storage:
    place = str(path)
    if _start(path).startswith(ZSTD_MAGIC):
        path = scratch_copy(path.stem, _unpacked(path, request))
    start = _start(path)
    for magic, kind in _KINDS.items():
        if start.startswith(magic):
            return kind(path, place, request)
    cause = "is no MCAP, sqlite3 or ROS 1 (format 2.0) bag" if start else "is empty"
    raise InputError(f"{place}: the file {cause}")


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _unpacked(path: Path, request: Request) -> Iterator[bytes]:
    with zstd().open(path) as packed:
        try:
            yield from iter(lambda: packed.read1(BLOCK_BYTES), b"")
        except (EOFError, zstd().ZstdError):
            request.note(f"{path}: the compressed file is cut short or damaged; read up to there")
