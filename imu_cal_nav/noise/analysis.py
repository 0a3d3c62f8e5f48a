"""From a recording at rest to a noise model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.progress import Progress
from imu_cal_nav.core.samples import Recording
from imu_cal_nav.noise.allan.blocks import AXIS_NAMES
from imu_cal_nav.noise.allan.drift import Temperature, WarmUp, find_temperature, find_warm_up
from imu_cal_nav.noise.allan.intervals import SIGMAS
from imu_cal_nav.noise.allan.survey import Survey, survey
from imu_cal_nav.noise.allan.term_fit import TermFit, fit_axes
from imu_cal_nav.noise.allan.terms import B, K, N, R
from imu_cal_nav.noise.allan.units import unit_doubts
from imu_cal_nav.noise.models.ranking import Candidate, rank_processes
from imu_cal_nav.profile.noise import TERM_FIELDS, AxisNoise, NoiseModel

_LISTED_BUMPS = 5
_POOR_FIT = 0.25  # in deviation


@dataclass(frozen=True, eq=False)
class AxisResult:
    """The terms of one axis, and the processes that could stand for them."""

    name: str
    fit: TermFit
    candidates: list[Candidate]  # the best first
    chosen: Candidate

    def noise(self) -> AxisNoise:
        """Return what the profile stores."""
        values: dict[str, Any] = {"uncertainty": {}, "upper_bound": {}}
        rows = zip(TERM_FIELDS.values(), self.fit.terms, self.fit.intervals, strict=True)
        for field, size, (low, high) in rows:
            values[field] = float(size)
            if size:
                values["uncertainty"][field] = float(high - low) / (2 * SIGMAS)
            elif high:
                values["upper_bound"][field] = float(high)
        time, processes = self.fit.correlation_time(), self.chosen.processes
        return AxisNoise(**values, correlation_time=time, processes=processes)


@dataclass(frozen=True, eq=False)
class NoiseAnalysis:
    """Everything found in one recording. Axes are gyro x, y, z, then accelerometer x, y, z."""

    name: str
    survey: Survey
    axes: tuple[AxisResult, ...]
    warm_up: WarmUp | None
    temperature: Temperature | None

    def sensors(self) -> dict[str, tuple[AxisResult, ...]]:
        """Return the axes of each triad that the recording has."""
        triads = {"gyro": self.axes[:3], "accel": self.axes[3:]}
        return {name: axes for name, axes in triads.items() if name not in self.survey.absent}

    def model(self, temperature: float | None = None) -> NoiseModel:
        """Return the model for a profile, at the given °C or else the recorded one."""
        if self.survey.absent:
            raise InputError(f"{self.name}: a noise model needs {self.survey.absent[0]} data too")
        if temperature is None and self.temperature:
            temperature = round(self.temperature.mean, 1)
        gx, gy, gz, ax, ay, az = (axis.noise() for axis in self.axes)
        rate = round(1 / self.survey.timing.period, 6)
        return NoiseModel((gx, gy, gz), (ax, ay, az), temperature, rate, "allan", self.name)

    def notes(self) -> list[str]:
        """Word what limits the result, with the remedy."""
        timing = self.survey.timing.notes(self.survey.curves[0].count)
        return [*timing, *self._sample_notes(), *self._drift_notes(), *self._term_notes()]

    def _sample_notes(self) -> Iterator[str]:
        found = self.survey
        if found.invalid:
            yield f"{found.invalid} samples are not finite numbers and were left out"
        if found.repeats:
            yield (
                f"{found.repeats:.0%} of the samples repeat the one before: the driver may poll "
                f"faster than the sensor measures; the new ones are used, at "
                f"{1 / found.timing.period:.4g} Hz"
            )
        if found.moving:
            yield "the IMU is not at rest, so the terms describe its motion, not its noise"
        elif found.bumps:
            places = [f"{b.start:.0f} to {b.end:.0f} s ({b.axis})" for b in found.bumps]
            more = len(places) - _LISTED_BUMPS
            yield (
                f"bump at {', '.join(places[:_LISTED_BUMPS])}"
                + (f" and {more} more" if more > 0 else "")
                + ("; cut out before the analysis" if found.bumps_cut else "; left in")
            )
        yield from (doubt.text for doubt in unit_doubts(found))

    def _drift_notes(self) -> Iterator[str]:
        if self.warm_up:
            seconds = math.ceil(self.warm_up.seconds / 10) * 10
            yield (
                f"warm-up drift on {', '.join(self.warm_up.axes)} for the first {seconds} s "
                f"inflates K and R; leave it out with --skip {seconds}"
            )
        if (heat := self.temperature) and not heat.steady:
            yield (
                f"the temperature drifts between {heat.low:.1f} and {heat.high:.1f} °C"
                + (f", with the bias of {', '.join(heat.slopes)}" if heat.slopes else "")
                + "; record at a steady temperature, or calibrate for it and give --profile"
            )
        elif ramps := [axis.name for axis in self.axes if axis.fit.terms[R]]:
            yield f"steady drift on {', '.join(ramps)}, usually from warm-up or temperature"

    def _term_notes(self) -> Iterator[str]:
        axes = [axis for triad in self.sensors().values() for axis in triad]
        if stuck := [axis.name for axis in axes if not axis.fit.terms.any()]:
            yield f"no noise at all on {', '.join(stuck)}; check the sensor and its resolution"
        axes = [axis for axis in axes if axis.fit.terms.any()]
        remedies = {
            N: "white noise is hidden by other terms",
            B: "the recording is too short to show bias instability, or it is too small,",
            K: "the recording is too short to show rate random walk, or it is too small,",
        }
        for term, cause in remedies.items():
            if unseen := [axis.name for axis in axes if not axis.fit.terms[term]]:
                where = "any axis" if len(unseen) == len(self.axes) else ", ".join(unseen)
                yield f"{cause} on {where}; an upper bound is given"
        for axis in axes:
            if axis.fit.model_error and (misfit := axis.fit.largest_misfit()) > _POOR_FIT:
                yield f"the terms miss the curve of {axis.name} by up to {misfit:.0%}; see the plot"


def analyse_noise(
    recording: Recording, *, skip_s: float = 0.0, as_is: bool = False, process: str | None = None
) -> NoiseAnalysis:
    """Analyse samples in SI. `process` names a kind to store wherever it can be identified."""
    found, axes = survey(recording, skip_s, as_is), []
    fits = fit_axes(found.curves)
    with Progress("ranking", len(AXIS_NAMES)) as progress:
        for name, fit in zip(AXIS_NAMES, fits, strict=True):
            ranked = rank_processes(fit)
            chosen = next((item for item in ranked if item.name == process), ranked[0])
            axes.append(AxisResult(name, fit, ranked, chosen))
            progress.advance()
    blocks = found.used_blocks
    return NoiseAnalysis(
        recording.name, found, tuple(axes), find_warm_up(blocks), find_temperature(blocks)
    )
