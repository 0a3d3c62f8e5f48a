"""From a raw IMU to a position that can be trusted when GNSS drops out."""

__version__ = "0.1.0"
