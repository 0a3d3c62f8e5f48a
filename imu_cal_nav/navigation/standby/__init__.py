"""A second IMU that stands by, and takes over between two samples while the first is silent."""
