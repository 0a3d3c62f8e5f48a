"""The bank of hypotheses: whole filters, each with its own story of heading, mounting and faults.

The likeliest is kept first. Those that fall behind are dropped and those that meet are merged.
Scores are natural logarithms of likelihood.
"""

import math
from typing import NamedTuple

from imu_cal_nav.core.jit import subkernel
from imu_cal_nav.core.jit_records import copy_record
from imu_cal_nav.core.samples import Floats, Stamps
from imu_cal_nav.geometry.earth import step_between
from imu_cal_nav.geometry.rotations import (
    Vector,
    add,
    dot,
    inverse,
    multiply,
    put_vector,
    rotate,
    rotvec_from_quat,
    subtract,
    vector_at,
)
from imu_cal_nav.navigation.inertial.kinematics import attitude, base_offset_b
from imu_cal_nav.navigation.inertial.matrices import copy_matrix
from imu_cal_nav.navigation.inertial.states import POSITION, TICK_S, VELOCITY, YAW
from imu_cal_nav.navigation.records import Record, floats, record_type

CAPACITY = 64
SPARE = -1  # one more slot, for swaps
NOBODY = -1

# One hypothesis' place in the bank.
STANDING = record_type(
    ("id", "i8"),
    ("segment", "i8"),  # the id that its line began with
    ("breaks", "i8"),  # how often it has been turned or moved, which no smoother can cross
    ("evidence",),  # from measurements; it fades
    ("penalty",),  # for its faults; it stays
    ("reverse_penalty",),
    ("reversed_m",),  # less the distance forwards
    ("prior_penalty",),  # for an unusual mounting, which is no reason to drop it
    ("mounting", "i8"),  # quarter turns from the first guess
    ("trusts", "i8"),  # the source that it was started to believe, until it wins; or NOBODY
    ("excluded", "i8"),  # a bit for each source
    # From the likeliest.
    ("yaw_apart",),
    floats("apart_n", 6),  # base_link's position, then velocity
    floats("faster_b", 3),  # velocity, each in its own base_link
)

SUMMARY = record_type(
    ("count", "i8"),
    ("next_id", "i8"),
    ("heading_variance",),  # of all hypotheses together
    floats("scatter", 2, 3, 3),  # of their positions and velocities about the likeliest's
    floats("body_velocity_scatter", 3),
)


class Bank(NamedTuple):
    """The present hypotheses."""

    summary: Record
    members: Record  # an array of HYPOTHESIS
    covs: Floats
    births: Stamps  # a ring of parents by id, from which the smoother follows the winner back


_HOPELESS = 16.0  # behind the best
_TAKEOVER = 0.5  # ahead of it
_MEMORY_S = 100.0  # of the evidence, so that small model errors cannot add up
_TEMPERATURE = 2.0  # no likelihood is exact, so rivals weigh more in the covariance than by it
_MERGING_STD = math.radians(7.5)  # hypotheses less sure of their yaw may yet part again


@subkernel
def copy_member(bank: Bank, to: int, source: int) -> None:
    """Copy one slot to another."""
    copy_record(bank.members[to], bank.members[source])
    copy_matrix(bank.covs[to], bank.covs[source])


@subkernel
def fork(bank: Bank, parent: int) -> int:
    """Add a copy of a hypothesis, and return its slot. There must be room."""
    summary, slot = bank.summary, bank.summary["count"]
    copy_member(bank, slot, parent)
    standing = bank.members[slot]["standing"]
    bank.births[summary["next_id"] % len(bank.births)] = standing["id"]
    standing["id"] = summary["next_id"]
    summary["count"] += 1
    summary["next_id"] += 1
    return slot


@subkernel
def score(standing: Record) -> float:
    """Return the log-likelihood, up to a constant."""
    penalty = standing["penalty"] + standing["reverse_penalty"] + standing["prior_penalty"]
    return standing["evidence"] - penalty


@subkernel
def take_evidence(bank: Bank, sources: int) -> None:
    """Charge each hypothesis the tick's surprises, against the best fit of each source.

    One that does without a source then neither gains nor loses by it, unless all others misfit.
    """
    members, count = bank.members, bank.summary["count"]
    for index in range(count):
        members[index]["standing"]["evidence"] *= 1 - TICK_S / _MEMORY_S
        members[index]["standing"]["excluded"] = 0
    for source in range(sources):
        least = math.inf
        for index in range(count):
            status = members[index]["sources"][source]["status"]
            least = min(least, status["ordinary_surprise"] if status["weighed"] else math.inf)
        for index in range(count):
            standing, used = members[index]["standing"], members[index]["sources"][source]
            status, health = used["status"], used["health"]
            if status["weighed"]:
                standing["evidence"] -= status["surprise"] - least
            status["weighed"], status["surprise"], status["ordinary_surprise"] = False, 0.0, 0.0
            if health["excluded"] and not health["stale"]:
                standing["excluded"] |= 1 << source


@subkernel
def promote(bank: Bank) -> None:
    """Put the likeliest hypothesis first."""
    members, best = bank.members, 0
    for index in range(1, bank.summary["count"]):
        lead = 0.0 if best else _TAKEOVER
        if score(members[index]["standing"]) > score(members[best]["standing"]) + lead:
            best = index
    if best:
        copy_member(bank, SPARE, 0)
        copy_member(bank, 0, best)
        copy_member(bank, best, SPARE)


@subkernel
def _velocity_b(ins: Record) -> Vector:
    return rotate(inverse(attitude(ins)), vector_at(ins["velocity_n"], 0))


@subkernel
def thin(bank: Bank, layout: Record) -> None:
    """Drop the hypotheses that are hopeless, or no different from a likelier one."""
    members, summary = bank.members, bank.summary
    best = members[0]["ins"]
    base_n = rotate(attitude(best), base_offset_b(best, layout))
    for index in range(summary["count"]):
        ins, standing = members[index]["ins"], members[index]["standing"]
        turn = rotvec_from_quat(multiply(attitude(ins), inverse(attitude(best))))
        standing["yaw_apart"] = turn[2]
        apart = step_between(vector_at(best["place"], 0), vector_at(ins["place"], 0))
        apart = add(apart, subtract(rotate(attitude(ins), base_offset_b(ins, layout)), base_n))
        faster = subtract(vector_at(ins["velocity_n"], 0), vector_at(best["velocity_n"], 0))
        put_vector(standing["apart_n"], 0, apart)
        put_vector(standing["apart_n"], 3, faster)
        put_vector(standing["faster_b"], 0, subtract(_velocity_b(ins), _velocity_b(best)))
    for index in range(summary["count"] - 1, 0, -1):
        if _is_redundant(bank, index):
            summary["count"] -= 1
            copy_member(bank, index, summary["count"])


@subkernel
def _is_redundant(bank: Bank, index: int) -> bool:
    own = bank.members[index]["standing"]
    behind = score(bank.members[0]["standing"]) - score(own)
    if not (behind - own["prior_penalty"] < _HOPELESS and math.isfinite(own["apart_n"][0])):
        return True
    if own["trusts"] != NOBODY and own["excluded"] >> own["trusts"] & 1:
        return True
    for other in range(bank.summary["count"]):
        peer = bank.members[other]["standing"]
        if peer["mounting"] != own["mounting"] or (other and score(peer) <= score(own)):
            continue
        if score(peer) - score(own) > _HOPELESS:
            return True
        if peer["excluded"] == own["excluded"] and _have_met(own, peer, bank.covs[other]):
            return True
    return False


@subkernel
def _have_met(own: Record, peer: Record, cov: Floats) -> bool:
    variance = cov[YAW, YAW]
    met = variance < _MERGING_STD**2 and (own["yaw_apart"] - peer["yaw_apart"]) ** 2 <= variance
    for at in range(POSITION, VELOCITY + 1, 3):
        apart = subtract(vector_at(own["apart_n"], at), vector_at(peer["apart_n"], at))
        met = met and dot(apart, apart) <= cov[at, at] + cov[at + 1, at + 1] + cov[at + 2, at + 2]
    return bool(met)


@subkernel
def sum_up(bank: Bank) -> None:
    """Work out how far the hypotheses still differ from the likeliest."""
    summary, scatter, best = bank.summary, bank.summary["scatter"], bank.members[0]["standing"]
    total = heading_variance = 0.0
    for index in range(summary["count"]):
        standing = bank.members[index]["standing"]
        weight = math.exp(min(score(standing) - score(best), 0.0) / _TEMPERATURE)
        total += weight
        share, apart = weight / total, standing["apart_n"]
        heading_variance += weight * (bank.covs[index, YAW, YAW] + standing["yaw_apart"] ** 2)
        for row in range(3):
            mean = summary["body_velocity_scatter"][row] if index else 0.0
            square = standing["faster_b"][row] ** 2
            summary["body_velocity_scatter"][row] = mean + share * (square - mean)
            for part in range(2):
                for column in range(3):
                    mean = scatter[part, row, column] if index else 0.0
                    square = apart[3 * part + row] * apart[3 * part + column]
                    scatter[part, row, column] = mean + share * (square - mean)
    summary["heading_variance"] = heading_variance / total
