"""imu-cal-nav compile: fill the cache of kernels, so that no later start waits for them."""

import argparse
from pathlib import Path

EXAMPLE = "imu-cal-nav compile"
_DRIVE_S = 3.0  # long enough for the smoother to have ticks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has no options. IMU_CAL_NAV_CACHE names the folder."""


def run(args: argparse.Namespace) -> int:
    """Use each kernel once, on a little simulated data."""
    import numpy as np

    from imu_cal_nav.core.errors import InputError
    from imu_cal_nav.core.jit import cached_code, compiles
    from imu_cal_nav.navigation import engine
    from imu_cal_nav.navigation.offline.replay import fuse
    from imu_cal_nav.nodes.fusion.compiling import warm_up
    from imu_cal_nav.noise.allan.variance import allan_deviation
    from imu_cal_nav.noise.bias.filter import BiasFilter
    from imu_cal_nav.recordings.tables.formatter import compiled_rows
    from imu_cal_nav.recordings.tables.scanner import scanner
    from imu_cal_nav.simulation import vehicles
    from imu_cal_nav.simulation.simulator import Simulation

    if not compiles():
        raise InputError("numba is not in use, so there is nothing to compile")
    if not (folder := cached_code(engine.feed)):
        raise InputError("no folder can hold the code: set IMU_CAL_NAV_CACHE to one of your own")
    warm_up()
    recording = Simulation(vehicles.car(_DRIVE_S)).recording
    list(fuse(recording, smooth=True).pieces(with_odom=True))
    imu, biases = recording.imu(), BiasFilter()
    biases.warm_up()
    biases.add_series(imu)
    allan_deviation(imu.gyro, [1])
    compiled_rows(imu.stamp_ns, imu.gyro, np.zeros(3, np.int64), ",")
    if scan := scanner(",", ".", 1, [0], []):
        scan(b"1\n")
    print(f"the kernels are compiled, in {Path(folder).parents[1]}")
    return 0
