"""What is slow to load stays out of the processes that do not need it."""

import subprocess
import sys

# Without numba, which loads scipy.linalg for itself.
FILTERS = """
import os, sys
os.environ["IMU_CAL_NAV_NO_JIT"] = "1"
import imu_cal_nav.cli.fuse, imu_cal_nav.recordings.writer
from imu_cal_nav import Navigator, Profile, fuse, open_recording
from imu_cal_nav.noise.bias.filter import BiasFilter
from imu_cal_nav.profile.noise import AxisNoise, NoiseModel

axes = (AxisNoise(white=3e-4, bias_instability=1e-4, random_walk=5e-6),) * 3
profile = Profile(noise=(NoiseModel(gyro=axes, accel=axes),))
Navigator(profile=profile), BiasFilter(profile=profile)
print(*sys.modules)
"""


def test_the_filters_start_without_the_large_libraries():
    run = subprocess.run([sys.executable, "-c", FILTERS], capture_output=True, text=True)
    loaded = {name.partition(".")[0] for name in run.stdout.split()}
    assert "imu_cal_nav" in loaded, run.stderr
    assert not loaded & {"scipy", "matplotlib", "rosbags", "pywt", "pymavlink", "pyulog"}
