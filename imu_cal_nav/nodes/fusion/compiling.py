"""The kernels that the fusion node needs. This needs no ROS."""

from imu_cal_nav.navigation import engine
from imu_cal_nav.navigation.frames.foreign_odom import warm_up_frames
from imu_cal_nav.navigation.navigator import Navigator

LAST_KERNEL = engine.feed


def warm_up() -> None:
    """Compile or load all that the node calls, and `LAST_KERNEL` last."""
    warm_up_frames()
    Navigator().warm_up()
