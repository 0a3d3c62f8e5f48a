"""The live chain beside an empty rclpy node: CPU, latency, memory and time to the first output.

Correction, bias estimator and fusion run in one process, and odometry/filtered is read at the
IMU's rate. Latency runs from the call that publishes a sample to its odometry's receipt by DDS.
"""

import argparse
import compileall
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import live_rig as rig

LEAD_IN_S = 8.0  # not measured; the heading is found meanwhile


class Traffic(NamedTuple):
    """What the sensors send."""

    imu_hz: float
    gnss_hz: float
    gnss_latency_s: float = 0.0
    burst_s: float = 0.0  # messages are held back, and sent together this often


TRAFFIC = {
    "200 Hz, 5 Hz fixes": Traffic(200, 5),
    "1 kHz, 20 Hz fixes 0.2 s late": Traffic(1000, 20, 0.2),
    # No thread sleeps between these messages, so this is their cost without that of waking up.
    "the same, in bursts of 200": Traffic(1000, 20, 0.2, burst_s=0.2),
}


class Figures(NamedTuple):
    """What one run measured."""

    cpu_us: float
    lost: int
    latency_ms: Any
    resident_mb: float


def start_chain(ros: Any, *before: str, **options: Any) -> Any:
    """Start our three nodes."""
    return ros.spawn(
        *(*before, sys.executable, "-m", "imu_cal_nav", "run"),
        *("--nodes", "correction", "bias_estimator", "fusion"),
        *("--profile", rig.write_profile(ros.folder), "--ros-args", "-p", "vehicle:=car"),
        **options,
    )


def start_peer(ros: Any, *options: str) -> Any:
    """Start the empty node."""
    return ros.spawn(sys.executable, Path(__file__).with_name("live_peer.py"), *options)


def measure(start: Callable[[Any], Any], traffic: Traffic, seconds: float) -> Figures:
    """Send a drive in real time to the process that `start` makes."""
    with tempfile.TemporaryDirectory() as folder, rig.harness(folder) as ros:
        from nav_msgs.msg import Odometry

        from imu_cal_nav.nodes.tools.timeline import IMU_TOPIC, events, topics_of

        recording = rig.drive(LEAD_IN_S + seconds, *traffic[:3])
        timeline = list(events(recording))
        publishers = {
            t: ros.publisher(kind, t, readers=0) for t, kind in topics_of(recording).items()
        }
        reader, child = rig.Reader(ros, Odometry, "odometry/filtered"), start(ros)
        ros.wait_until(publishers[IMU_TOPIC].get_subscription_count, "the subscription")
        time.sleep(1.0)
        ros.settle()
        measured_from_ns = timeline[0].time_ns + round(LEAD_IN_S * 1e9)
        sent_ns: dict[int, int] = {}
        cpu_before: list[float] = []

        def send(event: Any) -> None:
            if event.topic == IMU_TOPIC and event.time_ns >= measured_from_ns:
                if not cpu_before:
                    cpu_before.append(rig.cpu_seconds(child))
                sent_ns[event.time_ns] = time.time_ns()
            publishers[event.topic].publish(event.message)

        rig.in_real_time(timeline, send, reader.drain, traffic.burst_s)
        rig.wait_for_quiet([reader])
        cpu_s = rig.cpu_seconds(child) - cpu_before[0]
        answers = zip(reader.stamps_ns, reader.received_ns, strict=True)
        latency_ms = [(got - sent_ns[stamp]) / 1e6 for stamp, got in answers if stamp in sent_ns]
        lost = len(sent_ns) - len(latency_ms)
        return Figures(
            cpu_s / len(sent_ns) * 1e6, lost, np.array(latency_ms), rig.resident_mb(child)
        )


def first_outputs_s(*before: str, **options: Any) -> tuple[float, float]:
    """Return the times from starting the chain to its first pose in odom, and in the map."""
    with tempfile.TemporaryDirectory() as folder, rig.harness(folder) as ros:
        from nav_msgs.msg import Odometry

        from imu_cal_nav.nodes.tools.timeline import events, topics_of

        recording = rig.drive(1200, 100, 5)
        publishers = {
            t: ros.publisher(kind, t, readers=0) for t, kind in topics_of(recording).items()
        }
        reader, timeline = rig.Reader(ros, Odometry, "odometry/filtered"), events(recording)
        in_odom = rig.Reader(ros, Odometry, "odometry/local")
        next(timeline)  # this simulates the first part
        began_ns, child = time.time_ns(), start_chain(ros, *before, **options)

        def until_answered() -> Iterator[Any]:
            while not reader.stamps_ns and child.popen.poll() is None:
                yield next(timeline)

        def drain() -> None:
            reader.drain()
            in_odom.drain()

        rig.in_real_time(until_answered(), lambda e: publishers[e.topic].publish(e.message), drain)
        if not reader.stamps_ns:
            sys.exit(child.log)
        return (in_odom.received_ns[0] - began_ns) / 1e9, (reader.received_ns[0] - began_ns) / 1e9


def start_times(folder: Path) -> Iterator[tuple[str, float, float, float]]:
    """Yield odom and map from cold, and map from warm, for a writable and a read-only install."""
    for name in ("writable", "read-only"):
        site = folder / name
        shutil.copytree(rig.ROOT / "imu_cal_nav", site / "imu_cal_nav")
        compileall.compile_dir(site, quiet=1, force=True)  # as pip does
        before: list[str] = []
        if name == "read-only":
            for path in (site, *site.rglob("*")):
                path.chmod(path.stat().st_mode & ~0o222)
            if os.geteuid() == 0:  # root would write there all the same
                before = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
        env = {"PYTHONPATH": str(site), "IMU_CAL_NAV_CACHE": str(folder / f"{name}-cache")}
        yield name, *first_outputs_s(*before, env=env), first_outputs_s(*before, env=env)[1]


def main(argv: Sequence[str] | None = None) -> int:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20.0, help="length of each measurement")
    parser.add_argument("--no-start", action="store_true", help="skip the starts, which compile")
    args = parser.parse_args(argv)
    print(
        "| Traffic | Process | CPU per IMU message | Against the raw node | Lost | "
        "Latency: median, 99 % | Within 2 ms | Resident |\n" + "| --- " * 8 + "|"
    )
    processes: dict[str, Callable[[Any], Any]] = {
        "empty rclpy node": start_peer,
        "empty node, raw bytes": lambda ros: start_peer(ros, "--raw"),
        "**correction, bias estimator, fusion**": start_chain,
    }
    for label, traffic in TRAFFIC.items():
        runs = [measure(start, traffic, args.seconds) for start in processes.values()]
        for name, run in zip(processes, runs, strict=True):
            median, most = np.percentile(run.latency_ms, [50, 99])
            timing = f"{median:.2f}, {most:.2f} ms | {np.mean(run.latency_ms <= 2):.2%}"
            print(
                f"| {label} | {name} | {run.cpu_us:.0f} µs | {run.cpu_us / runs[1].cpu_us:.2f} "
                f"| {run.lost} | {'– | –' if traffic.burst_s else timing} "
                f"| {run.resident_mb:.0f} MB |",
                flush=True,
            )
    if not args.no_start:
        print("\n| Install folder | Cold: odom | Cold: map | Warm: map |\n" + "| --- " * 4 + "|")
        with tempfile.TemporaryDirectory() as folder:
            for name, odom_s, cold_s, warm_s in start_times(Path(folder)):
                print(f"| {name} | {odom_s:.1f} s | {cold_s:.0f} s | {warm_s:.1f} s |", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
