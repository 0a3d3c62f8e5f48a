"""Stream samples to a recorder file from a thread, with a running estimate in constant memory."""

import math
import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import LARGEST_READING, NS_PER_S, Floats
from imu_cal_nav.recordings.imu_log import ImuLogWriter, pack_row, series_of_rows

_WRITE_PERIOD_S = 0.25
_MOST_WAITING = 500_000  # rows: some 50 MB, if the disk stalls
_LONGEST_STEP_NS = NS_PER_S  # a longer gap in the stamps is not recorded time
_OCTAVES = 32
_FEWEST_DIFFERENCES = 8
_MOST_NAMES = 10_000


class RunningAllan:
    """The plain Allan variance at cluster sizes 1, 2, 4 and so on."""

    def __init__(self) -> None:
        self._sums, self._counts = np.zeros((_OCTAVES, 6)), np.zeros(_OCTAVES, int)
        self._last = [np.zeros((0, 6))] * _OCTAVES
        self._unpaired = [np.zeros((0, 6))] * _OCTAVES

    def add(self, means: Floats) -> None:
        """Take (n, 6) samples."""
        for octave in range(_OCTAVES):
            if not len(means):
                return
            changes = np.diff(np.vstack([self._last[octave], means]), axis=0)
            self._sums[octave] += (changes**2).sum(axis=0)
            self._counts[octave] += len(changes)
            self._last[octave] = means[-1:]
            means = np.vstack([self._unpaired[octave], means])
            paired = len(means) // 2 * 2
            self._unpaired[octave] = means[paired:]
            means = (means[:paired:2] + means[1:paired:2]) / 2

    def estimate(self, period: float) -> dict[str, Floats]:
        """Return N, read off near 1 s, and the lowest deviation so far with its cluster time."""
        known = np.flatnonzero(self._counts >= _FEWEST_DIFFERENCES)
        if not (len(known) and period > 0):
            return {}
        tau = period * 2.0**known
        deviation = np.sqrt(self._sums[known] / (2 * self._counts[known, None]))
        near = np.argmin(np.abs(np.log(tau)))
        return {
            "white": deviation[near] * math.sqrt(tau[near]),
            "lowest_deviation": deviation.min(axis=0),
            "lowest_at_s": tau[deviation.argmin(axis=0)],
        }


class Recorder:
    """One recording. `add` never waits for the disk."""

    def __init__(self, wanted: Path) -> None:
        """Create the file, under a numbered name if the wanted one is taken."""
        self.path, self._writer = _new_log(wanted)
        self.frame_id = ""
        self.count = self.written = 0
        self.error = ""
        self._elapsed_ns = self._last_ns = 0
        self._rows: deque[bytes] = deque()
        self._allan = RunningAllan()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._write_until_stopped, daemon=True)
        self._thread.start()

    @property
    def seconds(self) -> float:
        """The time recorded, by the stamps."""
        return self._elapsed_ns / NS_PER_S

    def add(self, stamp_ns: int, *values: float) -> None:
        """Take gyro x, y, z, accelerometer x, y, z, and the temperature or NaN."""
        step = stamp_ns - self._last_ns
        if self.count and abs(step) <= _LONGEST_STEP_NS:
            self._elapsed_ns += step
        self._last_ns = stamp_ns
        self.count += 1
        if len(self._rows) < _MOST_WAITING:
            self._rows.append(pack_row(stamp_ns, *values))
        else:
            self.error = self.error or f"{self.path}: the disk does not keep up"

    def estimate(self) -> dict[str, Floats]:
        """Return the figures so far, six of each."""
        return self._allan.estimate(self.seconds / max(self.count - 1, 1))

    def close(self) -> None:
        """Write what is left. A file that never got a sample is removed."""
        self._stopping.set()
        self._thread.join()
        self._writer.close()
        if not self.count:
            self.path.unlink(missing_ok=True)

    def _write_until_stopped(self) -> None:
        """Sync from yet another thread: a memory card can take seconds, and rows must not wait."""
        try:
            with ThreadPoolExecutor(1) as syncer:
                synced = syncer.submit(self._writer.sync)
                while not self._stopping.wait(_WRITE_PERIOD_S):
                    if self._write_waiting() and synced.done():
                        synced.result()
                        synced = syncer.submit(self._writer.sync)
                self._write_waiting()
            self._writer.sync()
        except OSError as error:
            self.error = f"{self.path}: {error.strerror}"

    def _write_waiting(self) -> int:
        rows = [self._rows.popleft() for _ in range(len(self._rows))]
        if rows:
            if not self.written:
                self._writer.begin(self.frame_id)
            self._writer.append(rows)
            imu = series_of_rows(b"".join(rows))
            values = np.hstack([imu.gyro, imu.accel])
            self._allan.add(values[(np.abs(values) < LARGEST_READING).all(axis=1)])
            self.written += len(rows)
        return len(rows)


def _new_log(wanted: Path) -> tuple[Path, ImuLogWriter]:
    try:
        wanted.parent.mkdir(parents=True, exist_ok=True)
        for number in range(1, _MOST_NAMES):
            path = wanted.with_stem(f"{wanted.stem}-{number}") if number > 1 else wanted
            try:
                return path, ImuLogWriter(path)
            except FileExistsError:
                continue
    except OSError as error:
        raise InputError(f"{wanted}: cannot write there: {error.strerror}") from error
    raise InputError(f"{wanted}: {_MOST_NAMES} recordings have this name; choose another")
