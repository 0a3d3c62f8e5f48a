"""A file's lines in, a temporary table out."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from imu_cal_nav.core.text import decode, line_blocks
from imu_cal_nav.recordings.source import Request
from imu_cal_nav.recordings.tables.layout import Layout
from imu_cal_nav.recordings.tables.text_table import TextTable
from imu_cal_nav.recordings.unpacking import scratch_copy


def lines_of(path: Path, request: Request) -> Iterator[str]:
    """Yield the lines with their line feeds, which only a last line can lack."""
    damage: list[str] = []
    for block in line_blocks(path, damage):
        *whole, rest = decode(block).split("\n")
        yield from (f"{line}\n" for line in whole)
        if rest:
            yield rest
    for note in damage:
        request.note(note)


def rewritten(
    place: Path, lines: Iterable[str], request: Request, layout: Layout | None = None
) -> TextTable:
    """Return the lines as a table whose messages name the original file."""
    copy = scratch_copy(place.name, map(str.encode, lines))
    return TextTable(copy, request, layout, place=str(place))


def comma_layout(names: list[str]) -> Layout:
    """Return the layout of rows that are written with commas and no header."""
    return Layout(",", names, len(names), 0)
