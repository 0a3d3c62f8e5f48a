"""The fusion node: IMU samples and aids go into a `Navigator`, and its estimates come out."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import NavSatFix, Temperature

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.aids.receiver import FIXES
from imu_cal_nav.navigation.estimate import MODE, WAITING
from imu_cal_nav.navigation.frames.foreign_odom import warm_up_frames
from imu_cal_nav.navigation.frames.local_frames import LocalFrames
from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.navigation.frames.mounting import with_transforms
from imu_cal_nav.navigation.navigator import NodeNavigator
from imu_cal_nav.nodes.common.cdr import ImuSample
from imu_cal_nav.nodes.common.diagnostics import Status
from imu_cal_nav.nodes.common.messages import stamp_ns_of
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.fusion.aids import AidInputs, read_message, stds_of, yaw_of_message
from imu_cal_nav.nodes.fusion.datum import DatumKeeper
from imu_cal_nav.nodes.fusion.health import Health
from imu_cal_nav.nodes.fusion.outputs import EstimateOutputs, Throttle
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings
from imu_cal_nav.nodes.fusion.tf import Transforms
from imu_cal_nav.profile.file import load_profile

_HIGHEST_M = 1e5


class FusionNode(BaseNode[FusionNodeSettings]):
    """Publishes odom for every IMU sample, and the pose in map from the first fix on."""

    NAME = "fusion"
    SETTINGS = FusionNodeSettings
    CHANGEABLE = ("datum", "datum_altitude")

    def __init__(self, process: Process, name: str = "") -> None:
        super().__init__(process, name)
        settings = self.settings
        self._profile = (
            load_profile(Path(path).expanduser()) if (path := settings.profile) else None
        )
        self._navigator = NodeNavigator(settings, self._profile)
        self._warm_up()
        self._frames = LocalFrames(settings.planar)
        self._imu_frame: str | None = None
        self._fix_frame: str | None = None
        self._mounted = settings
        self._hint: tuple[float, float] | None = None
        self._estimate: Floats | None = None
        self._last_ns = 0
        self._temperature = math.nan
        self._output_due = Throttle(settings.output_rate).due
        self._tf_due = Throttle(settings.tf_rate).due
        self._tf = Transforms(self, self._frames, self._mount)
        self._datum = DatumKeeper(self, self._frames, self._tf.forget)
        self._aids = AidInputs(self, self._navigator, self._profile and self._profile.magnetometer)
        self._imu = self.subscribe_imu("imu/data_calibrated", self._on_imu)
        self.subscribe(NavSatFix, "gps/fix", self._on_fix, required=True)
        self._outputs = EstimateOutputs(self, self._frames)
        self._health = Health(self)
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_pose, 10)
        if self._profile and len(self._profile.noise) > 1:  # one model for each temperature
            self.subscribe(Temperature, "imu/temperature", self._on_temperature)
        self.trigger("~/reset", self._reset)

    def apply(self, settings: FusionNodeSettings) -> None:
        """Move the map's origin."""
        self._datum.take_settings(settings)

    def diagnose(self) -> Iterable[Status]:
        """Say whether the estimate can be trusted, and if not, why."""
        self._outputs.check()
        yield from self._health.report(self._navigator, self._estimate, self._imu.silent)
        yield self._datum.status()
        yield self._tf.status()

    def _warm_up(self) -> None:
        self.get_logger().info("loading the filter; the first start compiles it for up to a minute")
        self._navigator.warm_up()
        warm_up_frames()
        self.get_logger().info(f"ready, as vehicle {self.settings.vehicle}")

    def _on_imu(self, sample: ImuSample) -> None:
        stamp_ns = self._aids.imu_ns = sample.stamp_ns
        if self._imu_frame is None:
            self._imu_frame = sample.frame_id
            self._mount()
        if self.settings.use_imu_orientation and sample.orientation_covariance[0] != -1:
            x, y, z, w = sample.quat_xyzw
            self._navigator.add_imu_orientation(stamp_ns, (w, x, y, z))
        estimate = self._navigator.advance(stamp_ns, sample.gyro, sample.accel, self._temperature)
        if estimate is None:
            return
        if stamp_ns < self._last_ns:
            self._tf.forget()
        self._estimate, self._last_ns = estimate, stamp_ns
        if self._hint and estimate[MODE] != WAITING:
            self._hint = None
        output_due, tf_due = self._output_due(stamp_ns), self._tf_due(stamp_ns)
        if output_due or tf_due:
            self._navigator.describe(self._frames)
        if tf_due:
            self._tf.publish(stamp_ns)
        if output_due:
            self._outputs.publish(
                stamp_ns, estimate, self._navigator.reckoning, self._tf.odom_is_known
            )

    def _on_fix(self, fix: NavSatFix) -> None:
        if self._fix_frame is None:
            self._fix_frame = fix.header.frame_id
            self._mount()
        std_enu = read_message(FIXES.messages[0], fix)[1]
        place = fix.latitude, fix.longitude, fix.altitude
        if self._navigator.add_fix(stamp_ns_of(fix), *place, std_enu, fix.status.status):
            height = fix.altitude if abs(fix.altitude) < _HIGHEST_M else 0.0  # NaN too
            self._datum.offer(Datum(fix.latitude, fix.longitude, height))

    def _on_temperature(self, message: Temperature) -> None:
        self._temperature = message.temperature

    def _on_pose(self, message: Any) -> None:
        frame, pose = message.header.frame_id, message.pose.pose
        if frame.lstrip("/") not in ("", self.settings.map_frame):
            self.warn(f"initialpose is ignored: give it in {self.settings.map_frame}, not {frame}")
            return
        map_yaw = yaw_of_message(pose.orientation)
        yaw = self._frames.yaw_from_east(map_yaw, pose.position.x, pose.position.y)
        if math.isnan(yaw):
            self.warn("initialpose is ignored: it needs a finite position and a unit quaternion")
            return
        self._hint = yaw, stds_of(message.pose.covariance[35:])[0]
        self._navigator.hint_heading(*self._hint)
        self.get_logger().info(f"heading hint: {math.degrees(yaw):.1f}° from east")

    def _mount(self) -> None:
        """Start the filter afresh if /tf_static and the sensors' frames tell something new."""
        frames = self._imu_frame or "", self._fix_frame or "", self.settings.base_link_frame
        try:
            mounted = with_transforms(self.settings, self._tf.static.values(), *frames)
        except InputError as error:
            self.warn(f"/tf_static is not used: {error}")
            return
        names = ("imu_rpy_deg", "imu_position", "antenna_position")
        new = [name for name in names if getattr(mounted, name) != getattr(self._mounted, name)]
        if not new:
            return
        self._mounted = mounted
        reckoning = self._navigator.reckoning
        self._navigator = self._aids.navigator = NodeNavigator(mounted, self._profile)
        self._navigator.reckoning = reckoning
        self._navigator.warm_up()
        if self._hint:
            self._navigator.hint_heading(*self._hint)
        for name in new:
            values = [round(value, 4) + 0.0 for value in getattr(mounted, name) or ()]
            self.get_logger().info(f"from /tf_static, {name}: {values}")

    def _reset(self) -> str:
        self._navigator.reset()
        return "the filter starts again at the next fix; the datum and odom are kept"
