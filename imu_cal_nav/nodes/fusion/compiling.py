"""Compiles the filter in another process, whose work would otherwise hold up the node's Python."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from imu_cal_nav.core.jit import cached_code, compiles
from imu_cal_nav.navigation import engine
from imu_cal_nav.navigation.frames.foreign_odom import warm_up_frames
from imu_cal_nav.navigation.navigator import Navigator

_POLL_S = 0.2


def is_compiled() -> bool:
    """Say whether the filter can start without compiling, as it also does without numba."""
    if not compiles():
        return True
    folder = cached_code(engine.feed)
    code = f"engine.feed-*.py{sys.version_info.major}{sys.version_info.minor}*.nbc"
    return folder is not None and any(Path(folder).glob(code))


def warm_up() -> None:
    """Compile or load all that the node calls. `is_compiled` looks for the last of it."""
    warm_up_frames()
    Navigator().warm_up()


class Compiler:
    """Calls `on_ready` from a thread, once this process has loaded the kernels."""

    def __init__(self, on_ready: Callable[[], None]) -> None:
        self._on_ready, self._closed = on_ready, threading.Event()
        self._child = subprocess.Popen(
            [sys.executable, "-c", f"from {__name__} import warm_up; warm_up()"],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,  # if it fails, this process compiles and shows why
        )
        threading.Thread(target=self._wait, name="compiler", daemon=True).start()

    def close(self) -> None:
        """Stop compiling."""
        self._closed.set()
        self._child.kill()
        self._child.wait()

    def _wait(self) -> None:
        # Another process may be the first to fill the cache.
        while self._child.poll() is None and not (self._closed.wait(_POLL_S) or is_compiled()):
            continue
        if self._closed.wait(_POLL_S):
            return
        self._child.kill()
        try:
            warm_up()
        finally:
            if not self._closed.is_set():
                self._on_ready()
