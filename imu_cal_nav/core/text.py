"""Text files as people save them: any byte-order mark, line ending or common compression."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from imu_cal_nav.core.errors import InputError

MAX_LINE_BYTES = 1 << 20
BLOCK_BYTES = 1 << 20

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
}
# The marks of UTF-32 come first because one of them begins like that of UTF-16.
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("imu_cal_nav.cp1252", _as_windows_1252)


def decode(data: bytes) -> str:
    """Decode UTF-8, with other bytes as Windows-1252. Digits are the same in all code pages."""
    return data.decode(errors="imu_cal_nav.cp1252")


def read_text(path: str | Path, max_bytes: int) -> str:
    """Return a small file's text with plain line feeds, or refuse it if it is larger than that."""
    data = b""
    damage: list[str] = []
    for block in line_blocks(path, damage):
        data += block
        if len(data) > max_bytes:
            raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes")
    if damage:
        raise InputError(f"{path}: the compressed file is cut short or damaged")
    return decode(data)


def line_blocks(path: str | Path, notes: list[str]) -> Iterator[bytes]:
    """Yield whole lines in blocks for `decode`. Only the last block may lack its line feed."""
    rest = b""
    for piece in _narrowed(byte_blocks(path, notes)):
        data = rest + piece
        held = b"\r" if data.endswith(b"\r") else b""  # its line feed may be in the next piece
        if b"\r" in data:
            data = data.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\0" in data and not data.rpartition(b"\n")[2].strip(b"\0"):
            data = data.rstrip(b"\0")  # a power loss leaves zeros where data was due
        end = data.rfind(b"\n") + 1
        if (data.find(b"\n") if end else len(data)) > MAX_LINE_BYTES:
            raise InputError(f"{path}: a line is longer than the limit of {MAX_LINE_BYTES:,} bytes")
        rest = data[end:] + held
        if end:
            yield data[:end]
    if rest := rest.rstrip(b"\0\x1a"):  # DOS ends its files with 0x1a
        yield rest.replace(b"\r", b"\n")


def byte_blocks(path: str | Path, notes: list[str]) -> Iterator[bytes]:
    """Yield a file's bytes, decompressed. A damaged archive gives what it holds, with a note."""
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    with file:
        start = file.peek(8)
        opener = next((o for magic, o in _COMPRESSED.items() if start.startswith(magic)), None)
        if opener is None:
            yield from iter(lambda: file.read(BLOCK_BYTES), b"")
            return
        data = bytearray()
        with opener(file) as stream:
            try:
                while piece := stream.read1(BLOCK_BYTES - len(data)):
                    data += piece
                    if len(data) == BLOCK_BYTES:
                        yield bytes(data)
                        data.clear()
            except EOFError:
                notes.append(f"{path}: the compressed file is cut short; read up to there")
            except (OSError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{path}: the compressed data is damaged: {error}") from error
        if data:
            yield bytes(data)


def is_compressed(path: str | Path) -> bool:
    """Tell whether `byte_blocks` would decompress the file."""
    with open(path, "rb") as file:
        return file.read(8).startswith(tuple(_COMPRESSED))


def _narrowed(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Drop the byte-order mark, and turn UTF-16 and UTF-32 into UTF-8."""
    first = next(blocks, b"")
    encoding = wide_encoding(first)
    if encoding is None:
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from blocks
        return
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    yield decoder.decode(first).encode()
    for block in blocks:
        yield decoder.decode(block).encode()


def wide_encoding(start: bytes) -> str | None:
    """Name the UTF-16 or UTF-32 encoding of a file that begins so, with or without a mark."""
    for mark, encoding in _WIDE_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:512:2], start[1:512:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and letters.count(0) < 0.05 * len(letters):
            return encoding
    return None
