"""Raises the process noise while corrections keep pushing one way, and lowers it when they stop.

In a consistent filter corrections are white, so their running sum has the variance that the
updates took out of the covariance. A larger sum means that the IMU errs more than modelled.
"""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.inertial.kalman import is_aided
from imu_cal_nav.navigation.layout import ATTITUDE, TICK_S, VELOCITY, Record

# For velocity, attitude, gyro bias and accelerometer bias. A receiver's correlated errors look
# most like accelerometer noise, so that learns slowest.
_WINDOW_S = (5.0, 5.0, 20.0, 20.0)
_RATE = (1.5e-4, 5e-4, 5e-4, 1e-4)
_LEAST_BOOST = (0.2, 0.2, 1.0, 1.0)  # below 1 it only lowers the part that vibration adds
_LARGEST_BOOST = 1e3
_TOLERATED, _OUTLIER = 1.3, 9.0  # times the expected square
_LASTING_WEIGHT = TICK_S / 30  # 10 s of three axes
_RELIEF = 15.0
_HASTE_S = 40.0  # learning starts twice as fast


@kernel
def learn_process_noise(nav: Record, cov: Floats, prior: Floats, model: Record) -> None:
    """Take in one tick's corrections."""
    learning = is_aided(nav) and (nav["aligned"] or nav["at_rest"])
    if learning and not nav["at_rest"]:
        nav["learnt_s"] += TICK_S
    drift, expected = nav["drift"], nav["expected_drift"]
    for index in range(len(drift)):
        block, state = index // 3, VELOCITY + index
        keep = 1 - TICK_S / _WINDOW_S[block]
        drift[index] = keep * drift[index] + nav["correction"][state]
        expected[index] = keep * keep * expected[index] + prior[state, state] - cov[state, state]
        if learning and expected[index] > 0 and state != ATTITUDE + 2:  # yaw is seen too rarely
            excess = min(drift[index] ** 2 / expected[index], _OUTLIER) - _TOLERATED
            _adjust(nav, model, block, excess)


@kernel
def _adjust(nav: Record, model: Record, block: int, excess: float) -> None:
    """A misfit that lasts moves the noise faster than one that comes and goes."""
    boost = nav["noise_boost"][block]
    nav["lasting_excess"][block] += _LASTING_WEIGHT * (excess - nav["lasting_excess"][block])
    lasting = nav["lasting_excess"][block]
    urgency = model["urgency"] * (block < 2) if lasting > 0 else _RELIEF * (boost > 1)
    haste = (1 + math.exp(-nav["learnt_s"] / _HASTE_S)) * (1 + urgency * lasting**2)
    boost *= math.exp(_RATE[block] * haste * excess)
    nav["noise_boost"][block] = min(max(boost, _LEAST_BOOST[block]), _LARGEST_BOOST)
