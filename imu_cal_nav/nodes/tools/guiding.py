"""What the nodes behind `calibrate --live` share: they store what comes, and pass it to a guide."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rclpy.exceptions import InvalidTopicNameException

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.settings import Settings
from imu_cal_nav.nodes.common.inputs import Input
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.common.runtime import BaseNode

_WRITE_PERIOD_S = 0.25
_GIVE_UP_S = 15.0  # of silence, after readings have come


@contextmanager
def naming(*topics: str) -> Iterator[None]:
    """Blame the user's names if subscribing to them fails."""
    try:
        yield
    except (InvalidTopicNameException, RuntimeError) as error:
        raise InputError(f"{' or '.join(topics)} is not a topic's name") from error


class GuidingNode(BaseNode[Settings]):
    """Stops its process when the guide is satisfied or the readings on `input` end."""

    NAME = "guided_calibration"
    input: Input

    def __init__(
        self, process: Process, path: Path, guide: Any, say: Callable[[str], None]
    ) -> None:
        super().__init__(process)
        self._path, self._guide, self._say = path, guide, say
        self._heard_at = math.inf
        self.every(_WRITE_PERIOD_S, self._advance)

    def store(self) -> Any:
        """Write the new readings, and return them as a series for the guide, or None."""
        raise NotImplementedError

    def close(self) -> None:
        """Remove a file with no reading. Subclasses close it first."""
        if not self.input.count:
            self._path.unlink()

    def _advance(self) -> None:
        if readings := self.store():
            self._heard_at = time.monotonic()
            for line in self._guide.add(readings):
                self._say(line)
        elif time.monotonic() - self._heard_at > _GIVE_UP_S:
            self._heard_at = math.inf
            self._say(f"{self.input.topic} has ended; calibrating from what came.")
            self.process.stop()
        if self._guide.done:
            self.process.stop()
