"""Choose the processes that stand for an axis' drift in a filter.

Every candidate is judged by the Allan curve that it produces, and pays for its complexity.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.arrays import block_means
from imu_cal_nav.core.errors import MissingDependencyError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.noise.allan.term_fit import SHORTEST_MARKOV_TIME, TermFit, best_time
from imu_cal_nav.noise.allan.terms import B, K, markov_variance
from imu_cal_nav.noise.allan.variance import STRIDE
from imu_cal_nav.noise.models.autoregressive import METHODS, fit_autoregressive
from imu_cal_nav.noise.models.identification import (
    CORRELATIONS,
    DENOISERS,
    SMOOTHING,
    from_autocorrelation,
)
from imu_cal_nav.noise.models.processes import build_process
from imu_cal_nav.profile.noise import ProcessSpec
from imu_cal_nav.profile.noise_file import is_stationary

_STATE_PRICE, _PARAMETER_PRICE = 2.0, 2.5  # in χ²
_TOLERANCE = 0.06  # see `TermFit.likelihood`; a filter feels neither 3 % of N nor 20 % of drift
_AR_ORDER = 3
_AR_SAMPLES = 6 * SMOOTHING  # in one step, at which little white noise is left to count twice
_FEWEST_STEPS = 30
_FROM_CURVE, _FROM_BOUND = "Allan curve", "upper bound"

Specs = tuple[ProcessSpec, ...]


@dataclass(frozen=True, eq=False)
class Candidate:
    """One way to model the drift."""

    processes: Specs
    method: str
    states: int
    chi_squared: float

    @property
    def name(self) -> str:
        """The kinds of its processes."""
        return " + ".join(spec.kind for spec in self.processes)

    @property
    def score(self) -> float:
        """Misfit plus the price of the states and parameters. The least is best."""
        sizes = [np.size(value) for spec in self.processes for value in spec.parameters.values()]
        return self.chi_squared + _STATE_PRICE * self.states + _PARAMETER_PRICE * sum(sizes)


def drift_variance(processes: Sequence[ProcessSpec], tau: Floats) -> Floats:
    """Return the Allan variance of a sum of processes."""
    return sum((build_process(spec).allan_variance(tau) for spec in processes), np.zeros(len(tau)))


def rank_processes(fit: TermFit) -> list[Candidate]:
    """Return the candidates, the best first.

    A random constant always comes last, and drift too small to see is taken at its upper bound:
    a filter that is told of no drift at all ends up ignoring its measurements.
    """
    if not fit.terms.any():
        return [Candidate((), "a constant signal", 0, 0.0)]
    judge, found = _Judge(fit), []
    constant = (ProcessSpec("random_constant", {"sigma": float(fit.intervals[B, 1])}),)
    if fit.terms[B:].any():
        found = [(specs, _FROM_CURVE) for specs in judge.fits_to_the_curve() if specs]
        found += _fits_to_the_samples(fit)
    found = found or [
        ((ProcessSpec("random_walk", {"K": float(fit.intervals[K, 1])}),), _FROM_BOUND)
    ]
    distinct: dict[tuple[str, str], Candidate] = {}
    for candidate in sorted((judge.candidate(*item) for item in found), key=lambda c: c.score):
        distinct.setdefault((candidate.name, candidate.method), candidate)
    ranked = [*distinct.values(), judge.candidate(constant, _FROM_BOUND)]
    best = ranked[0]
    if not (
        fit.shape.markov_time or {"random_walk", "combined"} & {s.kind for s in best.processes}
    ):
        # The curve has not turned down, so the drift goes on: a walk takes over where it ends.
        size = math.sqrt(3 * fit.variance()[-1] / fit.curve.duration)
        ranked.insert(0, judge.candidate(best.processes + _walk(size), f"{best.method}, continued"))
    return ranked


class _Judge:
    """Holds Q, N and the sinusoids fixed, and fits or scores what is added to them."""

    def __init__(self, fit: TermFit) -> None:
        self._tau, self._likelihood = fit.likelihood(max(fit.model_error, _TOLERANCE))
        self._fast = fit.fast_variance(self._tau)
        self._duration = fit.curve.duration
        self._times = max(SHORTEST_MARKOV_TIME, fit.curve.period), self._duration / 3

    def candidate(self, specs: Specs, method: str) -> Candidate:
        misfit = self._likelihood.chi_squared(self._fast + drift_variance(specs, self._tau))
        return Candidate(specs, method, sum(build_process(spec).order for spec in specs), misfit)

    def _sizes(self, *columns: Floats) -> tuple[list[float], float]:
        squares, misfit = self._likelihood.fit(np.column_stack(columns), self._fast)
        return np.sqrt(squares).tolist(), misfit

    def _with_time(
        self, form: Callable[[float], Floats], *others: Floats
    ) -> tuple[float, list[float]]:
        """Return the best correlation time of one more process, and the sizes of all."""
        time, _ = best_time(lambda time: self._sizes(form(time), *others)[1], *self._times)
        return time, self._sizes(form(time), *others)[0]

    def _first_order(self, time: float) -> Floats:
        return markov_variance(self._tau, time)

    def _second_order(self, time: float) -> Floats:
        return drift_variance(_markov(1.0, time, "gauss_markov_2"), self._tau)

    def fits_to_the_curve(self) -> Iterator[Specs]:
        walk = self._tau / 3
        yield _walk(self._sizes(walk)[0][0])
        time, (sigma,) = self._with_time(self._second_order)
        yield _markov(sigma, time, "gauss_markov_2")
        time, (sigma,) = self._with_time(self._first_order)
        yield _markov(sigma, time)
        time, (sigma, size) = self._with_time(self._first_order, walk)
        yield _markov(sigma, time) + _walk(size)
        other = time
        for _ in range(3):  # a long flat floor takes two humps; fit each in turn
            time = other
            other, sizes = self._with_time(self._first_order, self._first_order(time), walk)
        yield _markov(sizes[0], other) + _markov(sizes[1], time) + _walk(sizes[2])
        unit = {"B": 0.0, "beta": 1.0, "K": 0.0, "R": 1.0, "omega0": 1 / self._duration}
        ramp = drift_variance([ProcessSpec("combined", {**unit})], self._tau)
        time, (sigma, size, gain) = self._with_time(self._first_order, walk, ramp)
        if gain:
            gains = {"B": sigma * math.sqrt(2 * time), "beta": 1 / time, "K": size, "R": gain}
            yield (ProcessSpec("combined", {**unit, **gains}),)


def _markov(sigma: float, time: float, kind: str = "gauss_markov") -> Specs:
    return (ProcessSpec(kind, {"sigma": sigma, "tau": time}),) if sigma else ()


def _walk(size: float) -> Specs:
    return (ProcessSpec("random_walk", {"K": size}),) if size else ()


def _fits_to_the_samples(fit: TermFit) -> Iterator[tuple[Specs, str]]:
    series, step = _slow_series(fit)
    if len(series) < _FEWEST_STEPS * _AR_SAMPLES:
        return
    denoised = {}
    for name, denoise in DENOISERS.items():
        try:
            denoised[name] = denoise(series)
        except MissingDependencyError:  # as on a robot; the other candidates remain
            continue
        for kind in CORRELATIONS:
            if spec := from_autocorrelation(denoised[name], step, kind):
                yield (spec,), f"autocorrelation, {name}"
    steps = block_means(denoised["low-pass"], _AR_SAMPLES)
    for method in METHODS:
        coefficients, sigma = fit_autoregressive(steps, method, _AR_ORDER)
        if is_stationary(coefficients):
            values = {"sigma": sigma, "step": step * _AR_SAMPLES}
            spec = ProcessSpec(
                "autoregressive", {"coefficients": tuple(coefficients.tolist()), **values}
            )
            yield (spec,), method


def _slow_series(fit: TermFit) -> tuple[Floats, float]:
    """Return means short enough that de-noising them spares the drift, and their step."""
    curve = fit.curve
    drifting = fit.variance() > 2 * fit.fast_variance(curve.tau)
    crossover = curve.sizes[np.argmax(drifting) if drifting.any() else -1]
    size = min(crossover // (3 * SMOOTHING), curve.count // (_FEWEST_STEPS * _AR_SAMPLES))
    if size >= STRIDE:
        return block_means(curve.means, size // STRIDE), size // STRIDE * STRIDE * curve.period
    return block_means(curve.head, max(size, 1)), max(size, 1) * curve.period
