"""Fit Q, N, B, K and R to one axis: keep the terms that the data supports, and bound the rest."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.optimize import minimize_scalar

from imu_cal_nav.core.progress import Progress
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.noise.allan.intervals import CONFIDENCE, term_intervals
from imu_cal_nav.noise.allan.likelihood import Likelihood
from imu_cal_nav.noise.allan.sinusoids import find_sinusoids
from imu_cal_nav.noise.allan.terms import MARKOV_PEAK, B, K, N, Q, R, Shape, relative_covariance
from imu_cal_nav.noise.allan.variance import Curve

# The χ² that a term must remove to be kept. Nearly every IMU that drifts has both B and K, so
# the second of them needs less; a ramp needs most, as a random walk often looks like one.
_PRICES = {Q: 9.0, N: 1.0, B: 9.0, K: 7.7, R: 12.0}
_PAIR_DISCOUNT = 5.0
# For a Gauss-Markov hump in place of the flat floor; and for one that is beyond doubt.
_MARKOV_PRICE, _MARKOV_CERTAIN = 1.5, 9.0
_LOW_PASS_PRICE = 15.0
SHORTEST_MARKOV_TIME = 0.2  # s; anything faster is the sensor's filter
# Where chance cannot explain the misfit, one of these relative errors is added to every point's
# variance, and so to the intervals. Drift follows the model far less closely than white noise.
_MODEL_ERRORS = (0.0, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64, 1.28)
_DRIFT_ERROR_RATIO, _LARGEST_DRIFT_ERROR = 10.0, 0.4
_PILOT_ERROR = 0.03
_CHANCE = 0.02  # a misfit less likely than this is the model's
_WELL_MEASURED = 30  # clusters
_CLOSE_ENOUGH = 0.12  # in deviation, wherever the curve is well measured


@dataclass(frozen=True, eq=False)
class TermFit:
    """The terms of one axis, in the order Q, N, B, K, R."""

    curve: Curve
    shape: Shape
    terms: Floats  # 0 where absent
    intervals: Floats  # (5, 2); the upper end of an absent term is its bound
    scatter: Floats  # see `relative_covariance`
    model_error: float = 0.0  # relative, in variance

    def variance(self) -> Floats:
        """Return the fitted Allan variance at the curve's cluster times."""
        tau = self.curve.tau
        return self.shape.basis(tau) @ self.terms**2 + self.shape.periodic(tau)

    def fast_variance(self, tau: Floats) -> Floats:
        """Return the part that is no drift: Q, N and the sinusoids."""
        return self.shape.basis(tau)[:, :B] @ self.terms[:B] ** 2 + self.shape.periodic(tau)

    def largest_misfit(self) -> float:
        """Return the worst relative error of the fitted deviation where the curve is well known."""
        curve = self.curve
        rows = (curve.sizes * _WELL_MEASURED <= curve.count) & (curve.variance > 0)
        rows &= self.shape.passed(curve.tau) > 0.8
        ratio = np.sqrt(self.variance()[rows] / curve.variance[rows])
        return float(np.max(np.abs(ratio - 1), initial=0.0))

    def deviation_interval(self) -> tuple[Floats, Floats]:
        """Return the confidence limits of the measured deviation."""
        freedom = 2 / np.diag(self.scatter)
        tails = ((1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2)
        low, high = (self.curve.variance * freedom / special.chdtri(freedom, p) for p in tails)
        return np.sqrt(low), np.sqrt(high)

    def correlation_time(self) -> float:
        """Return that of B. For 1/f noise, it puts a Gauss-Markov hump where B counts most."""
        if not self.terms[B] or self.shape.markov_time:
            return self.shape.markov_time
        return float(self.curve.tau[np.argmin(self.variance())] / MARKOV_PEAK)

    def likelihood(self, model_error: float) -> tuple[Floats, Likelihood]:
        """Return cluster times an octave apart, which hold nearly all information, and theirs."""
        sizes, rows = self.curve.sizes, [0]
        for row in range(len(sizes)):
            if sizes[row] >= 1.8 * sizes[rows[-1]] and self.curve.variance[row] > 0:
                rows.append(row)
        tau, measured = self.curve.tau[rows], self.curve.variance[rows]
        # Neither a real filter nor a real vibration has quite the form that stands for it.
        lost = 1 - self.shape.passed(tau)
        doubt = 0.1 * lost + lost**2 / (1 - lost)
        for sinusoid in self.shape.sinusoids:
            share = 0.03 + 2 * sinusoid.amplitude_std / sinusoid.amplitude
            doubt += share * sinusoid.envelope(tau, self.curve.period) / measured
        octaves = np.abs(np.subtract.outer(range(len(rows)), range(len(rows))))
        parts = self.shape.basis(tau) * self.terms**2
        drift = parts[:, B:].sum(axis=1) / (parts.sum(axis=1) + self.shape.periodic(tau) + 1e-300)
        drift_error = min(_DRIFT_ERROR_RATIO * model_error, _LARGEST_DRIFT_ERROR)
        size = np.maximum(model_error, drift * drift_error)
        error = np.outer(size, size) * 0.5**octaves + np.diag(doubt**2)
        return tau, Likelihood(measured, self.scatter[np.ix_(rows, rows)], error)


def fit_axes(curves: Sequence[Curve]) -> list[TermFit]:
    """Fit the axes of one IMU. If the model fails on several, it is trusted on none."""
    fits = []
    with Progress("fitting", len(curves)) as progress:
        for curve in curves:
            fits.append(_supported_terms(curve, _MARKOV_PRICE))
            progress.advance()
    inexact = sum(fit.model_error > 0 for fit in fits) > 1
    if inexact:  # a slightly better hump then means nothing
        fits = [
            _supported_terms(f.curve, _MARKOV_CERTAIN) if f.shape.markov_time else f for f in fits
        ]
    return [
        _with_intervals(_closer_to_the_curve(fit) if inexact or fit.model_error else fit)
        if fit.terms.any()
        else fit
        for fit in fits
    ]


def _supported_terms(curve: Curve, hump_price: float) -> TermFit:
    shape, squares = Shape(curve.period), np.eye(5)[N]
    scatter = relative_covariance(curve, shape, squares)
    fit = TermFit(curve, shape, np.zeros(5), np.zeros((5, 2)), scatter)
    if not curve.variance[0] > 0:
        return fit
    sinusoids = find_sinusoids(curve) if curve.variance.all() else ()
    fit = _with_low_pass(replace(fit, shape=replace(shape, sinusoids=sinusoids)))
    for error in (_PILOT_ERROR, 0.0):  # the weights depend on the terms
        shape, squares, _ = _best_form(fit.shape, *fit.likelihood(error), hump_price)
        scatter = relative_covariance(curve, shape, squares)
        fit = replace(fit, shape=shape, terms=np.sqrt(squares), scatter=scatter)
    for error in _MODEL_ERRORS:
        tau, likelihood = fit.likelihood(error)
        shape, _, misfit = _best_form(fit.shape, tau, likelihood, hump_price)
        if misfit < special.chdtri(max(len(tau) - 3, 1), _CHANCE):
            break
    terms = np.sqrt(_supported(shape, tau, likelihood))
    shape = shape if terms[B] else replace(shape, markov_time=0.0)
    return replace(fit, shape=shape, terms=terms, model_error=error)


def _with_intervals(fit: TermFit) -> TermFit:
    """Where the data leaves the form of B open, the intervals cover both forms."""
    tau, likelihood = fit.likelihood(fit.model_error)
    flat, hump, saved = _forms(fit.shape, tau, likelihood)
    forms = [flat] * (saved < _MARKOV_CERTAIN) + [hump] * (saved > 0.5)
    ends = np.column_stack([fit.terms, *(term_intervals(f, tau, likelihood) for f in forms)])
    return replace(fit, intervals=np.column_stack([ends.min(axis=1), ends.max(axis=1)]))


def _closer_to_the_curve(first: TermFit) -> TermFit:
    """Even out the weights of a model that is known to be inexact.

    Statistical weights would buy a percent at short cluster times with tens of percent at long
    ones, which matter more to navigation. B and K both come in if the curve cannot do without.
    """
    fits, kept = [], np.flatnonzero(first.terms).tolist()
    choices = [kept, sorted({*kept, B, K})] if first.terms[B:].any() else [kept]
    errors = _MODEL_ERRORS[_MODEL_ERRORS.index(first.model_error) :][:5]
    for terms, error in itertools.product(choices, errors):
        squares, _ = _solve(first.shape, *first.likelihood(error), terms)
        fits.append(replace(first, terms=np.sqrt(squares), model_error=error))
    return min(fits, key=lambda fit: max(fit.largest_misfit(), _CLOSE_ENOUGH))


def _solve(
    shape: Shape, tau: Floats, likelihood: Likelihood, terms: Sequence[int] = (Q, N, B, K, R)
) -> tuple[Floats, float]:
    """Return the squares of the given terms, and χ². A filtered signal shows no Q."""
    used = [term for term in terms if term != Q or not shape.low_pass]
    squares = np.zeros(5)
    squares[used], misfit = likelihood.fit(shape.basis(tau)[:, used], shape.periodic(tau))
    return squares, misfit


def best_time(misfit: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    """Return the time in a range at which a misfit is least, and that misfit."""
    grid = np.linspace(math.log(low), math.log(high), 2 + int(3 * math.log10(high / low)))
    best = int(np.argmin([misfit(math.exp(value)) for value in grid]))
    result = minimize_scalar(
        lambda value: misfit(math.exp(value)),
        bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
        method="bounded",
        options={"xatol": 0.005},
    )
    return math.exp(result.x), float(result.fun)


def _with_low_pass(fit: TermFit) -> TermFit:
    """Allow for the sensor's filter if the curve starts flatter than white noise."""
    period = fit.curve.period
    tau, likelihood = fit.likelihood(_PILOT_ERROR)
    random = likelihood.measured - fit.shape.periodic(tau)
    if period > 0.1 or len(tau) < 2 or random[1] < 0.51 * random[0]:
        return fit

    def filtered(likelihood: Likelihood) -> tuple[TermFit, float]:
        time, misfit = best_time(
            lambda time: _solve(replace(fit.shape, low_pass=time), tau, likelihood)[1],
            0.02 * period,
            SHORTEST_MARKOV_TIME,
        )
        return replace(fit, shape=replace(fit.shape, low_pass=time)), misfit

    rough, misfit = filtered(likelihood)
    if misfit + _LOW_PASS_PRICE > _best_form(fit.shape, tau, likelihood, _MARKOV_PRICE)[2]:
        return fit
    # Filters of every order level off alike, so fit again with the weight on that part.
    return filtered(rough.likelihood(0.0)[1])[0]


def _forms(shape: Shape, tau: Floats, likelihood: Likelihood) -> tuple[Shape, Shape, float]:
    """Return B as 1/f noise and as the best hump, and the χ² that the hump saves."""
    flat = replace(shape, markov_time=0.0)
    shortest, longest = max(SHORTEST_MARKOV_TIME, 2 * shape.period), tau[-1] / 8
    if longest < 2 * shortest:
        return flat, flat, 0.0
    time, misfit = best_time(
        lambda time: _solve(replace(flat, markov_time=time), tau, likelihood)[1], shortest, longest
    )
    return flat, replace(flat, markov_time=time), _solve(flat, tau, likelihood)[1] - misfit


def _best_form(
    shape: Shape, tau: Floats, likelihood: Likelihood, hump_price: float
) -> tuple[Shape, Floats, float]:
    """Fit all terms, with B as 1/f noise unless a hump is worth its price."""
    flat, hump, saved = _forms(shape, tau, likelihood)
    best = hump if saved > hump_price else flat
    return best, *_solve(best, tau, likelihood)


def _supported(shape: Shape, tau: Floats, likelihood: Likelihood) -> Floats:
    """Return the squares from the set of terms with the least χ² plus price."""
    best, least = np.zeros(5), math.inf
    for count in range(1, 6):
        for terms in itertools.combinations(range(5), count):
            price = sum(_PRICES[term] for term in terms) - _PAIR_DISCOUNT * ({B, K} <= {*terms})
            price += _MARKOV_PRICE * bool(B in terms and shape.markov_time)
            squares, misfit = _solve(shape, tau, likelihood, terms)
            if misfit + price < least:
                best, least = squares, misfit + price
    return best
