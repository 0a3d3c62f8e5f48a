"""The motion between one still pose and the next, and what the gyro makes of it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from imu_cal_nav.calibration.holds import Holds, variances
from imu_cal_nav.calibration.session import Session
from imu_cal_nav.core.arrays import Flags, Indices
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.directions import angle_between, unit
from imu_cal_nav.profile.calibration import Triad

_END_S = 2.0  # of a pose that gives the direction of gravity for a turn
_MAX_TURN_S = 120.0


@dataclass(frozen=True, eq=False)
class Turns:
    """Turns in rows, with the sample intervals of all of them end to end."""

    pose: Indices  # the pose before; the one after is the next
    time: Floats  # s, the middle
    duration: Floats  # s
    up_before: Floats  # (n, 3) unit vectors
    up_after: Floats
    up_variance: Floats  # rad² on each axis, of both ends together
    edges: Indices  # (n + 1,) the first interval of each turn
    rate: Floats  # (m, 3) raw
    force: Floats  # (m, 3) m/s², corrected
    dt: Floats  # (m,) s

    def __len__(self) -> int:
        return len(self.pose)

    def sum(self, values: Floats) -> Floats:
        """Add up a value of each interval over each turn."""
        return np.add.reduceat(values, self.edges[:-1], axis=0)

    def spread(self, values: Floats) -> Floats:
        """Repeat a value of each turn for each of its intervals."""
        return np.repeat(values, np.diff(self.edges), axis=0)

    def increments(self, triad: Triad) -> Floats:
        """Return the angle turned in each interval, as a gyro with these errors measured it."""
        return triad.correct(self.rate, None, self.force) * self.dt[:, None]

    def tilt_error(self, triad: Triad) -> Floats:
        """Return how far from the measured direction of gravity the gyro ends each turn."""
        whole = self.integrate(self.increments(triad))[0]
        return angle_between(np.einsum("nij,nj->ni", whole, self.up_after), self.up_before)

    def integrate(self, increments: Floats) -> tuple[Floats, Floats]:
        """Return rotations to each turn's first frame: from its end, and from each interval."""
        steps = Rotation.from_rotvec(increments).as_matrix()
        attitude = _running_product(np.concatenate([np.eye(3)[None], steps]))
        back = attitude[self.edges[:-1]].transpose(0, 2, 1)
        return back @ attitude[self.edges[1:]], self.spread(back) @ (
            attitude[1:] + attitude[:-1]
        ) / 2


def classify_turns(session: Session, poses: Holds) -> tuple[Flags, Flags]:
    """Say for each pair of neighbouring poses whether the turn is whole, and whether it clipped."""
    rows = [slice(end, start + 1) for end, start in zip(poses.stop, poses.start[1:], strict=False)]
    short = session.time[poses.start[1:]] - session.time[poses.stop[:-1]] < _MAX_TURN_S
    whole = short & np.array([not session.gap[row].any() for row in rows], bool)
    return whole, whole & np.array([session.clipped[row].any() for row in rows], bool)


def gather_turns(session: Session, poses: Holds, accel: Triad, before: Indices) -> Turns:
    """Collect the turns that follow the poses `before`, of which there is at least one.

    A hand trembles during a pose, so gravity is averaged over its end, and the gyro fades in over
    the same stretch: each turn then runs from one mean attitude to the next.
    """
    reach = np.minimum((poses.stop - poses.start) // 2, max(2, round(_END_S / session.period)))
    lead, tail = reach[before], reach[before + 1]
    first, last = poses.stop[before] - lead, poses.start[before + 1] + tail - 1

    def up(starts: Indices, counts: Indices) -> Floats:
        spans = zip(starts, starts + counts, strict=True)
        return unit(
            accel.correct(np.array([session.accel[i:end].mean(axis=0) for i, end in spans]))
        )

    rows = np.concatenate([np.arange(*span) for span in zip(first, last, strict=True)])
    turn = np.repeat(np.arange(len(before)), last - first)
    fade = np.minimum((rows + 1 - first[turn]) / lead[turn], (last[turn] - rows) / tail[turn])
    dt = np.minimum(fade, 1.0) * (session.time[rows + 1] - session.time[rows])
    size = np.linalg.norm(poses.accel - accel.bias, axis=1)
    variance = variances(poses.accel_covariance).mean(axis=1) / size**2
    variance *= (poses.stop - poses.start) / reach
    return Turns(
        pose=before,
        time=(session.time[first] + session.time[last]) / 2,
        duration=np.bincount(turn, dt).astype(float),
        up_before=up(first, lead),
        up_after=up(last + 1 - tail, tail),
        up_variance=variance[before] + variance[before + 1],
        edges=np.append(0, np.cumsum(last - first)),
        rate=(session.gyro[rows] + session.gyro[rows + 1]) / 2,
        force=accel.correct((session.accel[rows] + session.accel[rows + 1]) / 2),
        dt=dt,
    )


def _running_product(matrices: Floats) -> Floats:
    """Return each matrix multiplied from the left by all before it, in log(n) array operations."""
    if len(matrices) < 2:
        return matrices
    product = matrices.copy()
    product[1::2] = _running_product(matrices[:-1:2] @ matrices[1::2])
    product[2::2] = product[1:-1:2] @ matrices[2::2]
    return product
