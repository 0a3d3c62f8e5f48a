"""map → odom on top of another node's odometry, from the two poses of one instant."""

import bisect
from collections import deque

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Floats
from imu_cal_nav.navigation import estimate
from imu_cal_nav.navigation.frames.local_frames import LocalFrames
from imu_cal_nav.navigation.frames.odom import ODOM
from imu_cal_nav.navigation.frames.poses import IDENTITY, interpolate, link

_HISTORY_NS = 3 * NS_PER_S  # how late the other node's poses may arrive
_MOST_WAITING = 1000  # and how many may be ahead of ours


class ForeignOdom:
    """Pairs each pose of the other node with ours at its stamp, whichever arrives first."""

    def __init__(self, frames: LocalFrames) -> None:
        self._frames = frames
        self._theirs: deque[tuple[int, Floats]] = deque(maxlen=_MOST_WAITING)
        self._stamps: deque[int] = deque()
        self._ours: deque[Floats] = deque()  # the pose in map and the reckoned one
        self._had_map_pose = False
        self.map_to_odom: Floats | None = None
        self.paired_ns: int | None = None

    def forget(self) -> None:
        """Drop the past, as when the map's origin moves or time goes back."""
        self._theirs.clear()
        self._stamps.clear()
        self._ours.clear()
        self.map_to_odom = self.paired_ns = None

    def add_theirs(self, stamp_ns: int, pose: Floats) -> None:
        """Take odom → base_link."""
        while self._theirs and self._theirs[-1][0] >= stamp_ns:
            self._theirs.pop()
        self._theirs.append((stamp_ns, pose))

    def add_ours(self, stamp_ns: int) -> None:
        """Take the frames' present poses, and update `map_to_odom` and the frames' anchor."""
        # Never interpolate across the first fix.
        if self._frames.has_map_pose != self._had_map_pose:
            self._had_map_pose, self.map_to_odom = self._frames.has_map_pose, None
            self._stamps.clear()
            self._ours.clear()
        self._stamps.append(stamp_ns)
        self._ours.append(np.array([self._frames.map_pose, self._frames.reckoned]))
        while self._stamps[0] < stamp_ns - _HISTORY_NS:
            self._stamps.popleft()
            self._ours.popleft()
        newest = None
        while self._theirs and self._theirs[0][0] <= stamp_ns:
            newest = self._theirs.popleft()
        if newest and newest[0] >= self._stamps[0]:
            self._pair(*newest)

    def _pair(self, stamp_ns: int, theirs: Floats) -> None:
        after = bisect.bisect_left(self._stamps, stamp_ns)
        before = max(after - 1, 0)
        span_ns = self._stamps[after] - self._stamps[before]
        share = (stamp_ns - self._stamps[before]) / max(span_ns, 1)
        ours = np.empty((2, 7))
        for start, end, out in zip(self._ours[before], self._ours[after], ours, strict=True):
            interpolate(start, end, share, out)
        self.map_to_odom, self.paired_ns = np.empty(7), stamp_ns
        link(ours[0], theirs, self.map_to_odom)
        link(theirs, ours[1], self._frames.anchor)


def warm_up_frames() -> None:
    """Compile or load all the kernels of the frames now rather than between two samples."""
    frames, row, pose = LocalFrames(), np.zeros(estimate.WIDTH), np.array(IDENTITY)
    odom = np.zeros(1, ODOM)
    row[estimate.QUAT_NB] = odom["quat"][0, 0] = 1.0
    frames.describe(row, np.zeros(1, estimate.OUTPUT), odom)
    foreign = ForeignOdom(frames)
    foreign.add_theirs(0, pose)
    foreign.add_ours(0)
