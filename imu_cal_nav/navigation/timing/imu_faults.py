"""Notices an IMU that has stopped measuring: a repeated or filled-in sample, or saturation."""

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.navigation.records import Record, floats, record_type

IMU_WATCH = record_type(
    ("smooth_s",),  # for how long the samples have shown no noise
    ("usual_smooth_s",),  # some drivers poll a slower chip, and repeat every sample
    floats("largest", 6),
    ("clipped_samples", "i8", (6,)),  # in a row
)

_SILENT_SHARE = 1e-3  # of the usual variance near the Nyquist frequency
_LEAST_NOISE = 1e-3**2  # (m/s²)²: a quieter accelerometer is simulated, and may well repeat
_STALL_S = 0.08  # of samples with no noise; shorter spells happen by chance
_STALL_RATIO = 3.0  # to the usual spell
_USUAL_WEIGHT = 0.05  # of one spell
_LEAST_RANGE = (2.1, 19.0)  # rad/s and m/s²: ±125 °/s and ±2 g are the narrowest ranges
_CLIPPED_SAMPLES = 2  # that repeat the largest value ever seen


@subkernel
def stalled_for(watch: Record, bend: Floats, vibration: Floats, step: float) -> float:
    """Return for how long the IMU has stalled, or 0, from the samples' second differences.

    A real sensor always has noise. Repeats and straight-line fills have none, on any axis.
    """
    smooth = vibration[3] + vibration[4] + vibration[5] > _LEAST_NOISE
    for axis in range(6):
        smooth = smooth and bend[axis] ** 2 <= _SILENT_SHARE * vibration[axis]
    limit = max(_STALL_S, _STALL_RATIO * watch["usual_smooth_s"])
    if smooth:
        watch["smooth_s"] += step
    elif watch["smooth_s"] > 0:
        spell = min(watch["smooth_s"], limit)
        watch["usual_smooth_s"] += _USUAL_WEIGHT * (spell - watch["usual_smooth_s"])
        watch["smooth_s"] = 0.0
    return watch["smooth_s"] if watch["smooth_s"] > limit else 0.0


@subkernel
def note_clipping(watch: Record, reading: Floats, previous: Floats, clipped: Floats) -> None:
    """Raise `clipped`, by triad, to the size of an axis that sits at the end of its range."""
    for axis in range(6):
        size, triad = abs(reading[axis]), axis // 3
        at_limit = size > _LEAST_RANGE[triad] and size >= watch["largest"][axis]
        neighbour = 3 * triad + (axis + 1) % 3
        if at_limit and reading[axis] == previous[axis]:
            watch["clipped_samples"][axis] += reading[neighbour] != previous[neighbour]
            if watch["clipped_samples"][axis] >= _CLIPPED_SAMPLES:
                clipped[triad] = max(clipped[triad], size)
        else:
            watch["clipped_samples"][axis] = 0
        watch["largest"][axis] = max(watch["largest"][axis], size)
