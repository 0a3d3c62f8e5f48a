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


# It reports the setting at the moment that numpy, which reads it, is first imported.
NODES = """
import os, sys
from imu_cal_nav.cli.main import main

def on_import(event, details):
    if event == "import" and details[0] == "numpy":
        print(os.environ.get("NUMPY_MADVISE_HUGEPAGE"), flush=True)
        os._exit(0)

os.environ.pop("NUMPY_MADVISE_HUGEPAGE", None)
sys.addaudithook(on_import)
main()
"""


def test_the_chain_turns_huge_pages_off_before_numpy_loads(tmp_path):
    (tmp_path / "robot.yaml").write_text("/**/fusion: {ros__parameters: {vehicle: car}}")
    command = [sys.executable, "-c", NODES, "run", "--params", "robot.yaml"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout == "0\n", run.stderr
