"""Imports numba if it can compile our kernels, and otherwise says why not and how to mend that."""

import importlib
import logging
import os
import re
import shlex
import sys
import sysconfig
from pathlib import Path
from typing import Any

_OLDEST_NUMBA = (0, 57)  # older ones cannot type an array of records inside a record
# As in setup.py. pip would take 0.58.0 for numpy 1.21, with which it then refuses to load.
_REQUIREMENT = "numba>=0.57.1,!=0.58.0"


def usable_numba() -> Any:
    """Return the module, or None after one warning."""
    if os.environ.get("IMU_CAL_NAV_NO_JIT", "0") not in ("", "0"):
        return None
    try:
        numba = importlib.import_module("numba")
    except Exception as error:  # beside a numpy that it does not know, it raises SystemError
        if isinstance(error, ModuleNotFoundError) and error.name == "numba":
            cause = "numba is not installed"
        else:
            reason = " ".join(str(error).split())
            cause = f"numba is installed but fails to import ({type(error).__name__}: {reason})"
    else:
        if getattr(getattr(numba, "config", None), "DISABLE_JIT", False):
            return None
        if tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) >= _OLDEST_NUMBA:
            return numba
        cause = f"numba {numba.__version__} is too old"
    logging.getLogger("imu_cal_nav").warning(
        "%s, so kernels run uncompiled and slowly. To mend that: %s", cause, mending_command()
    )
    return None


def mending_command() -> str:
    """Return the pip command for the newest numba that suits the numpy which is installed.

    numpy is held at its version, because apt's scipy and ROS's messages are built against it.
    """
    words = [sys.executable, "-m", "pip", "install", "--upgrade"]
    in_venv = sys.prefix != sys.base_prefix
    if not in_venv and Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists():
        words.append("--break-system-packages")  # else pip refuses, as on Debian 12
    numpy_version = importlib.import_module("numpy").__version__
    return shlex.join([*words, _REQUIREMENT, f"numpy=={numpy_version}"])
