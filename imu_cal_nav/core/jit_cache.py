"""Where compiled kernels are kept."""

import functools
import hashlib
import os
import tempfile
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def cache_folder(layer: str) -> Path | None:
    """Return the folder for the kernels of one of the package's layers, if one can be written."""
    root = _root()
    return root / _fingerprint(layer) if root else None


@functools.cache
def _root() -> Path | None:
    """Return the first writable folder for compiled code. The install folder may be read-only."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    candidates = [
        os.environ.get("IMU_CAL_NAV_CACHE"),
        Path(user_cache, "imu_cal_nav"),
        Path(tempfile.gettempdir(), f"imu_cal_nav-{_user_id()}"),
    ]
    for folder in (Path(candidate) for candidate in candidates if candidate):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so a folder that another user prepared is not trusted.
            if folder.stat().st_uid == _user_id() and os.access(folder, os.W_OK):
                return folder
        except OSError:
            continue
    return None


def _user_id() -> int:
    return os.geteuid() if hasattr(os, "geteuid") else 0


@functools.cache
def _fingerprint(layer: str) -> str:
    """Hash the files of a layer, and of geometry, that mention core.jit.

    numba only notices edits to a kernel's own file, not to the kernels and constants that it
    takes from other files, so the cache folder is named after all of them.
    """
    digest = hashlib.sha256()
    for folder in sorted({layer, "geometry"}):
        for path in sorted((_PACKAGE / folder).rglob("*.py")):
            source = path.read_bytes()
            if b"core.jit" in source:
                digest.update(source)
    return f"{layer}-{digest.hexdigest()[:16]}"
