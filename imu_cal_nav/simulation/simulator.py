"""Put sensors on a motion: a recording, and the truth behind it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from imu_cal_nav.core.samples import (
    NS_PER_S,
    POSE_COLUMNS,
    Floats,
    ImuSeries,
    Recording,
    Series,
    Stamps,
    Trajectory,
    concatenate,
)
from imu_cal_nav.profile.model import Profile
from imu_cal_nav.simulation import aids
from imu_cal_nav.simulation.imu_errors import ImuErrors
from imu_cal_nav.simulation.motion import Motion, point_state
from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.sensors import Sensors

START_NS = 1_700_000_000 * NS_PER_S
IMU_FRAME, GNSS_FRAME = "imu_link", "gps_link"

_CHUNK_ROWS = 30_000
_CHUNK_S = 300.0


def stamps(t: Any) -> Stamps:
    """Return the stamps of times in seconds since a simulation's start."""
    return START_NS + np.round(np.asarray(t) * NS_PER_S).astype(np.int64)


def seconds(stamp_ns: Stamps) -> Floats:
    """Invert `stamps`."""
    return (stamp_ns - START_NS) / NS_PER_S


class Simulation:
    """One seeded run. IMU samples are instantaneous values, made in chunks as they are read.

    `outages` are (start, end) in seconds. `imu_times` replaces the even steps of `imu_rate`.
    """

    def __init__(
        self,
        motion: Motion,
        sensors: Sensors | None = None,
        profile: Profile = PRESETS["consumer"],
        *,
        seed: int = 0,
        outages: Sequence[tuple[float, float]] = (),
        imu_times: Floats | None = None,
    ) -> None:
        self.motion, self.sensors, self.profile = motion, sensors or Sensors(), profile
        self.seed, self.outages, self._imu_times = seed, outages, imu_times
        self._mounting = Rotation.from_euler("xyz", self.sensors.imu_rpy_deg, degrees=True)
        if imu_times is None:
            dt = 1 / self.sensors.imu_rate
            self.imu_count = self._count(self.sensors.imu_rate)
        else:
            dt, self.imu_count = float(np.diff(imu_times).mean()), len(imu_times)
        self.imu_errors = ImuErrors(
            profile.noise_at(), self.sensors.vibration, motion.duration_s, dt, seed
        )

    @cached_property
    def recording(self) -> Recording:
        """What the sensors report."""
        slow = {name: self._aid(name) for name in self.sensors.aids if name != "orientation"}
        return Recording(
            f"simulated {self.motion.name}",
            self._imu_chunks,
            imu_count_hint=self.imu_count,
            **self._gnss(),
        ).with_series(slow)

    def truth(self, stamp_ns: Stamps | None = None) -> Trajectory:
        """Return the true motion of base_link at increasing stamps; by default, the IMU's."""
        chunks = self._imu_stamps() if stamp_ns is None else _pieces(stamp_ns)
        return concatenate([self._truth(chunk) for chunk in chunks])

    def truth_chunks(self) -> Iterator[Trajectory]:
        """Yield the truth at the IMU's stamps in bounded memory."""
        return map(self._truth, self._imu_stamps())

    def _truth(self, stamp_ns: Stamps) -> Trajectory:
        base = point_state(self.motion, seconds(stamp_ns))
        rot = base.rot_nb
        roll = np.arctan2(rot[:, 2, 1], rot[:, 2, 2])
        pitch = np.arctan2(-rot[:, 2, 0], np.hypot(rot[:, 0, 0], rot[:, 1, 0]))
        yaw = np.arctan2(rot[:, 1, 0], rot[:, 0, 0])
        lat, lon, *rpy = np.degrees([base.lat, base.lon, roll, pitch, yaw])
        values = np.column_stack([lat, lon, base.alt, base.velocity_n, *rpy])
        return Trajectory(stamp_ns, values, POSE_COLUMNS)

    def _count(self, rate: float) -> int:
        return int(self.motion.duration_s * rate + 1e-6) + 1

    def _imu_stamps(self) -> Iterator[Stamps]:
        for first in range(0, self.imu_count, _CHUNK_ROWS):
            rows = np.arange(first, min(first + _CHUNK_ROWS, self.imu_count))
            t = rows / self.sensors.imu_rate if self._imu_times is None else self._imu_times[rows]
            yield from _pieces(stamps(t))

    def _imu_chunks(self) -> Iterator[ImuSeries]:
        read, rot_bs = self.imu_errors.stream(), self._mounting.as_matrix()
        for stamp_ns in self._imu_stamps():
            t = seconds(stamp_ns)
            state = point_state(self.motion, t, self.sensors.imu_position)
            true = np.hstack([state.rate_b @ rot_bs, state.force_b @ rot_bs])
            values = read(t, true, self.motion.shaking(t))
            imu = ImuSeries(stamp_ns, values[:, :3].copy(), values[:, 3:].copy())
            if "orientation" in self.sensors.aids:
                quat_xyzw = Rotation.from_matrix(state.rot_nb @ rot_bs).as_quat()
                imu = replace(imu, quat_wxyz=np.roll(quat_xyzw, 1, axis=1))
            if self.motion.temperature is not None:
                imu = replace(imu, temperature=self.motion.temperature(t))
            if self.profile.calibration is not None:
                imu = self.profile.calibration.distort(imu)
            yield replace(imu, frame_id=IMU_FRAME)

    def _gnss(self) -> dict[str, Any]:
        sensors, rng = self.sensors, np.random.default_rng([self.seed, 12])
        if not sensors.gnss_rate:
            return {}
        t = np.arange(self._count(sensors.gnss_rate)) / sensors.gnss_rate
        errors, done = aids.fix_errors(len(t), sensors, rng), 0
        fixes, velocities = [], []
        for stamp_ns in _pieces(stamps(t)):
            antenna = point_state(self.motion, seconds(stamp_ns), sensors.antenna_position)
            fixes.append(aids.fixes(stamp_ns, antenna, errors[done:][: len(stamp_ns)], sensors))
            velocities.append(aids.gnss_velocity(stamp_ns, antenna, sensors, rng))
            done += len(stamp_ns)
        shown = np.ones(len(t), bool)
        for start, end in self.outages:
            shown &= (t < start) | (t > end)
        late_ns = stamps(t + sensors.gnss_delay)
        arrival_ns = late_ns + round(sensors.gnss_latency * NS_PER_S)

        def reported(parts: Sequence[Series]) -> Series:
            whole = replace(concatenate(parts), stamp_ns=late_ns, frame_id=GNSS_FRAME)
            return replace(whole, arrival_ns=arrival_ns if sensors.gnss_latency else None)[shown]

        velocity = reported(velocities) if sensors.gnss_velocity else None
        return {"fixes": reported(fixes), "gnss_velocity": velocity}

    def _aid(self, name: str) -> Series:
        rng = np.random.default_rng([self.seed, 13, *name.encode()])
        rate, rot_bs = self.sensors.aid_rate, self._mounting.as_matrix()
        t, parts = np.arange(self._count(rate)) / rate, []
        if name == "odometry":
            return aids.other_odometry(stamps(t), self.motion, t, self.sensors, rng)
        for stamp_ns in _pieces(stamps(t)):
            base = point_state(self.motion, seconds(stamp_ns))
            parts.append(aids.slow_aid(name, stamp_ns, base, rot_bs, self.sensors, rng))
        late_s = self.sensors.gnss_delay if name == "heading" else 0.0  # it is the receiver's
        return replace(concatenate(parts), stamp_ns=stamps(t + late_s))


def _pieces(stamp_ns: Stamps) -> list[Stamps]:
    """Split stamps into spans that are short enough for `point_state`."""
    span = (stamp_ns - stamp_ns[0]) // int(_CHUNK_S * NS_PER_S)
    return np.split(stamp_ns, np.flatnonzero(np.diff(span)) + 1)
