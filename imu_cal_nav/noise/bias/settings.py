"""The settings of the bias estimator, live and offline."""

from dataclasses import dataclass

from imu_cal_nav.core.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class BiasSettings(Settings):
    """What the profile does not say: the place, and what counts as rest."""

    latitude_deg: float | None = setting(
        float, None, "Gives gravity and the vertical Earth rate.", unit="°", low=-90, high=90
    )
    gravity: float | None = setting(
        float, None, "Local gravity, if known better than from the latitude.", unit="m/s²",
        low=9.6, high=10,
    )  # fmt: skip
    yaw_deg: float | None = setting(
        float,
        None,
        "For an IMU that never turns: its x axis, counter-clockwise from east. With the latitude, "
        "all of the Earth rate is removed.",
        unit="°",
        low=-360,
        high=360,
    )
    rest_time: float = setting(
        float, 1.0, "How long the IMU must be steady to be at rest.", unit="s", low=0.2, high=60
    )
    rest_gyro_std: float = setting(
        float, 0.02, "Most vibration of a gyro at rest.", unit="rad/s", low=0, high=10
    )
    rest_accel_std: float = setting(
        float, 0.2, "Most vibration of an accelerometer at rest.", unit="m/s²", low=0, high=50
    )
    gyro_turn_on_bias: float | None = setting(
        float,
        None,
        "1σ of the gyro bias at the start; four times this is a turn. "
        "Unset: the profile's, else 0.004.",
        unit="rad/s",
        low=0,
        high=1,
    )
    max_drift: float = setting(
        float,
        0.002,
        "Most that temperature may shift the gyro bias between two rests, beyond the profile.",
        unit="rad/s",
        low=0,
        high=1,
    )
    veto_speed: float = setting(
        float, 0.01, "Odometry or cmd_vel above this forbids rest.", unit="m/s", low=0, high=10
    )
    veto_rate: float = setting(
        float, 0.002, "The same for their turn rate.", unit="rad/s", low=0, high=10
    )
    veto_timeout: float = setting(
        float, 2.0, "How long a veto outlasts its last message.", unit="s", low=0, high=1e6
    )
