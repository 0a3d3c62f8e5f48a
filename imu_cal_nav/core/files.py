"""Atomic writes: a reader sees the old file or the whole new one, never a part."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from imu_cal_nav.core.errors import InputError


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


def refuse_overwriting_input(output: str | Path, inputs: list[str | Path]) -> None:
    """Stop a command from replacing, or writing into, one of its own recordings."""
    final = Path(output).resolve()
    for source in inputs:
        resolved = Path(source).resolve()
        if final == resolved or (resolved in final.parents and final.exists()):
            raise InputError(f"{output}: this is an input; choose another name for the output")


def check_outputs(outputs: Sequence[str | None], inputs: Sequence[str | None]) -> None:
    """Refuse, before long work, outputs that have no folder or would replace another file named."""
    taken: list[str | Path] = [name for name in inputs if name]
    for output in filter(None, outputs):
        refuse_overwriting_input(output, taken)
        if not Path(output).resolve().parent.is_dir():
            raise InputError(f"{output}: cannot write there: its folder does not exist")
        taken.append(output)
