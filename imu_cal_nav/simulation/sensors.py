"""Which sensors a simulated vehicle carries, where, and how good they are."""

from dataclasses import dataclass
from typing import Any

from imu_cal_nav.core.settings import Settings, setting

Triple = tuple[float, float, float]

AIDS = (
    *("wheel_speed", "heading", "magnetic_field", "pressure", "orientation"),
    *("wheel_yaw_rate", "wheel_side_speed", "odometry"),
)


def _amount(default: float, description: str, unit: str, high: float) -> Any:
    return setting(float, default, description, unit=unit, low=0.0, high=high)


def _place(description: str) -> Any:
    return setting(float, (0.0, 0.0, 0.0), description, unit="m", low=-100, high=100, length=3)


@dataclass(frozen=True, kw_only=True)
class Sensors(Settings):
    """The IMU's own errors are not here: they come from a profile."""

    imu_rate: float = setting(float, 100.0, "IMU sample rate", unit="Hz", low=1.0, high=5000.0)
    imu_rpy_deg: Triple = setting(
        float,
        (0.0, 0.0, 0.0),
        "roll, pitch and yaw of the IMU in base_link",
        unit="°",
        low=-360,
        high=360,
        length=3,
    )
    imu_position: Triple = _place("position of the IMU in base_link")
    vibration: float = _amount(0.0, "RMS vibration on each axis under way", "m/s²", 100)
    antenna_position: Triple = _place("position of the GNSS antenna in base_link")
    gnss_rate: float = _amount(5.0, "rate of fixes; 0 for none", "Hz", 100)
    gnss_noise: float = _amount(0.5, "1σ error east and north; twice this in height", "m", 1000)
    gnss_correlation: float = _amount(0.0, "correlation time of that error", "s", 1e5)
    gnss_velocity: bool = setting(bool, True, "give GNSS velocity")
    gnss_velocity_noise: float = _amount(0.05, "1σ error of GNSS velocity", "m/s", 100)
    gnss_delay: float = setting(
        float, 0.0, "how late GNSS stamps are against the IMU's clock", unit="s", low=-1e5, high=1e5
    )
    gnss_latency: float = _amount(0.0, "how long after its stamp a fix arrives", "s", 100)
    aids: tuple[str, ...] = setting(str, (), "further sensors", choices=AIDS, length=0)
    aid_rate: float = setting(float, 10.0, "rate of those", unit="Hz", low=0.01, high=1000.0)
    aid_noise: float = _amount(1.0, "factor on the typical noise of those", "", 100)
    wheel_scale_error: float = setting(
        float, 0.0, "fraction by which wheel speed reads high", low=-0.5, high=0.5
    )
    wheel_skid: float = _amount(0.0, "fraction by which the wheels' yaw rate reads high", "", 1)
    wheel_encoders: bool = setting(bool, False, "wheels read exactly 0 while they stand")
