"""The order of the error states, which kernels (core.jit) index. Errors are truth less estimate."""

import math

import numpy as np
from numpy.typing import ArrayLike

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.records import Record, floats, record_type

TICK_S = 0.1  # the covariance advances, and aids are fused, once per tick
MAX_STATES = 184
MAX_BIAS_STATES = 90

# The 21 states that every filter has. The rest are placed by a `StateLayout`.
POSITION, VELOCITY, ATTITUDE, GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE, ACCEL_SCALE = range(0, 21, 3)
YAW = ATTITUDE + 2
WIDEST_YAW_STD = math.radians(40.0)  # one linear filter cannot carry more
NAVIGATION_STATES, CORE_STATES = GYRO_BIAS, 21
_VECTOR = 8  # states: whole vectors are quicker to add
# Where a block that the filter lacks points: it reads as zero, and writes to it have no effect.
ABSENT = MAX_STATES - _VECTOR

# Blocks that the engine itself, or several aids, use.
_SHARED_BLOCKS = (
    "bias_process",
    "gyro_coupling",
    "accel_coupling",
    "gravity",
    "missed_yaw_rate",  # about base_link's z, while the IMU is stalled
    "lever_arm",
    "delay",  # of fixes, then the further one of GNSS velocity
    "pivot",  # the point in base_link about which a wheeled vehicle turns
    "wind",
)

# Where the states are, how they drift, and the geometry that they are errors of. Constant.
LAYOUT = record_type(
    ("size", "i8"),
    *((f"at_{block}", "i8") for block in _SHARED_BLOCKS),
    ("bias_states", "i8"),
    ("bias_axis", "i8", (MAX_BIAS_STATES,)),
    floats("bias_weight", MAX_BIAS_STATES),
    floats("initial_state", MAX_STATES),
    floats("walk", MAX_STATES),  # spectral density that drives each state
    floats("decay_rate", MAX_STATES),
    ("in_body", "i1", (MAX_STATES,)),  # it means something else if the IMU faces another way
    floats("imu_position_b", 3),
    floats("lever_arm_b", 3),
    ("output_follows_antenna", "?"),
    ("set_delay",),  # the part of gnss_delay by which fixes are late
)


class StateLayout:
    """Appends blocks of states to a LAYOUT record."""

    def __init__(self, layout: Record) -> None:
        self.record = layout
        self._variances = [0.0] * NAVIGATION_STATES
        self._blocks: dict[str, int] = {}
        for block in _SHARED_BLOCKS:
            layout[f"at_{block}"] = ABSENT

    def add(
        self,
        std: ArrayLike,
        walk: ArrayLike = 0.0,
        start: ArrayLike = 0.0,
        correlation_s: float = math.inf,
        shared: str = "",
        in_body: bool = False,
    ) -> int:
        """Add one state per `std`, and return the index of the first.

        A state walks at `walk` per √s, or is Gauss-Markov of that std. A block with a `shared`
        name is added once, however many aids ask for it.
        """
        if shared in self._blocks:
            return self._blocks[shared]
        variance = np.square(np.atleast_1d(std))
        rows = slice(len(self._variances), len(self._variances) + len(variance))
        if rows.stop > ABSENT:
            raise InputError(f"the profile and the aids need more than {ABSENT} filter states")
        if shared:
            self._blocks[shared] = rows.start
        if shared in _SHARED_BLOCKS:
            self.record[f"at_{shared}"] = rows.start
        self.record["walk"][rows] = np.square(walk) + 2 * variance / correlation_s
        self.record["decay_rate"][rows] = 1 / correlation_s
        self.record["initial_state"][rows] = start
        self.record["in_body"][rows] = in_body
        self._variances += list(variance)
        return int(rows.start)

    def finish(self) -> Floats:
        """Return the covariance at the start, before position, velocity and attitude are set."""
        self.add(np.zeros(-len(self._variances) % _VECTOR))
        self.record["size"] = len(self._variances)
        return np.diag(self._variances)
