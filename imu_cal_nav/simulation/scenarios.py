"""The ready motions by name. Each takes a duration, a seed and an origin."""

from collections.abc import Callable

from imu_cal_nav.simulation import bench, vehicles
from imu_cal_nav.simulation.motion import Motion

SCENARIOS: dict[str, Callable[..., Motion]] = {
    "car": vehicles.car,
    "multirotor": vehicles.multirotor,
    "plane": vehicles.plane,
    "rest": bench.rest,
    "poses": bench.poses,
}
