"""Records an IMU at rest and turns the recording into a noise model."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sensor_msgs.msg import Temperature

from imu_cal_nav.core.errors import ImuCalNavError, InputError
from imu_cal_nav.nodes.allan.job import AllanJob
from imu_cal_nav.nodes.allan.settings import AllanRecorderSettings
from imu_cal_nav.nodes.common.cdr import ImuSample
from imu_cal_nav.nodes.common.diagnostics import ERROR, OK, WARN, Status
from imu_cal_nav.nodes.common.process import Process
from imu_cal_nav.nodes.common.runtime import BaseNode
from imu_cal_nav.noise.allan.limits import require_length
from imu_cal_nav.profile.file import existing_profile
from imu_cal_nav.profile.noise import TERM_FIELDS
from imu_cal_nav.recordings.imu_log import SUFFIX
from imu_cal_nav.recordings.recorder import Recorder

_POLL_PERIOD_S = 0.25


class AllanRecorderNode(BaseNode[AllanRecorderSettings]):
    """See `allan_recorder_settings` for its interfaces."""

    NAME = "allan_recorder"
    SETTINGS = AllanRecorderSettings
    CHANGEABLE = ("duration", "output", "profile")

    def __init__(self, process: Process, name: str = "") -> None:
        super().__init__(process, name)
        self.apply(self.settings)
        self._recorder: Recorder | None = None  # the running one, else the last
        self._recording = self._analysis_due = False
        self._job: AllanJob | None = None
        self._analysis: Status | None = None
        self._celsius = math.nan
        self.subscribe_imu("imu/data_raw", self._on_imu)
        self.subscribe(Temperature, "imu/temperature", self._on_temperature)
        self.trigger("~/start", self._start)
        self.trigger("~/stop", self._stop)
        self.trigger("~/analyze", self._analyze)
        self.every(_POLL_PERIOD_S, self._poll)

    def apply(self, settings: AllanRecorderSettings) -> None:
        """Refuse now what would otherwise fail after hours of recording."""
        output = _output(settings)
        if settings.profile:
            profile = _absolute(settings.profile)
            if profile.is_dir() or not profile.parent.is_dir() or profile == output:
                raise InputError(f"profile: cannot write {profile}; name a file in a folder")
            existing_profile(profile)

    def start(self) -> None:
        if self.settings.autostart:
            self._start()

    def close(self) -> None:
        if self._recording:
            self._stop()
        if self._job:
            self._job.cancel()

    def _on_temperature(self, message: Temperature) -> None:
        self._celsius = message.temperature

    def _on_imu(self, sample: ImuSample) -> None:
        if not (self._recording and (recorder := self._recorder)):
            return
        recorder.frame_id = sample.frame_id
        recorder.add(sample.stamp_ns, *sample.gyro, *sample.accel, self._celsius)
        if 0 < self.settings.duration <= recorder.seconds:
            self._stop()
            self._analysis_due = True

    def _say(self, text: str) -> str:
        self.get_logger().info(text)
        return text

    def _start(self) -> str:
        if self._recording and self._recorder:
            raise InputError(f"already recording to {self._recorder.path}; call ~/stop first")
        if self._analysis_due:
            raise InputError("the last recording is about to be analysed; try again shortly")
        self._recorder, self._recording = Recorder(_output(self.settings)), True
        length = f"{self.settings.duration:g} s" if self.settings.duration else "until stopped"
        return self._say(f"recording {length} to {self._recorder.path}")

    def _stop(self) -> str:
        if not (self._recording and (recorder := self._recorder)):
            raise InputError("not recording; call ~/start first")
        self._recording = False
        recorder.close()
        if recorder.error:
            self.get_logger().error(_outcome(recorder))
            return _outcome(recorder)
        return self._say(_outcome(recorder))

    def _analyze(self) -> str:
        if self._job:
            raise InputError("an analysis is running already; see /diagnostics")
        path = self._recorder.path if self._recorder else _output(self.settings)
        if self._recorder:
            count, seconds = self._recorder.count, self._recorder.seconds
            require_length(str(path), count, seconds / max(count - 1, 1))
        elif not path.is_file():
            raise InputError(f"{path}: nothing is recorded yet; call ~/start first")
        profile = self.settings.profile
        self._job = AllanJob(path, _absolute(profile) if profile else path.with_suffix(".yaml"))
        text = f"analysing {path}; the noise model goes to {self._job.profile}"
        self._analysis = Status("analysis", OK, "running")
        return self._say(text)

    def _poll(self) -> None:
        if self._recording and self._recorder and self._recorder.error:
            self._stop()
        try:
            if self._job and (result := self._job.result()):
                self._report(result, self._job.profile)
                self._job = None
            if self._analysis_due and not self._job:
                self._analysis_due = False
                self._analyze()
        except (ImuCalNavError, OSError) as error:
            self._job, self._analysis = None, Status("analysis", ERROR, f"failed: {error}")
            self.get_logger().error(f"the analysis failed: {error}")

    def _report(self, result: dict[str, Any], profile: Path) -> None:
        values = {f"{s}_{t}": result[s][t] for s in ("gyro", "accel") for t in TERM_FIELDS}
        for note in result["notes"]:
            self.get_logger().warning(note)
        text = self._say(f"noise model written to {profile}")
        self._analysis = Status(
            "analysis", OK, text, {**values, "notes": "; ".join(result["notes"])}
        )

    def diagnose(self) -> Iterator[Status]:
        yield self._progress(self._recorder) if self._recorder else Status("", OK, "idle")
        if self._analysis:
            yield self._analysis

    def _progress(self, recorder: Recorder) -> Status:
        values: dict[str, Any] = {
            "file": recorder.path,
            "samples": recorder.count,
            "samples_written": recorder.written,
            "recorded_s": recorder.seconds,
        }
        if duration := self.settings.duration:
            values["progress"] = min(recorder.seconds / duration, 1.0)
            values["remaining_s"] = max(duration - recorder.seconds, 0.0)
        for name, six in recorder.estimate().items():
            values[f"gyro_{name}"], values[f"accel_{name}"] = six[:3], six[3:]
        if not self._recording:
            return Status("", ERROR if recorder.error else OK, _outcome(recorder), values)
        if recorder.count > 100 and not recorder.seconds:
            return Status("", WARN, "the stamps do not advance; have the driver set them", values)
        return Status("", OK, "recording", values)


def _absolute(name: str) -> Path:
    try:
        return Path(name).expanduser().resolve()
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{name!r} is not a usable file name") from error


def _output(settings: AllanRecorderSettings) -> Path:
    path = _absolute(settings.output)
    if path.suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"output names the recording; for {path.name}, set profile")
    return path / f"allan{SUFFIX}" if path.is_dir() else path


def _outcome(recorder: Recorder) -> str:
    if recorder.error:
        return f"stopped by {recorder.error}; the first {recorder.written} samples are usable"
    if not recorder.count:
        return "stopped; no sample arrived, so there is no file"
    return f"stopped; {recorder.count} samples ({recorder.seconds:.1f} s) are in {recorder.path}"
