"""Autoregressive models x[k] = Σ c[i]·x[k−1−i] + w[k]: estimation, and their form between steps."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import companion, solve_continuous_lyapunov, solve_toeplitz

from imu_cal_nav.core.samples import Floats

_FASTEST_POLE = 1e-4  # faster poles are white noise at the model's step
_POLE_SEPARATION = 1e-3  # relative; partial fractions need distinct poles


def autocovariance(series: Floats, lags: int) -> Floats:
    """Return the biased estimate at lags 0 to `lags`, about the series' mean."""
    spectrum = np.fft.rfft(series - series.mean(), 2 * len(series))
    return np.fft.irfft(np.abs(spectrum) ** 2)[: lags + 1] / len(series)


def _past(series: Floats, order: int) -> Floats:
    """Return the `order` values before each of series[order:], the latest first."""
    return np.column_stack([series[order - lag : -lag] for lag in range(1, order + 1)])


def _least_squares(series: Floats, order: int) -> Floats:
    return np.linalg.lstsq(_past(series, order), series[order:], rcond=None)[0].astype(float)


def _yule_walker(series: Floats, order: int) -> Floats:
    covariance = autocovariance(series, order)
    return solve_toeplitz(covariance[:-1], covariance[1:])


def _burg(series: Floats, order: int) -> Floats:
    forward, backward, coefficients = series, series, np.zeros(0)
    for _ in range(order):
        forward, backward = forward[1:], backward[:-1]
        reflection = 2 * (forward @ backward) / (forward @ forward + backward @ backward)
        forward, backward = forward - reflection * backward, backward - reflection * forward
        coefficients = np.append(coefficients - reflection * coefficients[::-1], reflection)
    return coefficients


METHODS: dict[str, Callable[[Floats, int], Floats]] = {
    "least squares": _least_squares,
    "Yule-Walker": _yule_walker,
    "Burg": _burg,
}


def fit_autoregressive(series: Floats, method: str, max_order: int) -> tuple[Floats, float]:
    """Return the coefficients and the driving noise's sigma, at the order with the least BIC."""
    series = series - series.mean()
    past, present = _past(series, max_order), series[max_order:]
    fits = []
    for order in range(1, max_order + 1):
        coefficients = METHODS[method](series, order)
        variance = np.mean((present - past[:, :order] @ coefficients) ** 2)
        criterion = len(present) * np.log(variance) + order * np.log(len(present))
        fits.append((criterion, coefficients, float(np.sqrt(variance))))
    return min(fits, key=lambda fit: fit[0])[1:]


def model_autocovariance(coefficients: Sequence[float] | Floats) -> Floats:
    """Return the autocovariance at lags 0 to p under driving noise of unit variance."""
    order = len(coefficients)
    equations = np.eye(order + 1)
    for lag in range(order + 1):
        for back, coefficient in enumerate(coefficients, start=1):
            equations[lag, abs(lag - back)] -= coefficient
    return np.linalg.solve(equations, np.eye(order + 1)[0])


def continuous_form(coefficients: Sequence[float]) -> tuple[Floats, Floats, float]:
    """Return A, C and the variance of a continuous process that, sampled each step, is this one.

    Time counts in steps, the driving noise has unit variance, and the states are uncorrelated with
    the output's variance. Powers of the companion matrix would do for whole steps, but give no
    valid noise covariance for a part of one. So the autocovariance is continued between the lags
    as a sum of exponentials, and its spectrum is factorised. Where that spectrum dips below zero,
    no exact form exists; the result then keeps the poles and the variance.
    """
    covariance = model_autocovariance(coefficients)
    roots = _distinct(np.roots([1.0, *np.negative(coefficients)]).astype(complex))
    weights = np.linalg.solve(np.vander(roots, increasing=True).T, covariance[:-1])
    # A negative root alternates in sign, which in continuous time takes a pair of poles.
    alternating = (roots.imag == 0) & (roots.real < 0)
    weights[alternating] /= 2
    poles = np.append(np.log(roots), np.log(roots[alternating]).conj())
    weights = np.append(weights, weights[alternating])
    # The spectrum is Σ 2·weight·pole / (s² − pole²). Its numerator is a polynomial in s².
    numerator = sum(
        2 * weights[i] * poles[i] * np.atleast_1d(np.poly(np.delete(poles, i) ** 2))
        for i in range(len(poles))
    )
    zeros = -np.sqrt(np.roots(np.real(numerator)).astype(complex))
    zeros = np.where(np.abs(zeros.real) < 1e-9 * np.abs(zeros), -np.abs(zeros), zeros)
    dynamics = companion(np.poly(poles).real)
    output = np.zeros(len(poles))
    output[len(poles) - len(zeros) - 1 :] = np.real(np.poly(zeros))
    drive = np.eye(len(poles))[:1]
    root = np.linalg.cholesky(solve_continuous_lyapunov(dynamics, -drive.T @ drive))
    output = output @ root
    return np.linalg.solve(root, dynamics @ root), output / np.linalg.norm(output), covariance[0]


def _distinct(roots: np.ndarray) -> np.ndarray:
    """Move roots away from zero and from each other, keeping conjugates paired."""
    roots = np.where(np.abs(roots.imag) < _POLE_SEPARATION * (1 - np.abs(roots)), roots.real, roots)
    roots = np.where(np.abs(roots) < _FASTEST_POLE, _FASTEST_POLE, roots)
    for i in range(len(roots)):
        gap = _POLE_SEPARATION * abs(roots[i]) * (1 - abs(roots[i]))
        while np.any(np.abs(roots[:i] - roots[i]) < gap):
            roots[i] *= 1 - 2 * gap / abs(roots[i])
    return roots
