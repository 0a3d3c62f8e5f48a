"""The settings of the fusion engine: ROS parameters of the node, and `--params` offline."""

from dataclasses import dataclass
from typing import Any

from imu_cal_nav.core.settings import Settings, setting

VEHICLES = ("car", "multirotor", "plane", "free")
Triple = tuple[float, float, float]


def _place(description: str) -> Any:
    return setting(float, None, description, unit="m", low=-100.0, high=100.0, length=3)


def _factor(description: str) -> Any:
    return setting(float, 1.0, description, low=0.01, high=100.0)


def _std(default: float | None, description: str, unit: str, low: float = 0.001) -> Any:
    return setting(float, default, description, unit=unit, low=low, high=1000.0)


@dataclass(frozen=True, kw_only=True)
class FusionSettings(Settings):
    """How the sensors sit on the vehicle, and which aids to use."""

    vehicle: str = setting(
        str,
        "free",
        "Motion model. car is any wheeled vehicle that does not slide sideways; free assumes none.",
        choices=VEHICLES,
    )
    imu_rpy_deg: Triple | None = setting(
        float,
        None,
        "Roll, pitch and yaw of the IMU in base_link, as in a URDF. Not set: from /tf_static, "
        "else upright, or the nearest right angle if gravity shows otherwise.",
        unit="°",
        low=-360.0,
        high=360.0,
        length=3,
    )
    imu_position: Triple | None = _place("The IMU in base_link. Not set: from /tf_static, else 0.")
    antenna_position: Triple | None = _place(
        "The GNSS antenna in base_link. Not set: from /tf_static, else 0."
    )
    lever_arm_std: float | None = _std(
        None,
        "Uncertainty of the antenna's offset from the IMU, which is then estimated; 0 holds it. "
        "Not set: 0 if antenna_position is known, else typical of the vehicle.",
        "m",
        low=0.0,
    )
    gnss_delay: float = setting(
        float,
        0.0,
        "How much later a fix is stamped than an IMU sample of the same instant.",
        unit="s",
        low=-4e9,
        high=4e9,
    )
    gnss_velocity_delay: float = setting(
        float, 0.0, "Further delay of GNSS velocity.", unit="s", low=-2.0, high=2.0
    )
    gnss_delay_std: float = setting(
        float,
        0.1,
        "Uncertainty of both delays, which are then estimated within ±0.6 s; 0 holds them.",
        unit="s",
        low=0.0,
        high=0.5,
    )
    max_latency: float = setting(
        float,
        2.5,
        "How late a measurement may arrive and still be fused at its own time.",
        unit="s",
        low=0.0,
        high=10.0,
    )
    gnss_default_std: float = _std(
        2.5, "Horizontal error of a fix with no usable covariance; twice this vertically.", "m"
    )
    gnss_min_std: float = _std(0.01, "Floor on the error that a fix reports.", "m")
    gnss_velocity_std: float = _std(
        0.2, "Starting error of a GNSS velocity with no usable covariance.", "m/s"
    )
    accept_unknown_status: bool = setting(
        bool, False, "Use fixes of status -2, for a driver that never sets the status."
    )
    innovation_gate: float = setting(
        float, 5.0, "Measurements further off than this are rejected.", unit="σ", low=2.0, high=1e3
    )
    gyro_noise_scale: float = _factor("Factor on the gyro's white noise.")
    accel_noise_scale: float = _factor("Factor on the accelerometer's white noise.")
    gyro_drift_scale: float = _factor("Factor on the random walk of the gyro bias.")
    accel_drift_scale: float = _factor("Factor on the random walk of the accelerometer bias.")
    motion_model_noise_scale: float = _factor("Factor on the noise of the vehicle's motion model.")
    adapt_noise: bool = setting(
        bool, True, "Raise process noise above the profile's with the vibration and dynamics seen."
    )
    gravity_anomaly_std: float = setting(
        float,
        0.0,
        "Size of the gravity anomaly to estimate, about 0.0003 for navigation grade; 0 is off.",
        unit="m/s²",
        low=0.0,
        high=0.01,
    )
    use_motion_model: bool = setting(
        bool, True, "Use no-sideslip, rotor drag or fixed-wing aerodynamics, by vehicle."
    )
    use_rest_updates: bool = setting(bool, True, "Use zero velocity and zero rate at rest.")
    use_gnss_velocity: bool = setting(bool, True, "Use GNSS velocity where there is one.")
    use_wheel_speed: bool = setting(bool, True, "Use forward speed where there is one.")
    use_heading: bool = setting(bool, True, "Use a dual-antenna heading where there is one.")
    use_barometer: bool = setting(bool, True, "Use air pressure where there is one.")
    use_imu_orientation: bool = setting(
        bool, False, "Use the yaw of the IMU's own orientation as a magnetic heading."
    )
    use_magnetometer: bool = setting(bool, False, "Use the magnetic field, in the IMU's axes.")
    wheel_speed_std: float = _std(0.05, "Error of a speed with no usable covariance.", "m/s")
    heading_std_deg: float = _std(1.0, "Error of a heading with no usable covariance.", "°")
    heading_offset_deg: float = setting(
        float,
        0.0,
        "Yaw of the dual antenna's baseline in base_link.",
        unit="°",
        low=-360.0,
        high=360.0,
    )
    declination_deg: float | None = setting(
        float,
        None,
        "Magnetic declination, east positive. Not set: estimated, from 0 ± 10°.",
        unit="°",
        low=-180.0,
        high=180.0,
    )
