"""`imu-cal-nav allan` in a process of its own, so that it can neither slow nor crash a node."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.profile.file import existing_profile

_NICENESS = 10


class AllanJob:
    """One analysis of a recording into a profile."""

    def __init__(self, recording: Path, profile: Path) -> None:
        self.profile = profile
        words = [str(recording), "--json", "-o", str(profile)]
        if existing_profile(profile).calibration:
            words += ["--profile", str(profile)]
        # Files, since a full pipe would stall the child.
        self._out, self._err = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
        self._child = subprocess.Popen(
            [sys.executable, "-m", "imu_cal_nav", "allan", *words],
            stdin=subprocess.DEVNULL,
            stdout=self._out,
            stderr=self._err,
        )
        with suppress(OSError, AttributeError):
            os.setpriority(os.PRIO_PROCESS, self._child.pid, _NICENESS)

    def result(self) -> dict[str, Any] | None:
        """Return what the command printed, None while it runs, or raise its complaint."""
        if self._child.poll() is None:
            return None
        with self._out, self._err:
            self._out.seek(0)
            self._err.seek(0)
            printed, complaints = self._out.read(), self._err.read().decode(errors="replace")
        if not self._child.returncode:
            with suppress(ValueError):
                return dict(json.loads(printed))
        last = complaints.strip().rpartition("\n")[2].rpartition("error: ")[2]
        raise InputError(last or f"it ended with status {self._child.returncode} and no result")

    def cancel(self) -> None:
        """End it. The profile is written atomically, so it is either old or new."""
        self._child.terminate()
        self._child.wait()
        self._out.close()
        self._err.close()
