"""Time a piece of work and find its peak memory, in a process of its own."""

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

Work = Callable[[Path], tuple[float, ...]]


def measure(work: Work, path: Path) -> tuple[float, ...]:
    """Return the work's results, then its seconds and peak megabytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, work, path).result()


def _measure(work: Work, path: Path) -> tuple[float, ...]:
    start = time.perf_counter()
    results = work(path)
    seconds = time.perf_counter() - start
    # Unlike ru_maxrss, this peak is not inherited from the process that started this one.
    status = Path("/proc/self/status")
    if status.exists():
        peak_kb = int(status.read_text().partition("VmHWM:")[2].split()[0])
    else:
        peak_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return *results, seconds, peak_kb / 1024
