"""Gyro and accelerometer axes that disagree, found by trying every order and sign."""

from collections.abc import Callable
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Floats
from imu_cal_nav.evaluation.doctor.findings import Report
from imu_cal_nav.evaluation.doctor.units import tilt_misfit
from imu_cal_nav.navigation.imu_track import ImuTrack
from imu_cal_nav.navigation.motion_match import Comparison, GnssMotion
from imu_cal_nav.protocols.axes import AxisMap

_MAPS = sorted(  # those that change least come first
    (
        np.eye(3)[list(order)] * np.array(signs)[:, None]
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=3)
    ),
    key=lambda matrix: -np.count_nonzero(matrix.diagonal() == 1),
)
_GOOD_TILT, _GOOD_MOTION = 0.3, 0.25  # misfits
_CLEAR, _ALIKE = 2.0, 1.15  # factors between misfits
_MOST_TRIED = 16
Mend = tuple[Floats, float]  # the gyro's map, and the accelerometer's sign


def _mended(track: ImuTrack, mend: Mend) -> ImuTrack:
    return replace(track, gyro=track.gyro @ mend[0].T, accel=track.accel * mend[1])


def _best(mends: list[Mend], misfit_of: Callable[[Mend], float], good: float) -> Mend | None:
    """Return the first mend, which is none, or the simplest that is clearly better than that.

    Return None if nothing fits well, so that the data say neither yes nor no.
    """
    misfits = [misfit_of(mend) for mend in mends]
    least = min(misfits)
    if least > good:
        return None
    if misfits[0] < _CLEAR * least + 0.01:
        return mends[0]
    return next(
        mend for mend, misfit in zip(mends, misfits, strict=True) if misfit <= _ALIKE * least
    )


def check_axes(
    track: ImuTrack, motion: GnssMotion | None, offset: float, report: Report
) -> ImuTrack | None:
    """Return the track with its axes mended, or None if it stays as it is."""
    tilt = [tilt_misfit(_mended(track, (matrix, 1.0))) for matrix in _MAPS]
    mend, evidence = None, "the fixes"
    if motion is not None:
        comparison = Comparison(track, motion, round(offset * NS_PER_S), reach_s=5.0)
        # Maps that turn the heading into tilt are not worth the longer test.
        likely = [0, *(k for k in np.sort(np.argsort(tilt)[:_MOST_TRIED]) if k)]
        mends = [(_MAPS[k], sign) for sign in (1.0, -1.0) for k in likely]
        mend = _best(mends, lambda m: comparison.misfit(0.0, _mended(track, m)), _GOOD_MOTION)
    if mend is None:
        by_map = {id(matrix): misfit for matrix, misfit in zip(_MAPS, tilt, strict=True)}
        mend = _best([(matrix, 1.0) for matrix in _MAPS], lambda m: by_map[id(m[0])], _GOOD_TILT)
        evidence = "gravity"
    if mend is None:
        report.note("axes", "not checked: that takes turns with GNSS, or tilting the IMU by hand")
        return None
    if mend[0] is _MAPS[0] and mend[1] > 0:
        report.ok("axes", f"the gyro and the accelerometer agree with {evidence}")
        return None
    gyro, accel = _simplest(mend, track.accel.mean(axis=0))
    names = {"gyro_axes": _written(gyro), "accel_axes": _written(accel)}
    names = {name: text for name, text in names.items() if text != _written(np.eye(3))}
    report.bridge |= names
    listed = " and ".join(f"{name} {text}" for name, text in names.items())
    report.problem(
        "axes",
        f"the gyro's and the accelerometer's axes disagree; with {listed} they fit {evidence}",
    )
    return replace(track, gyro=track.gyro @ gyro.T, accel=track.accel @ accel.T)


def _simplest(mend: Mend, force: Floats) -> tuple[Floats, Floats]:
    """Turning both sensors alike changes only the mounting, so pick the turn that reads best."""

    def changes(pair: tuple[Floats, Floats]) -> float:
        upright = (pair[1] @ force)[2] > 0.8 * np.linalg.norm(force)
        return sum(np.count_nonzero(matrix.diagonal() != 1) for matrix in pair) - 1.5 * upright

    if mend[1] > 0:
        return mend[0], _MAPS[0]
    turns = [matrix for matrix in _MAPS if np.linalg.det(matrix) > 0]
    return min(((turn @ mend[0], -turn) for turn in turns), key=changes)


def _written(matrix: Floats) -> str:
    return str(AxisMap(np.abs(matrix).argmax(axis=1).tolist(), matrix.sum(axis=1).tolist()))
