"""The ROS 2 nodes: parameters, conversion and publishing. No other layer imports rclpy."""

import os

# The matrices are small, so BLAS threads only add latency. numpy reads these as it loads.
for _variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
