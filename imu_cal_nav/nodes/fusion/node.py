"""The fusion node: IMU samples and aids go into a `Navigator`, and its estimates come out."""

import math
from collections.abc import Iterable
from functools import partial

from sensor_msgs.msg import Temperature

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.aids.map_position import POSES
from imu_cal_nav.navigation.aids.receiver import FIXES
from imu_cal_nav.navigation.frames.foreign_odom import warm_up_frames
from imu_cal_nav.navigation.frames.local_frames import LocalFrames
from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.navigation.frames.mounting import with_transforms
from imu_cal_nav.navigation.live.navigator import NodeNavigator
from imu_cal_nav.navigation.live.stand_in import StandIn
from imu_cal_nav.navigation.live.two_imus import TwoImuNavigator
from imu_cal_nav.navigation.standby.selector import FIRST, SECOND
from imu_cal_nav.nodes.common.cdr import ImuSample
from imu_cal_nav.nodes.common.compiler import Compiler, is_compiled
from imu_cal_nav.nodes.common.diagnostics import WARN, Status
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.nodes.fusion.aids import AidInputs, Reading
from imu_cal_nav.nodes.fusion.compiling import LAST_KERNEL, warm_up
from imu_cal_nav.nodes.fusion.datum import DatumKeeper
from imu_cal_nav.nodes.fusion.health import Health
from imu_cal_nav.nodes.fusion.outputs import EstimateOutputs
from imu_cal_nav.nodes.fusion.resuming import StateKeeper
from imu_cal_nav.nodes.fusion.second_imu import SecondImu
from imu_cal_nav.nodes.fusion.set_pose import offer_set_pose
from imu_cal_nav.nodes.fusion.settings import FusionNodeSettings
from imu_cal_nav.nodes.fusion.tf import Transforms
from imu_cal_nav.nodes.fusion.utm_frame import UtmFrame
from imu_cal_nav.profile.file import load_profile
from imu_cal_nav.profile.model import Profile

_HIGHEST_M = 1e5
_LOADING = "starting: the filter is being loaded"
_COMPILING = (
    "starting: the filter is being compiled, once, and there is only odom from wheels and gyro; "
    "to spare the wait, run imu-cal-nav compile in the robot's image, and keep IMU_CAL_NAV_CACHE"
)
_MOUNTING = (
    *("imu_rpy_deg", "imu_position", "imu_2_rpy_deg", "imu_2_position"),
    *("antenna_position", "extra_antenna_positions"),
)


class FusionNode(BaseNode[FusionNodeSettings]):
    """Publishes odom for every IMU sample, and the pose in map from the first fix on."""

    NAME = "fusion"
    SETTINGS = FusionNodeSettings
    CHANGEABLE = ("datum", "datum_altitude")

    def __init__(self, process: Process, name: str = "") -> None:
        super().__init__(process, name)
        settings = self.settings
        profile, second_profile = map(_profile_at, (settings.profile, settings.imu_2_profile))
        two_imus = "imu" in settings.extra_sources
        kind = TwoImuNavigator if two_imus else NodeNavigator
        self._navigator: NodeNavigator = kind(settings, profile, second_profile)
        self._compiler: Compiler | None = None
        self._stand_in = None if is_compiled(LAST_KERNEL) else StandIn(settings)
        self._ready = False
        if not self._stand_in:
            with self.busy(_LOADING):
                self._warm_up()
        self._frames = LocalFrames(settings.planar)
        self._imu_frames: dict[int, str] = {}
        self._fix_frames: dict[str, str] = {}  # by the name of their readings
        self._mounted = settings
        self._estimate: Floats | None = None
        self._needs_orientation = (
            settings.use_imu_orientation or settings.imu_acceleration == "without_gravity"
        )
        self._temperature = math.nan
        self._tf = Transforms(self, self._frames, self._mount)
        self._utm = UtmFrame(self, self._frames) if settings.utm_frame else None
        self._datum = DatumKeeper(self, self._frames, self._on_datum)
        self._imu = self.subscribe_imu("imu/data_calibrated", self._on_imu)
        self._second = SecondImu(self, second_profile, self._on_second_imu) if two_imus else None
        magnetometer = profile.magnetometer if profile else None
        self._aids = AidInputs(self, self._navigator.sources, magnetometer, self._on_reading)
        self._outputs = EstimateOutputs(self, self._frames, self._tf)
        self._health = Health(self)
        self._datum.take_settings(settings)
        self._state = (
            StateKeeper(self, self._navigator, self._datum) if settings.state_file else None
        )
        if self._state and self._stand_in:
            self._stand_in.resume_odom(self._state.first_odom)
        offer_set_pose(self, self._frames, self._datum, lambda: self._navigator)
        if profile and len(profile.noise) > 1:  # one model for each temperature
            self.subscribe(Temperature, "imu/temperature", self._on_temperature)
        self.trigger("~/reset", self._reset)

    def start(self) -> None:
        """Have the filter compiled, if it must be."""
        if not self._ready:
            self.get_logger().info(_COMPILING)
            on_ready = partial(self.process.call_soon, self._warm_up)
            self._compiler = Compiler(warm_up, LAST_KERNEL, on_ready)
            self.process.call_soon(self.publish_diagnostics)

    def apply(self, settings: FusionNodeSettings) -> None:
        """Move the map's origin."""
        self._datum.take_settings(settings)

    def diagnose(self) -> Iterable[Status]:
        """Say whether the estimate can be trusted, and if not, why."""
        self._outputs.check()
        navigator, second = self._navigator, self._second
        if not self._ready:
            yield Status("", WARN, _COMPILING, {"mode": "starting"})
        else:
            silent = self._imu.silent
            if second and isinstance(navigator, TwoImuNavigator):
                yield second.status(navigator.selector)
                silent = second.input.silent if navigator.selector.active == SECOND else silent
            yield from self._health.report(navigator, self._estimate, silent)
            yield self._datum.status()
        yield self._tf.status(self._imu_frames.get(FIRST, ""))
        if self._utm:
            yield self._utm.update(self._datum.on_earth)
        if self._state:
            self._state.save_if_due(navigator)
            yield self._state.status()

    def close(self) -> None:
        """Save the state."""
        if self._compiler:
            self._compiler.close()
        if self._state:
            self._state.close(self._navigator)

    def _warm_up(self) -> None:
        self._navigator.warm_up()
        warm_up_frames()
        if self._stand_in and (bias := self._stand_in.gyro_bias):
            self._navigator.start_with_gyro_bias(*bias)
        self._ready = True
        self.get_logger().info(f"ready, as vehicle {self.settings.vehicle}")

    def _on_imu(self, sample: ImuSample) -> None:
        stamp_ns = self._aids.imu_ns = sample.stamp_ns
        if FIRST not in self._imu_frames:
            self._imu_frames[FIRST] = sample.frame_id
            self._mount()
        if self._stand_in:
            self._follow_stand_in(self._stand_in, sample)
            if not self._ready:
                return
        navigator, temperature = self._navigator, self._temperature
        if self._needs_orientation and sample.orientation_covariance[0] != -1:
            navigator.add_imu_orientation(stamp_ns, _wxyz(sample))
        if isinstance(navigator, TwoImuNavigator):
            for item in navigator.offer(FIRST, stamp_ns, sample.gyro, sample.accel, temperature):
                self._on_estimate(*item)
        elif (
            row := navigator.advance(stamp_ns, sample.gyro, sample.accel, temperature)
        ) is not None:
            self._on_estimate(stamp_ns, row)

    def _on_second_imu(self, sample: ImuSample, temperature: float) -> None:
        stamp_ns = sample.stamp_ns
        if SECOND not in self._imu_frames:
            self._imu_frames[SECOND] = sample.frame_id
            self._mount()
        navigator = self._navigator
        if not (self._ready and isinstance(navigator, TwoImuNavigator)):
            return
        if sample.orientation_covariance[0] != -1:
            navigator.note_second_orientation(stamp_ns, _wxyz(sample))
        for item in navigator.offer(SECOND, stamp_ns, sample.gyro, sample.accel, temperature):
            if self._stand_in:  # it follows the first IMU alone
                self._relieve(self._stand_in)
            self._aids.imu_ns = stamp_ns
            self._on_estimate(*item)

    def _follow_stand_in(self, stand_in: StandIn, sample: ImuSample) -> None:
        """It publishes until the filter, which runs beside it, has found the velocity too."""
        navigator = self._navigator
        if navigator.settled and (navigator.knows_velocity or not stand_in.knows_velocity):
            self._relieve(stand_in)
        elif stand_in.add_imu(sample.stamp_ns, sample.gyro, sample.accel):
            self._outputs.publish(sample.stamp_ns, stand_in.row, stand_in)
            if not self._ready and stand_in.sees_motion and navigator.drop_awaited_pose():
                self.warn("the pose that was set or saved is dropped, as the vehicle has moved off")

    def _relieve(self, stand_in: StandIn) -> None:
        if stand_in.reckoning["samples"]:
            self._navigator.take_odom(stand_in.reckoning)
        self._stand_in = None

    def _on_estimate(self, stamp_ns: int, estimate: Floats) -> None:
        if not self._stand_in:
            self._estimate = estimate
            self._outputs.publish(stamp_ns, estimate, self._navigator)

    def _on_reading(self, reading: Reading) -> None:
        name, stamp_ns, frame, values, std = reading
        if name.startswith(FIXES.name):
            self._note_fix_frame(name, frame)
        if self._stand_in:
            self._stand_in.add_measurement(name, stamp_ns, values[0])
        if not self._ready:
            return
        if name == FIXES.name:
            self._on_fix(stamp_ns, values, std)
        elif self._admits(name, values, std):
            self._navigator.add_measurement(name, stamp_ns, values, std)

    def _on_fix(self, stamp_ns: int, values: list[float], std_enu: list[float]) -> None:
        if self._offer_as_datum(values, std_enu):
            lat, lon, alt, status = values
            self._navigator.add_fix(stamp_ns, lat, lon, alt, std_enu, int(status))

    def _offer_as_datum(self, values: list[float], std_enu: list[float]) -> bool:
        """Say whether a fix of any receiver may go to the filter, which counts the bad ones."""
        lat, lon, alt, status = values
        if not self._navigator.is_good_fix(lat, lon, std_enu, int(status)):
            return True
        if not self._datum.offer(Datum(lat, lon, alt if abs(alt) < _HIGHEST_M else 0.0)):  # NaN too
            return False
        self._navigator.check_resumed_pose(lat, lon, std_enu[0])
        return True

    def _admits(self, name: str, values: list[float], std: list[float]) -> bool:
        if name.startswith(FIXES.name):
            return self._offer_as_datum(values, std)
        if name.startswith(POSES.name):
            self._aids.inputs[FIXES.name].required = False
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

    def _mount(self) -> None:
        """Go on with a new filter if /tf_static and the sensors' frames tell something new."""
        settings, seen = self.settings, self._fix_frames
        imu, second_imu = (self._imu_frames.get(index, "") for index in (FIRST, SECOND))
        frames = imu, seen.get(FIXES.name, ""), settings.base_link_frame
        extra = range(settings.extra_sources.count(FIXES.topic.option))
        others = [seen.get(f"{FIXES.name}_{index + 2}", "") for index in extra]
        try:
            mounted = with_transforms(
                settings, self._tf.static.values(), *frames, others, second_imu
            )
        except InputError as error:
            self.warn(f"/tf_static is not used: {error}")
            return
        new = [n for n in _MOUNTING if getattr(mounted, n) != getattr(self._mounted, n)]
        if not new:
            return
        self._mounted = mounted
        self._navigator = self._navigator.successor(mounted)
        if self._ready:
            self._navigator.warm_up()
        if self._stand_in:
            self._stand_in.settings = mounted
        for name in new:
            values = [round(value, 4) + 0.0 for value in getattr(mounted, name) or ()]
            self.get_logger().info(f"from /tf_static, {name}: {values}")

    def _reset(self) -> str:
        self._navigator.reset()
        return "the filter starts again at the next fix; the datum and odom are kept"


def _profile_at(path: str) -> Profile | None:
    return load_profile(path) if path else None


def _wxyz(sample: ImuSample) -> tuple[float, float, float, float]:
    x, y, z, w = sample.quat_xyzw
    return w, x, y, z
