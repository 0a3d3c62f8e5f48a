"""Fuses a whole recording, in bounded memory."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S, ImuSeries, Recording, Trajectory, concatenate
from imu_cal_nav.navigation import engine, layout
from imu_cal_nav.navigation.checks import Checks, acceleration_fault
from imu_cal_nav.navigation.frames.mounting import with_transforms
from imu_cal_nav.navigation.layout import Record
from imu_cal_nav.navigation.memory import Memory, allocate
from imu_cal_nav.navigation.model import build_model
from imu_cal_nav.navigation.offline.player import Player, as_trajectory
from imu_cal_nav.navigation.offline.schedule import Schedule
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.status import Status, read_status
from imu_cal_nav.navigation.timing.gnss_clock import on_imu_clock
from imu_cal_nav.profile.model import Profile

_CHUNK_ROWS = 8192  # its estimates stay in the processor's cache


class FusionRun:
    """The work is done as `chunks` or `trajectory` is read. The rest describes that reading."""

    settings: FusionSettings  # with what static transforms added
    status: Status
    notes: list[str]

    def __init__(
        self, recording: Recording, settings: FusionSettings, profile: Profile | None, smooth: bool
    ) -> None:
        self._recording, self._profile, self._smooth = recording, profile, smooth
        self.settings, self.notes = settings, []
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the run

    def __del__(self) -> None:
        self._log.close()

    def trajectory(self) -> Trajectory:
        """Return one row per IMU sample from the first fix on."""
        return concatenate(list(self.chunks()))

    def chunks(self) -> Iterator[Trajectory]:
        """Yield the trajectory in pieces."""
        recording = self._recording
        if recording.fixes is None or not len(recording.fixes):
            raise InputError(f"{recording.name}: there are no GNSS fixes; give their file or topic")
        samples = self._samples()
        first = next(samples, None)
        if first is None:
            raise InputError(f"{recording.name}: there are no IMU samples")
        frames = (
            first.frame_id,
            recording.fixes.frame_id,
            getattr(self.settings, "base_link_frame", "base_link"),
        )
        self.settings = with_transforms(self.settings, recording.static_transforms, *frames)
        recording, self.notes = on_imu_clock(recording, self.settings, first)
        schedule = Schedule(recording, self.settings, causal=not self._smooth)
        # Going back over late measurements costs a copy of the filter each tick.
        delay = self.settings.gnss_delay + max(self.settings.gnss_velocity_delay, 0.0)
        waits = not self._smooth and delay > 0
        timing = self.settings if waits else replace(self.settings, max_latency=0.0)
        model = build_model(timing, self._profile, schedule.aids)
        player = Player(allocate(model, logged=True))
        self._log.truncate(self._log.seek(0))
        self.__dict__.pop("aid_log", None)

        if self._smooth:
            from imu_cal_nav.navigation.offline.smoother import smooth, use_hindsight

            use_hindsight(model, self._samples(), schedule)
            pieces = smooth(player, chain([first], samples), schedule, self._after_pause)
        else:
            pieces = self._forward(player, chain([first], samples), schedule)
        rows = 0
        for piece in pieces:
            rows += len(piece)
            yield piece
        self._finish(player.memory, first, rows)

    @cached_property
    def aid_log(self) -> Record:
        """Every measurement that was queued, with its outcome, as `layout.MEASUREMENT`."""
        self._log.seek(0)
        return np.frombuffer(self._log.read(), layout.MEASUREMENT)

    def _samples(self) -> Iterator[ImuSeries]:
        calibration = self._profile.calibration if self._profile else None
        for chunk in self._recording.imu_chunks():
            for start in range(0, len(chunk), _CHUNK_ROWS):
                part = chunk[start : start + _CHUNK_ROWS]
                yield calibration.correct(part) if calibration else part

    def _forward(
        self, player: Player, samples: Iterator[ImuSeries], schedule: Schedule
    ) -> Iterator[Trajectory]:
        for chunk in samples:
            for stamp_ns, estimates in player.play(chunk, schedule):
                self._after_pause(player.memory)
                if len(stamp_ns):
                    yield as_trajectory(stamp_ns, estimates)

    def _after_pause(self, memory: Memory) -> None:
        if fault := acceleration_fault(memory):
            raise InputError(f"{self._recording.name}: {fault}")
        tally = memory.tally[0]
        self._log.write(memory.log[: tally["logged"]].view(np.uint8))
        tally["logged"] = 0

    def _finish(self, memory: Memory, first: ImuSeries, rows: int) -> None:
        engine.flush_queue(memory)
        self._after_pause(memory)
        self.status = read_status(memory, self.settings)
        self.notes += Checks(memory, self.settings).new_warnings()
        if not rows:
            raise InputError(f"{self._recording.name}: {self._why_no_start(first)}")
        if self.status.skipped:
            counts = ", ".join(f"{count} ({why})" for why, count in self.status.skipped.items())
            self.notes.append(f"skipped {counts}")
        fixes = self.status.aids.get("gnss_position")
        if self.status.resets > 1 or fixes is None or fixes.rejected > 0.1 * fixes.fused:
            self._note_clock_offset()
        if self.status.mode == "aligning":
            self.notes.append(
                "heading is not found: that takes some speeding up, slowing or turning"
            )

    def _why_no_start(self, first: ImuSeries) -> str:
        assert self._recording.fixes is not None
        if self.notes:
            return self.notes[0]
        if self.status.skipped:
            reason = max(self.status.skipped, key=self.status.skipped.__getitem__)
            return f"nothing to start from: {self.status.skipped[reason]} skipped ({reason})"
        offset = (int(self._recording.fixes.stamp_ns[0]) - int(first.stamp_ns[0])) / NS_PER_S
        return (
            f"no fix falls within the IMU's time; the first is stamped {offset:.3f} s after the "
            "first IMU sample: if their clocks differ, set gnss_delay"
        )

    def _note_clock_offset(self) -> None:
        from imu_cal_nav.navigation.offline.clock_offset import estimate_clock_offset

        offset = estimate_clock_offset(self._recording)
        if offset is not None and abs(offset - self.settings.gnss_delay) > 0.5:
            self.notes.append(
                f"by their motion, fixes are stamped {offset:.1f} s later than the IMU: "
                f"set gnss_delay: {offset:.2f}"
            )


def fuse(
    recording: Recording,
    settings: FusionSettings | None = None,
    profile: Profile | None = None,
    smooth: bool = False,
) -> FusionRun:
    """Fuse a recording, with the profile's calibration applied. `smooth` also uses the future."""
    return FusionRun(recording, settings or FusionSettings(), profile, smooth)
