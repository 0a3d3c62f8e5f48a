"""The stochastic part of a profile, as plain data in SI.

u is the sensor's unit: rad/s for a gyro, m/s² for an accelerometer.
"""

import math
from dataclasses import dataclass, field

AXES = ("x", "y", "z")
# The usual symbol of each Allan term, and its field in `AxisNoise`.
TERM_FIELDS = {
    "Q": "quantisation",
    "N": "white",
    "B": "bias_instability",
    "K": "random_walk",
    "R": "ramp",
}
FLICKER_FLOOR = math.sqrt(2 * math.log(2) / math.pi)  # the least Allan deviation over B
DEFAULT_CORRELATION_TIME = 100.0  # s, for a bias instability that comes without one
PROCESS_PARAMETERS = {
    "random_constant": ("sigma",),
    "random_walk": ("K",),
    "gauss_markov": ("sigma", "tau"),
    "gauss_markov_2": ("sigma", "tau"),
    "autoregressive": ("coefficients", "sigma", "step"),
    "combined": ("B", "beta", "K", "R", "omega0"),
}


@dataclass(frozen=True)
class ProcessSpec:
    """One coloured process in a bias. `noise.models.processes` gives its mathematics.

    | kind            | parameters                                              |
    | random_constant | sigma (u)                                               |
    | random_walk     | K (u/√s)                                                |
    | gauss_markov    | sigma (u), tau (s)                                      |
    | gauss_markov_2  | sigma (u), tau (s)                                      |
    | autoregressive  | coefficients, sigma (u, driving noise), step (s)        |
    | combined        | B (u), beta (1/s), K (u/√s), R (u/s), omega0 (rad/s)    |

    `combined` is Han and Wang's model with their gains: its flicker part has sigma = B·√(beta/2).
    """

    kind: str
    parameters: dict[str, float | tuple[float, ...]]


@dataclass(frozen=True)
class AxisNoise:
    """The Allan terms of one axis, 0 where absent, and the processes that filters use for them."""

    quantisation: float = 0.0  # Q, u·s
    white: float = 0.0  # N, u·√s
    bias_instability: float = 0.0  # B, u
    correlation_time: float = 0.0  # of B, s
    random_walk: float = 0.0  # K, u/√s
    ramp: float = 0.0  # R, u/s
    turn_on_bias: float = 0.0  # 1σ from one power-up to the next, u; 0: unknown
    scale_error: float = 0.0  # 1σ, as a fraction; 0: unknown
    processes: tuple[ProcessSpec, ...] = ()  # empty: they follow from B, K and R
    uncertainty: dict[str, float] = field(default_factory=dict)  # 1σ, by the field's name
    # 95 % limits of the terms that the recording could not show, by the field's name.
    upper_bound: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class NoiseModel:
    """The noise of six axes at one temperature."""

    gyro: tuple[AxisNoise, AxisNoise, AxisNoise]
    accel: tuple[AxisNoise, AxisNoise, AxisNoise]
    temperature: float | None = None  # °C
    rate: float | None = None  # Hz, at which it was measured
    method: str = ""
    source: str = ""
