"""Runs chunks of a recording through the engine."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from imu_cal_nav.core.samples import (
    ESTIMATE_COLUMNS,
    ODOM_COLUMNS,
    Floats,
    ImuSeries,
    Stamps,
    Trajectory,
)
from imu_cal_nav.navigation import engine, estimate
from imu_cal_nav.navigation.memory import Memory
from imu_cal_nav.navigation.offline.schedule import Schedule
from imu_cal_nav.navigation.standby.handover import Handover
from imu_cal_nav.navigation.standby.spells import Spell
from imu_cal_nav.navigation.timing.intake import READING_WIDTH, TEMPERATURE

_BEGINNING = np.iinfo(np.int64).min


@dataclass
class Player:
    """The engine's memory, and its place in the schedule."""

    memory: Memory
    lap: int = 0
    known_ns: int = _BEGINNING  # everything known by then has been handed over
    handover: Handover | None = None

    def play_all(
        self, chunks: Iterable[ImuSeries], schedule: Schedule
    ) -> Iterator[tuple[Stamps, Floats]]:
        """As `play`, over one chunk after another."""
        for chunk in chunks:
            yield from self.play(chunk, schedule)

    def play(self, imu: ImuSeries, schedule: Schedule) -> Iterator[tuple[Stamps, Floats]]:
        """Yield stamps and estimates whenever the engine pauses; there may be none of them."""
        if self.handover and isinstance(imu, Spell):
            # The smoother plays spells out of order, so the model is not left from the last.
            self.handover.install(1 - imu.imu_index if imu.switch else imu.imu_index)
            if imu.switch:
                self.handover.switch(imu.switch)
        stamps = np.array(imu.stamp_ns, np.int64)
        readings = np.empty((len(imu), READING_WIDTH))
        readings[:, :3], readings[:, 3:6] = imu.gyro, imu.accel
        readings[:, TEMPERATURE] = np.nan if imu.temperature is None else imu.temperature
        out_stamps, estimates = np.empty_like(stamps), np.empty((len(imu), estimate.WIDTH))
        due, done, written = None, 0, 0
        while done < len(imu):
            if due is None:
                due = schedule.due(self.lap, self.known_ns, stamps[done:].max(), imu[done:])
            outputs = out_stamps[written:], estimates[written:]
            used, taken, count, jumped_back = engine.feed(
                self.memory, stamps[done:], readings[done:], due, *outputs
            )
            if taken:
                self.known_ns = int(due[taken - 1]["known_ns"])
            due, done, written = due[taken:], done + used, written + count
            yield outputs[0][:count], outputs[1][:count]
            if jumped_back:
                engine.forget(self.memory, jumped_back=True)
                due, self.lap, self.known_ns = None, self.lap + 1, _BEGINNING


def as_trajectory(stamp_ns: Stamps, estimates: Floats) -> Trajectory:
    """Convert estimates to the trajectory table, which has no rows without a fix."""
    placed = estimates[:, estimate.MODE] != estimate.WAITING
    if not placed.all():
        stamp_ns, estimates = stamp_ns[placed], estimates[placed]
    table = np.empty((len(estimates), len(ESTIMATE_COLUMNS)))
    estimate.fill_table(estimates, table)
    return Trajectory(stamp_ns, table, ESTIMATE_COLUMNS)


def as_odom(stamp_ns: Stamps, estimates: Floats) -> Trajectory:
    """Convert estimates to the odometry table."""
    table = np.empty((len(estimates), len(ODOM_COLUMNS)))
    estimate.fill_odom_table(estimates, table)
    return Trajectory(stamp_ns, table, ODOM_COLUMNS)
