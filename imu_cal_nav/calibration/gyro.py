"""Choosing what to compare the gyro with, once the accelerometers are calibrated."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from imu_cal_nav.calibration.earth_rate import from_earth_rate, resolves_earth_rate
from imu_cal_nav.calibration.gyro_at_rest import Rest, at_rest, vertical_earth_rate
from imu_cal_nav.calibration.holds import Holds
from imu_cal_nav.calibration.known_motion import from_turn_angles, from_turn_rate
from imu_cal_nav.calibration.result import Fit, rate_residuals
from imu_cal_nav.calibration.rotations import (
    REMEDY,
    TILTING,
    UnobservedError,
    from_rotations,
    nominal_matrix,
    turn_residuals,
)
from imu_cal_nav.calibration.session import Session
from imu_cal_nav.calibration.settings import CalibrationSettings
from imu_cal_nav.calibration.turns import Turns, classify_turns, gather_turns
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.statistics import rms
from imu_cal_nav.geometry.directions import angle_between, unit
from imu_cal_nav.profile.calibration import Triad

_MAX_SI_BIAS = 0.5  # rad/s; more is counts or degrees
_SLOWER = "turn more slowly or widen its range, or keep its scale with --gyro-method bias"


def calibrate_gyro(
    session: Session, holds: Holds, accel: Triad, settings: CalibrationSettings, old: Triad | None
) -> tuple[Fit | None, list[str]]:
    """Return the fit, if anything could be found, and notes. `old` may lend its matrix."""
    if not np.ptp(session.gyro, axis=0).any():
        return None, ["the gyro's readings are absent or never change, so it was not calibrated"]
    method = settings.gyro_method
    if settings.turn_rate is not None and method in ("auto", "turn-rate"):
        holds = without_clipped(session, holds)
        rate = np.radians(abs(settings.turn_rate))
        return from_turn_rate(holds, accel, rate, settings.latitude), []
    if not len(holds.still()):
        raise InputError("the IMU spins in every pose: give the turntable's rate with --turn-rate")
    chooser = _Chooser(session, holds.still(), accel, settings)
    if method == "earth-rate":
        return chooser.earth_rate(), []
    if method != "bias":
        try:
            return chooser.from_turns(), chooser.notes
        except UnobservedError as error:
            if chooser.clipped:
                raise InputError(
                    f"the gyro saturated in {chooser.clipped} turns, and the others are not "
                    f"enough; {_SLOWER}"
                ) from error
            if method != "auto" or settings.turn_angle:
                raise
            if resolves_earth_rate(chooser.poses, 1.0):
                with suppress(InputError):
                    return chooser.earth_rate(), []
            spins = "for steady spins, give --turn-rate or --schedule"
            cause = spins if holds.spinning.sum() >= 3 else error
            chooser.notes.append(f"the gyro's scale was not calibrated: {cause}")
    return chooser.bias_alone(old), chooser.notes


def without_clipped(session: Session, holds: Holds) -> Holds:
    """Return the holds, or refuse them if the gyro was beyond its range in any."""
    spans = zip(holds.start, holds.stop, strict=True)
    clipped = np.array([session.clipped[start:stop].any() for start, stop in spans])
    if clipped.any():
        raise InputError(
            f"the gyro saturated in {clipped.sum()} spins, first at "
            f"{holds.time[clipped][0]:.0f} s; use lower rates or widen its range"
        )
    return holds


class _Chooser:
    def __init__(
        self, session: Session, poses: Holds, accel: Triad, settings: CalibrationSettings
    ) -> None:
        self.poses, self._settings = poses, settings
        self._session, self._accel = session, accel
        self._force = accel.correct(poses.accel)
        self.notes: list[str] = []
        self.clipped = 0

    def earth_rate(self, known: Triad | None = None) -> Fit:
        return from_earth_rate(self.poses, unit(self._force), self._settings.latitude, known)

    def bias_alone(self, old: Triad | None) -> Fit | None:
        earlier = old or Triad()
        response = earlier.g_sensitivity
        readings = self.poses.gyro - (0 if response is None else self._force @ response.T)
        poses, gain = replace(self.poses, gyro=readings), float(earlier.scale.mean())
        rest = at_rest(poses, self._force, gain, self._settings.latitude, response is None)
        if old is None and (self._accel.counts or np.abs(rest.triad.bias).max() > _MAX_SI_BIAS):
            self.notes.append("the gyro's unit is not known, so the profile leaves it as it is")
            return None
        triad = replace(
            rest.triad,
            matrix=earlier.matrix,
            counts=earlier.counts,
            g_sensitivity=rest.triad.g_sensitivity if response is None else response,
            uncertainty=earlier.uncertainty | rest.triad.uncertainty,
            method="bias" if earlier.method in ("", "bias") else "bias, earlier matrix",
        )
        return self._with_rest(Fit(triad), rest)

    def from_turns(self) -> Fit:
        turns = self._turns()
        # Until the gyro's unit is known, the Earth's rate cannot be taken from its readings.
        rest = at_rest(self.poses, self._force, 1.0, None)
        nominal = nominal_matrix(turns, rest)
        gain = float(np.abs(nominal).max())
        rest = self._rest(gain)
        fit = self._matrix(turns, rest, nominal)
        if resolves_earth_rate(self.poses, gain):
            with suppress(InputError):  # its bias may wander by more than its noise
                triad = self.earth_rate(fit.triad).triad
                unscaled = Triad(bias=triad.bias)
                rest = Rest(unscaled, 0 * rest.drift, rest.left_out, triad.correct(self.poses.gyro))
                fit = self._matrix(turns, rest, nominal)
                earth = self.earth_rate(fit.triad)
                return replace(fit, triad=earth.triad, residuals=fit.residuals + earth.residuals)
        return self._with_rest(fit, rest)

    def _rest(self, gain: float) -> Rest:
        return at_rest(self.poses, self._force, gain, self._settings.latitude)

    def _with_rest(self, fit: Fit, rest: Rest) -> Fit:
        earth = vertical_earth_rate(self._force, self._settings.latitude)
        fit.residuals.append(
            rate_residuals("rate at rest", fit.triad, self.poses, earth, self._force, rest.left_out)
        )
        return fit

    def _turns(self) -> Turns:
        whole, clipped = classify_turns(self._session, self.poses)
        self.clipped = int(clipped.sum())
        if self.clipped:
            self.notes.append(f"left out {self.clipped} turns in which the gyro saturated")
        usable = np.flatnonzero(whole & ~clipped)
        if not len(usable):
            raise UnobservedError(f"no turn between two poses is whole; {REMEDY}")
        turns = gather_turns(self._session, self.poses, self._accel, usable)
        # Recordings that were cut and joined change pose with no motion between.
        motion = np.abs(turns.rate - np.median(self.poses.gyro, axis=0))
        if motion.max() <= 3 * np.abs(self._samples_at_rest()).max():
            raise UnobservedError(f"the gyro shows no motion between the poses; {REMEDY}")
        return turns

    def _samples_at_rest(self) -> Floats:
        longest = int(np.argmax(self.poses.duration))
        samples = self._session.gyro[self.poses.start[longest] : self.poses.stop[longest]]
        return np.vstack([samples, self.poses.gyro]) - np.median(self.poses.gyro, axis=0)

    def _matrix(self, turns: Turns, rest: Rest, nominal: Floats) -> Fit:
        """Use known angles if there are any, unless the other turns contradict a guess at them."""
        settings, accel = self._settings, self._accel
        angle = np.radians(abs(settings.turn_angle)) if settings.turn_angle else None
        tilts = np.any(angle_between(turns.up_before, turns.up_after) > TILTING)
        asked = settings.gyro_method == "turn-angle" or angle is not None
        if settings.gyro_method == "rotations":
            return from_rotations(turns, rest, accel, nominal)
        try:
            known = from_turn_angles(turns, rest, accel, nominal if tilts else None, angle)
        except UnobservedError:
            if asked:
                raise
            return from_rotations(turns, rest, accel, nominal)
        known.residuals.append(turn_residuals(turns, known.triad))
        if not asked:
            with suppress(InputError):
                free = from_rotations(turns, rest, accel, nominal)
                if rms(known.residuals[-1].after) > 2 * rms(free.residuals[0].left_out) + 0.2:
                    return free
            known.notes.append(
                "turns about the vertical were taken to be whole turns; "
                "if they were not, use --gyro-method rotations"
            )
        return known
