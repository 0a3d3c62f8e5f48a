"""What commands print: results on standard output, notes on standard error."""

import argparse
import json
import math
import sys
from collections.abc import Iterable, Mapping
from typing import Any


def printable(text: str) -> str:
    """Keep a user's text on one line and stop it from driving the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    """Add --json."""
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def print_notes(notes: Iterable[str]) -> None:
    """Print each distinct note once."""
    for note in dict.fromkeys(notes):
        print(f"note: {printable(note)}", file=sys.stderr)


def print_json(result: Any) -> None:
    """Print strict JSON: arrays become lists, and numbers that are not finite become null."""
    print(json.dumps(_plain(result), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
