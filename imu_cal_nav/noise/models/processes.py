"""Coloured noise as linear systems: dx/dt = A·x + w, bias = C·x.

Every kind of process is one `Process`, so that each can simulate itself, give its own Allan curve
and give its exact discrete form for any step. States are scaled to the sensor's unit.

scipy is imported where it is used: it is slow to load, and a filter with first-order processes
needs none of it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from imu_cal_nav.core.samples import Floats
from imu_cal_nav.profile.noise import DEFAULT_CORRELATION_TIME, AxisNoise, ProcessSpec

SECOND_ORDER_DECAY = 2.1461932206205825  # β·τ, the root of (1 + x)·exp(−x) = 1/e
RAMP_HORIZON = 3600.0  # s, for which the stand-in of a ramp keeps its slope


@dataclass(frozen=True, eq=False)
class Process:
    """A Gaussian process in state-space form."""

    dynamics: Floats  # A
    diffusion: Floats  # spectral density of w
    output: Floats  # C, shape (order,)
    start: Floats  # covariance of x at time 0

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.output)

    def initial_covariance(self) -> Floats:
        """Return the stationary covariance. A random walk starts at zero."""
        return self.start.copy()

    def discrete(self, dt: float) -> tuple[Floats, Floats]:
        """Return the exact transition matrix and process noise covariance over a step."""
        rates = np.diagonal(self.dynamics)
        if np.any(self.dynamics != np.diag(rates)):
            return _discretise(self.dynamics, self.diffusion, dt)
        # Uncoupled states: the noise is the diffusion times ∫ exp((aᵢ + aⱼ)·t) dt.
        sums = np.add.outer(rates, rates)
        spans = np.divide(np.expm1(sums * dt), sums, out=np.full_like(sums, dt), where=sums != 0)
        return np.diag(np.exp(rates * dt)), self.diffusion * spans

    def simulate(self, n: int, dt: float, rng: np.random.Generator) -> Floats:
        """Return the output at n instants, dt apart."""
        from scipy.linalg import schur
        from scipy.signal import lfilter

        transition, noise = self.discrete(dt)
        drive = _square_root(noise) @ rng.standard_normal((self.order, n))
        drive[:, :1] = _square_root(self.start) @ rng.standard_normal((self.order, 1))
        # In triangular form each state is a first-order filter of its drive and of later states.
        triangle, basis = schur(transition, "complex" if np.tril(transition, -1).any() else "real")
        states = basis.conj().T @ drive
        for i in reversed(range(self.order)):
            states[i, 1:] += triangle[i, i + 1 :] @ states[i + 1 :, :-1]
            states[i] = lfilter([1.0], [1.0, -triangle[i, i]], states[i])
        return np.real(self.output @ basis @ states)

    def allan_variance(self, tau: Any) -> Floats:
        """Return the Allan variance at each cluster time."""
        return np.vectorize(self._allan_variance, otypes=[float])(tau)

    def _allan_variance(self, tau: float) -> float:
        """Carry the cluster mean along as one more state, through two clusters."""
        n = self.order
        dynamics, diffusion = np.zeros((2, n + 1, n + 1))
        dynamics[:n, :n], diffusion[:n, :n] = self.dynamics, self.diffusion
        dynamics[n, :n] = self.output / tau
        transition, noise = _discretise(dynamics, diffusion, tau)
        mean_of_state = transition[n, :n]
        from_start = mean_of_state @ (transition[:n, :n] - np.eye(n))
        from_first = np.append(mean_of_state, -1.0)
        return 0.5 * float(
            from_start @ self.start @ from_start + from_first @ noise @ from_first + noise[n, n]
        )


def _discretise(dynamics: Floats, diffusion: Floats, dt: float) -> tuple[Floats, Floats]:
    """Apply Van Loan's method to a short step and double it, since a long step would overflow."""
    from scipy.linalg import expm

    n = len(dynamics)
    doublings = math.ceil(math.log2(max(np.abs(dynamics).sum(axis=1).max() * dt, 1.0)))
    step = dt / 2**doublings
    scale = np.abs(diffusion).max() or 1.0
    joint = np.zeros((2 * n, 2 * n))
    joint[:n, :n], joint[:n, n:] = -dynamics * step, diffusion / scale
    joint[n:, n:] = dynamics.T * step
    joint = expm(joint)
    transition = joint[n:, n:].T
    noise = transition @ joint[:n, n:] * (scale * step)
    for _ in range(doublings):
        noise = noise + transition @ noise @ transition.T
        transition = transition @ transition
    return np.ascontiguousarray(transition), (noise + noise.T) / 2


def _square_root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0.0))


def _first_order(decay: float, diffusion: float, variance: float) -> Process:
    return Process(
        np.array([[-decay]]), np.array([[diffusion]]), np.ones(1), np.array([[variance]])
    )


def _second_order(sigma: float, omega: float, damping: float) -> Process:
    """The states are the value and its slope over omega; both have the variance sigma²."""
    return Process(
        omega * np.array([[0.0, 1.0], [-1.0, -2 * damping]]),
        np.diag([0.0, 4 * damping * omega * sigma**2]),
        np.array([1.0, 0.0]),
        sigma**2 * np.eye(2),
    )


def _random_constant(sigma: float) -> Process:
    return _first_order(0.0, 0.0, sigma**2)


def _random_walk(K: float) -> Process:
    return _first_order(0.0, K**2, 0.0)


def _gauss_markov(sigma: float, tau: float) -> Process:
    return _first_order(1 / tau, 2 * sigma**2 / tau, sigma**2)


def _gauss_markov_2(sigma: float, tau: float) -> Process:
    return _second_order(sigma, SECOND_ORDER_DECAY / tau, damping=1.0)


def _autoregressive(coefficients: Sequence[float], sigma: float, step: float) -> Process:
    from imu_cal_nav.noise.models.autoregressive import continuous_form

    dynamics, output, unit_variance = continuous_form(coefficients)
    variance = sigma**2 * unit_variance
    diffusion = -(dynamics + dynamics.T) * variance / step
    return Process(dynamics / step, diffusion, output, variance * np.eye(len(output)))


def _combined(B: float, beta: float, K: float, R: float, omega0: float) -> Process:
    """Han and Wang's model in parallel form: the same spectrum as theirs, but well conditioned."""
    ramp_sigma = R / math.sqrt(2 * math.sqrt(2) * omega0**3)
    parts = [
        *([_gauss_markov(B * math.sqrt(beta / 2), 1 / beta)] if B else []),
        *([_random_walk(K)] if K or not (B or R) else []),
        *([_second_order(ramp_sigma, omega0, damping=math.sqrt(0.5))] if R else []),
    ]
    return in_parallel(parts)


def in_parallel(parts: Sequence[Process]) -> Process:
    """Return the sum of independent processes as one."""
    return Process(
        _block_diagonal([part.dynamics for part in parts]),
        _block_diagonal([part.diffusion for part in parts]),
        np.concatenate([part.output for part in parts]),
        _block_diagonal([part.start for part in parts]),
    )


def _block_diagonal(blocks: Sequence[Floats]) -> Floats:
    owner = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    matrix = np.zeros((len(owner), len(owner)))
    matrix[owner[:, None] == owner] = np.concatenate([block.ravel() for block in blocks])
    return matrix


_BUILDERS: dict[str, Callable[..., Process]] = {
    "random_constant": _random_constant,
    "random_walk": _random_walk,
    "gauss_markov": _gauss_markov,
    "gauss_markov_2": _gauss_markov_2,
    "autoregressive": _autoregressive,
    "combined": _combined,
}


def build_process(spec: ProcessSpec) -> Process:
    """Return the mathematics of a process that a profile names."""
    return _BUILDERS[spec.kind](**spec.parameters)


def bias_processes(axis: AxisNoise) -> list[Process]:
    """Return the stated processes of an axis, or else at most two states from its Allan terms.

    B becomes a Gauss-Markov process with sigma = B, whose Allan peak, 0.62·B, is near the flicker
    floor, 0.66·B. A ramp joins the random walk, which then drifts as far in `RAMP_HORIZON`.
    """
    if axis.processes:
        return [build_process(spec) for spec in axis.processes]
    processes = []
    if axis.bias_instability:
        tau = axis.correlation_time or DEFAULT_CORRELATION_TIME
        processes.append(_gauss_markov(axis.bias_instability, tau))
    if axis.random_walk or axis.ramp:
        ramp_as_walk = axis.ramp * math.sqrt(RAMP_HORIZON)
        processes.append(_random_walk(math.hypot(axis.random_walk, ramp_as_walk)))
    return processes
