"""Gyro and accelerometer axes that disagree, found by trying every order and sign."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np

from imu_cal_nav.core.samples import NS_PER_S, Floats
from imu_cal_nav.evaluation.doctor.findings import Report
from imu_cal_nav.evaluation.doctor.units import tilt_misfit
from imu_cal_nav.navigation.offline.imu_track import ImuTrack
from imu_cal_nav.navigation.offline.motion_match import Comparison, GnssMotion
from imu_cal_nav.protocols.axes import UNCHANGED, AxisMap

_SAME = np.eye(3)
_MAPS = [  # the first changes nothing
    _SAME[list(order)] * np.array(signs)[:, None]
    for order in permutations(range(3))
    for signs in product((1, -1), repeat=3)
]
_GOOD_TILT, _GOOD_MOTION = 0.3, 0.25  # misfits
_REACH_S = 5.0  # searched around the clocks' offset
_CLEAR, _ALIKE = 1.6, 1.15  # factors between misfits
Mend = tuple[Floats, Floats]  # the maps of the gyro and of the accelerometer

# Turning both sensors alike changes only the mounting, so the accelerometer's sign is all that
# remains to try. Gravity alone cannot show that sign.
_BY_GRAVITY = [(matrix, _SAME) for matrix in _MAPS]
_BY_FIXES = _BY_GRAVITY + [(matrix, -_SAME) for matrix in _MAPS]


def _mended(track: ImuTrack, mend: Mend) -> ImuTrack:
    return replace(track, gyro=track.gyro @ mend[0].T, accel=track.accel @ mend[1].T)


def _fitting(mends: list[Mend], misfits: list[float], good: float) -> list[Mend] | None:
    """Return the best mends if they clearly beat the first, which is none.

    Return None if nothing fits well, so that the data say neither yes nor no.
    """
    least = min(misfits)
    if least > good:
        return None
    if misfits[0] < _CLEAR * least + 0.01:
        return []
    return [mend for mend, misfit in zip(mends, misfits, strict=True) if misfit <= _ALIKE * least]


def _by_fixes(track: ImuTrack, motion: GnssMotion, offset: float) -> list[Mend] | None:
    track = replace(track, gyro=track.gyro - np.median(track.gyro, axis=0))
    for _ in range(2):  # wrong axes spoil the offset too, so the best map gets to refit it
        about_ns = round(offset * NS_PER_S)
        comparison = Comparison(track, motion, about_ns, _REACH_S)
        misfits = [comparison.misfit(0.0, _mended(track, mend)) for mend in _BY_FIXES]
        best = _BY_FIXES[int(np.argmin(misfits))]
        if misfits[0] < _ALIKE * min(misfits):
            break
        match = Comparison(_mended(track, best), motion, about_ns, _REACH_S).fit(0.0)
        if match is None or abs(match.offset) < 0.02:
            break
        offset += match.offset
    mends = _fitting(_BY_FIXES, misfits, _GOOD_MOTION)
    if mends:
        # On a slow robot an antenna off the centre of its turns fits a wrong map better too.
        own, other = (
            Comparison(candidate, motion, about_ns, _REACH_S).fit(0.0)
            for candidate in (track, _mended(track, mends[0]))
        )
        if own and other and own.misfit < _ALIKE * other.misfit:
            return None
    return mends


def check_axes(
    track: ImuTrack, motion: GnssMotion | None, offset: float, report: Report
) -> ImuTrack | None:
    """Return the track with its axes mended, or None if it stays as it is."""
    mends, evidence = motion and _by_fixes(track, motion, offset), "the fixes"
    if mends is None:
        misfits = [tilt_misfit(_mended(track, mend)) for mend in _BY_GRAVITY]
        mends, evidence = _fitting(_BY_GRAVITY, misfits, _GOOD_TILT), "gravity"
    if mends is None:
        report.note("axes", "not checked: that takes brisk turns with GNSS, or tilting by hand")
        return None
    if not mends:
        report.ok(
            "axes", f"gyro and accelerometer agree with {evidence}, as far as the motion shows"
        )
        return None
    mend = _simplest(mends, track.accel.mean(axis=0))
    names = dict(zip(("gyro_axes", "accel_axes"), map(_written, mend), strict=True))
    names = {name: text for name, text in names.items() if text != UNCHANGED}
    report.bridge |= names
    listed = " and ".join(f"{name} {text}" for name, text in names.items())
    doubt = "; other maps fit too, so check again after more turning" if len(mends) > 1 else ""
    report.problem(
        "axes", f"the gyro's and the accelerometer's axes disagree; {listed} fits {evidence}{doubt}"
    )
    return _mended(track, mend)


def _simplest(mends: list[Mend], force: Floats) -> Mend:
    """Pick the mend that changes least, and of two alike the one that leaves z up."""

    def changes(mend: Mend) -> float:
        upright = (mend[1] @ force)[2] > 0.8 * np.linalg.norm(force)
        return sum(np.count_nonzero(matrix.diagonal() != 1) for matrix in mend) - 1.5 * upright

    turns = [matrix for matrix in _MAPS if np.linalg.det(matrix) > 0]
    variants = [
        (turn @ gyro, turn @ accel)
        for gyro, accel in mends
        for turn in (turns if accel[0, 0] < 0 else [_SAME])
    ]
    return min(variants, key=changes)


def _written(matrix: Floats) -> str:
    return str(AxisMap(np.abs(matrix).argmax(axis=1).tolist(), matrix.sum(axis=1).tolist()))
