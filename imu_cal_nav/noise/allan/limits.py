"""How short and how long a recording for noise analysis may be."""

from imu_cal_nav.core.errors import InputError

SHORTEST_S, FEWEST_SAMPLES = 10.0, 100
MOST_SAMPLES = 1_000_000_000


def require_length(name: str, count: int, period: float, where: str = "") -> None:
    """Refuse a recording that is too short, and say what would do."""
    needed = max(SHORTEST_S, FEWEST_SAMPLES * period)
    if (count + 1) * period < needed:
        raise InputError(
            f"{name}: too short, with {count * period:.3g} s {where}".rstrip()
            + f"; white noise needs at least {needed:.0f} s at rest, bias instability about 1 h, "
            "and rate random walk 6 h or more"
        )
