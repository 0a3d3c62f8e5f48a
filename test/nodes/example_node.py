"""A small node on the shared runtime, for the runtime's own tests."""

import sys
import threading
from dataclasses import dataclass

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.nodes.common.diagnostics import OK, Status
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.common.runtime import BaseNode


@dataclass(frozen=True, kw_only=True)
class GainSettings(Settings):
    gain: float = setting(float, 1.0, "Factor on the angular rates.", low=0, high=10)
    offset: tuple | None = setting(float, None, "Unused.", length=3, unit="m")
    labels: tuple = setting(str, (), "Unused.", length=0)


class GainNode(BaseNode[GainSettings]):
    NAME = "gain"
    SETTINGS = GainSettings
    CHANGEABLE = ("gain",)

    def __init__(self, process, name=""):
        super().__init__(process, name)
        self._out = self.imu_output("imu/out")
        self.subscribe_imu("imu/in", self._on_imu)
        self.trigger("~/time", lambda: str(self.now_ns()))
        self.trigger("~/fail", self._fail_in_a_thread)

    def _on_imu(self, sample):
        self._out.send(sample._replace(gyro=[self.settings.gain * rate for rate in sample.gyro]))

    def _fail_in_a_thread(self):
        threading.Thread(target=self.process.call_soon, args=[self._fail]).start()
        return "failing"

    def _fail(self):
        raise InputError("the device caught fire")

    def apply(self, settings):
        if settings.gain == 7:
            raise InputError("seven is unlucky")

    def diagnose(self):
        yield Status("", OK, "scaling", {"gain": self.settings.gain})

    def close(self):
        self.get_logger().info("closed")


if __name__ == "__main__":
    try:
        with Process(sys.argv[1:]) as process:
            process.add(GainNode(process))
            process.spin()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
