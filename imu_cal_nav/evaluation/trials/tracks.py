"""Trajectories thinned to a size worth keeping, read between rows, and compared."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.samples import POSE_COLUMNS, Floats, Stamps, Trajectory, concatenate
from imu_cal_nav.geometry import wgs84
from imu_cal_nav.geometry.directions import wrapped_deg

# The columns of an error: metres and m/s east, north and up, then roll, pitch and yaw in degrees.
POSITION, ATTITUDE = slice(0, 3), slice(6, 9)
_CIRCULAR = ("lon", "roll", "yaw")


class Thinner:
    """Keeps evenly spaced rows of a trajectory of any length: at most `limit`, and the last."""

    def __init__(self, limit: int) -> None:
        self._limit, self._stride, self.seen = limit, 1, 0
        self._parts: list[Trajectory] = []

    def add(self, chunk: Trajectory) -> None:
        """Take the next rows."""
        self._parts.append(chunk[np.arange(-self.seen % self._stride, len(chunk), self._stride)])
        self._last = chunk[[-1]]
        self.seen += len(chunk)
        while self.seen > self._limit * self._stride:
            self._parts, self._stride = [concatenate(self._parts)[::2]], 2 * self._stride

    def track(self) -> Trajectory:
        """Return the rows kept."""
        return concatenate(self._parts + [self._last] * bool((self.seen - 1) % self._stride))


def interpolated(track: Trajectory, stamp_ns: Stamps) -> Trajectory:
    """Return the track at these stamps: linear between its rows, held beyond its ends."""
    before = np.maximum(np.searchsorted(track.stamp_ns, stamp_ns, side="right") - 1, 0)
    after = np.minimum(before + 1, len(track) - 1)
    step_ns = np.maximum(track.stamp_ns[after] - track.stamp_ns[before], 1)
    share = np.clip((stamp_ns - track.stamp_ns[before]) / step_ns, 0.0, 1.0)
    change = track.values[after] - track.values[before]
    circular = [track.columns.index(name) for name in _CIRCULAR]
    change[:, circular] = wrapped_deg(change[:, circular])
    return Trajectory(stamp_ns, track.values[before] + share[:, None] * change, track.columns)


def geodetic(track: Trajectory) -> tuple[Floats, Floats, Floats]:
    """Return latitude and longitude in radians, and height."""
    return np.radians(track.column("lat")), np.radians(track.column("lon")), track.column("alt")


def moved(track: Trajectory, offset_b: tuple[float, ...]) -> Trajectory:
    """Return the track with the position of a point that is fixed in base_link."""
    attitude = Rotation.from_euler("xyz", track.select("roll", "pitch", "yaw"), degrees=True)
    lat, lon, alt = wgs84.enu_to_geodetic(attitude.apply(np.array(offset_b)), geodetic(track))
    values = track.values.copy()
    values[:, POSITION] = np.column_stack([np.degrees(lat), np.degrees(lon), alt])
    return replace(track, values=values)


def pose_errors(estimate: Trajectory, reference: Trajectory) -> Floats:
    """Return estimate less reference, row by row; NaN in what the reference lacks."""
    errors = estimate.select(*POSE_COLUMNS) - reference.select(*POSE_COLUMNS)
    lat, lon, alt = geodetic(reference)
    level = estimate.column("alt")
    errors[:, :2] = wgs84.geodetic_to_enu(geodetic(estimate), (lat, lon, level))[:, :2]
    errors[:, 2] = level - alt
    errors[:, ATTITUDE] = wrapped_deg(errors[:, ATTITUDE])
    return errors
