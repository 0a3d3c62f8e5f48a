"""One process of nodes: start-up, the executor, and a clean stop."""

import math
import os
import re
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, ClassVar, TypeVar

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.task import Future

from imu_cal_nav.core.errors import ImuCalNavError, InputError
from imu_cal_nav.core.settings import unknown_name
from imu_cal_nav.nodes.common.outputs import ImuLink


class Member(Node):
    """A node as its process sees it."""

    NAME: ClassVar[str]

    def connect(self) -> None:
        """Subscribe. This waits until every node is ready, as a player may start on seeing it."""

    def start(self) -> None:
        """Begin work of the node's own, such as a thread. Every node is wired by now."""

    def close(self) -> None:
        """Stop threads and save what must be saved. Publishing still works. Follows `start`."""

    def received(self) -> dict[str, int]:
        """Return how many messages have come in on each topic."""
        return {}


NodeT = TypeVar("NodeT", bound=Member)

# Python runs signal handlers only between callbacks, so this bounds the wait after Ctrl-C.
_WAKE_PERIOD_S = 0.5


def make_executor(context: Any) -> Any:
    """Return the EventsExecutor, which costs a third of the usual one, where ROS has it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor(context=context)
    return EventsExecutor(context=context)


class Process:
    """The context manager within which nodes live. All their callbacks run in one thread.

    Ctrl-C and SIGTERM end `spin` between two callbacks, while ROS is still usable.
    """

    def __init__(self, ros_args: Sequence[str] = ()) -> None:
        self.context = rclpy.Context()
        # By node name: values for the parameters that the ROS arguments do not give.
        self.defaults: dict[str, dict[str, Any]] = {}
        self.links: dict[str, ImuLink] = {}
        self.read_topics: set[str] = set()
        self.periodic: dict[float, list[Callable[[], None]]] = {}  # by their period in seconds
        self.nodes: list[Member] = []
        self.interrupted = False
        self._ros_args = list(ros_args)
        self._cleanup = ExitStack()
        self._calls: deque[tuple[Callable[..., None], tuple[Any, ...]]] = deque()
        self._started = self._stopping = False
        self._error: Exception | None = None

    def __enter__(self) -> "Process":
        with ExitStack() as cleanup:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    cleanup.callback(signal.signal, number, signal.signal(number, self._on_signal))
            _initialise(self.context, self._ros_args)
            cleanup.callback(self.context.try_shutdown)
            self._executor = make_executor(self.context)
            self._done: Any = Future()
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._cleanup, ExitStack() as closing:
            for node in self.nodes:
                closing.callback(node.destroy_node)
            closing.callback(self._executor.shutdown)
            # Sources close first, and what they still had in hand reaches the nodes after them.
            for node in reversed(self.nodes if self._started else []):
                closing.callback(self._run_calls)
                closing.callback(node.close)

    def add(self, node: NodeT) -> NodeT:
        """Take in a node. Add the writer of an Imu topic before its readers."""
        self.nodes.append(node)
        return node

    def spin(self, seconds: float = math.inf) -> None:
        """Run the nodes until `stop`, a signal or, if given, for about that long."""
        if not self._started:
            self._start()
        deadline = time.monotonic() + seconds
        while not self._stopping and (left := deadline - time.monotonic()) > 0:
            # Never without a timeout: some builds of the EventsExecutor then spin and starve DDS.
            self._done = Future()
            self._executor.spin_until_future_complete(self._done, min(left, _WAKE_PERIOD_S))
        if self._error:
            raise self._error

    def stop(self, error: Exception | None = None) -> None:
        """End `spin`, which raises the error if there is one. Any thread may call this."""
        self._error = self._error or error
        self._stopping = True
        self.call_soon(self._wake)

    def call_soon(self, function: Callable[..., None], *arguments: Any) -> None:
        """Have the executor's thread make a call, in order. This is how other threads hand over."""
        self._calls.append((function, arguments))
        self._executor.create_task(self._run_calls)

    def _run_calls(self) -> None:
        try:
            while self._calls:
                function, arguments = self._calls.popleft()
                function(*arguments)
        except Exception as error:  # an executor keeps a task's exception to itself
            self.stop(error)

    def _start(self) -> None:
        self._refuse_unknown_parameters()
        for node in reversed(self.nodes):
            node.connect()
            self._executor.add_node(node)
        self._started = True
        for node in self.nodes:
            node.start()

    def _wake(self) -> None:
        if not self._done.done():
            self._done.set_result(None)

    def _on_signal(self, *_: object) -> None:
        self.interrupted = self._stopping = True
        if not self._started:  # compiling can take a while, and there is nothing to save yet
            raise KeyboardInterrupt

    def _refuse_unknown_parameters(self) -> None:
        """A file may serve other nodes too, but a name given with -p must be one of ours."""
        known = {name for node in self.nodes for name in node.get_parameters_by_prefix("")}
        for flag, rule in zip(self._ros_args, self._ros_args[1:], strict=False):
            name = rule.partition(":=")[0].rpartition(":")[2]
            if flag in ("-p", "--param") and name not in known:
                raise InputError(unknown_name("parameter", name, known))


def _initialise(context: Any, ros_args: list[str]) -> None:
    try:
        with _no_standard_error():
            context.init([sys.argv[0], *ros_args])
    except Exception as error:  # rclpy's own types here are private and differ between releases
        raise _argument_error(str(error)) from error


def _argument_error(text: str) -> ImuCalNavError:
    cause = re.sub(r", at \S+:\d+|^failed to initialize rcl: ", "", " ".join(text.split()))
    if "same type" in cause:
        cause += "; in a list, write every number with a decimal point"
    return InputError(f"ROS arguments: {cause}")


@contextmanager
def _no_standard_error() -> Iterator[None]:
    """Hide rcl's own printing, which repeats over many lines what its exception says."""
    saved = os.dup(2)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
