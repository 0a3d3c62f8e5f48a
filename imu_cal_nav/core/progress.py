"""A one-line progress display for long work, shown only in a terminal."""

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

Chunk = TypeVar("Chunk", bound=Sized)

_QUIET_S = 1.0  # short work shows nothing
_REFRESH_S = 0.2


class Progress:
    """Use as a context manager and call `advance` as work is done."""

    def __init__(self, label: str, total: int | None = None) -> None:
        self._label, self._total, self._done = label, total, 0
        self._due = time.monotonic() + _QUIET_S
        self._shown = False

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def counted(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Yield chunks, and count the rows of each once it has been used."""
        for chunk in chunks:
            yield chunk
            self.advance(len(chunk))

    def advance(self, count: int = 1) -> None:
        """Count finished items."""
        self._done += count
        if time.monotonic() < self._due or not sys.stderr.isatty():
            return
        self._due, self._shown = time.monotonic() + _REFRESH_S, True
        amount = f"{min(self._done / self._total, 1):.0%}" if self._total else f"{self._done:,}"
        print(f"\r\x1b[K{self._label}: {amount}", end="", file=sys.stderr, flush=True)
