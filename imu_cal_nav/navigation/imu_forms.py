"""Makes specific force for an IMU whose driver has removed gravity, or that is a gyro alone."""

import math
from dataclasses import replace

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Floats, ImuSeries, ScalarSeries
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.navigation.settings import FusionSettings

_WHEELS_HOLD_S = 0.5  # after which their last change says nothing of the acceleration


def mounting_matrix(settings: FusionSettings) -> Floats:
    """Return rot_bs, of an upright IMU if the mounting is not set."""
    from scipy.spatial.transform import Rotation  # slow to load, and seldom needed

    return Rotation.from_euler("xyz", settings.imu_rpy_deg or (0, 0, 0), degrees=True).as_matrix()


class ImuForm:
    """A gyro alone is taken to ride level ground, with the acceleration that the wheels show."""

    def __init__(self, settings: FusionSettings) -> None:
        self._gyro_alone = settings.imu_acceleration == "none"
        self._rot_bs = mounting_matrix(settings)
        self._quat = np.full((1, 4), np.nan)
        self._wheel_ns, self._speed, self._speeding_up = 0, 0.0, 0.0

    def note(self, name: str, stamp_ns: int, values: Floats) -> None:
        """Follow the live readings that `mend_sample` needs."""
        if name == "imu_orientation":
            self._quat[0] = values
        elif name == "wheel_speed" and math.isfinite(values[0]) and stamp_ns != self._wheel_ns:
            step = (stamp_ns - self._wheel_ns) / NS_PER_S
            self._speeding_up = (values[0] - self._speed) / step if 0 < step < _WHEELS_HOLD_S else 0
            self._wheel_ns, self._speed = stamp_ns, values[0]

    def mend_sample(self, stamp_ns: int, reading: Floats) -> None:
        """Mend a live sample's rates and force in place."""
        gyro, accel = reading[None, :3], reading[None, 3:6]
        if self._gyro_alone:
            fresh = abs(stamp_ns - self._wheel_ns) < _WHEELS_HOLD_S * NS_PER_S
            reading[:6] = np.ravel(self._level(gyro, self._speed, self._speeding_up * fresh))
        else:
            accel += self._gravity(self._quat)

    def mend(self, imu: ImuSeries, wheels: ScalarSeries | None) -> ImuSeries:
        """Return recorded samples mended."""
        if not self._gyro_alone:
            quats = self._quat if imu.quat_wxyz is None else imu.quat_wxyz
            return replace(imu, accel=imu.accel + self._gravity(quats))
        speed = speeding_up = np.zeros(len(imu))
        if wheels and len(wheels := wheels[np.isfinite(wheels.value)]):
            last = np.maximum(np.searchsorted(wheels.stamp_ns, imu.stamp_ns, "right") - 1, 0)
            before, speed = np.maximum(last - 1, 0), wheels.value[last]
            step = (wheels.stamp_ns[last] - wheels.stamp_ns[before]) / NS_PER_S
            age = (imu.stamp_ns - wheels.stamp_ns[last]) / NS_PER_S
            usable = (step > 0) & (np.maximum(step, age) < _WHEELS_HOLD_S)
            speeding_up = (speed - wheels.value[before]) / np.where(usable, step, np.inf)
        gyro, accel = self._level(imu.gyro, speed, speeding_up)
        return replace(imu, gyro=gyro, accel=accel)

    def _gravity(self, quat_wxyz: Floats) -> Floats:
        """Return what was removed, by the IMU's own orientation, or else as if level."""
        w, x, y, z = quat_wxyz.T
        up = np.column_stack(
            [2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z]
        )
        size = np.sum(quat_wxyz**2, axis=1, keepdims=True)
        usable = (size > 0.25) & (size < 4)
        return STANDARD_GRAVITY * np.where(usable, up / np.where(usable, size, 1), self._rot_bs[2])

    def _level(
        self, gyro: Floats, speed: Floats | float, speeding_up: Floats | float
    ) -> tuple[Floats, Floats]:
        ahead, left, up = self._rot_bs
        rate = gyro @ up
        force = np.outer(speeding_up, ahead) + np.outer(speed * rate, left) + STANDARD_GRAVITY * up
        return np.outer(rate, up), force


def form_of(settings: FusionSettings) -> tuple[ImuForm | None, FusionSettings]:
    """Return the mender if one is needed, and the settings that its output fits."""
    if settings.imu_acceleration == "with_gravity":
        return None, settings
    if settings.imu_acceleration == "none":  # the force that is made is base_link's
        rpy = settings.imu_rpy_deg or (0.0, 0.0, 0.0)
        settings = replace(settings, imu_position=(0.0, 0.0, 0.0), imu_rpy_deg=rpy)
    return ImuForm(settings), settings
