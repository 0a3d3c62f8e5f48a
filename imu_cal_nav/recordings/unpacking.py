"""Temporary copies of inputs that cannot be read in place: pipes and archives."""

import atexit
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from imu_cal_nav.core.errors import InputError

MAX_UNZIPPED_BYTES = 16 << 30
MAX_ZIPPED_FILES = 100_000


def scratch_folder() -> Path:
    """Return a folder that lasts as long as the process."""
    folder = tempfile.mkdtemp(prefix="imu_cal_nav-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def scratch_copy(name: str, blocks: Iterable[bytes]) -> Path:
    """Write bytes to a temporary file of that name."""
    copy = scratch_folder() / name
    with copy.open("wb") as file:
        file.writelines(blocks)
    return copy


def unzipped(path: Path) -> Path:
    """Unpack a zip archive into a temporary folder named like it."""
    folder = scratch_folder() / path.name
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            if size > MAX_UNZIPPED_BYTES or len(members) > MAX_ZIPPED_FILES:
                raise InputError(
                    f"{path}: holds over {MAX_UNZIPPED_BYTES >> 30} GiB or {MAX_ZIPPED_FILES:,} "
                    "files; unpack it yourself"
                )
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                raise InputError(f"{path}: a spreadsheet cannot be read; save it as CSV")
            folder.mkdir()
            archive.extractall(folder)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError) as error:
        raise InputError(f"{path}: the zip archive cannot be unpacked: {error}") from error
    return folder
