"""Atomic writes: a reader sees the old file or the whole new one, never a part."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from imu_cal_nav.core.errors import InputError

_Name = str | Path | None  # None: not asked for


@contextmanager
def atomic_path(target: str | Path) -> Iterator[Path]:
    """Yield a scratch path with the target's name; what is written there replaces the target.

    It serves files and folders (bags) alike. A folder never replaces one that holds anything.
    A target that is a device or a pipe, such as /dev/stdout, is written directly.
    """
    if Path(target).is_char_device() or Path(target).is_fifo():
        yield Path(target)
        return
    final = Path(target).resolve()  # write through a symbolic link instead of replacing it
    try:
        folder = tempfile.mkdtemp(prefix=".partial-", dir=final.parent)
    except OSError as error:
        raise InputError(f"{target}: cannot write there: {error.strerror}") from error
    try:
        scratch = Path(folder, final.name)
        yield scratch
        if scratch.is_file():
            with scratch.open("rb") as written:
                os.fsync(written.fileno())
            if final.is_file():
                shutil.copymode(final, scratch)
        try:
            os.replace(scratch, final)
        except OSError as error:
            raise InputError(f"{target}: cannot write there: {error.strerror}") from error
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_text(target: str | Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(target) as scratch:
        scratch.write_text(text, encoding="utf-8")


def make_folder(folder: str | Path) -> None:
    """Make a folder and those above it, unless it exists."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder: {error.strerror}") from error


def check_outputs(outputs: Sequence[_Name], inputs: Sequence[_Name], bags: bool = False) -> None:
    """Refuse, before long work, outputs that cannot be written or would replace what is named too.

    With `bags` an output may be an empty folder.
    """
    finals = [Path(output).resolve() for output in outputs if output]
    sources = [Path(source).resolve() for source in inputs if source]
    for output, final in zip(filter(None, outputs), finals, strict=True):
        if final in sources or (final.exists() and set(sources) & set(final.parents)):
            raise InputError(f"{output}: this is an input; choose another name for the output")
        if finals.count(final) > 1:
            raise InputError(f"{output}: the outputs need different names")
        if final.is_dir() and (not bags or any(final.iterdir())):
            raise InputError(f"{output}: cannot write there: it is a folder")
        if not (final.exists() or os.access(final.parent, os.W_OK)):
            cause = "is read-only" if final.parent.is_dir() else "does not exist"
            raise InputError(f"{output}: cannot write there: its folder {cause}")
