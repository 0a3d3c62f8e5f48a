"""Bytes on their way to the device. A slow line must not hold up the reading."""

import time
from collections import deque
from collections.abc import Callable

_STALE_AFTER_S = 2.0  # by then a base station has sent newer corrections


class Outbox:
    """Sends messages whole and in order, and drops those that have waited too long."""

    def __init__(self, write: Callable[[bytes], int]) -> None:
        self.dropped = 0
        self._write = write
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._rest = b""  # of the message that has been begun

    def add(self, message: bytes) -> None:
        """Queue a message, unless it is empty."""
        if message:
            self._waiting.append((time.monotonic(), message))

    def flush(self) -> None:
        """Write as much as the line takes now."""
        while self._waiting and time.monotonic() - self._waiting[0][0] > _STALE_AFTER_S:
            self._waiting.popleft()
            self.dropped += 1
        while self._rest or self._waiting:
            data = self._rest or self._waiting[0][1]
            if not (sent := self._write(data)):
                return
            if not self._rest:
                self._waiting.popleft()
            self._rest = data[sent:]

    def clear(self) -> None:
        """Forget what was meant for a connection that has ended."""
        self._waiting.clear()
        self._rest = b""
