"""Finds heading with a bank of whole filters, one per starting yaw, weighed by their innovations.

The likeliest is kept first. Those that fall behind are dropped and those that meet are merged,
until one is left.
"""

import math

from imu_cal_nav.core.jit import kernel
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.geometry.earth import step_between
from imu_cal_nav.geometry.rotations import (
    inverse,
    multiply,
    put_quat,
    quat_at,
    quat_from_rotvec,
    rotate,
    rotvec_from_quat,
    vector_at,
    wrapped,
)
from imu_cal_nav.navigation.aids.antenna import attitude
from imu_cal_nav.navigation.inertial.matrices import clear, copy_matrix
from imu_cal_nav.navigation.layout import ATTITUDE, CAR, POSITION, TICK_S, Record
from imu_cal_nav.navigation.memory import HEADINGS, SPARE

YAW = ATTITUDE + 2
HYPOTHESIS_STD = math.pi / HEADINGS

_ALIGNED_STD = math.radians(15.0)
_HOPELESS = 20.0  # log-likelihood behind the best
_TAKEOVER = 1.0  # log-likelihood ahead of it
_MEMORY_S = 100.0  # of the evidence, so that small model errors cannot add up at rest
_LARGEST_REVERSE_PENALTY = 8.0


@kernel
def copy_filter(navs: Record, covs: Floats, to: int, nav: Record, cov: Floats) -> None:
    """Copy a filter into a row of the bank."""
    navs[to] = nav
    copy_matrix(covs[to], cov)


@kernel
def spread(navs: Record, covs: Floats, mountings: int) -> None:
    """Forget the first filter's yaw, and fill the bank with every yaw and mounting."""
    nav, cov = navs[0], covs[0]
    for state in range(len(cov)):
        cov[YAW, state] = cov[state, YAW] = 0.0
    cov[YAW, YAW] = HYPOTHESIS_STD**2
    nav["hypotheses"], nav["aligned"] = HEADINGS * mountings, False
    nav["log_weight"] = nav["reverse_penalty"] = 0.0
    nav["lineage"] += 1
    for index in range(1, nav["hypotheses"]):
        copy_filter(navs, covs, index, nav, cov)
        _turn(navs[index], covs[index], 2 * math.pi * index / HEADINGS)
        navs[index]["mounting"] += index // HEADINGS
        quarter_turns = quat_from_rotvec((0.0, 0.0, math.pi / 2 * (index // HEADINGS)))
        put_quat(navs[index]["quat_bs"], 0, multiply(quarter_turns, quat_at(nav["quat_bs"], 0)))


@kernel
def _turn(nav: Record, cov: Floats, angle: float) -> None:
    """Turn a filter about the vertical. Its errors turn too, as they stem from the sensors."""
    turned = multiply(quat_from_rotvec((0.0, 0.0, angle)), quat_at(nav["quat_ns"], 0))
    put_quat(nav["quat_ns"], 0, turned)
    nav["start_yaw"] += angle
    cos, sin = math.cos(angle), math.sin(angle)
    for east in range(POSITION, ATTITUDE + 1, 3):
        for state in range(len(cov)):
            x, y = cov[east, state], cov[east + 1, state]
            cov[east, state], cov[east + 1, state] = cos * x - sin * y, sin * x + cos * y
        for state in range(len(cov)):
            x, y = cov[state, east], cov[state, east + 1]
            cov[state, east], cov[state, east + 1] = cos * x - sin * y, sin * x + cos * y


@kernel
def _score(nav: Record) -> float:
    return nav["log_weight"] - nav["reverse_penalty"]


@kernel
def _yaw_between(nav: Record, other: Record) -> float:
    return wrapped(rotvec_from_quat(multiply(attitude(other), inverse(attitude(nav))))[2])


@kernel
def weigh(navs: Record, covs: Floats, model: Record) -> None:
    """Put the likeliest hypothesis first, thin the rest, and sum up what they leave open."""
    count, best = navs[0]["hypotheses"], 0
    if count > 1:
        for index in range(count):
            navs[index]["log_weight"] *= 1 - TICK_S / _MEMORY_S
            if model["vehicle"] == CAR:
                _penalise_reversing(navs[index])
        for index in range(1, count):
            if _score(navs[index]) > _score(navs[best]) + (0.0 if best else _TAKEOVER):
                best = index
        if best:
            lineage = navs[0]["lineage"]
            copy_filter(navs, covs, SPARE, navs[0], covs[0])
            copy_filter(navs, covs, 0, navs[best], covs[best])
            copy_filter(navs, covs, best, navs[SPARE], covs[SPARE])
            navs[0]["lineage"] = lineage + 1
        for index in range(count - 1, 0, -1):
            if _is_redundant(navs, covs, index, count):
                count -= 1
                copy_filter(navs, covs, index, navs[count], covs[count])
    navs[0]["hypotheses"] = count
    _sum_up(navs, covs)


@kernel
def _penalise_reversing(nav: Record) -> None:
    """At a steady speed forwards and backwards look alike, and forwards is far more common."""
    if nav["velocity_known"]:
        backwards = -rotate(inverse(attitude(nav)), vector_at(nav["velocity_n"], 0))[0]
        penalty = min(1.5 * (backwards - 0.2), _LARGEST_REVERSE_PENALTY)
        nav["reverse_penalty"] = max(nav["reverse_penalty"] * (1 - TICK_S / _MEMORY_S), penalty)


@kernel
def _is_redundant(navs: Record, covs: Floats, index: int, count: int) -> bool:
    other, peer = navs[index], index
    for candidate in range(count):
        alike = navs[candidate]["mounting"] == other["mounting"]
        if alike and (candidate == 0 or (peer and _score(navs[candidate]) > _score(navs[peer]))):
            peer = candidate
    # Mountings differ only in how well rare accelerations fit, so they get more time.
    if not _score(other) > _score(navs[0]) - _HOPELESS * (5 if peer else 1):
        return True
    variance = covs[peer, YAW, YAW]
    met = variance < (_ALIGNED_STD / 2) ** 2 and _yaw_between(navs[peer], other) ** 2 < variance
    return bool(peer != index and (met or _score(other) < _score(navs[peer]) - _HOPELESS))


@kernel
def _sum_up(navs: Record, covs: Floats) -> None:
    best, scatter = navs[0], navs[0]["position_scatter"]
    clear(scatter)
    total = heading_variance = 0.0
    for index in range(best["hypotheses"]):
        other = navs[index]
        weight = math.exp(_score(other) - _score(best))
        total += weight
        heading_variance += weight * covs[index, YAW, YAW]
        if index:
            heading_variance += weight * _yaw_between(best, other) ** 2
            apart = step_between(vector_at(best["place"], 0), vector_at(other["place"], 0))
            for row in range(3):
                for column in range(3):
                    scatter[row, column] += weight * apart[row] * apart[column]
    for row in range(3):
        for column in range(3):
            scatter[row, column] /= total
    best["heading_variance"] = heading_variance / total
    limit = _ALIGNED_STD * (2 if best["aligned"] else 1)
    aligned = best["heading_variance"] < limit**2
    for index in range(best["hypotheses"]):
        navs[index]["aligned"] = aligned
