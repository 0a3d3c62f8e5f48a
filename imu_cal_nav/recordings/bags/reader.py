"""Read the sensors of a bag."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from imu_cal_nav.core.progress import Progress
from imu_cal_nav.core.samples import ImuSeries, StaticTransform, concatenate
from imu_cal_nav.recordings.bags import mavros
from imu_cal_nav.recordings.bags.files import open_storages
from imu_cal_nav.recordings.bags.layouts import TRANSFORMS, deserialised, typestore
from imu_cal_nav.recordings.bags.messages import Messages, series_of, types_of
from imu_cal_nav.recordings.bags.storage import Batch, Topic, uncompressed
from imu_cal_nav.recordings.channels import declared_topics
from imu_cal_nav.recordings.gps_fix import GPS_FIX_TYPES
from imu_cal_nav.recordings.source import TRIADS, ImuStream, Request, Source, Thinner
from imu_cal_nav.recordings.streams import with_temperature
from imu_cal_nav.recordings.topics import choose_topic, named_topic, topic_of

_STANDARD_PACKAGES = (
    *("sensor_msgs/", "geometry_msgs/", "nav_msgs/", "std_msgs/", "tf2_msgs/", "rosgraph_msgs/"),
    *("rcl_interfaces/", "diagnostic_msgs/", "visualization_msgs/", "rosbag2_interfaces/"),
    *GPS_FIX_TYPES,
)
_BATCH_MESSAGES = 8192  # enough to spread the cost of a batch, few enough to stay in the cache
_TOPICS_SHOWN = 8


def read_bag(path: Path, request: Request) -> Source:
    """Read the aids of a bag now, and leave its IMU to be streamed."""
    bag = _Bag(path, request)
    imu_topics = bag.imu_topics()
    chosen = {"imu": imu_topics[0] if imu_topics else None}
    wanted = [
        "temperature",
        *(topic.option for topic in (declared_topics() if request.aids else ())),
    ]
    for sensor in wanted:
        beside = chosen.get(topic_of(sensor).beside)
        chosen[sensor] = bag.choose(sensor, beside.name if beside else "")
    fix = chosen.get("fix")
    if fix and fix.msgtype in GPS_FIX_TYPES and not request.options.velocity_topic:
        chosen["velocity"] = chosen["velocity"] or fix
    series, transforms = bag.read_whole({s: t for s in wanted if (t := chosen[s])}, request.aids)
    second_imu = bag.further_topics("imu", chosen["imu"]) if len(imu_topics) == 1 else []
    for sensor in wanted:
        for number, topic in enumerate(bag.further_topics(sensor, chosen[sensor]), start=2):
            found = bag.read_whole({sensor: topic}, with_transforms=False)[0]
            series |= {f"{name}_{number}": part for name, part in found.items()}
    imus = [bag.imu_stream(topic) for topic in (*imu_topics, *second_imu * request.aids)]
    if len(imus) > 1:
        imus[-1] = replace(imus[-1], named_second=True)
    if (temperature := series.pop("temperature_2", None)) and len(imus) > 1:
        imus[-1] = with_temperature(imus[-1], temperature)
    if (wheel := series.get("wheel_speed")) and not wheel.value.any():
        request.note(f"{path}: the wheel speed is zero throughout and is not used")
        del series["wheel_speed"]
    names = {topic.name for topic in bag.counts}
    return Source(
        str(path),
        imus,
        {name: found for name, found in series.items() if name != "temperature"},
        series.get("temperature"),
        transforms,
        f"no sensor_msgs/Imu among its topics: {_some(names)}"
        if names
        else "the bag has no messages",
    )


class _Bag:
    def __init__(self, path: Path, request: Request) -> None:
        self._place, self._request = str(path), request
        self._storages = open_storages(path, request)
        self.counts: Counter[Topic] = Counter()
        for storage in self._storages:
            self.counts.update(storage.counts)
        others = {t.msgtype for t in self.counts if not t.msgtype.startswith(_STANDARD_PACKAGES)}
        if others:
            request.note(f"{path}: messages of other types are passed over: {_some(others)}")

    def choose(self, sensor: str, beside: str) -> Topic | None:
        candidates = self._candidates(sensor)
        name = choose_topic(sensor, candidates, self._place, self._request, beside)
        return None if name is None else candidates[name]

    def further_topics(self, sensor: str, first: Topic | None) -> list[Topic]:
        """Return those that the user named after the first, or else those that the node reads."""
        candidates, wanted = self._candidates(sensor), self._request.options.topic(sensor) or ""
        names = wanted.split(",")[1:] if candidates else []
        if first and not wanted and f"/{first.name}".endswith(f"/{topic_of(sensor).name}"):
            numbered = (f"{first.name}_{number}" for number in itertools.count(2))
            names = list(itertools.takewhile(candidates.__contains__, numbered))
        return [candidates[named_topic(name, sensor, candidates, self._place)] for name in names]

    def imu_topics(self) -> list[Topic]:
        """Return the IMU's topic, or two: of a camera's triads, or of IMUs that the user named."""
        candidates, wanted = self._candidates("imu"), self._request.options.imu_topic
        if wanted and "," in wanted:
            names = [named_topic(n, "imu", candidates, self._place) for n in wanted.split(",")]
            return [candidates[name] for name in names]
        halves = [n for n in candidates if n.endswith(("/gyro/sample", "/accel/sample"))]
        if wanted is None and len(halves) == len(candidates) == 2:
            return list(candidates.values())
        topic = self.choose("imu", "")
        return [topic] if topic else []

    def imu_stream(self, topic: Topic) -> ImuStream:
        def series() -> Iterator[ImuSeries]:
            return (self._series("imu", topic, batch)["imu"] for _, batch in self._batches([topic]))

        first = next(series(), None)
        triads = (
            tuple(t for t in TRIADS if first and np.isfinite(getattr(first, t)).any()) or TRIADS
        )

        def chunks() -> Iterator[ImuSeries]:
            dropped = 0
            for chunk in series():
                finite = [np.isfinite(getattr(chunk, triad)) for triad in triads]
                if not all(part.all() for part in finite):
                    whole = np.hstack(finite).all(axis=1)
                    chunk, dropped = chunk[whole], dropped + int(np.count_nonzero(~whole))
                if len(chunk):
                    yield chunk
            if dropped:
                self._note(topic, f"{dropped} messages lack a value and are left out")

        return ImuStream(self._place, chunks, triads, self.counts[topic])

    def read_whole(
        self, topics: dict[str, Topic], with_transforms: bool
    ) -> tuple[dict[str, Any], tuple[StaticTransform, ...]]:
        """Read several sensors and the static transforms in one pass."""
        static = [
            topic
            for topic in self.counts
            if with_transforms and topic.msgtype == TRANSFORMS and topic.name.endswith("tf_static")
        ]
        parts: dict[str, list[Any]] = {}
        transforms: dict[str, StaticTransform] = {}
        thinners = {
            s: Thinner(f"{self._place}: {t.name}", self._request) for s, t in topics.items()
        }
        with Progress("reading the aids") as progress:
            for topic, batch in self._batches([*topics.values(), *static]):
                progress.advance(len(batch.sizes))
                if topic in static:
                    transforms |= {item.child: item for item in self._transforms(topic, batch)}
                for sensor in (sensor for sensor in topics if topics[sensor] == topic):
                    found, kept = self._series(sensor, topic, batch), slice(None)
                    if sensor not in ("fix", "velocity"):
                        kept = thinners[sensor].keep(next(iter(found.values())).stamp_ns)
                    for name, part in found.items():
                        if len(part := part[kept]):
                            parts.setdefault(name, []).append(part)
        series = {name: concatenate(pieces) for name, pieces in parts.items()}
        for sensor, name in mavros.RESCALED.items():
            if name in series and "mavros" in topics[sensor].name:
                series[name] = mavros.rescaled(series[name], partial(self._note, topics[sensor]))
        return series, tuple(transforms.values())

    def _candidates(self, sensor: str) -> dict[str, Topic]:
        readable = [topic for topic in self.counts if topic.encoding in ("cdr", "ros1")]
        found = {topic.name: topic for topic in readable if topic.msgtype in types_of(sensor)}
        # Drivers send GPSFix beside NavSatFix, so it is a candidate only alone or by name.
        named = self._request.options.topic(sensor)
        if (sensor == "fix" and not found) or (named and sensor in ("fix", "velocity")):
            found |= {topic.name: topic for topic in readable if topic.msgtype in GPS_FIX_TYPES}
        return found

    def _batches(self, topics: Collection[Topic]) -> Iterator[tuple[Topic, Batch]]:
        pending: dict[Topic, list[Batch]] = {}
        waiting: Counter[Topic] = Counter()
        for storage in self._storages:
            if not any(topic in storage.counts for topic in topics):
                continue
            for topic, batch in storage.batches(topics):
                pending.setdefault(topic, []).append(uncompressed(batch))
                waiting[topic] += len(batch.sizes)
                if waiting[topic] >= _BATCH_MESSAGES:
                    del waiting[topic]
                    yield topic, Batch.joined(pending.pop(topic))
        for topic, batches in pending.items():
            yield topic, Batch.joined(batches)

    def _series(self, sensor: str, topic: Topic, batch: Batch) -> Any:
        messages = Messages(batch, topic)
        if len(messages.stamp_ns) < len(batch.sizes):
            self._note(topic, f"messages that are no valid {topic.msgtype} are left out")
        if messages.unstamped:
            self._note(topic, "the stamps are zero, so the times of recording stand in for them")
        return series_of(sensor, messages)

    def _transforms(self, topic: Topic, batch: Batch) -> Iterator[StaticTransform]:
        for data in dict.fromkeys(batch.messages()):
            if (message := deserialised(typestore(topic.encoding), topic, data)) is None:
                self._note(topic, f"messages that are no valid {TRANSFORMS} are left out")
                continue
            for item in message.transforms:
                shift, turn = item.transform.translation, item.transform.rotation
                yield StaticTransform(
                    item.header.frame_id.lstrip("/"),
                    item.child_frame_id.lstrip("/"),
                    (shift.x, shift.y, shift.z),
                    (turn.w, turn.x, turn.y, turn.z),
                )

    def _note(self, topic: Topic, text: str) -> None:
        self._request.note(f"{self._place}: {topic.name}: {text}")


def _some(names: set[str]) -> str:
    return ", ".join(sorted(names)[:_TOPICS_SHOWN]) + ", …" * (len(names) > _TOPICS_SHOWN)
