"""What is assumed of each kind of vehicle, and of a MEMS IMU that has no profile."""

from dataclasses import dataclass

from imu_cal_nav.navigation import layout
from imu_cal_nav.profile.noise import AxisNoise, NoiseModel

_GYRO = AxisNoise(white=2e-4, random_walk=2e-5, turn_on_bias=0.03, scale_error=0.01)
_ACCEL = AxisNoise(white=3e-3, random_walk=5e-4, turn_on_bias=0.2, scale_error=0.01)
UNKNOWN_MEMS = NoiseModel(gyro=(_GYRO,) * 3, accel=(_ACCEL,) * 3)


@dataclass(frozen=True)
class Vehicle:
    """The priors that depend on the kind of vehicle."""

    code: int
    lever_arm_std: float  # m
    start_tilt_std: float  # rad: how far its own acceleration can mislead the first levelling


VEHICLE_PRIORS = {
    "car": Vehicle(layout.CAR, lever_arm_std=0.5, start_tilt_std=0.12),
    "multirotor": Vehicle(layout.MULTIROTOR, lever_arm_std=0.1, start_tilt_std=0.2),
    "plane": Vehicle(layout.PLANE, lever_arm_std=0.2, start_tilt_std=0.35),
    "free": Vehicle(layout.FREE, lever_arm_std=0.3, start_tilt_std=0.2),
}
