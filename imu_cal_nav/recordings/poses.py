"""A trajectory as poses in the east-north-up frame of its first position."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.samples import Floats, Trajectory
from imu_cal_nav.geometry.wgs84 import geodetic_to_enu, rot_ne


class LocalPoses:
    """Call it with each chunk in turn."""

    def __init__(self) -> None:
        self.origin: tuple[float, float, float] | None = None  # rad, rad, m

    def __call__(self, chunk: Trajectory) -> tuple[Floats, Any]:
        """Return positions, and rotations from the body to the origin's frame."""
        lat, lon = np.radians(chunk.select("lat", "lon")).T
        alt = np.nan_to_num(chunk.column("alt"))
        self.origin = self.origin or (lat[0], lon[0], alt[0])
        # The level frame tilts by a degree for every 111 km from the origin.
        tilt = rot_ne(*self.origin[:2]) @ rot_ne(lat, lon).swapaxes(1, 2)
        attitude = Rotation.from_matrix(tilt) * self.level_attitude(chunk)
        return geodetic_to_enu((lat, lon, alt), self.origin), attitude

    @staticmethod
    def level_attitude(chunk: Trajectory) -> Any:
        """Return rotations from the body to east, north, up at each row's own position."""
        angles = np.nan_to_num(chunk.select("roll", "pitch", "yaw"))
        return Rotation.from_euler("xyz", angles, degrees=True)
