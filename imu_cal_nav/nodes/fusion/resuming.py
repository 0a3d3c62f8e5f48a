"""Loads the state file at the start, and saves it at intervals and on exit."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from imu_cal_nav.core.errors import ImuCalNavError, InputError
from imu_cal_nav.navigation.live.navigator import NodeNavigator
from imu_cal_nav.nodes.common.diagnostics import OK, WARN, Status
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.fusion.datum import DatumKeeper
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings
from imu_cal_nav.nodes.fusion.state_file import State, load_state, save_state

_STOPPING_S = 1.0  # for which a vehicle may roll on once its transforms have ceased


class StateKeeper:
    """A thread does the writing, as a memory card can stall for longer than Nav2 waits for TF."""

    def __init__(
        self, node: BaseNode[FusionNodeSettings], navigator: NodeNavigator, datum: DatumKeeper
    ) -> None:
        self._node, self._datum = node, datum
        self._path = Path(node.settings.state_file).expanduser()
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._saved_at, self._rested = time.monotonic(), False
        self._start, self._problem = "cold start", ""
        self.first_odom: tuple[float, ...] = ()
        if self._path.exists():
            self._resume(navigator)

    def save_if_due(self, navigator: NodeNavigator) -> None:
        """Also save on stopping and on moving off, so that a crash finds the file telling which."""
        period = self._node.settings.state_save_period
        due = time.monotonic() - self._saved_at >= period or navigator.at_rest != self._rested
        if due and navigator.settled and (self._writing is None or self._writing.done()):
            self._saved_at, self._rested = time.monotonic(), navigator.at_rest
            self._writing = self._writer.submit(self._write, self._state(navigator, period))

    def close(self, navigator: NodeNavigator) -> None:
        """Save for the last time."""
        self._writer.shutdown()
        if navigator.settled:
            self._write(self._state(navigator, _STOPPING_S))

    def status(self) -> Status:
        """Say how the node started, or what is wrong with the file."""
        level = WARN if self._problem else OK
        return Status("state_file", level, self._problem or self._start, {"path": self._path})

    def _resume(self, navigator: NodeNavigator) -> None:
        try:
            state = load_state(self._path)
        except InputError as error:
            self._start = self._problem = f"cold start: {error}"
            self._node.warn(self._problem)
            return
        navigator.resume(state.learnt)
        navigator.resume_odom(state.odom)
        self.first_odom = state.odom
        if state.datum:
            self._datum.resume(state.datum, state.datum_source)
        self._start = f"resumed from {self._path}"
        self._node.get_logger().info(self._start)

    def _state(self, navigator: NodeNavigator, blind_s: float) -> State:
        odom = navigator.reckoning
        pose = *odom["position"].tolist(), *odom["quat"].tolist()
        return State(navigator.learnt(blind_s), pose, self._datum.datum, self._datum.source)

    def _write(self, state: State) -> None:
        try:
            save_state(self._path, state)
            self._problem = ""
        except (ImuCalNavError, OSError) as error:
            self._problem = f"the state is not saved: {error}; check state_file"
            self._node.warn(self._problem)
