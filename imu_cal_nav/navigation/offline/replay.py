"""Fuses a whole recording, in bounded memory."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.core.samples import NS_PER_S, ImuSeries, Recording, Trajectory, concatenate
from imu_cal_nav.navigation import engine
from imu_cal_nav.navigation.aids.declaration import MEASUREMENT
from imu_cal_nav.navigation.aids.map_position import POSES
from imu_cal_nav.navigation.aids.receiver import FIXES
from imu_cal_nav.navigation.aids.sources import Source
from imu_cal_nav.navigation.checks import Checks, acceleration_fault
from imu_cal_nav.navigation.frames.map_frame import NOMINAL_DATUM
from imu_cal_nav.navigation.frames.mounting import with_transforms
from imu_cal_nav.navigation.imu_forms import ImuForm, form_of
from imu_cal_nav.navigation.memory import Memory, allocate
from imu_cal_nav.navigation.model import build_model
from imu_cal_nav.navigation.offline.player import Player, as_odom, as_trajectory
from imu_cal_nav.navigation.offline.schedule import Schedule, sources_of, with_devices_of
from imu_cal_nav.navigation.offline.smoother import Smoother
from imu_cal_nav.navigation.records import Record
from imu_cal_nav.navigation.settings import FusionSettings
from imu_cal_nav.navigation.standby.handover import Handover
from imu_cal_nav.navigation.standby.pair import ImuPair
from imu_cal_nav.navigation.standby.selector import FIRST
from imu_cal_nav.navigation.standby.spells import spells
from imu_cal_nav.navigation.status import Status, read_status
from imu_cal_nav.navigation.timing.gnss_clock import on_imu_clock
from imu_cal_nav.profile.model import Profile

_CHUNK_ROWS = 8192  # its estimates stay in the processor's cache
_MANY_REJECTED = 0.1  # of the fused fixes
_NOTABLE_OFFSET_S = 0.5  # a smaller one is estimated


class FusionRun:
    """The work is done as `chunks` or `trajectory` is read. The rest describes that reading."""

    settings: FusionSettings  # with what static transforms added
    status: Status
    notes: list[str]

    def __init__(
        self,
        recording: Recording,
        settings: FusionSettings,
        profile: Profile | None,
        smooth: bool,
        second_profile: Profile | None = None,
    ) -> None:
        self._recording, self._profile, self._smooth = recording, profile, smooth
        self._second_profile = second_profile
        self.settings, self.notes = settings, []
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the run

    def __del__(self) -> None:
        self._log.close()

    def trajectory(self) -> Trajectory:
        """Return one row per IMU sample from the first fix on."""
        return concatenate(list(self.chunks()))

    def chunks(self) -> Iterator[Trajectory]:
        """Yield the trajectory in pieces."""
        if not (self._recording.fixes or self._recording.series(POSES.name)):
            raise InputError(
                f"{self._recording.name}: there are no GNSS fixes; give their file or topic, "
                "or ask for odom alone"
            )
        return (track for track, _ in self.pieces(with_odom=False) if track)

    def odom(self) -> Trajectory:
        """Return base_link in the odom frame, one row per IMU sample. It needs no fix."""
        return concatenate([odom for _, odom in self.pieces(with_odom=True) if odom])

    def pieces(self, with_odom: bool) -> Iterator[tuple[Trajectory | None, Trajectory | None]]:
        """Yield pieces of the trajectory and of odom, from one run. odom is never smoothed."""
        recording = self._recording
        samples = _calibrated(recording.imu_chunks(), self._profile)
        seconds = _calibrated((recording.second_imu_chunks or tuple)(), self._second_profile)
        first, second = next(samples, None), next(seconds, None)
        if first is None:
            raise InputError(f"{recording.name}: there are no IMU samples")
        frames = (
            first.frame_id,
            recording.fixes.frame_id if recording.fixes else "",
            getattr(self.settings, "base_link_frame", "base_link"),
        )
        settings = with_devices_of(recording, self.settings)
        others = [series.frame_id for series in recording.further(FIXES.name)]
        self.settings = with_transforms(
            settings,
            recording.static_transforms,
            *frames,
            others,
            second.frame_id if second else "",
        )
        form, self.settings = form_of(self.settings)
        recording, self.notes = on_imu_clock(recording, self.settings, first)
        recording = self._with_usable_poses(self._with_corrected_field(recording))
        # Going back over late measurements costs a copy of the filter each tick.
        delay = self.settings.gnss_delay + max(self.settings.gnss_velocity_delay, 0.0)
        waits = not self._smooth and delay > 0
        timing = self.settings if waits else replace(self.settings, max_latency=0.0)
        sources, profiles = (
            sources_of(recording, self.settings),
            (self._profile, self._second_profile),
        )
        pair = ImuPair(timing, profiles, sources) if second else None
        model = pair.models[FIRST] if pair else build_model(timing, self._profile, sources)
        schedule = Schedule(recording, model, timing.max_latency)
        player = Player(allocate(model, logged=True))
        player.memory.run["keeps_odom"] = with_odom
        self._log.truncate(self._log.seek(0))
        self.__dict__.pop("aid_log", None)

        smoother, rows = Smoother(player, schedule) if self._smooth else None, 0
        samples = _mended(chain([first], samples), form, recording)
        if pair and second:
            player.handover = Handover(player.memory, pair.models)
            seconds = _mended(chain([second], seconds), pair.second_form, recording)
            by_arrival = first.arrival_ns is not None and second.arrival_ns is not None
            samples = spells(pair, (samples, seconds), by_arrival, self.notes)
        forward = smoother.forward(samples) if smoother else player.play_all(samples, schedule)
        for stamp_ns, estimates in forward:
            self._after_pause(player.memory)
            track = None if smoother else as_trajectory(stamp_ns, estimates)
            rows += len(track or ())
            yield track, as_odom(stamp_ns, estimates) if with_odom else None
        for track in smoother.backward() if smoother else ():
            rows += len(track)
            yield track, None
        self._finish(player.memory, model.sources)
        if not rows and not with_odom:
            raise InputError(f"{recording.name}: {self._why_no_start(first)}")
        if not rows and recording.fixes:
            self.notes.append(f"there is odom alone: {self._why_no_start(first)}")
        self._add_notes()

    @cached_property
    def aid_log(self) -> Record:
        """Every measurement that was queued, with its outcome, as `MEASUREMENT`."""
        self._log.seek(0)
        return np.frombuffer(self._log.read(), MEASUREMENT)

    def _with_corrected_field(self, recording: Recording) -> Recording:
        series, model = recording.magnetic_field, self._profile and self._profile.magnetometer
        if not (series and model):
            return recording
        corrected = replace(series, field_tesla=model.correct(series.field_tesla))
        return replace(recording, magnetic_field=corrected)

    def _with_usable_poses(self, recording: Recording) -> Recording:
        settings = self.settings
        if settings.datum or not (settings.use_map_pose and recording.series(POSES.name)):
            return recording
        if recording.fixes:
            self.notes.append("poses in the map are not used beside fixes unless datum is set")
            kept = {k: v for k, v in recording.measurements.items() if not k.startswith(POSES.name)}
            return replace(recording, measurements=kept)
        lat, lon = NOMINAL_DATUM[:2]
        self.notes.append(f"datum is not set, so the map's origin is put at {lat}° N, {lon}° E")
        return recording

    def _after_pause(self, memory: Memory) -> None:
        if fault := acceleration_fault(memory):
            raise InputError(f"{self._recording.name}: {fault}")
        tally = memory.run[0]["queue"]
        self._log.write(memory.log[: tally["logged"]].view(np.uint8))
        tally["logged"] = 0

    def _finish(self, memory: Memory, sources: Sequence[Source]) -> None:
        engine.flush_queue(memory)
        self._after_pause(memory)
        self.status = read_status(memory, sources, self.settings)
        self.notes += Checks(memory, sources, self.settings).new_warnings()

    def _add_notes(self) -> None:
        if self.status.skipped:
            counts = ", ".join(f"{count} ({why})" for why, count in self.status.skipped.items())
            self.notes.append(f"skipped {counts}")
        aids = self.status.aids
        receiver = [aids[name] for name in ("gnss_position", "gnss_velocity") if name in aids]
        misfits = any(aid.rejected > _MANY_REJECTED * aid.fused for aid in receiver)
        if "gnss_position" in aids and (self.status.resets or misfits):
            self._note_clock_offset()
        if self.status.mode == "aligning":
            self.notes.append(
                "heading is not found: that takes some speeding up, slowing or turning"
            )

    def _why_no_start(self, first: ImuSeries) -> str:
        if self.notes:
            return self.notes[0]
        if self.status.skipped:
            reason = max(self.status.skipped, key=self.status.skipped.__getitem__)
            return f"nothing to start from: {self.status.skipped[reason]} skipped ({reason})"
        if not self._recording.fixes:
            return "no pose in the map is used that falls within the IMU's time"
        offset = (int(self._recording.fixes.stamp_ns[0]) - int(first.stamp_ns[0])) / NS_PER_S
        return (
            f"no fix falls within the IMU's time; the first is stamped {offset:.3f} s after the "
            "first IMU sample: if their clocks differ, set gnss_delay"
        )

    def _note_clock_offset(self) -> None:
        from imu_cal_nav.navigation.offline.clock_offset import estimate_clock_offset

        offset = estimate_clock_offset(self._recording)
        if offset is not None and abs(offset - self.settings.gnss_delay) > _NOTABLE_OFFSET_S:
            self.notes.append(
                f"by their motion, fixes are stamped {offset:.1f} s later than the IMU: "
                f"set gnss_delay: {offset:.2f}"
            )


def _calibrated(chunks: Iterable[ImuSeries], profile: Profile | None) -> Iterator[ImuSeries]:
    calibration = profile.calibration if profile else None
    for chunk in chunks:
        for start in range(0, len(chunk), _CHUNK_ROWS):
            part = chunk[start : start + _CHUNK_ROWS]
            yield calibration.correct(part) if calibration else part


def _mended(
    chunks: Iterator[ImuSeries], form: ImuForm | None, recording: Recording
) -> Iterator[ImuSeries]:
    return (form.mend(chunk, recording.wheel_speed) for chunk in chunks) if form else chunks


def fuse(
    recording: Recording,
    settings: FusionSettings | None = None,
    profile: Profile | None = None,
    smooth: bool = False,
    second_profile: Profile | None = None,
) -> FusionRun:
    """Fuse a recording, with the profile's calibration applied. `smooth` also uses the future."""
    return FusionRun(recording, settings or FusionSettings(), profile, smooth, second_profile)
