"""How each aid's innovations compare with the size that the filter expected of them."""

from collections.abc import Sequence

import numpy as np

from imu_cal_nav.core.statistics import rms
from imu_cal_nav.navigation.aids.catalogue import AIDS
from imu_cal_nav.navigation.aids.declaration import FUSED, UNUSED
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.status import Status

AID_HEADER = ("Aid", "Fused", "Rejected", "Innovation / σ")


def tried(log: Record, aid: int) -> Record:
    """Return an aid's measurements that were fused or rejected."""
    return log[(log["aid"] == aid) & (log["outcome"] != UNUSED)]


def aid_scores(statuses: Sequence[Status], log: Record) -> dict[str, dict[str, float]]:
    """Count each aid's outcomes in some runs. The ratio is an RMS, and 1 if σ is honest.

    The vehicle's own constraints leave no entries in the log, so they have no ratio.
    """
    scores = {}
    for aid, name in enumerate(item.name for item in AIDS):
        if counts := [status.aids[name] for status in statuses if name in status.aids]:
            fused = log[(log["aid"] == aid) & (log["outcome"] == FUSED)]
            ratios = np.ravel(fused["innovation"] / fused["innovation_std"])
            scores[name] = {
                "fused": sum(count.fused for count in counts),
                "rejected": sum(count.rejected for count in counts),
                "innovation_ratio": float(rms(ratios)),
            }
    return scores
