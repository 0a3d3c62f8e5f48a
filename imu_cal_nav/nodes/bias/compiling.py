"""The kernels that the bias estimator needs. This needs no ROS."""

from imu_cal_nav.noise.bias import step
from imu_cal_nav.noise.bias.filter import BiasFilter

LAST_KERNEL = step.step


def warm_up() -> None:
    """Compile or load all that the node calls, and `LAST_KERNEL` last."""
    BiasFilter().warm_up()
