"""The fusion node: IMU samples and aids go into a `Navigator`, and its estimates come out."""

import math
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import NavSatFix, Temperature

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.aids.map_position import POSES
from imu_cal_nav.navigation.aids.receiver import FIXES
from imu_cal_nav.navigation.frames.foreign_odom import warm_up_frames
from imu_cal_nav.navigation.frames.local_frames import LocalFrames
from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.navigation.frames.mounting import with_transforms
from imu_cal_nav.navigation.live.navigator import NodeNavigator
from imu_cal_nav.nodes.common.cdr import ImuSample
from imu_cal_nav.nodes.common.diagnostics import Status
from imu_cal_nav.nodes.common.messages import stamp_ns_of
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.fusion.aids import AidInputs, read_message, stds_of, yaw_of_message
from imu_cal_nav.nodes.fusion.datum import DatumKeeper
from imu_cal_nav.nodes.fusion.health import Health
from imu_cal_nav.nodes.fusion.outputs import EstimateOutputs, Throttle
from imu_cal_nav.nodes.fusion.resuming import StateKeeper
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings
from imu_cal_nav.nodes.fusion.tf import Transforms
from imu_cal_nav.profile.file import load_profile

_HIGHEST_M, _FURTHEST_POSE_M = 1e5, 1e6
_COMPILING = (
    "starting: the filter is being compiled, once; to spare the wait, start the node when you "
    "build the robot's image, and keep IMU_CAL_NAV_CACHE"
)
_SET_POSE_STD = 0.5, 0.5, math.radians(10.0)  # of x, y and yaw, where a pose states none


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
        self._fix_frames: dict[str, str] = {}  # by the name of their readings
        self._mounted = settings
        self._estimate: Floats | None = None
        self._last_ns = 0
        self._needs_orientation = (
            settings.use_imu_orientation or settings.imu_acceleration == "without_gravity"
        )
        self._temperature = math.nan
        self._output_due = Throttle(settings.output_rate).due
        self._tf_due = Throttle(settings.tf_rate).due
        self._tf = Transforms(self, self._frames, self._mount)
        self._datum = DatumKeeper(self, self._frames, self._on_datum)
        self._aids = AidInputs(
            self,
            self._navigator,
            self._profile.magnetometer if self._profile else None,
            self._admits,
        )
        self._imu = self.subscribe_imu("imu/data_calibrated", self._on_imu)
        needs_fixes = settings.tf_mode != "odom"
        self._fixes = self.subscribe(NavSatFix, "gps/fix", self._on_fix, required=needs_fixes)
        self._outputs = EstimateOutputs(self, self._frames)
        self._health = Health(self)
        self._datum.take_settings(settings)
        self._state = (
            StateKeeper(self, self._navigator, self._datum) if settings.state_file else None
        )
        self._offer_set_pose()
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
        yield self._tf.status(self._imu_frame or "")
        if self._state:
            self._state.save_if_due(self._navigator)
            yield self._state.status()

    def close(self) -> None:
        """Save the state."""
        if self._state:
            self._state.close(self._navigator)

    def _warm_up(self) -> None:
        self.get_logger().info("loading the filter; the first start compiles it for up to a minute")
        with self.busy(_COMPILING):
            self._navigator.warm_up()
            warm_up_frames()
        self.get_logger().info(f"ready, as vehicle {self.settings.vehicle}")

    def _on_imu(self, sample: ImuSample) -> None:
        stamp_ns = self._aids.imu_ns = sample.stamp_ns
        if self._imu_frame is None:
            self._imu_frame = sample.frame_id
            self._mount()
        if self._needs_orientation and sample.orientation_covariance[0] != -1:
            x, y, z, w = sample.quat_xyzw
            self._navigator.add_imu_orientation(stamp_ns, (w, x, y, z))
        estimate = self._navigator.advance(stamp_ns, sample.gyro, sample.accel, self._temperature)
        if estimate is None:
            return
        if stamp_ns < self._last_ns:
            self._tf.forget()
        self._estimate, self._last_ns = estimate, stamp_ns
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
        self._note_fix_frame(FIXES.name, fix.header.frame_id)
        std_enu, status = read_message(FIXES.messages[0], fix)[1], fix.status.status
        lat, lon = fix.latitude, fix.longitude
        if self._navigator.is_good_fix(lat, lon, std_enu, status):
            height = fix.altitude if abs(fix.altitude) < _HIGHEST_M else 0.0  # NaN too
            if not self._datum.offer(Datum(lat, lon, height)):
                return
            self._navigator.check_resumed_pose(lat, lon, std_enu[0])
        self._navigator.add_fix(stamp_ns_of(fix), lat, lon, fix.altitude, std_enu, status)

    def _admits(self, name: str, message: Any) -> bool:
        if name.startswith(FIXES.name):
            self._note_fix_frame(name, message.header.frame_id)
            return self._datum.on_earth
        if name.startswith(POSES.name):
            self._fixes.required = False
            return self._datum.offer_pose()
        return True

    def _note_fix_frame(self, name: str, frame: str) -> None:
        if name not in self._fix_frames:
            self._fix_frames[name] = frame
            self._mount()

    def _on_datum(self, old: Datum | None) -> None:
        assert self._datum.datum
        self._tf.forget()
        self._outputs.on_earth = self._datum.on_earth
        self._navigator.set_datum(self._datum.datum)
        if old:
            self._navigator.move_with_the_map(old, self._datum.datum)

    def _on_temperature(self, message: Temperature) -> None:
        self._temperature = message.temperature

    def _offer_set_pose(self) -> None:
        for topic in ("initialpose", "set_pose"):
            self.create_subscription(PoseWithCovarianceStamped, topic, self._on_pose, 10)

        def respond(request: Any, response: Any) -> Any:
            self._on_pose(request.pose)
            return response

        with suppress(ImportError):  # the datum's keeper has said that the package is missing
            from robot_localization.srv import SetPose

            self.create_service(SetPose, "set_pose", respond)

    def _on_pose(self, message: Any) -> None:
        frame, pose = message.header.frame_id, message.pose.pose
        if frame.lstrip("/") not in ("", self.settings.map_frame):
            self.warn(f"the pose is ignored: give it in {self.settings.map_frame}, not {frame}")
            return
        x, y, map_yaw = pose.position.x, pose.position.y, yaw_of_message(pose.orientation)
        if math.isnan(map_yaw) or not math.hypot(x, y, pose.position.z) < _FURTHEST_POSE_M:
            self.warn("the pose is ignored: it needs a position on the map and a unit quaternion")
            return
        datum = self._datum.for_set_pose()
        place = datum.to_geodetic(x, y, pose.position.z) if datum else None
        yaw = self._frames.yaw_from_east(map_yaw, x, y)
        stated = np.array(stds_of(message.pose.covariance[[0, 7, 35]]))
        std_x, std_y, yaw_std = np.where(np.isfinite(stated), stated, _SET_POSE_STD).tolist()
        self._navigator.set_pose(place, max(std_x, std_y), yaw, yaw_std)
        self.get_logger().info(f"pose set: heading {math.degrees(yaw):.1f}° from east")

    def _mount(self) -> None:
        """Go on with a new filter if /tf_static and the sensors' frames tell something new."""
        settings, seen = self.settings, self._fix_frames
        frames = self._imu_frame or "", seen.get(FIXES.name, ""), settings.base_link_frame
        extra = range(settings.extra_sources.count(FIXES.topic.option))
        others = [seen.get(f"{FIXES.name}_{index + 2}", "") for index in extra]
        try:
            mounted = with_transforms(settings, self._tf.static.values(), *frames, others)
        except InputError as error:
            self.warn(f"/tf_static is not used: {error}")
            return
        names = "imu_rpy_deg", "imu_position", "antenna_position", "extra_antenna_positions"
        new = [name for name in names if getattr(mounted, name) != getattr(self._mounted, name)]
        if not new:
            return
        self._mounted = mounted
        self._navigator = self._aids.navigator = self._navigator.successor(mounted)
        for name in new:
            values = [round(value, 4) + 0.0 for value in getattr(mounted, name) or ()]
            self.get_logger().info(f"from /tf_static, {name}: {values}")

    def _reset(self) -> str:
        self._navigator.reset()
        return "the filter starts again at the next fix; the datum and odom are kept"
