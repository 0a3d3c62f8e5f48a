"""Learns an IMU's biases at rest and publishes its samples without them."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry

from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.nodes.bias.compiling import LAST_KERNEL, warm_up
from imu_cal_nav.nodes.bias.settings import BiasEstimatorSettings
from imu_cal_nav.nodes.common.cdr import ImuSample
from imu_cal_nav.nodes.common.compiler import Compiler, is_compiled
from imu_cal_nav.nodes.common.diagnostics import OK, WARN, Status
from imu_cal_nav.nodes.common.fields import Fields
from imu_cal_nav.nodes.common.inputs import FieldsInput
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.noise.bias.filter import BiasFilter
from imu_cal_nav.profile.file import load_profile

# By topic and type: the path of its Twist.
_VETO_TYPES = {
    "wheel/odometry": {
        Odometry: "twist.twist.",
        TwistStamped: "twist.",
        TwistWithCovarianceStamped: "twist.twist.",
    },
    "cmd_vel": {Twist: "", TwistStamped: "twist."},
}
# While nobody reads the outputs, samples are taken together, with the filter's code in the cache.
_BATCH = 64
_COMPILING = "starting: the filter is being compiled, once, and samples wait for it"


class BiasEstimatorNode(BaseNode[BiasEstimatorSettings]):
    """See `bias_estimator_settings` for its interfaces."""

    NAME = "bias_estimator"
    SETTINGS = BiasEstimatorSettings

    def __init__(self, process: Process, name: str = "") -> None:
        super().__init__(process, name)
        path = self.settings.profile
        self._filter = BiasFilter(self.settings, load_profile(path) if path else None)
        self._compiler: Compiler | None = None
        self._early: list[tuple[ImuSample, bool]] = []  # with their vetoes, until it is compiled
        self._ready = False
        if is_compiled(LAST_KERNEL):
            self._warm_up()
        # Vetoes run on the IMU's clock, since cmd_vel has no stamp. By topic: when each was
        # renewed, or None until the next sample tells.
        self._vetoes: dict[str, int | None] = {}
        self._waiting: list[tuple[int, bool, Sequence[float], Sequence[float]]] = []
        self._unbiased = self.imu_output("imu/data_unbiased")
        self._bias = self.imu_output("imu/bias")
        self.subscribe_imu("imu/data_calibrated", self._on_imu)
        for topic, types in _VETO_TYPES.items():
            callbacks = {kind: partial(self._on_motion, topic, at) for kind, at in types.items()}
            self.subscribe_any(topic, callbacks, kind=FieldsInput)
        self.trigger("~/relearn", self._relearn)

    def start(self) -> None:
        """Have the filter compiled, if it must be. The process's other nodes run meanwhile."""
        if not self._ready:
            on_ready = partial(self.process.call_soon, self._warm_up)
            self._compiler = Compiler(warm_up, LAST_KERNEL, on_ready)

    def close(self) -> None:
        """Stop compiling."""
        if self._compiler:
            self._compiler.close()

    def _warm_up(self) -> None:
        self._filter.warm_up()
        self._ready = True
        for sample, veto in self._early:
            self._take(sample, veto)
        self._early.clear()

    def _on_imu(self, sample: ImuSample) -> None:
        veto = self._vetoed(sample.stamp_ns) if self._vetoes else False
        if self._ready:
            self._take(sample, veto)
        else:
            self._early.append((sample, veto))

    def _take(self, sample: ImuSample, veto: bool) -> None:
        stamp_ns = sample.stamp_ns
        unbiased_is_read, bias_is_read = self._unbiased.needed(), self._bias.needed()
        if not (unbiased_is_read or bias_is_read):
            self._waiting.append((stamp_ns, veto, sample.gyro, sample.accel))
            if len(self._waiting) == _BATCH:
                self._catch_up()
            return
        if self._waiting:
            self._catch_up()
        values = self._filter.add(stamp_ns, veto, *sample.gyro, *sample.accel)
        if unbiased_is_read:
            self._unbiased.send(ImuSample(*sample[:2], values[:3], values[3:], *sample[4:]))
        if bias_is_read:
            gyro, accel = self._filter.estimate().tolist()
            self._bias.send(ImuSample(*sample[:2], gyro[:3], accel[:3], gyro[3:], accel[3:]))

    def _catch_up(self) -> None:
        for stamp_ns, veto, gyro, accel in self._waiting:
            self._filter.add(stamp_ns, veto, *gyro, *accel)
        self._waiting.clear()

    def _on_motion(self, topic: str, twist: str, message: Fields) -> None:
        speed, rate = (
            math.hypot(*(message.number(f"{twist}{part}.{axis}") for axis in "xyz"))
            for part in ("linear", "angular")
        )
        if speed > self.settings.veto_speed or rate > self.settings.veto_rate:
            self._vetoes[topic] = None
        else:
            self._vetoes.pop(topic, None)

    def _vetoed(self, stamp_ns: int) -> bool:
        for topic, since_ns in list(self._vetoes.items()):
            if since_ns is None:
                self._vetoes[topic] = stamp_ns
            elif abs(stamp_ns - since_ns) > self.settings.veto_timeout * NS_PER_S:
                del self._vetoes[topic]
        return bool(self._vetoes)

    def _relearn(self) -> str:
        self._catch_up()
        self._filter.relearn()
        return "the next steady readings are taken as rest"

    def diagnose(self) -> Iterator[Status]:
        if not self._ready:
            yield Status("", WARN, _COMPILING, {"state": "starting"})
            return
        self._catch_up()
        values: dict[str, Any] = {"state": self._filter.state, "rests": self._filter.rests}
        for sensor, row in zip(("gyro", "accel"), self._filter.estimate(), strict=True):
            values[f"{sensor}_bias"], values[f"{sensor}_bias_std"] = row[:3], abs(row[3::4]) ** 0.5
        if complaint := self._filter.complaint():
            complaint += ", or call ~/relearn" * (self._filter.state == "turning")
            self.warn(complaint, key=self._filter.state)
        yield Status("", WARN if complaint else OK, complaint or self._filter.state, values)
