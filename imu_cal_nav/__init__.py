"""From a raw IMU to a position that can be trusted when GNSS drops out.

The names in `__all__` are the public API (docs/api.md). Each loads on first use, which keeps the
command quick to start.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "core.errors": ("ImuCalNavError", "InputError"),
    "core.samples": ("FixSeries", "ImuSeries", "Recording", "Trajectory", "VelocitySeries"),
    "recordings.reader": ("ReadOptions", "open_recording", "read_trajectory"),
    "recordings.writer": ("write_trajectory",),
    "profile.model": ("Profile",),
    "profile.file": ("load_profile", "save_profile"),
    "calibration.procedure": ("calibrate",),
    "calibration.settings": ("CalibrationSettings",),
    "noise.analysis": ("analyse_noise",),
    "navigation.settings": ("FusionSettings",),
    "navigation.offline.replay": ("fuse",),
    "navigation.navigator": ("Navigator",),
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
