"""Keeps chunks in a temporary file, so that a second output of a long run takes no memory."""

import pickle
import tempfile
from collections.abc import Iterator
from typing import Any


class Spool:
    """Add all chunks, then iterate over them."""

    def __enter__(self) -> "Spool":
        self._file, self._count = tempfile.TemporaryFile(), 0
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, chunk: Any) -> None:
        """Keep one."""
        pickle.dump(chunk, self._file, pickle.HIGHEST_PROTOCOL)
        self._count += 1

    def __iter__(self) -> Iterator[Any]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))
