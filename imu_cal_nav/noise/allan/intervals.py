"""Confidence intervals of the Allan terms."""

import math
from dataclasses import replace

import numpy as np
from scipy import special
from scipy.optimize import brentq

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.noise.allan.likelihood import Likelihood
from imu_cal_nav.noise.allan.terms import B, N, Shape

CONFIDENCE = 0.95
SIGMAS = float(special.ndtri((1 + CONFIDENCE) / 2))


def term_intervals(shape: Shape, tau: Floats, likelihood: Likelihood) -> Floats:
    """Return profile-likelihood limits of Q, N, B, K and R, shape (5, 2).

    Every other term stays free, dropped ones too: they may be there, and leaving them out would
    make the intervals too narrow.
    """
    basis, fixed = shape.basis(tau), shape.periodic(tau)
    squares, _ = likelihood.fit(basis, fixed)
    # A time constant is free too: to first order, it adds or takes away one more column.
    for term, name in ((B, "markov_time"), (N, "low_pass")):
        if time := getattr(shape, name):
            slope = replace(shape, **{name: 1.01 * time}).basis(tau)[:, term] - basis[:, term]
            basis = np.column_stack([basis, slope, -slope])
    squares, least = likelihood.fit(basis, fixed, np.pad(squares, (0, basis.shape[1] - 5)))

    def limits(term: int) -> tuple[float, float]:
        others, start = np.delete(basis, term, axis=1), np.delete(squares, term)

        def excess(square: float) -> float:
            misfit = likelihood.fit(others, fixed + square * basis[:, term], start)[1]
            return math.sqrt(max(misfit - least, 0.0)) - SIGMAS

        best = squares[term]
        step = 0.1 * np.min(likelihood.measured / basis[:, term])
        for _ in range(20):
            if excess(best + step) > 0:
                step = brentq(lambda x: excess(best + x), 0.0, step, xtol=1e-6 * step, rtol=0.01)
                break
            step *= 4
        if not best or excess(0.0) <= 0:
            return 0.0, best + step
        down = brentq(lambda x: excess(best - x), 0.0, best, xtol=1e-6 * best, rtol=0.003)
        return best - down, best + step

    return np.sqrt([limits(term) for term in range(5)])
