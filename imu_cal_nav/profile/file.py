"""imu.yaml: reading, checking and writing it. Each tool updates its own part and keeps the rest."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.files import write_text
from imu_cal_nav.core.yaml_io import checked_mapping, dump_yaml, parse_yaml, read_yaml
from imu_cal_nav.profile.calibration import Calibration, is_si
from imu_cal_nav.profile.calibration_file import (
    calibration_from_data,
    calibration_to_data,
    checked_label,
)
from imu_cal_nav.profile.magnetometer_file import magnetometer_from_data, magnetometer_to_data
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.profile.noise_file import noise_from_data, noise_to_data, with_model

VERSION = 1

_KEYS = ("version", "name", "calibration", "noise", "magnetometer")
_HEADER = """\
# An IMU profile for imu_cal_nav. Uncertainties are 1 sigma; temperatures are in degrees Celsius.
# raw = (1 + scale(T)) * (matrix @ true) + bias + bias(T) + g_sensitivity @ acceleration
"""


def load_profile(path: str | Path) -> Profile:
    """Read a profile, or raise an `InputError` that names the key at fault."""
    # No shell has expanded the ~ of a name in a parameter file.
    return profile_from_data(read_yaml(os.path.expanduser(path)), str(path))


def save_profile(path: str | Path, profile: Profile) -> None:
    """Write a profile atomically. One that could not be read back is not written."""
    text = _HEADER + dump_yaml(profile_to_data(profile))
    where = f"{path} (not written)"
    profile_from_data(parse_yaml(text, where), where)
    write_text(path, text)


def existing_profile(path: str | Path) -> Profile:
    """Return the profile that an update of this path starts from: an empty one if there is none."""
    data = read_yaml(path) if Path(path).is_file() else None
    return Profile() if data is None else profile_from_data(data, str(path))


def update_profile(path: str | Path, change: Callable[[Profile], Profile]) -> Profile:
    """Apply a change to a profile file, which need not exist. A file that is no profile stays."""
    profile = change(existing_profile(path))
    save_profile(path, profile)
    return profile


def merged(old: Profile, new: Profile, notes: list[str]) -> Profile:
    """Return a profile with the parts of another in place of its own, and add notes on losses."""
    calibration, noise = old.calibration or Calibration(), old.noise
    for name, triad in (new.calibration or Calibration()).triads().items():
        before = calibration.triads().get(name)
        if before and before.temperature and not triad.temperature:
            if is_si(triad.scale.mean() / before.scale.mean()):
                triad = replace(triad, temperature=before.temperature)
                reference = before.temperature.reference
                notes.append(f"the {name} calibration is taken to hold at {reference:.0f} °C")
            else:
                notes.append(f"the {name}'s temperature terms were for other units and are dropped")
        calibration = replace(calibration, **{name: triad})
    for model in new.noise:
        noise = with_model(noise, model)
    triads = calibration if calibration.triads() else None
    return Profile(old.name or new.name, triads, noise, new.magnetometer or old.magnetometer)


def profile_from_data(data: Any, where: str) -> Profile:
    """Check and convert loaded YAML."""
    if not isinstance(data, Mapping) or not {"version", "calibration", "noise"} & set(data):
        raise InputError(
            f"{where}: not a profile, which starts with 'version: {VERSION}'; "
            "convert another tool's file with 'imu-cal-nav profile import'"
        )
    version = data.get("version", VERSION)
    if type(version) in (int, float) and version > VERSION:
        raise InputError(
            f"{where}: version {version} is newer than this release reads ({VERSION}); "
            "update imu_cal_nav"
        )
    if str(version) not in (f"{VERSION}", f"{VERSION}.0"):
        raise InputError(f"{where}: version must be {VERSION}, not {version!r}")
    data = checked_mapping(data, where, _KEYS, required=("version",))
    return Profile(
        name=checked_label(data.get("name"), f"{where}: name"),
        calibration=calibration_from_data(data.get("calibration"), f"{where}: calibration"),
        noise=noise_from_data(data.get("noise"), f"{where}: noise"),
        magnetometer=magnetometer_from_data(data.get("magnetometer"), f"{where}: magnetometer"),
    )


def profile_to_data(profile: Profile) -> dict[str, Any]:
    """Return plain data for YAML or JSON, without the parts that are absent."""
    parts = {
        "version": VERSION,
        "name": profile.name,
        "calibration": profile.calibration and calibration_to_data(profile.calibration),
        "noise": noise_to_data(profile.noise),
        "magnetometer": profile.magnetometer and magnetometer_to_data(profile.magnetometer),
    }
    return {key: value for key, value in parts.items() if value}
