"""The ready motions by name. The table loads without scipy, so that --help is quick."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from imu_cal_nav.simulation.motion import Motion, Origin


@dataclass(frozen=True)
class Scenario:
    """A function of `vehicles`, `ground_robot` or `bench`, and how it is usually recorded."""

    name: str
    summary: str
    duration_s: float
    on_bench: bool = False  # no GNSS
    uncalibrated: bool = False
    shortest_s: float = 1.0

    def motion(self, duration_s: float, seed: int, origin: "Origin") -> "Motion":
        """Make the motion."""
        from imu_cal_nav.simulation import bench, ground_robot, vehicles

        module = bench if self.on_bench else ground_robot if self.name == "mower" else vehicles
        return getattr(module, self.name)(duration_s, seed, origin)


SCENARIOS = {
    scenario.name: scenario
    for scenario in (
        Scenario("car", "20 s at rest, then bends, corners, stops and hills", 300),
        Scenario("multirotor", "10 s at rest, then legs and hovers in wind", 300),
        Scenario("plane", "turns, climbs and descents at 20 m/s in wind", 300),
        Scenario("mower", "10 s at rest, then rows, half turns and reverses at 0.6 m/s", 300),
        Scenario("rest", "level and still", 600, on_bench=True),
        Scenario("poses", "turned by hand", 240, on_bench=True, uncalibrated=True, shortest_s=30),
        Scenario(
            "faces", "six faces, three turns", 114, on_bench=True, uncalibrated=True, shortest_s=30
        ),
        Scenario("warmup", "still, from 5 to 55 °C", 1800, on_bench=True, uncalibrated=True),
    )
}
