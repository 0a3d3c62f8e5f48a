"""What `ros2 topic echo` and `rostopic echo` print: one YAML document for each message."""

import functools
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings.dialects.rewriting import comma_layout, lines_of, rewritten
from imu_cal_nav.recordings.source import Request
from imu_cal_nav.recordings.tables.names import recognise
from imu_cal_nav.recordings.tables.text_table import TextTable

_HEADER = re.compile(r"^\s*stamp:\s*\n\s+secs?: ", re.MULTILINE)
_END = re.compile(r"^\s*---\s*$", re.MULTILINE)
_FIELD = re.compile(r"(\s*)(?:(\w+):|-(?=\s))\s*(.*?)\s*$")
_MESSAGES_COMPARED = 5  # the first may have lost its start


def is_ros_echo(start: str) -> bool:
    """Tell stamped messages."""
    return bool(_END.search(start) and _HEADER.search(start))


def read_ros_echo(path: Path, request: Request) -> TextTable:
    """Return one row for each message, with the fields that are read."""
    messages = _messages(lines_of(path, request))
    first = list(itertools.islice(messages, _MESSAGES_COMPARED))
    names = [name for name in max(first, key=len, default={}) if recognise(name)]
    if not names:
        raise InputError(f"{path}: holds no whole message")
    rows = (
        ",".join(message.get(name, "") for name in names) + "\n"
        for message in itertools.chain(first, messages)
    )
    return rewritten(path, rows, request, comma_layout(names))


def _messages(lines: Iterator[str]) -> Iterator[dict[str, str]]:
    """Yield each message's values by their dotted names. A list's items are numbered."""
    message: dict[str, str] = {}
    parents: list[tuple[int, str]] = []  # indent and dotted name
    item = 0
    for line in lines:
        if _END.match(line):
            yield message
            message, parents = {}, []
        elif line.endswith("\n") and (match := _FIELD.match(line)):
            indent, key, text = len(match[1]), match[2], match[3]
            if key is None:
                if parents:
                    message[f"{parents[-1][1]}{item}"], item = _number(text), item + 1
                continue
            parents = [parent for parent in parents if parent[0] < indent]
            name, item = f"{parents[-1][1]}.{key}" if parents else key, 0
            parents.append((indent, name))
            if text.startswith("["):
                items = enumerate(text.strip("[]").split(","))
                message.update((f"{name}{index}", _number(cell)) for index, cell in items)
            elif text:
                message[name] = _number(text)
    if message:
        yield message


@functools.lru_cache(maxsize=64)
def _number(text: str) -> str:
    """Return a cell for the table, which refuses it if it is needed and no number."""
    text = re.sub(r"\.(?=nan|inf)", "", text.strip())
    return f'"{text}"' if "," in text else text
