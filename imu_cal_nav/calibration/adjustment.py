"""Damped least squares for nonlinear conditions (Moafipoor et al., Eq. 7, 8 and 13).

Parameters are dimensionless departures from a nominal sensor, so one damping factor suits any
unit. It is chosen to maximise the evidence of the data (MacKay's rule). The dispersion is
(N + damping)⁻¹, which, unlike the paper's Eq. 14, includes the error that damping itself causes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.arrays import Flags, Indices
from imu_cal_nav.core.samples import Floats

_TYPICAL_DEPARTURE = 0.01  # counts as one observed parameter in choosing the damping
_MAX_ITERATIONS = 30
_OUTLIER = 6.0  # times the typical residual
_MAX_OUTLIER_SHARE = 0.3
_MIN_FREEDOM = 4  # below this, an outlier cannot be told from the rest


@dataclass(frozen=True, eq=False)
class Conditions:
    """n observations of k conditions each, linearised at the current p parameters."""

    misclosure: Floats  # (n, k), zero for a perfect sensor
    jacobian: Floats  # (n, k, p)
    variance: Floats  # (n,) from the noise seen within the holds
    exposure: Floats  # (n,) relative variance of the errors that no hold shows


@dataclass(frozen=True, eq=False)
class Adjustment:
    """A solution with its quality."""

    parameters: Floats
    covariance: Floats
    observed: Floats  # for each parameter, the share from 0 to 1 that comes from the data
    damping: float  # 1 / variance of the damped parameters
    variance_factor: float  # of the weights from within the holds; NaN without redundancy
    freedom: float
    used: Flags  # false for outliers
    left_out: Floats  # (n, k) misclosures in a fit without that observation's group

    @property
    def std(self) -> Floats:
        """The standard deviations of the parameters."""
        return np.sqrt(np.diag(self.covariance))

    def statistics(self) -> dict[str, float]:
        """Return the figures for a report."""
        return {
            "variance_factor": self.variance_factor,
            "degrees_of_freedom": self.freedom,
            "damping": self.damping,
        }


def adjust(
    linearise: Callable[[Floats], Conditions],
    start: Floats,
    damped: Flags,
    groups: Indices | None = None,
) -> Adjustment:
    """Iterate to the solution, leaving out gross outliers. `groups` are left out together."""
    parameters = start
    for _ in range(_MAX_ITERATIONS):
        problem = _Problem(linearise(parameters), parameters, damped)
        problem.drop_outliers()
        step, parameters = problem.solution - parameters, problem.solution
        if np.all(np.abs(step) < 0.02 * np.sqrt(np.diag(problem.covariance)) + 1e-10):
            break
    count = len(problem.used)
    labels = np.arange(count) if groups is None else groups
    noise_only = problem.squares(problem.conditions.variance)
    return Adjustment(
        parameters=parameters,
        covariance=problem.covariance,
        observed=problem.observed,
        damping=problem.damping,
        variance_factor=noise_only / problem.freedom if problem.freedom > 0.5 else np.nan,
        freedom=round(problem.freedom, 1),
        used=problem.used,
        left_out=problem.left_out(labels)[0],
    )


class _Problem:
    """One linear step, in terms of the whole parameters rather than of their change."""

    def __init__(self, conditions: Conditions, at: Floats, damped: Flags) -> None:
        self.conditions, self._damped = conditions, damped
        self._a = conditions.jacobian
        self._y = self._a @ at - conditions.misclosure
        self._normals = np.einsum("nkp,nkq->npq", self._a, self._a)
        self._sides = np.einsum("nkp,nk->np", self._a, self._y)
        self.used = np.ones(len(self._y), bool)
        self._settle()

    def squares(self, variance: Floats) -> float:
        """Return the weighted sum of squared residuals."""
        residual = self._a @ self.solution - self._y
        return float(((residual**2).sum(axis=1) / variance)[self.used].sum())

    def left_out(self, labels: Indices) -> tuple[Floats, Floats]:
        """Return the residuals that fits without each group leave, and their variances."""
        weight = (labels[:, None] != labels) * self.used / self._variance
        covariance = np.linalg.pinv(
            np.tensordot(weight, self._normals, 1) + self._prior(), hermitian=True
        )
        solution = np.einsum("npq,nq->np", covariance, weight @ self._sides)
        predicted = np.einsum("npq,npq->n", covariance, self._normals) / self._y.shape[1]
        return np.einsum("nkp,np->nk", self._a, solution) - self._y, self._variance + predicted

    def drop_outliers(self) -> None:
        """Leave out the worst observation while it stands far outside the others."""
        count = len(self.used)
        while self.freedom > _MIN_FREEDOM and self.used.mean() > 1 - _MAX_OUTLIER_SHARE:
            residual, variance = self.left_out(np.arange(count))
            score = (residual**2).mean(axis=1) / variance
            worst = int(np.argmax(score * self.used))
            self.used[worst] = False
            self._settle()
            residual, variance = self.left_out(np.arange(count))
            if (residual[worst] ** 2).mean() > self._limit(residual, variance) * variance[worst]:
                continue
            self.used[worst] = True
            self._settle()
            return

    def _limit(self, residual: Floats, variance: Floats) -> float:
        """Other outliers inflate the variance and would hide this one, but not from a median."""
        if self.freedom < 3 * _MIN_FREEDOM:
            return _OUTLIER**2 * (1 + 10 / self.freedom)
        typical = 2 * np.median(((residual**2).mean(axis=1) / variance)[self.used])
        noise = np.median(self.conditions.variance / variance)
        return _OUTLIER**2 * float(max(min(typical, 1.0), noise))

    def _prior(self) -> Floats:
        return np.diag(np.where(self._damped, self.damping, 1.0))

    def _settle(self) -> None:
        """Find the damping, and the further variance that makes the variance factor 1."""
        known, exposure = self.conditions.variance, self.conditions.exposure
        self.damping, extra = _TYPICAL_DEPARTURE**-2, 0.0
        for _ in range(_MAX_ITERATIONS):
            self._variance = known + extra * exposure
            weight = self.used / self._variance
            normal = np.tensordot(weight, self._normals, 1)
            self.covariance = np.linalg.pinv(normal + self._prior(), hermitian=True)
            self.solution = self.covariance @ (weight @ self._sides)
            self.observed = 1 - np.diag(self.covariance @ self._prior())
            self.freedom = float(self._y[self.used].size - self.observed.sum())
            size = np.sum(self.solution[self._damped] ** 2) + _TYPICAL_DEPARTURE**2
            damping = float((self.observed[self._damped].sum() + 1) / size)
            excess = self.squares(self._variance) / max(self.freedom, 1.0) - 1
            step = max(excess * np.median(self._variance / exposure), -extra)
            if abs(step) <= 0.01 * extra and abs(damping / self.damping - 1) < 0.01:
                return
            self.damping, extra = damping, extra + step
