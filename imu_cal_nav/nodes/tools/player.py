"""Publishes a recording in time, with /clock."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
from rosgraph_msgs.msg import Clock

from imu_cal_nav.core.samples import NS_PER_S, Recording
from imu_cal_nav.core.settings import Settings
from imu_cal_nav.nodes.common.cdr import Transform
from imu_cal_nav.nodes.common.messages import time_message, transforms_message
from imu_cal_nav.nodes.common.outputs import LATCHED, Output
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.tools.timeline import IMU_TOPIC, Event, events, topics_of

_CLOCK_PERIOD_NS = NS_PER_S // 50
_LONGEST_PAUSE_NS = 10 * NS_PER_S  # a longer step of the clock is not sat through
_DISCOVERY_S = 1.0  # for the first reader's other topics to be matched
_SLICE_S = 0.1


class Player(BaseNode[Settings]):
    """Its methods block, and return early once the process is interrupted."""

    NAME = "player"

    def __init__(self, process: Process, recording: Recording) -> None:
        super().__init__(process)
        self._recording = recording
        self._outputs = {
            name: self.output(kind, name) for name, kind in topics_of(recording).items()
        }
        self._clock_output = Output(self, Clock, "/clock", qos=10)
        self.counts: Counter[str] = Counter()
        self.imu_topic = self._outputs[IMU_TOPIC].topic
        if recording.static_transforms:
            self._publish_static_transforms()

    def wait_for_reader(self) -> None:
        """Return once a sensor's topic has a reader, so that the start is not lost."""
        while not (self.process.interrupted or any(o.wanted() for o in self._outputs.values())):
            self.process.spin(_SLICE_S)
        self.process.spin(_DISCOVERY_S)

    def play(
        self, speed: float, start_s: float, duration_s: float, tick: Callable[[], None]
    ) -> None:
        """Publish once through, from `start_s` after the beginning. `tick` follows each sample."""
        self.process.spin(0.0)
        clock_slot, began = None, math.nan
        for position_ns, clock_ns, (_, topic, message) in self._positions():
            played_s = (position_ns - start_s * NS_PER_S) / NS_PER_S
            if played_s < 0 and not self.process.interrupted:
                continue
            if math.isnan(began):
                began = time.monotonic()
            if played_s > duration_s or not self._wait(began + played_s / speed):
                break
            if clock_ns // _CLOCK_PERIOD_NS != clock_slot:
                clock_slot = clock_ns // _CLOCK_PERIOD_NS
                self._clock_output.publish(Clock(clock=time_message(clock_ns)))
            output = self._outputs[topic]
            output.publish(message)
            self.counts[output.topic] += 1
            if topic == IMU_TOPIC:
                tick()

    def close(self) -> None:
        """Give the last messages time to arrive before their publisher is seen to go."""
        time.sleep(0.0 if self.process.interrupted else _DISCOVERY_S)

    def _positions(self) -> Iterator[tuple[int, int, Event]]:
        """Add the playing time and the clock, which goes back only where the recording leaps."""
        position_ns, clock_ns = 0, None
        for event in events(self._recording):
            step_ns = 0 if clock_ns is None else event.time_ns - clock_ns
            if clock_ns is None or abs(step_ns) > _LONGEST_PAUSE_NS:
                clock_ns = event.time_ns
            elif step_ns > 0:
                position_ns, clock_ns = position_ns + step_ns, event.time_ns
            yield position_ns, clock_ns, event

    def _wait(self, until: float) -> bool:
        while not self.process.interrupted and (left := until - time.monotonic()) > 0:
            time.sleep(min(left, _SLICE_S))
        return not self.process.interrupted

    def _publish_static_transforms(self) -> None:
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            self.warn("tf2_msgs is not installed, so the recording's /tf_static is left out")
            return
        transforms = [
            Transform(item.parent, item.child, np.r_[item.translation, np.roll(item.quat_wxyz, -1)])
            for item in self._recording.static_transforms
        ]
        Output(self, TFMessage, "/tf_static", LATCHED).publish(transforms_message(0, transforms))
