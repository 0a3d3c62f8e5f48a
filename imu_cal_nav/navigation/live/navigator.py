"""The `Navigator` with what the fusion node needs besides."""

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.rotations import Vector
from imu_cal_nav.navigation import estimate as est
from imu_cal_nav.navigation.aids.map_position import POSES
from imu_cal_nav.navigation.aids.sources import Source
from imu_cal_nav.navigation.cycle import SETTLE_TICKS
from imu_cal_nav.navigation.frames.local_frames import LocalFrames
from imu_cal_nav.navigation.frames.map_frame import Datum
from imu_cal_nav.navigation.frames.poses import yaw_of
from imu_cal_nav.navigation.integrity.alignment import HYPOTHESIS_STD
from imu_cal_nav.navigation.live import overrides
from imu_cal_nav.navigation.live.learnt import Block, Blocks, Learnt
from imu_cal_nav.navigation.live.overrides import Pose
from imu_cal_nav.navigation.memory import NOW
from imu_cal_nav.navigation.navigator import Navigator, Numbers
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.timing.intake import READING_WIDTH
from imu_cal_nav.profile.model import Profile

NavigatorT = TypeVar("NavigatorT", bound="NodeNavigator")

# Of a state's first variance: biases change with a power cycle, and scales with load and tyres.
_RESTART_DOUBT = 0.1
_NUDGED_STD, _NUDGED_YAW_STD = 0.3, math.radians(5.0)  # m and rad: a parked robot may be bumped
_MOVED_SIGMAS = 4.0
_BLIND_S = 1.0  # from one filter's last sample until the next has settled
_write_reading = struct.Struct(f"{READING_WIDTH}d").pack_into  # numpy takes far longer


class NodeNavigator(Navigator):
    """It gives every row, takes orders, and hands on what it has learnt.

    Orders wait while the filter settles, as it starts anew in each of its first ticks.
    """

    def __init__(
        self,
        settings: FusionSettings,
        profile: Profile | None,
        second_profile: Profile | None = None,
    ) -> None:
        self._profiles = profile, second_profile
        super().__init__(settings, profile)
        self.reckoning: Record = self._odoms[0]  # the ODOM record, which the engine updates
        self._reading_bytes = self._reading.data
        self._blocks = Blocks(self._memory, self._sources, settings, profile)
        self._orders: list[Callable[[NodeNavigator], None]] = []
        self._resumed = Learnt({})
        self._pose_unchecked = False  # it was resumed, and no fix has borne it out
        self._heading: tuple[float, float] | None = None  # it waits for a place
        self._datum: Datum | None = None
        self._notes: list[str] = []
        self._first_odom: Sequence[float] = ()

    @property
    def sources(self) -> Sequence[Source]:
        """Those that the settings switch on."""
        return self._sources

    @property
    def at_rest(self) -> bool:
        """Whether the vehicle stands."""
        return bool(self._outputs[0]["at_rest"])

    @property
    def settled(self) -> bool:
        """Whether the filter has had its first ticks."""
        return bool(self._memory.timeline[0]["intake"]["ticks"] > SETTLE_TICKS)

    @property
    def knows_velocity(self) -> bool:
        """Whether odom follows the vehicle's travel."""
        return self.settled and bool(self._outputs[0]["velocity_known"])

    def advance(
        self, stamp_ns: int, gyro: Numbers, accel: Numbers, temperature: float
    ) -> Floats | None:
        """As `add_imu`, but with a row in mode WAITING before the first fix."""
        _write_reading(self._reading_bytes, 0, *gyro, *accel, temperature)
        if self._form:
            self._form.mend_sample(stamp_ns, self._reading)
        return self._step(stamp_ns)

    def describe(self, frames: LocalFrames) -> None:
        """Fill in the frames with the last estimate."""
        frames.describe(self._estimate, self._outputs, self._odoms)

    def set_datum(self, datum: Datum) -> None:
        """Say where the map of the poses is on the Earth."""
        self._datum = datum
        for source in self._sources:
            if source.aid.channel is POSES:
                self._memory.constants[0]["blank"]["own"][source.aid.name]["datum"] = datum

    def move_with_the_map(self, old: Datum, new: Datum) -> None:
        """Keep the pose in the map while the map is given another place on the Earth."""
        self._order(lambda self: overrides.move_with_the_map(self._memory, old, new))

    def set_pose(self, place: Vector | None, std: float, yaw: float, yaw_std: float) -> None:
        """Set the heading, and also the position unless something measures that."""
        if place is None:
            self._heading = yaw, yaw_std
        else:
            self._order(partial(NodeNavigator._set_pose, pose=Pose(place, std, yaw, yaw_std)))

    def check_resumed_pose(self, lat_deg: float, lon_deg: float, std: float) -> None:
        """Give up a resumed pose if the first fix shows that the vehicle is elsewhere."""
        if self._pose_unchecked:
            self._pose_unchecked = False
            std = std if std > 0 else self.settings.gnss_default_std
            pose = self._pose(0.0)
            if pose and self._has_moved(pose, lat_deg, lon_deg, std):
                overrides.forget_pose(self._memory)

    def learnt(self, blind_s: float) -> Learnt:
        """Return what is known, with the pose as unsure as that long of the present motion."""
        if not self.settled:
            return self._resumed
        found = overrides.mounting_is_found(self._memory)
        quat_bs = tuple(self._memory.members[NOW, 0]["ins"]["quat_bs"].tolist())
        return Learnt(self._blocks.read(), quat_bs if found else None, self._pose(blind_s))

    def resume(self, learnt: Learnt, doubt: float = _RESTART_DOUBT) -> None:
        """Begin with what an earlier filter knew. Call this before the first sample."""
        self._resumed = learnt
        self._blocks.start_from(learnt.blocks, doubt)
        self._orders.insert(0, partial(NodeNavigator._take_up, learnt=learnt))

    def resume_odom(self, pose: Sequence[float]) -> None:
        """Go on in odom from x, y, z and a quaternion's w, x, y, z."""
        self._first_odom = pose

    def start_with_gyro_bias(self, bias: Floats, std: float) -> None:
        """Begin with what was just measured. Call this before the first sample."""
        basis = self._blocks.read()["gyro_bias"].basis
        self._blocks.start_from({"gyro_bias": Block(tuple(bias), (std,) * 3, basis)}, 0.0)

    def drop_awaited_pose(self) -> bool:
        """Forget a pose that was set or resumed before the first sample. Say if there was one."""
        takes_up = [o for o in self._orders if getattr(o, "func", None) is NodeNavigator._take_up]
        had_one = bool(self._resumed.pose or self._heading or len(self._orders) > len(takes_up))
        self._resumed, self._heading = replace(self._resumed, pose=None), None
        self._orders = [partial(NodeNavigator._take_up, learnt=self._resumed) for _ in takes_up]
        return had_one

    def take_odom(self, odom: Record) -> None:
        """Go on from the pose and the drift in another's ODOM record, of a moment ago."""
        for name in ("position", "quat", "drift_cov", "drift_by_cause", "blind_s", "stamp_ns"):
            self.reckoning[name] = odom[name]

    def successor(self: NavigatorT, settings: FusionSettings) -> NavigatorT:
        """Return a filter for another mounting, which goes on from this one."""
        other = type(self)(settings, *self._profiles)
        other._odoms[0], other._heading = self.reckoning, self._heading
        other._first_odom = self._first_odom
        other._orders, other._resumed = self._orders, self._resumed
        # Blocks that did not fit this mounting may fit the next.
        other._blocks.start_from(self._resumed.blocks, _RESTART_DOUBT)
        if self.settled:
            other.resume(self.learnt(_BLIND_S), doubt=0.0)
        if self._datum:
            other.set_datum(self._datum)
        return other

    def reset(self) -> None:
        """Also drop what was resumed or ordered."""
        super().reset()
        self._blocks.start_afresh()
        self._orders, self._resumed, self._pose_unchecked = [], Learnt({}), False

    def take_warnings(self) -> list[str]:
        """Also say if a resumed pose was given up."""
        notes, self._notes = self._notes, []
        return notes + super().take_warnings()

    def _step(self, stamp_ns: int) -> Floats | None:
        if self._orders:
            self._obey()
        if self._heading and self.settled and self._memory.moments[NOW]["alignment"]["placed"]:
            overrides.set_heading(self._memory, *self._heading)
            self._heading = None
        row = super()._step(stamp_ns)
        if self._first_odom and row is not None:
            odom, pose, self._first_odom = self.reckoning, self._first_odom, ()
            odom["position"], odom["quat"], row[est.ODOM_POSE :] = pose[:3], pose[3:], pose
        return row

    def _order(self, order: Callable[["NodeNavigator"], None]) -> None:
        self._orders.append(order)
        self._obey()

    def _obey(self) -> None:
        while self._orders and self.settled:
            self._orders.pop(0)(self)

    def _is_aided(self) -> bool:
        return bool(self._memory.members[NOW, 0]["scene"]["aided"])

    def _set_pose(self, pose: Pose) -> None:
        self._pose_unchecked = False
        if not math.isnan(pose.yaw):
            overrides.set_heading(self._memory, pose.yaw, pose.yaw_std)
        if not self._is_aided():
            overrides.set_position(self._memory, pose.place, pose.position_std)

    def _take_up(self, learnt: Learnt) -> None:
        if learnt.mounting_wxyz and self.settings.imu_rpy_deg is None:
            overrides.set_mounting(self._memory, learnt.mounting_wxyz)
        if not (pose := learnt.pose):
            return
        pose = pose._replace(
            position_std=max(pose.position_std, _NUDGED_STD),
            yaw=pose.yaw if pose.yaw_std <= HYPOTHESIS_STD else math.nan,
            yaw_std=max(pose.yaw_std, _NUDGED_YAW_STD),
        )
        now = self._pose(0.0) if self._is_aided() else None
        if not (now and self._has_moved(pose, now.place[0], now.place[1], now.position_std)):
            self._set_pose(pose)
            self._pose_unchecked = not now

    def _has_moved(self, pose: Pose, lat_deg: float, lon_deg: float, std: float) -> bool:
        metres = Datum(*pose.place).distance_to(lat_deg, lon_deg)
        antenna = math.hypot(*(self.settings.antenna_position or (0.0, 0.0))[:2])
        moved = metres > antenna + _MOVED_SIGMAS * math.hypot(pose.position_std, std)
        if moved:
            self._notes.append(
                f"the vehicle is {metres:.1f} m from its saved pose, so the heading is sought anew"
            )
        return moved

    def _pose(self, blind_s: float) -> Pose | None:
        alignment = self._memory.moments[NOW]["alignment"]
        if not alignment["placed"]:
            return None
        row = overrides.present_row(self._memory)
        lat, lon, alt = row[: est.VELOCITY_N].tolist()
        speed = float(np.linalg.norm(row[est.VELOCITY_N : est.QUAT_NB]))
        std = math.sqrt(max(row[est.POSITION_COV], row[est.POSITION_COV + 4], 0.0))
        yaw = float(yaw_of(tuple(row[est.QUAT_NB : est.RATE_B])))
        yaw_std = math.sqrt(max(row[est.ATTITUDE_COV + 8], 0.0))
        return Pose(
            (lat, lon, alt),
            std + speed * blind_s,
            yaw if alignment["aligned"] else math.nan,
            yaw_std + abs(float(row[est.RATE_B + 2])) * blind_s,
        )
