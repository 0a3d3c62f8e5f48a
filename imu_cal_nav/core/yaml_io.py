"""YAML as people save it, within stated limits. Keys are always text."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import unknown_name
from imu_cal_nav.core.text import read_text

MAX_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_ALIASES = 1000
MAX_VALUES = 100_000  # with every alias written out

_TAB_WIDTHS = (2, 3, 4, 8)
_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
# PyYAML follows YAML 1.1, where 1e-3 is text, 010 is eight and 1:30 is ninety.
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_FLOAT = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {
    **dict.fromkeys(("", "~", "null")),
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    ".inf": math.inf,
    "+.inf": math.inf,
    "-.inf": -math.inf,
    ".nan": math.nan,
}
# OpenCV writes %YAML:1.0, and text copied from a web page may bring its fence.
_NOT_CONTENT = re.compile(r"^(%YAML[: ].*|```\w* *)$", re.MULTILINE)
# What another script looks like when its code page is read as the Western one.
_GARBLED = re.compile("[\xa1-\xff\u0152-\u0192\u02c6\u2013-\u203a]{3}|\u0192.\u0192|\ufffd")
_INDENT = re.compile(r"^[ \t]+", re.MULTILINE)
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "\ufeff": None})
_MINUS = str.maketrans("−–", "--")


def read_yaml(path: str | Path) -> Any:
    """Return a file's one document as plain lists, mappings and scalars; None if it is empty."""
    return parse_yaml(read_text(path, MAX_BYTES), str(path))


def parse_yaml(text: str, where: str) -> Any:
    """As `read_yaml`, from text. `where` starts each message."""
    text = _NOT_CONTENT.sub("", text.translate(_TYPOGRAPHY))
    for number, line in enumerate(text.split("\n"), 1):
        if _GARBLED.search(line.partition("#")[0]):
            raise InputError(f"{where}: line {number}: text in an unknown code page; save as UTF-8")
    indents = set(_INDENT.findall(text))
    tabs = any("\t" in indent for indent in indents)
    mixed = tabs and any(" " in indent for indent in indents)
    readings, errors = [], []
    for width in _TAB_WIDTHS if mixed else _TAB_WIDTHS[:1]:
        try:
            readings.append(_Builder(where).document(_without_tabs(text, width)))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if len({repr(reading) for reading in readings}) > 1:
        raise InputError(
            f"{where}: indented with both tabs and spaces, and its meaning depends on "
            "the width of a tab; indent with spaces alone"
        )
    return readings[0]


def dump_yaml(data: Any) -> str:
    """Return plain data as YAML, in order, with the innermost lists on one line."""
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120)


def checked_mapping(
    data: Any, where: str, known: Collection[str], required: Iterable[str] = ()
) -> Mapping[str, Any]:
    """Return loaded data that is a mapping with only known keys and all the required ones."""
    if not isinstance(data, Mapping):
        raise InputError(f"{where} must be a mapping with keys from {', '.join(known)}")
    for key in data:
        if key not in known:
            raise InputError(f"{where}: {unknown_name('key', key, known)}")
    for key in required:
        if key not in data:
            raise InputError(f"{where}: the key {key!r} is missing")
    return data


def _without_tabs(text: str, width: int) -> str:
    return _INDENT.sub(lambda indent: indent[0].expandtabs(width), text).replace("\t", " ")


def _scalar(text: str) -> Any:
    number = text.translate(_MINUS)
    if _INTEGER.fullmatch(number):
        return int(number)
    if _FLOAT.fullmatch(number):
        return float(number)
    return _WORDS.get(text.lower(), text)


class _Builder:
    """Builds values from the parser's events, so that each limit acts before the work is done."""

    def __init__(self, where: str) -> None:
        self._where = where
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, size, depth
        self._values = self._aliases = self._deepest = 0

    def document(self, text: str) -> Any:
        self._events: Iterator[Any] = iter(yaml.parse(text, Loader=_Parser))
        result = None
        try:
            for event in self._events:
                if isinstance(event, yaml.NodeEvent):
                    value = self._value(event, 0)
                    if value is not None and result is not None:
                        raise self._error(event, "a second document; keep one in the file")
                    result = result if value is None else value
        except yaml.MarkedYAMLError as error:
            line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
            raise InputError(f"{self._where}: {line}not valid YAML: {error.problem}") from error
        except (yaml.YAMLError, UnicodeError) as error:
            raise InputError(
                f"{self._where}: not YAML: it holds bytes that are not text"
            ) from error
        return result

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._where}: line {event.start_mark.line + 1}: {cause}")

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if self._values > MAX_VALUES:
            raise self._error(event, f"more than the limit of {MAX_VALUES:,} values")

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        before, deepest_before, self._deepest = self._values, self._deepest, depth
        self._count(event, 1, depth)
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            is_text = event.style or event.tag == "tag:yaml.org,2002:str"
            value = event.value if is_text else _scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before, self._deepest - depth
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _alias(self, event: Any, depth: int) -> Any:
        self._aliases += 1
        if self._aliases > MAX_ALIASES:
            raise self._error(event, f"more than the limit of {MAX_ALIASES:,} aliases")
        if event.anchor not in self._anchors:
            raise self._error(event, f"the alias *{event.anchor} has no complete anchor before it")
        value, size, height = self._anchors[event.anchor]
        self._count(event, size, depth + height)
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key in self._children():
            if not isinstance(key, yaml.ScalarEvent):
                raise self._error(key, "a key must be a name")
            value = self._value(next(self._events), depth)
            if key.value == "<<" and not key.style:
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise self._error(key, "<< merges only mappings")
                    merged = {**source, **merged}
            elif key.value in own and repr(own[key.value]) != repr(value):
                raise self._error(key, f"the key {key.value!r} comes twice; keep one of its values")
            else:
                own[key.value] = value
        return {**merged, **own}


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_list(self, data: Any) -> Any:
        flat = not any(isinstance(item, list | tuple | dict) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=flat)

    def represent_str(self, data: str) -> Any:
        # A file name need not be valid Unicode.
        text = data.encode("utf-8", "backslashreplace").decode()
        # Quote what would read back as something else, and escape what reading would tidy away.
        plain = _scalar(text) == text and text.isprintable()
        return self.represent_scalar("tag:yaml.org,2002:str", text, style=None if plain else '"')

    def analyze_scalar(self, scalar: str) -> Any:
        self.allow_unicode = scalar.isprintable() and not _GARBLED.search(scalar)
        return super().analyze_scalar(scalar)


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(tuple, _Dumper.represent_list)
_Dumper.add_representer(str, _Dumper.represent_str)
