"""The whole chain for ten minutes at 600 Hz IMU and 20 Hz GNSS: is anything lost, is memory flat?

The IMU comes as lines of text on a pseudo-terminal, through the bridge; GNSS comes over DDS. The
Allan recorder writes throughout. The exit status is 1 if a message is lost or memory grows.
"""

import argparse
import json
import os
import sys
import tempfile
import time
import tty
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from benchmarks import live_rig as rig
from imu_cal_nav.core.samples import NS_PER_S, Recording
from imu_cal_nav.nodes.graph import NODES

IMU_HZ, GNSS_HZ = 600, 20
MOST_GROWTH_MB = 2.0  # for each process
_SETTLED = 0.2  # of the run; queues and buffers have filled by then


def start(ros: Any, port: str, separate: bool) -> list[Any]:
    """Start the five nodes, in one process or in one each."""
    common = {"profile": str(rig.write_profile(ros.folder))}
    parameters = {
        "bridge": {"port": port, "protocol": "text", "columns": "t,gx,gy,gz,ax,ay,az"},
        "correction": common,
        "bias_estimator": common,
        "allan_recorder": {"autostart": True},
        "fusion": {**common, "vehicle": "car"},
    }
    path = ros.folder / "soak.yaml"
    path.write_text(json.dumps({k: {"ros__parameters": v} for k, v in parameters.items()}))
    groups = [[kind] for kind in NODES] if separate else [NODES]
    return [ros.command("run", "--json", "--params", path, "--nodes", *kinds) for kinds in groups]


def timeline_from_now(recording: Recording) -> Iterator[Any]:
    """Yield the IMU as bytes of text, and GNSS stamped on the host's clock, as the bridge does."""
    from imu_cal_nav.nodes.common.cdr import decode_imu
    from imu_cal_nav.nodes.common.messages import time_message
    from imu_cal_nav.nodes.tools.timeline import IMU_TOPIC, events

    imu = recording.imu()  # simulated beforehand, so that sending never pauses for it
    first_ns, now_ns = int(imu.stamp_ns[0]), None
    for event in events(replace(recording, imu_chunks=(imu,).__iter__)):
        now_ns = now_ns or time.time_ns()
        if event.topic == IMU_TOPIC and (sample := decode_imu(event.message)):
            values = (event.time_ns - first_ns) / NS_PER_S, *sample.gyro, *sample.accel
            yield event._replace(message=(",".join(f"{v:.6f}" for v in values) + "\n").encode())
        else:
            event.message.header.stamp = time_message(event.time_ns - first_ns + now_ns)
            yield event


def soak(
    ros: Any, seconds: float, separate: bool
) -> tuple[dict[str, tuple[int, int]], list[float], str]:
    """Return (expected, found) by stage, the resident memory over time, and the filter's mode."""
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Imu

    from imu_cal_nav.nodes.tools.timeline import IMU_TOPIC, topics_of

    recording = rig.drive(seconds, IMU_HZ, GNSS_HZ)
    device, port = os.openpty()
    tty.setraw(port)
    children = start(ros, os.ttyname(port), separate)
    publishers = {t: ros.publisher(k, t) for t, k in topics_of(recording).items() if t != IMU_TOPIC}
    types = dict.fromkeys((IMU_TOPIC, "imu/data_unbiased"), Imu)
    types |= dict.fromkeys(("odometry/filtered", "odometry/local"), Odometry)
    readers = {topic: rig.Reader(ros, kind, topic) for topic, kind in types.items()}
    for entry in ("bridge: device", "correction: profile", *NODES[2:]):
        ros.diagnostic(entry)
    ros.settle()
    sent, memory_mb = dict.fromkeys(topics_of(recording), 0), []

    def send(event: Any) -> None:
        sent[event.topic] += 1
        if event.topic == IMU_TOPIC:
            os.write(device, event.message)
        else:
            publishers[event.topic].publish(event.message)

    def idle() -> None:
        memory_mb.append(sum(map(rig.resident_mb, children)))
        for reader in readers.values():
            reader.drain()

    rig.in_real_time(timeline_from_now(recording), send, idle)
    rig.wait_for_quiet(readers.values())
    # The reports of the whole run are still queued. The first of silence is from its end.
    ros.diagnostic(
        "fusion: /imu/data_calibrated", lambda status, _: "gone silent" in status.message
    )
    mode = ros.latest_diagnostics["fusion"]["mode"]
    counts = {}
    for topic, reader in readers.items():
        # Odometry begins with the first fix.
        first_ns = reader.stamps_ns[0] if types[topic] is Odometry and reader.stamps_ns else 0
        before = sum(stamp_ns < first_ns for stamp_ns in readers[IMU_TOPIC].stamps_ns)
        counts[f"published {topic}"] = sent[IMU_TOPIC] - before, len(reader.stamps_ns)
    for child in children:
        if child.stop():
            sys.exit(child.log)
        result, _ = json.JSONDecoder().raw_decode(child.log, child.log.index("{\n"))
        for kind, topics in result["received"].items():
            for topic, count in topics.items():
                if expected := sent.get(topic[1:].replace("data_calibrated", "data_raw")):
                    counts[f"{kind} read {topic[1:]}"] = expected, count
    return counts, memory_mb, mode


def main(argv: Sequence[str] | None = None) -> int:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600.0, help="length of the soak")
    parser.add_argument("--separate", action="store_true", help="one process for each node")
    args = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as folder, rig.harness(folder) as ros:
        counts, memory_mb, mode = soak(ros, args.seconds, args.separate)
    print(f"| Soak of {args.seconds:g} s | Expected | Found |\n| --- | --- | --- |")
    for stage, (expected, found) in counts.items():
        print(f"| {stage} | {expected:,} | {found:,} |")
    most_mb = MOST_GROWTH_MB * (len(NODES) if args.separate else 1)
    settled_mb, last_mb = memory_mb[int(_SETTLED * len(memory_mb))], memory_mb[-1]
    print(
        f"| resident memory, after a fifth and at the end | within {most_mb:g} MB "
        f"| {settled_mb:.1f}, {last_mb:.1f} MB |\n| mode at the end | aided | {mode} |"
    )
    whole = all(expected == found for expected, found in counts.values())
    return int(not whole or last_mb - settled_mb > most_mb or mode != "aided")


if __name__ == "__main__":
    sys.exit(main())
