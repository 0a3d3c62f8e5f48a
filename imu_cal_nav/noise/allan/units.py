"""Whether samples at rest can be in SI. Noise tells, even where a logger has removed the bias."""

from dataclasses import dataclass

import numpy as np

from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.noise.allan.survey import Survey

# White noise in rad/√s. Consumer gyros have 5e-5 to 5e-4, and so 3e-3 to 3e-2 if read in °/s.
_NOISY_GYRO = 1.5e-3
_NO_GYRO = 6e-3
_NO_GYRO_IN_DEGREES = 0.15
_LARGEST_BIAS = 0.5  # rad/s; the widest data sheets allow 20 °/s on each axis
_GRAVITY_TOLERANCE = 0.2
_NO_GRAVITY = 0.5  # m/s²; less is an acceleration from which gravity was removed


@dataclass(frozen=True)
class UnitDoubt:
    """Why a triad's values may not be in SI, and the remedy."""

    sensor: str  # "gyro" or "accel"
    text: str
    certain: bool


def counts_doubt(sensor: str) -> UnitDoubt:
    """Return the doubt about a triad that is known to be in counts."""
    text = f"the {sensor} is in counts, so its terms are not in SI; give its calibration with"
    return UnitDoubt(sensor, f"{text} --profile, or convert the counts", True)


def unit_doubts(found: Survey) -> list[UnitDoubt]:
    """Judge each triad that the recording has."""
    judges = {"gyro": _gyro, "accel": _accel}
    doubts = (judge(found) for name, judge in judges.items() if name not in found.absent)
    return [doubt for doubt in doubts if doubt]


def _gyro(found: Survey) -> UnitDoubt | None:
    if found.blocks.resolution[:3].min() >= 1 and not found.moving:
        return counts_doubt("gyro")
    tau = found.curves[0].tau
    at_1_s = int(np.argmin(np.abs(np.log(tau))))
    noise = min(float(np.sqrt(curve.variance[at_1_s] * tau[at_1_s])) for curve in found.curves[:3])
    bias = float(np.abs(found.used_blocks.mean[:, :3].mean(axis=0)).max())
    if found.moving or (noise < _NOISY_GYRO and bias < _LARGEST_BIAS):
        return None
    if noise > _NO_GYRO_IN_DEGREES:
        return counts_doubt("gyro")
    sign = f"a noise of {noise:.2g} rad/√s" if noise > _NOISY_GYRO else f"{bias:.2g} rad/s"
    return UnitDoubt(
        "gyro",
        f"the gyro shows {sign} at rest, more than gyros do; if it is in °/s, give --gyro-unit "
        "deg/s, and if it is in counts, its calibration with --profile",
        noise > _NO_GYRO or bias > _LARGEST_BIAS,
    )


def _accel(found: Survey) -> UnitDoubt | None:
    gravity = float(np.linalg.norm(found.used_blocks.mean[:, 3:].mean(axis=0)))
    if abs(gravity / STANDARD_GRAVITY - 1) <= _GRAVITY_TOLERANCE:
        return None
    return UnitDoubt(
        "accel",
        f"the accelerometer reads {gravity:.3g} at rest, not 9.8 m/s²; unless gravity was "
        "removed, give its unit with --accel-unit or its calibration with --profile",
        gravity > _NO_GRAVITY and not found.moving,
    )
