"""What every node shares: settings, watched inputs, diagnostics and warnings."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar, Generic

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import ParameterException
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from imu_cal_nav.core.errors import ImuCalNavError, InputError
from imu_cal_nav.core.settings import Settings, SettingsT, unknown_name
from imu_cal_nav.nodes.common.cdr import ImuSample
from imu_cal_nav.nodes.common.diagnostics import OK, WARN, Status, diagnostic_array
from imu_cal_nav.nodes.common.inputs import ImuInput, Input
from imu_cal_nav.nodes.common.outputs import OUTPUT_DEPTH, EncodedOutput, ImuOutput, Output
from imu_cal_nav.nodes.common.parameters import declare_settings, given_parameters
from imu_cal_nav.nodes.common.process import Member, Process

DIAGNOSTICS_PERIOD_S = 1.0
WARNING_PERIOD_S = 30.0
_MOST_WARNINGS = 256
_TYPE_POLL_S = 0.5


class BaseNode(Member, Generic[SettingsT]):
    """A node whose parameters are its `SETTINGS`. Subclasses wire themselves up in `__init__`."""

    SETTINGS: ClassVar[type[Any]] = Settings
    CHANGEABLE: ClassVar[tuple[str, ...]] = ()  # settings that `apply` takes while running

    def __init__(self, process: Process, name: str = "") -> None:
        self._defaults = process.defaults.get(name or self.NAME, {})
        # `-p port:=…` reaches every node of the process, but is meant for the first bridge.
        further = name not in ("", self.NAME) and "port" in self._defaults
        own = [Parameter("port", value=self._defaults["port"])] if further else []
        try:
            super().__init__(name or self.NAME, context=process.context, parameter_overrides=own)
        except ParameterException as error:  # from those that rclpy declares, as use_sim_time
            raise InputError(f"parameter of {name or self.NAME}: {error}") from error
        self.process = process
        self._inputs: list[Input] = []
        self._encoded: list[EncodedOutput] = []
        self.pausing_topics: set[str] = set()  # their silence is no fault
        self._connected = self._polls_types = False
        self._warned_at: dict[str, float] = {}
        try:
            self.settings: SettingsT = declare_settings(
                self, self.SETTINGS, self.CHANGEABLE, self._defaults
            )
        except InputError as error:
            raise InputError(f"parameter of {self.get_name()}: {error}") from error
        self._warn_of_misspelt_parameters()
        self.add_on_set_parameters_callback(self._on_parameters)
        self._diagnostics = Output(self, DiagnosticArray, "/diagnostics", qos=10)
        self.every(DIAGNOSTICS_PERIOD_S, self._check)

    def connect(self) -> None:
        """Subscribe to the inputs."""
        self._connected = True
        for item in self._inputs:
            item.connect()

    def apply(self, settings: SettingsT) -> None:
        """Take new values of `CHANGEABLE` settings, or refuse them by raising `InputError`."""

    def diagnose(self) -> Iterable[Status]:
        """Return the node's entries for /diagnostics. Those of its inputs are added to them."""
        return ()

    def subscribe(
        self, message_type: Any, topic: str, callback: Callable[[Any], None], required: bool = False
    ) -> Input:
        """Receive ordinary messages."""
        return self.subscribe_any(topic, {message_type: callback}, required)

    def subscribe_any(
        self,
        topic: str,
        callbacks: Mapping[Any, Callable[[Any], None]],
        required: bool = False,
        usual: Any = None,
        kind: type[Input] = Input,
    ) -> Input:
        """Receive whichever of several types the topic turns out to carry, as `Input` says."""
        if len(callbacks) == 1:
            (usual,) = callbacks
        elif not self._polls_types:
            self._polls_types = True
            self.every(_TYPE_POLL_S, self._follow_publishers)
        return self._watch(kind(self, self.process, topic, callbacks, required, usual))

    def subscribe_imu(self, topic: str, callback: Callable[[ImuSample], None]) -> Input:
        """Receive Imu samples."""
        return self._watch(ImuInput(self, self.process, topic, callback))

    def output(self, message_type: Any, topic: str) -> Output:
        """Offer a topic of ordinary messages."""
        return Output(self, message_type, topic)

    def encoded_output(
        self, message_type: Any, topic: str, qos: Any = OUTPUT_DEPTH
    ) -> EncodedOutput:
        """Offer a topic that is written for each sample."""
        self._encoded.append(output := EncodedOutput(self, message_type, topic, qos))
        return output

    def imu_output(self, topic: str) -> ImuOutput:
        """Offer a topic of Imu samples."""
        self._encoded.append(output := ImuOutput(self, topic, self.process.links))
        return output

    def every(self, period_s: float, callback: Callable[[], None]) -> None:
        """Call regularly. Each wake-up is dear, so the process has one timer for each period."""
        callbacks = self.process.periodic.setdefault(period_s, [])

        def call_each() -> None:
            for each in callbacks:
                each()

        if not callbacks:
            # It follows the wall, so that a paused or absent /clock silences no warning.
            self.create_timer(period_s, call_each, clock=Clock(clock_type=ClockType.STEADY_TIME))
        callbacks.append(callback)

    def trigger(self, name: str, action: Callable[[], str]) -> None:
        """Offer a Trigger service. The action returns its reply, or fails by `ImuCalNavError`."""

        def respond(_: Any, response: Any) -> Any:
            try:
                response.success, response.message = True, action()
            except (ImuCalNavError, OSError) as error:
                response.success, response.message = False, str(error)
            return response

        self.create_service(Trigger, name, respond)

    def received(self) -> dict[str, int]:
        """Return how many messages have come in on each topic."""
        return {item.topic: item.count for item in self._inputs}

    def now_ns(self) -> int:
        """Return ROS time, which follows /clock under use_sim_time."""
        return int(self.get_clock().now().nanoseconds)

    def warn(self, text: str, key: str | None = None) -> None:
        """Log a warning, at most once in 30 s for each key. Give a key if the text varies."""
        now, key = time.monotonic(), key or text
        if len(self._warned_at) >= _MOST_WARNINGS:
            recent = self._warned_at.items()
            self._warned_at = {k: at for k, at in recent if now - at < WARNING_PERIOD_S}
        quiet = now - self._warned_at.get(key, -WARNING_PERIOD_S) >= WARNING_PERIOD_S
        if quiet and len(self._warned_at) < _MOST_WARNINGS:
            self._warned_at[key] = now
            self.get_logger().warning(text)

    def publish_diagnostics(self) -> None:
        """Check the inputs and publish the node's health."""
        inputs = [status for item in self._inputs if (status := item.check())]
        for status in inputs:
            if status.level != OK:
                self.warn(status.message)
        statuses = [*self.diagnose(), *inputs]
        if statuses and self._diagnostics.wanted():
            name = self.get_fully_qualified_name().lstrip("/")
            self._diagnostics.publish(diagnostic_array(self.now_ns(), name, statuses))

    @contextmanager
    def busy(self, message: str) -> Iterator[None]:
        """Keep /diagnostics alive from a thread, through long work before the executor runs."""
        done, name = threading.Event(), self.get_fully_qualified_name().lstrip("/")

        def report() -> None:
            while not done.wait(DIAGNOSTICS_PERIOD_S):
                status = Status("", WARN, message, {"mode": "starting"})
                self._diagnostics.publish(diagnostic_array(self.now_ns(), name, [status]))

        thread = threading.Thread(target=report, name="diagnostics", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _check(self) -> None:
        for output in self._encoded:
            output.count_readers()
        self.publish_diagnostics()

    def _watch(self, item: Input) -> Input:
        self._inputs.append(item)
        item.may_pause = item.topic in self.pausing_topics
        self.process.read_topics.add(item.topic)
        if self._connected:
            item.connect()
        return item

    def _follow_publishers(self) -> None:
        for item in self._inputs:
            if complaint := item.follow_publisher():
                self.warn(complaint)

    def _on_parameters(self, parameters: list[Any]) -> SetParametersResult:
        changes = {item.name: item.value for item in parameters if item.name in self.CHANGEABLE}
        if changes:
            try:
                settings = replace(self.settings, **changes)
                self.apply(settings)
            except (ImuCalNavError, OSError) as error:
                return SetParametersResult(successful=False, reason=str(error))
            self.settings = settings
        return SetParametersResult(successful=True)

    def _warn_of_misspelt_parameters(self) -> None:
        """Files share names between nodes under /**, so only near misses are worth a warning."""
        for name in {**self._defaults, **given_parameters(self)}:
            complaint = unknown_name("parameter", name, self.SETTINGS.specs())
            if not self.has_parameter(name) and complaint.endswith("?"):
                self.process.call_soon(self.warn, complaint)
