"""What a user may have to say about a recording. This module imports nothing heavy."""

import math
from dataclasses import dataclass

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings import units

NO_TOPIC = "none"
TRAJECTORY_FORMATS = ("csv", "tum", "geojson", "rosbag2")
UNIT_CHOICES = {
    "gyro": "rad/s, deg/s, mdps, deg/h or counts",
    "accel": "m/s2, g, mg or counts",
    "time": "s, ms, us or ns",
}


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line option of the same name. None leaves it to the file."""

    imu_topic: str | None = None
    fix_topic: str | None = None
    velocity_topic: str | None = None
    wheel_topic: str | None = None
    heading_topic: str | None = None
    magnetic_topic: str | None = None
    pressure_topic: str | None = None
    temperature_topic: str | None = None
    columns: str | None = None  # "t,ax,ay,az"; a semicolon separates the lists of several tables
    rate: float | None = None  # Hz
    gyro_unit: str | None = None
    accel_unit: str | None = None
    time_unit: str | None = None
    decimal: str | None = None  # "point" or "comma"
    date_order: str | None = None  # "dmy" or "mdy"
    # The topics of further aids, such as (("odometry", "/lidar/odom"),) for --odometry-topic.
    topics: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        if self.rate is not None and not (math.isfinite(self.rate) and 1e-4 <= self.rate <= 1e6):
            raise InputError(f"--rate {self.rate:g}: give samples per second, from 0.0001 to 1e6")
        for quantity, choices in UNIT_CHOICES.items():
            unit = self.unit(quantity)
            if unit is not None and units.factor(quantity, unit) is None:
                raise InputError(f"--{quantity}-unit {unit}: unknown unit; use {choices}")
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"--decimal {self.decimal}: use point or comma")
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"--date-order {self.date_order}: use dmy or mdy")

    def unit(self, quantity: str) -> str | None:
        """Return the unit that the user gave for gyro, accel or time."""
        return getattr(self, f"{quantity}_unit", None)

    def topic(self, sensor: str) -> str | None:
        """Return the topic that the user gave for imu, fix, velocity and so on."""
        return getattr(self, f"{sensor}_topic", None) or dict(self.topics).get(sensor)
