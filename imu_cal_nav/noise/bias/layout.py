"""The one record in which the bias estimator's kernels (core.jit) keep everything."""

import numpy as np

from imu_cal_nav.noise.bias.kalman import BELIEF_SHAPE

# Why the filter is or is not learning.
STATES = ("settling", "at rest", "moving", "vetoed", "turning", "no gravity")
SETTLING, AT_REST, MOVING, VETOED, TURNING, NO_GRAVITY = range(len(STATES))
# Besides the present belief: two recent ones to fall back on, and the one to start from.
NOW, NEWER, OLDER, FIRST = range(4)


def _fields(shape: tuple[int, ...], *names: str) -> list[tuple[str, str, tuple[int, ...]]]:
    return [(name, "f8", shape) for name in names]


ESTIMATOR = np.dtype(
    [
        # The model. Arrays of (2, 3) are by triad and axis.
        *_fields((2, 3), "drift_variance", "drift_time", "walk", "white", "quantisation"),
        *_fields((2,), "rest_variance"),
        *_fields((2, 2), "pose_variance"),  # by triad: vertical, horizontal
        *_fields((3,), "earth_rate"),  # what is known of it: along x, to the left of x, up
        *_fields((), "gravity", "window_time", "max_drift"),
        # The filter.
        *_fields((4, *BELIEF_SHAPE), "beliefs"),
        *_fields((4,), "belief_time"),
        *_fields((BELIEF_SHAPE[1],), "link"),
        *_fields((2, 3), "reading", "expected"),
        *_fields((3,), "up"),
        *_fields((2, 2, 3), "trend"),  # normalised innovations, averaged briefly and for longer
        *_fields((), "time", "period"),
        ("stamp_ns", "i8"),
        ("samples", "i8"),
        # Rest detection, by windows of half the rest time.
        *_fields((2, 3), "sum", "squares", "mean", "last_mean", "anchor", "scatter", "noise"),
        *_fields((), "window_start", "steady_since", "left_rest", "wait_until", "turn_rate"),
        ("window_samples", "i8"),
        ("steady_windows", "i8"),
        ("state", "i8"),
        ("rests", "i8"),
        ("trusting", "i8"),
    ]
)
