"""A simulated vehicle with a second IMU of its own errors, rate, mounting and place."""

from dataclasses import replace

import numpy as np
from fusing import between, simulate

from imu_cal_nav.simulation import vehicles

MOUNTING = {
    "imu_rpy_deg": (0.0, 0.0, 90.0),
    "imu_position": (0.3, 0.0, 0.2),
    "antenna_position": (0.0, 0.2, 1.0),
}
SECOND_RPY, SECOND_POSITION = (180.0, 20.0, -45.0), (1.8, -0.6, 0.5)
SETTINGS = {
    "vehicle": "car",
    **MOUNTING,
    "imu_2_rpy_deg": SECOND_RPY,
    "imu_2_position": SECOND_POSITION,
}


def with_two_imus(silent, seconds=60, seed=0, motion=None, second="consumer", **options):
    """Return the simulation, and its recording with the first IMU silent in some spans."""
    motion = motion or vehicles.car(seconds, seed, rest_s=3)
    sim = simulate(motion, seed, gnss_noise=0.05, **MOUNTING, **options)
    # The second is mounted a degree off what the settings say.
    place = {"imu_rpy_deg": tuple(np.add(SECOND_RPY, (0.5, -0.5, 0.7))), "imu_rate": 80.0}
    other = simulate(motion, seed + 100, imu=second, imu_position=SECOND_POSITION, **place)
    first, heard = sim.recording.imu(), np.ones(sim.imu_count, bool)
    for span in silent:
        heard &= ~between(first, *span)
    spare = replace(other.recording.imu(), frame_id="spare_link")
    return sim, replace(
        sim.recording, imu_chunks=(first[heard],).__iter__, second_imu_chunks=(spare,).__iter__
    )
