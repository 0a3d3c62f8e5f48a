"""The Allan terms of IEEE Std 952: the curve of each, and how measured points scatter about it."""

import math
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.noise.allan.sinusoids import Sinusoid
from imu_cal_nav.noise.allan.variance import Curve
from imu_cal_nav.profile.noise import FLICKER_FLOOR

Q, N, B, K, R = range(5)
MARKOV_PEAK = 1.89  # the cluster time of a Gauss-Markov hump, in correlation times


def markov_variance(tau: Floats, correlation_time: float) -> Floats:
    """Return the Allan variance of a first-order Gauss-Markov process with sigma = 1."""
    x = tau / correlation_time
    exact = (2 * x + 4 * np.expm1(-x) - np.expm1(-2 * x)) / x**2
    return np.where(x < 1e-3, 2 * x / 3 - x**2 / 2, exact)


@dataclass(frozen=True)
class Shape:
    """What the curve depends on besides the sizes of its five terms."""

    period: float  # s
    low_pass: float = 0.0  # time constant of the sensor's own filter, s; 0: none
    markov_time: float = 0.0  # s, where B is a Gauss-Markov hump; 0: B is 1/f noise
    sinusoids: tuple[Sinusoid, ...] = ()

    def basis(self, tau: Floats) -> Floats:
        """Return the Allan variance of Q, N, B, K and R of size 1, one column each."""
        flat = np.full(len(tau), FLICKER_FLOOR**2)
        instability = markov_variance(tau, self.markov_time) if self.markov_time else flat
        return np.column_stack(
            [3 / tau**2, self.passed(tau) / tau, instability, tau / 3, tau**2 / 2]
        )

    def passed(self, tau: Floats) -> Floats:
        """Return the share of white noise that the sensor's filter leaves."""
        if not self.low_pass:
            return np.ones(len(tau))
        return markov_variance(tau, self.low_pass) * tau / (2 * self.low_pass)

    def periodic(self, tau: Floats) -> Floats:
        """Return the Allan variance of the sinusoids."""
        return sum((s.allan_variance(tau, self.period) for s in self.sinusoids), np.zeros(len(tau)))

    def spectrum(self, squares: Floats, frequency: Floats) -> Floats:
        """Return the two-sided density of the random terms, given the squares of their sizes."""
        omega = 2 * np.pi * frequency
        difference = 2 * np.sin(omega * self.period / 2) / self.period
        markov = 2 * self.markov_time / (1 + (omega * self.markov_time) ** 2)
        return (
            squares[Q] * self.period * difference**2
            + squares[N] / (1 + (omega * self.low_pass) ** 2)
            + squares[B] * (markov if self.markov_time else 1 / omega)
            + squares[K] / omega**2
        )


def relative_covariance(curve: Curve, shape: Shape, squares: Floats) -> Floats:
    """Return the covariance of measured / true Allan variance between the cluster sizes.

    For Gaussian noise of density S it is 2/n·∫ Hᵢ·Hⱼ·S² df, H being the estimator's power gain.
    A point has 2 / variance degrees of freedom. A ramp is given those of the noise beneath it,
    since one recording of a random walk can look just like a ramp.
    """
    # Even in the logarithm at first and in the frequency later; too irregular to alias the gain.
    edges = np.log1p(np.geomspace(0.5 / curve.count, math.exp(25) - 1, 4001)) / 50
    cycles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    sizes = curve.sizes[:, None].astype(float)
    gain = np.sin(np.pi * cycles * sizes) ** 4 / (sizes * np.sin(np.pi * cycles)) ** 2
    density = gain * (shape.spectrum(squares, cycles / curve.period) + 1e-100)
    density /= 2 * (density @ widths)[:, None]
    # With 1.4 in place of 2, long clusters get about the freedom that NIST SP 1065 gives them.
    density /= np.sqrt(curve.count - 1.4 * sizes)
    covariance = 4 * (density * widths) @ density.T
    # Quantisation errors are independent, so only they lose by skipped starting points.
    parts = shape.basis(curve.tau) * squares
    share = parts[:, Q] / (parts.sum(axis=1) + 1e-300)
    skipped = 1 / curve.differences - 1 / (curve.count + 1 - 2 * curve.sizes)
    return covariance + np.diag(35 / 9 * share**2 * skipped)
