"""Accelerometers from six faces on a level surface (El-Diasty and Pagiatakis, section 2).

An axis that points up reads +g here, as in ROS; the paper has −g. The result is in the frame of
the box or fixture.
"""

import numpy as np

from imu_cal_nav.calibration.coverage import FACES, Sphere, missing_faces, nearest_face
from imu_cal_nav.calibration.holds import Holds, variances
from imu_cal_nav.calibration.linear import fit_linear
from imu_cal_nav.calibration.result import Fit, fitted_triad, gravity_residuals
from imu_cal_nav.core.arrays import Indices
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.statistics import rms
from imu_cal_nav.profile.calibration import Triad, is_si

ON_FACE = np.radians(10)

_DRIFT = 2e-4  # of gravity


def on_faces(poses: Holds, sphere: Sphere) -> tuple[Holds, Indices]:
    """Return the poses that lie on a face, and the index of each in `FACES`."""
    up = sphere.directions(poses.accel)
    if missing := missing_faces(up, ON_FACE):
        raise InputError(
            f"the six-position methods need a pose with {', '.join(missing)} straight up; "
            "record it, or use --method multi-position"
        )
    face, angle = nearest_face(up)
    return poses[angle < ON_FACE], face[angle < ON_FACE]


def direct(poses: Holds, face: Indices, gravity: float) -> Fit:
    """Find bias and scale from the sum and difference of up and down (Eq. 15 and 16)."""
    axis = face // 2
    along = poses.accel[np.arange(len(poses)), axis]
    weight = 1 / variances(poses.accel_covariance)[np.arange(len(poses)), axis]
    total, weighted = np.bincount(face, weight), np.bincount(face, weight * along)

    def solve(means: Floats, spread: Floats) -> Triad:
        up, down = means.reshape(3, 2).T
        std = np.sqrt(spread.reshape(3, 2).sum(axis=1)) / 2
        scale = (up - down) / (2 * gravity)
        return Triad(
            np.diag(scale),
            (up + down) / 2,
            counts=not is_si(scale.mean()),
            uncertainty={"matrix": np.diag(std / gravity), "bias": std},
            method="six-position-direct",
        )

    triad = solve(weighted / total, 1 / total)
    left_out = np.full(len(poses), np.nan)
    for i in np.flatnonzero(np.bincount(face)[face] > 1):
        own = weight[i] * (np.arange(6) == face[i])
        without = solve((weighted - own * along[i]) / (total - own), 1 / total)
        left_out[i] = np.linalg.norm(without.correct(poses.accel[i])) - gravity
    return Fit(triad, [gravity_residuals(triad, poses, gravity, left_out)])


def weighted(poses: Holds, face: Indices, gravity: float) -> Fit:
    """Find the whole matrix and the bias by weighted least squares (Eq. 27).

    A face that is not quite level disturbs the horizontal axes but hardly the vertical one, so
    the weights allow for that as well as for noise.
    """
    up = FACES[face]
    design = np.column_stack([gravity * up, np.ones(len(up))])
    noise = variances(poses.accel_covariance)
    first = fit_linear(design, poses.accel, noise, exposure=1 - up**2)
    # Small errors between the faces may as well be drift, which the vertical axis has too.
    drift = min(
        rms(first.drift.ravel()), _DRIFT * gravity * np.abs(first.coefficients[:, :3]).max()
    )
    found = fit_linear(design, poses.accel, noise + drift**2, exposure=1 - up**2)
    triad = fitted_triad(found, "six-position")
    left_out = np.sum(found.left_out @ triad.inverse.T * up, axis=1)
    repeated = np.bincount(face)[face] > 1
    if repeated.any():  # without a whole face, the fit says little about that face
        left_out[~repeated] = np.nan
    tilt = rms(nearest_face(triad.correct(poses.accel))[1])
    statistics = {"variance_factor": first.variance_factor, "tilt_of_faces_deg": np.degrees(tilt)}
    return Fit(triad, [gravity_residuals(triad, poses, gravity, left_out)], statistics)
