"""How well a model explains an Allan curve, and the non-negative terms that explain it best."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from imu_cal_nav.core.samples import Floats

_SETTLED = 1e-3  # of χ²
_NUGGET = 0.02  # of each variance, as the correlations are approximate


class Likelihood:
    """Points of a curve with their correlations.

    Each is χ²-distributed about the model, so the cube root of their ratio is nearly normal
    (Wilson and Hilferty). Unlike weighted differences, that does not drag the fit down to the
    long clusters, most of which read low.
    """

    def __init__(self, measured: Floats, scatter: Floats, model_error: Floats) -> None:
        """Take variances, and their relative covariance from chance and from the model's form."""
        self.measured = measured
        # Half way from the cube root's mean to 1, since minimising χ² leans to large models.
        self._centre = 1 - np.minimum(np.diag(scatter), 2.0) / 18
        covariance = (scatter + _NUGGET * np.diag(np.diag(scatter)) + model_error) / 9
        root = np.linalg.cholesky(covariance)
        self._whiten = solve_triangular(root, np.eye(len(root)), lower=True)

    def chi_squared(self, model: Floats) -> float:
        """Return the misfit of a model's Allan variances."""
        residual = self._whiten @ (self._root(model) - self._centre)
        return float(residual @ residual)

    def _root(self, model: Floats) -> Floats:
        return np.cbrt(self.measured / np.maximum(model, 1e-9 * self.measured))

    def fit(
        self, basis: Floats, fixed: Floats, start: Floats | None = None
    ) -> tuple[Floats, float]:
        """Minimise χ² of basis·x + fixed over x ≥ 0 by Gauss-Newton steps. Return x and χ²."""
        if not basis.shape[1]:
            return np.zeros(0), self.chi_squared(fixed)
        if start is None:
            relative = self._whiten @ (basis / self.measured[:, None])
            start = _non_negative(relative, self._whiten @ (1 - fixed / self.measured))
        x, least = start, self.chi_squared(basis @ start + fixed)
        for _ in range(50):
            model = np.maximum(basis @ x + fixed, 1e-9 * self.measured)
            root = self._root(model)
            slope = self._whiten @ (basis * (root / model / 3)[:, None])
            step = _non_negative(slope, self._whiten @ (root - self._centre) + slope @ x) - x
            for _ in range(12):
                value = self.chi_squared(basis @ (x + step) + fixed)
                if value <= least + _SETTLED:
                    break
                step /= 2
            else:
                break
            x, gain, least = x + step, least - value, value
            if gain < _SETTLED:
                break
        return x, least


def _non_negative(matrix: Floats, target: Floats) -> Floats:
    scale = np.sqrt((matrix * matrix).sum(axis=0)) + 1e-300
    try:
        return nnls(matrix / scale, target, maxiter=300)[0] / scale
    except (RuntimeError, np.linalg.LinAlgError):  # some releases cycle on dependent columns
        return np.maximum(np.linalg.lstsq(matrix / scale, target, rcond=None)[0], 0.0) / scale
