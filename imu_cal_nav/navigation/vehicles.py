"""What is assumed of each kind of vehicle, and of a MEMS IMU that has no profile."""

from dataclasses import dataclass

from imu_cal_nav.profile.noise import AxisNoise, NoiseModel

_GYRO = AxisNoise(white=3e-4, random_walk=3e-5, turn_on_bias=0.03, scale_error=0.007)
_ACCEL = AxisNoise(white=6e-3, random_walk=5e-4, turn_on_bias=0.2, scale_error=0.007)
UNKNOWN_MEMS = NoiseModel(gyro=(_GYRO,) * 3, accel=(_ACCEL,) * 3)

# The share of vibration, in amplitude, that sampling turns into noise: gyro, then accelerometer.
# Road shocks are broadband and alias readily; a rotor's tones mostly average out.
_SHOCKS, _TONES = (0.2, 0.2), (0.04, 0.1)


@dataclass(frozen=True)
class Vehicle:
    """The priors that depend on the kind of vehicle."""

    lever_arm_std: float  # m
    start_tilt_std: float  # rad: how far its own acceleration can mislead the first levelling
    vibration_share: tuple[float, float]
    wheeled: bool = False
    moves_sideways: bool = True
    flies: bool = False
    drifts: bool = False  # with a current, however quiet its IMU


VEHICLE_PRIORS = {
    "car": Vehicle(0.5, 0.12, _SHOCKS, wheeled=True, moves_sideways=False),
    "multirotor": Vehicle(0.1, 0.2, _TONES, flies=True),
    "plane": Vehicle(0.2, 0.35, _TONES, flies=True),
    "free": Vehicle(0.3, 0.2, _SHOCKS),
    "omni": Vehicle(0.5, 0.12, _SHOCKS, wheeled=True),
    "boat": Vehicle(0.5, 0.2, _SHOCKS, drifts=True),
}
