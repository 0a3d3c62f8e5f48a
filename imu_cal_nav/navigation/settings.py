"""The settings of the fusion engine: ROS parameters of the node, and `--params` offline."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.navigation.aids.catalogue import AIDS, TOPICS
from imu_cal_nav.navigation.vehicles import VEHICLE_PRIORS

VEHICLES = tuple(VEHICLE_PRIORS)
_IMU_FORMS = "with_gravity", "without_gravity", "none"
Triple = tuple[float, float, float]


def _place(description: str) -> Any:
    return setting(float, None, description, unit="m", low=-100.0, high=100.0, length=3)


def _angles(description: str) -> Any:
    return setting(float, None, description, unit="°", low=-360.0, high=360.0, length=3)


def _factor(description: str) -> Any:
    return setting(float, 1.0, description, low=0.01, high=100.0)


@dataclass(frozen=True, kw_only=True)
class _EngineSettings(Settings):
    """How the sensors sit on the vehicle, and how the filter behaves."""

    vehicle: str = setting(
        str,
        "free",
        "Motion model. car is any wheeled vehicle that does not slide sideways; free assumes none.",
        choices=VEHICLES,
    )
    imu_rpy_deg: Triple | None = _angles(
        "Roll, pitch and yaw of the IMU in base_link, as in a URDF. Not set: from /tf_static, "
        "else upright, or the nearest right angle if gravity shows otherwise."
    )
    imu_acceleration: str = setting(
        str,
        "with_gravity",
        "What the IMU's driver gives. Gravity is put back by the IMU's own orientation. none is a "
        "gyro alone, which needs wheels and takes the ground to be level.",
        choices=_IMU_FORMS,
    )
    imu_position: Triple | None = _place("The IMU in base_link. Not set: from /tf_static, else 0.")
    antenna_position: Triple | None = _place(
        "The GNSS antenna in base_link. Not set: from /tf_static, else 0."
    )
    lever_arm_std: float | None = setting(
        float,
        None,
        "Uncertainty of the antenna's offset from the IMU, which is then estimated; 0 holds it. "
        "Not set: 0 if antenna_position is known, else typical of the vehicle.",
        unit="m",
        low=0.0,
        high=1000.0,
    )
    gnss_delay: float = setting(
        float,
        0.0,
        "How much later a fix is stamped than an IMU sample of the same instant.",
        unit="s",
        low=-4e9,
        high=4e9,
    )
    gnss_delay_std: float = setting(
        float,
        0.1,
        "Uncertainty of gnss_delay, and half that of gnss_velocity_delay. They are then "
        "estimated within ±0.6 s, and the second up to 1.2 s; 0 holds them.",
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
    declination_deg: float | None = setting(
        float,
        None,
        "Magnetic declination, east positive. Not set: estimated, from 0 ± 10°.",
        unit="°",
        low=-180.0,
        high=180.0,
    )
    extra_sources: tuple[str, ...] = setting(
        str,
        (),
        "One entry for each further device of a kind. The second wheel odometry is read from "
        "wheel/odometry_2, and shown as wheel_speed_2. A second imu, on imu/data_raw_2, stands by.",
        choices=(*(topic.option for topic in TOPICS), "imu"),
        length=0,
    )
    imu_2_rpy_deg: Triple | None = _angles(
        "As imu_rpy_deg, for the second IMU. Not set: from /tf_static."
    )
    imu_2_position: Triple | None = _place("The second IMU in base_link. Not set: from /tf_static.")
    imu_2_acceleration: str = setting(
        str, "with_gravity", "As imu_acceleration, for the second IMU.", choices=_IMU_FORMS
    )
    imu_timeout: float = setting(
        float,
        0.15,
        "For how long an IMU may be silent before the other takes over.",
        unit="s",
        low=0.02,
        high=2.0,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.extra_sources.count("imu") > 1:
            raise InputError("extra_sources: at most two IMUs are used")


if TYPE_CHECKING:

    class _AidSettings(Settings):
        def __getattr__(self, name: str) -> Any: ...

else:
    _declared = [aid.settings for aid in reversed(AIDS) if aid.settings is not Settings]
    _AidSettings = type("_AidSettings", tuple(_declared), {})


@dataclass(frozen=True, kw_only=True)
class FusionSettings(_AidSettings, _EngineSettings):
    """The engine's settings, and those that each aid declares."""
