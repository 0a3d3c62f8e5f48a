"""How each aid's innovations compare with the size that the filter expected of them."""

import numpy as np

from imu_cal_nav.evaluation.trials import rms
from imu_cal_nav.navigation import layout
from imu_cal_nav.navigation.layout import Record

AID_HEADER = ("Aid", "Fused", "Rejected", "Innovation / σ")
_OUTLIER = 5.0  # σ


def tried(log: Record, aid: int) -> Record:
    """Return an aid's measurements that were fused or rejected."""
    return log[(log["aid"] == aid) & (log["outcome"] != layout.UNUSED)]


def surprise(log: Record) -> float:
    """Return the mean negative log-likelihood of GNSS innovations, with outliers capped."""
    rows = np.concatenate([tried(log, layout.GNSS_POSITION), tried(log, layout.GNSS_VELOCITY)])
    squares = np.minimum((rows["innovation"] / rows["innovation_std"]) ** 2, _OUTLIER**2)
    return float(np.nanmean(squares / 2 + np.log(rows["innovation_std"])))


def aid_scores(log: Record) -> dict[str, dict[str, float]]:
    """Count each aid's outcomes. The ratio is the RMS over those fused: 1 if σ is honest."""
    scores = {}
    for aid, name in enumerate(layout.AID_NAMES):
        rows = tried(log, aid)
        fused = rows[rows["outcome"] == layout.FUSED]
        if len(rows):
            scores[name] = {
                "fused": len(fused),
                "rejected": len(rows) - len(fused),
                "innovation_ratio": float(
                    rms(np.ravel(fused["innovation"] / fused["innovation_std"]))
                ),
            }
    return scores
