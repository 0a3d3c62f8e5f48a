"""Raises the process noise while corrections keep pushing one way, and lowers it when they stop.

In a consistent filter corrections are white, so their running sum has the variance that the
updates took out of the covariance. A larger sum means that the IMU errs more than modelled.
"""

import math

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.inertial.states import ATTITUDE, TICK_S, VELOCITY, YAW
from imu_cal_nav.navigation.records import Record, floats, record_type

# In the order of the states from velocity on: velocity, attitude and the gyro's bias.
ADAPTATION = record_type(
    floats("boost", 3),  # factors on the process noise
    floats("lasting_excess", 3),
    floats("drift", 9),  # running sums of the corrections
    floats("expected_drift", 9),  # their variances
    ("learnt_s",),
)

# A receiver's correlated errors look most like accelerometer noise, so that learns slowest.
_WINDOW_S = (5.0, 5.0, 20.0)
TURN_WINDOW_S = _WINDOW_S[1]
_RATE = (1.5e-4, 5e-4, 5e-4)  # per tick and unit of excess
_LEAST_BOOST = (0.2, 0.2, 1.0)  # below 1 it only lowers the part that vibration adds
_LARGEST_BOOST = 1e3
_TOLERATED, _OUTLIER = 1.3, 9.0  # times the expected square
_LASTING_WEIGHT = TICK_S / 30  # 10 s of three axes
_RELIEF = 15.0  # how much a lasting fit speeds up the lowering of raised noise
_HASTE_S = 40.0  # learning starts twice as fast, and settles over this time


@subkernel
def learn_process_noise(
    adaptation: Record,
    correction: Floats,
    prior: Floats,
    cov: Floats,
    rate: float,
    learning: bool,
    moving: bool,
) -> None:
    """Take in one tick's corrections."""
    if learning and moving:
        adaptation["learnt_s"] += TICK_S
    drift, expected = adaptation["drift"], adaptation["expected_drift"]
    for index in range(len(drift)):
        block, state = index // 3, VELOCITY + index
        keep = 1 - TICK_S / _WINDOW_S[block]
        drift[index] = keep * drift[index] + correction[state]
        expected[index] = keep * keep * expected[index] + prior[state, state] - cov[state, state]
        if learning and expected[index] > 0 and state != YAW:  # yaw is seen too rarely
            excess = min(drift[index] ** 2 / expected[index], _OUTLIER) - _TOLERATED
            _adjust(adaptation, block, excess, rate)


@subkernel
def turned_by_corrections(adaptation: Record, axis: int) -> tuple[float, float]:
    """Return the running sum of the attitude's corrections about an axis, and its due variance."""
    index = ATTITUDE - VELOCITY + axis
    return adaptation["drift"][index], adaptation["expected_drift"][index]


@subkernel
def _adjust(adaptation: Record, block: int, excess: float, rate: float) -> None:
    """A misfit that lasts moves the noise faster than one that comes and goes."""
    boost, lasting = adaptation["boost"], adaptation["lasting_excess"]
    lasting[block] += _LASTING_WEIGHT * (excess - lasting[block])
    speed_up = rate * (block < 2) if lasting[block] > 0 else _RELIEF * (boost[block] > 1)
    haste = 1 + math.exp(-adaptation["learnt_s"] / _HASTE_S)
    step = _RATE[block] * haste * (1 + speed_up * lasting[block] ** 2) * excess
    boost[block] = min(max(boost[block] * math.exp(step), _LEAST_BOOST[block]), _LARGEST_BOOST)
