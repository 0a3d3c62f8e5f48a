"""What an estimate is compared with: fixes that it has not seen, or a true trajectory."""

from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.arrays import first_in_step
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import (
    NS_PER_S,
    POSE_COLUMNS,
    STD_COLUMNS,
    Floats,
    Recording,
    Series,
    Trajectory,
    concatenate,
)
from imu_cal_nav.evaluation.trials import tracks
from imu_cal_nav.navigation.aids.declaration import FUSED
from imu_cal_nav.navigation.estimate import output_lead
from imu_cal_nav.navigation.offline.replay import FusionRun, fuse
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.profile.model import Profile

_TRACK_STEP_NS = NS_PER_S // 50  # interpolation then errs by 3 mm at 5 g
_TRUTH_STEP_NS = NS_PER_S // 10
_FIRST_RECEIVER = 0  # the place of its fixes among a run's sources


@dataclass(frozen=True, eq=False)
class Errors(Series):
    """Estimate less reference, in the nine columns of `tracks.pose_errors`."""

    error: Floats
    std: Floats  # as the filter claims
    reference_std: Floats  # (n, 3) of the reference's position
    place: Floats  # (n, 3) of the estimate: latitude and longitude in radians, and height


@dataclass(frozen=True, eq=False)
class Reference(Series):
    """Fixes are of the antenna and on the receiver's clock; truth is of base_link."""

    pose: Floats  # POSE_COLUMNS, NaN where not known
    position_std: Floats
    is_truth: bool

    @classmethod
    def from_fixes(cls, run: FusionRun) -> "Reference":
        """Take the first receiver's fixes that were fused, so that no outlier is the yardstick."""
        log = run.aid_log
        fixes = log[(log["source"] == _FIRST_RECEIVER) & (log["outcome"] == FUSED)]
        pose = np.full((len(fixes), len(POSE_COLUMNS)), np.nan)
        pose[:, :2], pose[:, 2] = np.degrees(fixes["value"][:, :2]), fixes["value"][:, 2]
        stamp_ns = fixes["stamp_ns"] + round(run.settings.gnss_delay * NS_PER_S)
        return cls(stamp_ns, pose, fixes["std"][:, :3].copy(), is_truth=False)

    @classmethod
    def from_truth(cls, truth: Trajectory) -> "Reference":
        """Take up to ten rows a second of those that have a position."""
        truth = truth[np.isfinite(truth.select("lat", "lon")).all(axis=1)]
        truth = truth[np.argsort(truth.stamp_ns, kind="stable")]
        truth = truth[first_in_step(truth.stamp_ns, _TRUTH_STEP_NS)]
        return cls(truth.stamp_ns, truth.select(*POSE_COLUMNS), np.zeros((len(truth), 3)), True)

    def lateness_ns(self, run: FusionRun) -> int:
        """Return how much later than a run's output these rows are stamped."""
        if self.is_truth:
            return 0
        found = run.status.estimated.get("gnss_delay")
        given = run.settings.gnss_delay
        delay = found.value[0] if found else given
        delay += output_lead(delay - given, max(given, 0.0))[0]
        return round(delay * NS_PER_S)

    def errors(self, run: FusionRun, track: Trajectory) -> Errors:
        """Compare a run's track with every row."""
        estimate = tracks.interpolated(track, self.stamp_ns - self.lateness_ns(run))
        if not self.is_truth:
            estimate = tracks.moved(estimate, _antenna_position(run))
        error = tracks.pose_errors(estimate, Trajectory(self.stamp_ns, self.pose, POSE_COLUMNS))
        place = np.column_stack(tracks.geodetic(estimate))
        std = estimate.select(*STD_COLUMNS)
        return Errors(estimate.stamp_ns, error, std, self.position_std, place)


def fused_track(
    recording: Recording, settings: FusionSettings, profile: Profile | None
) -> tuple[FusionRun, Trajectory]:
    """Fuse a recording, and keep enough of the trajectory to interpolate."""
    run = fuse(recording, settings, profile)
    track = concatenate([c[first_in_step(c.stamp_ns, _TRACK_STEP_NS)] for c in run.chunks()])
    back = np.flatnonzero(np.diff(track.stamp_ns) < -NS_PER_S)
    if len(back):
        raise InputError(
            f"{recording.name}: time jumps back {track.seconds()[back[0]]:.1f} s after the first "
            "fix; cut the recording there"
        )
    return run, track


def _antenna_position(run: FusionRun) -> tuple[float, ...]:
    """An estimated lever arm moves the antenna in base_link only if the IMU has been placed."""
    found = run.status.estimated.get("antenna_position")
    if found and run.settings.imu_position is not None:
        return found.value
    return run.settings.antenna_position or (0.0, 0.0, 0.0)
