"""Other tools' results as profiles. Each format is recognised by what the file holds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.core.text import read_text
from imu_cal_nav.core.yaml_io import MAX_BYTES, parse_yaml
from imu_cal_nav.geometry.wgs84 import STANDARD_GRAVITY
from imu_cal_nav.profile.calibration import Calibration, Triad, is_si
from imu_cal_nav.profile.calibration_file import checked_array, checked_label, checked_matrix
from imu_cal_nav.profile.kalibr import RATE, SIZE, entry, from_kalibr, kalibr_sections
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise import AXES, FLICKER_FLOOR, AxisNoise, NoiseModel

_IMUCAL_UNITS = {
    "acc": {"m/s^2": 1.0, "g": STANDARD_GRAVITY},
    "gyr": {"deg/s": math.pi / 180, "rad/s": 1.0},
}


@dataclass(frozen=True)
class Imported:
    """The parts of a profile that one file gave."""

    tool: str
    profile: Profile
    notes: list[str] = field(default_factory=list)


def import_file(path: str | Path, rate: float | None = None, sensor: str | None = None) -> Imported:
    """Read a file of Kalibr, allan_variance_ros, imu_utils, imu_tk, imu_calib or imucal.

    `rate` in Hz is needed for imu_utils. `sensor` says which triad an imu_tk file is for, or which
    IMU of a Kalibr file to take.
    """
    text, where, source = read_text(path, MAX_BYTES), f"{path}: ", Path(path).name
    if numbers := _only_numbers(text):
        return _imu_tk(numbers, where, source, sensor)
    data = parse_yaml(text, str(path))
    keys = set(data) if isinstance(data, Mapping) else set()
    if sections := kalibr_sections(data):
        return _kalibr(sections, where, source, sensor)
    if keys & {"Gyr", "Acc"}:
        return _imu_utils(data, where, source, rate)
    if "SM" in keys:
        return _imu_calib(data, where, source)
    if keys & {"K_a", "K_g"}:
        return _imucal(data, where, source)
    raise InputError(
        f"{where}not a file of Kalibr, allan_variance_ros, imu_utils, imu_tk, imu_calib or imucal"
    )


def _kalibr(sections: Mapping[str, Any], where: str, source: str, sensor: str | None) -> Imported:
    name = next(iter(sections))
    if len(sections) > 1:
        if sensor is None or sensor not in sections:
            raise InputError(f"{where}it holds {', '.join(sections)}; choose one with --sensor")
        name = sensor
    return Imported("kalibr", from_kalibr(sections[name], where + (name and f"{name}."), source))


def _imu_utils(data: Any, where: str, source: str, rate: float | None) -> Imported:
    """Its _n is the Allan deviation at 1 s times √rate, and its _w the least Allan deviation."""
    rate = RATE.checked("--rate", rate)
    if rate is None:
        raise InputError(
            f"{where}imu_utils gives noise per sample, not as a density, and does not store the "
            "sample rate: give that with --rate"
        )

    def axis(group: str, name: str) -> AxisNoise:
        per_axis = f"{name}-axis" in (entry(data, where, group) or ())
        place = group, f"{name}-axis" if per_axis else "avg-axis"
        sigma, floor = (
            SIZE.checked(f"{where}{'.'.join(place)}.{key}", entry(data, where, *place, key))
            for key in (f"{group.lower()}_n", f"{group.lower()}_w")
        )
        return AxisNoise(white=sigma / math.sqrt(rate), bias_instability=floor / FLICKER_FLOOR)

    gyro, accel = (tuple(axis(group, name) for name in AXES) for group in ("Gyr", "Acc"))
    model = NoiseModel(gyro, accel, rate=rate, method="imu_utils", source=source)  # type: ignore[arg-type]
    note = "gyr_w and acc_w are Allan minima: read as bias instability, not as random walk"
    name = checked_label(data.get("name"), f"{where}name")
    return Imported("imu_utils", Profile(name, noise=(model,)), [note])


def _only_numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split()]
    except ValueError:
        return []


def _imu_tk(numbers: list[float], where: str, source: str, sensor: str | None) -> Imported:
    """The file holds T, K and the bias of one triad: corrected = T·K·(raw − bias)."""
    if len(numbers) != 21:
        raise InputError(f"{where}an imu_tk file holds 21 numbers, and this has {len(numbers)}")
    values = checked_array(numbers, f"{where}each value", (21,))
    skew, scale = values[:18].reshape(2, 3, 3)
    named = [name for name, word in (("accel", "acc"), ("gyro", "gyr")) if word in source.lower()]
    name = sensor or (named[0] if len(named) == 1 else None)
    if name not in ("accel", "gyro"):
        raise InputError(f"{where}say which triad this is, with --sensor accel or --sensor gyro")
    matrix = np.linalg.inv(checked_matrix(skew @ scale, f"{where}T·K"))
    return Imported("imu_tk", _profile("imu_tk", source, **{name: _triad(matrix, values[18:])}))


def _imu_calib(data: Any, where: str, source: str) -> Imported:
    """Its bias comes off after the matrix: corrected = SM·raw − bias."""
    correction = checked_array(data["SM"], f"{where}SM", (9,)).reshape(3, 3)
    matrix = np.linalg.inv(checked_matrix(correction, f"{where}SM"))
    bias = matrix @ checked_array(entry(data, where, "bias"), f"{where}bias", (3,))
    return Imported("imu_calib", _profile("imu_calib", source, accel=_triad(matrix, bias)))


def _imucal(data: Any, where: str, source: str) -> Imported:
    """raw = K·R·true + b, plus K_ga·acceleration for the gyro, in the units that the file names."""

    def array(key: str, *shape: int) -> Floats:
        return checked_array(entry(data, where, key), where + key, shape)

    accel_raw, accel_out = _imucal_units(data, where, "acc")
    gyro_raw, gyro_out = _imucal_units(data, where, "gyr")
    accel = checked_matrix(array("K_a", 3, 3) @ array("R_a", 3, 3), f"{where}K_a·R_a")
    gyro = checked_matrix(array("K_g", 3, 3) @ array("R_g", 3, 3), f"{where}K_g·R_g")
    gyro_triad = replace(
        _triad(gyro * gyro_raw / gyro_out, array("b_g", 3) * gyro_raw),
        g_sensitivity=array("K_ga", 3, 3) * gyro_raw / accel_out,
    )
    accel_triad = _triad(accel * accel_raw / accel_out, array("b_a", 3) * accel_raw)
    notes = []
    if gyro_raw != 1:
        notes.append(
            "the profile takes the gyro in rad/s: read tables in °/s with --gyro-unit deg/s"
        )
    return Imported("imucal", _profile("imucal", source, accel=accel_triad, gyro=gyro_triad), notes)


def _imucal_units(data: Mapping[str, Any], where: str, sensor: str) -> tuple[float, float]:
    """Return the factors to SI of raw and corrected values. Raw ones of no unit are counts."""
    units = _IMUCAL_UNITS[sensor]
    legacy = data.get("gyro_unit") if sensor == "gyr" else None
    corrected = str(data.get(f"{sensor}_unit") or legacy or next(iter(units)))
    if corrected not in units:
        raise InputError(f"{where}{sensor}_unit must be {' or '.join(units)}, not {corrected!r}")
    raw = data.get(f"from_{sensor}_unit")
    if raw is None:
        gains = checked_array(entry(data, where, f"K_{sensor[0]}"), f"{where}K_{sensor[0]}", (3, 3))
        raw = corrected if is_si(np.trace(gains) / 3) else "counts"
    return units.get(str(raw), 1.0), units[corrected]


def _triad(matrix: Any, bias: Floats) -> Triad:
    return Triad(matrix, bias, counts=not is_si(float(np.linalg.norm(matrix, axis=1).mean())))


def _profile(tool: str, source: str, **triads: Triad) -> Profile:
    labelled = {name: replace(triad, method=tool, source=source) for name, triad in triads.items()}
    return Profile(calibration=Calibration(**labelled))
