"""A journey planned second by second, and the smooth curves that come of it."""

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from imu_cal_nav.core.samples import Floats

_DEGREE = 5
_REACH_S = 3  # a planned second shapes the curve this far either side
_PADDING_S = 10
_GRID_S = 0.2


class Plan:
    """Named quantities that are held or moved evenly to new values, one row a second."""

    def __init__(self, duration_s: float, **start: float) -> None:
        self._duration_s = duration_s
        self._rows = {name: [value] * (_PADDING_S + 1) for name, value in start.items()}

    def unfinished(self) -> bool:
        """Tell whether the plan is still shorter than the journey."""
        return len(next(iter(self._rows.values()))) < self._duration_s + 2 * _PADDING_S

    def now(self, name: str) -> float:
        """Return the latest value."""
        return self._rows[name][-1]

    def go(self, seconds: float, **targets: float) -> None:
        """Reach the targets in about this time, and hold everything else."""
        steps = max(1, int(np.ceil(seconds)))
        for name, row in self._rows.items():
            row.extend(np.linspace(row[-1], targets.get(name, row[-1]), steps + 1)[1:].tolist())

    def rest(self, seconds: float) -> None:
        """Hold everything so that the smooth curves stay exactly level for this time."""
        self.go(seconds + _REACH_S - 1)

    def curve(self, *names: str) -> BSpline:
        """Return the quantities as a smooth function of time, one column each."""
        values = np.column_stack([self._rows[name] for name in names])
        knots = np.arange(len(values) + _DEGREE + 1.0) - _PADDING_S - _REACH_S
        return BSpline(knots, values, _DEGREE)

    def grid(self) -> Floats:
        """Return times close enough to integrate anything that the curves give."""
        margin = _PADDING_S - _REACH_S - 1
        return np.arange(-margin, self._duration_s + margin, _GRID_S)


def integral(grid: Floats, values: Floats) -> BSpline:
    """Return the integral from time 0 of smooth values on a grid."""
    curve = make_interp_spline(grid, values, k=_DEGREE).antiderivative()
    return BSpline(curve.t, curve.c - curve(0.0), curve.k)
