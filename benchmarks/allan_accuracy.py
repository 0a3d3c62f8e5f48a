"""Fit simulated IMUs with the papers' noise figures, and count how often the intervals hold."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from imu_cal_nav.noise.allan.term_fit import fit_axes
from imu_cal_nav.noise.allan.terms import Shape
from imu_cal_nav.noise.allan.variance import AllanAccumulator
from imu_cal_nav.noise.models.synthesis import simulate_axis
from imu_cal_nav.profile.noise import TERM_FIELDS, AxisNoise, ProcessSpec
from imu_cal_nav.simulation.presets import PRESETS

HOURS = {"hg1700": 16, "hg1900": 16, "3dm-gx2": 5, "c-migits": 6}  # as the authors recorded


def axes(markov: bool) -> Iterator[tuple[str, AxisNoise, float]]:
    """Yield each axis with its name and seconds; with `markov`, those that state B's time."""
    for name, hours in HOURS.items():
        model = PRESETS[name].noise[0]
        for index, axis in enumerate((*model.gyro, *model.accel)):
            label = f"{name} {'gyro' if index < 3 else 'accel'} {'xyz'[index % 3]}"
            if not markov:
                yield label, axis, hours * 3600
            elif axis.correlation_time and not axis.ramp:
                hump = {"sigma": axis.bias_instability, "tau": axis.correlation_time}
                walk = ProcessSpec("random_walk", {"K": axis.random_walk})
                processes = ProcessSpec("gauss_markov", {**hump}), walk
                yield label, replace(axis, processes=processes), hours * 3600


def trial(axis: AxisNoise, seconds: float, dt: float, seed: Sequence[int]) -> np.ndarray:
    """Return rows of estimate / truth and whether the interval holds, NaN unless it dominates."""
    samples = simulate_axis(axis, round(seconds / dt), dt, np.random.default_rng(seed))
    accumulator = AllanAccumulator(axes=1)
    accumulator.add(samples[:, None])
    (fit,) = fit_axes(accumulator.curves(dt))
    truth = np.array([getattr(axis, field) for field in TERM_FIELDS.values()])
    shape = Shape(dt, markov_time=axis.correlation_time if axis.processes else 0.0)
    result = np.full((2, len(truth)), np.nan)
    for term in set((shape.basis(fit.curve.tau) * truth**2).argmax(axis=1)):
        low, high = fit.intervals[term]
        result[:, term] = fit.terms[term] / truth[term], low <= truth[term] <= high
    return result


def main(argv: Sequence[str] | None = None) -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40, help="of each axis")
    parser.add_argument("--rate", type=float, default=5.0, help="Hz")
    args = parser.parse_args(argv)
    print("| B simulated as | Term | Fits | Median error | Worst axis' median | Intervals hold |")
    print("|---|---|---|---|---|---|")
    for form, markov in (("1/f noise", False), ("Gauss-Markov", True)):
        found = {
            name: np.array([trial(axis, s, 1 / args.rate, (i, run)) for run in range(args.runs)])
            for i, (name, axis, s) in enumerate(axes(markov))
        }
        for term, symbol in enumerate(TERM_FIELDS):
            seen = {name: r[:, :, term] for name, r in found.items() if r[0, 0, term] >= 0}
            if not seen:
                continue
            ratio, holds = np.vstack(list(seen.values())).T
            medians = {name: np.median(runs[:, 0]) - 1 for name, runs in seen.items()}
            worst = max(medians, key=lambda name: abs(medians[name]))
            print(
                f"| {form} | {symbol} | {len(ratio)} | {np.median(np.abs(ratio - 1)):.1%} "
                f"| {medians[worst]:+.1%}, {worst} | {holds.mean():.1%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
