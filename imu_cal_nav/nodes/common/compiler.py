"""Compiles kernels in another process, whose work would otherwise hold up the node's Python."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from imu_cal_nav.core.jit import cached_code, compiles

_POLL_S = 0.2


def is_compiled(kernel: Callable[..., Any]) -> bool:
    """Say whether a kernel can run without compiling, as it also does without numba."""
    if not compiles():
        return True
    folder = cached_code(kernel)
    name = f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}"
    code = f"{name}-*.py{sys.version_info.major}{sys.version_info.minor}*.nbc"
    return folder is not None and any(Path(folder).glob(code))


class Compiler:
    """Calls `on_ready` from a thread, once this process has loaded the kernels.

    `warm_up` is a module's own function, which compiles them, and `last_kernel` last.
    """

    def __init__(
        self,
        warm_up: Callable[[], None],
        last_kernel: Callable[..., Any],
        on_ready: Callable[[], None],
    ) -> None:
        self._warm_up, self._last_kernel = warm_up, last_kernel
        self._on_ready, self._closed = on_ready, threading.Event()
        self._child = subprocess.Popen(
            [sys.executable, "-c", f"import {warm_up.__module__} as m; m.{warm_up.__name__}()"],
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
        while self._child.poll() is None:
            if self._closed.wait(_POLL_S) or is_compiled(self._last_kernel):
                break
        if self._closed.wait(_POLL_S):
            return
        self._child.kill()
        try:
            self._warm_up()
        finally:
            if not self._closed.is_set():
                self._on_ready()
