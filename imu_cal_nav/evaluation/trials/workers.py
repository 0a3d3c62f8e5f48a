"""Where trials run: on this machine's cores, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol, TypeVar

from imu_cal_nav import __version__
from imu_cal_nav.core.errors import ImuCalNavError, InputError, require
from imu_cal_nav.core.progress import Progress
from imu_cal_nav.core.samples import Recording

Result = TypeVar("Result")
Job = tuple[Any, ...]  # a recording in memory, then the function's other arguments

CONNECT_TIMEOUT_S = 15
_ATTEMPTS = 3


class Workers(Protocol):
    """Runs jobs at once, and returns their results in order."""

    def __call__(
        self, label: str, function: Callable[..., Result], jobs: Sequence[Job]
    ) -> list[Result]:
        """`label` names the work in the progress line."""


def on_cores(count: int | None = None) -> Workers:
    """Use threads, which is enough because the filter releases the GIL."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()

    def run(label: str, function: Callable[..., Result], jobs: Sequence[Job]) -> list[Result]:
        results = []
        with ThreadPoolExecutor(count or cores) as pool, Progress(label, len(jobs)) as progress:
            # Closing this iterator, as an error or Ctrl-C does, cancels the jobs not yet begun.
            for result in pool.map(lambda job: function(*job), jobs):
                results.append(result)
                progress.advance()
        return results

    return run


@contextmanager
def on_cluster(address: str) -> Iterator[Workers]:
    """Connect to a Dask scheduler whose workers have this version of the package."""
    distributed = require("distributed", "--scheduler", "dask[distributed]")
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect ({error}); give the address that "
            "`dask scheduler` prints, such as tcp://10.0.0.5:8786"
        ) from error
    with client:
        _check_workers(client, address)
        yield _Cluster(client, address)


def _check_workers(client: Any, address: str) -> None:
    def version() -> str:  # nested, so that it is sent whole to a worker that lacks the package
        try:
            return __import__("imu_cal_nav").__version__
        except ImportError:
            return "none"

    try:
        client.wait_for_workers(1, timeout=CONNECT_TIMEOUT_S)
    except require("distributed", "--scheduler").TimeoutError as error:
        raise InputError(
            f"--scheduler {address}: it has no workers; start some with `dask worker {address}`"
        ) from error
    for worker, found in client.run(version).items():
        if found != __version__:
            raise InputError(
                f"--scheduler {address}: the worker {worker} has imu_cal_nav {found}; "
                f"install {__version__} there"
            )


class _Cluster:
    """Sends each recording once, and again if the worker that held it is lost."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._sent: dict[Recording, Any] = {}

    def __call__(
        self, label: str, function: Callable[..., Result], jobs: Sequence[Job]
    ) -> list[Result]:
        killed = require("distributed", "--scheduler").KilledWorker
        results: list[Result] = []
        with Progress(label, len(jobs)) as progress:
            for _ in range(_ATTEMPTS):
                try:
                    for future in [self._submit(function, job) for job in jobs[len(results) :]]:
                        results.append(future.result())
                        progress.advance()
                except (CancelledError, killed):
                    self._sent.clear()
                    _check_workers(self._client, self._address)
                else:
                    return results
        raise ImuCalNavError(f"--scheduler {self._address}: workers keep dying; see their logs")

    def _submit(self, function: Callable[..., Any], job: Job) -> Any:
        recording, *others = job
        if recording not in self._sent:
            [self._sent[recording]] = self._client.scatter([recording], hash=False)
        # Bound in a partial, the arguments are safe from Dask's search for tasks inside them.
        task = partial(_call, function, others)
        return self._client.submit(task, self._sent[recording], pure=False)


def _call(function: Callable[..., Any], others: Sequence[Any], recording: Recording) -> Any:
    return function(recording, *others)
