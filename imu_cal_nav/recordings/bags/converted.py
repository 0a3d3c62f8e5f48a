"""Topics of other types, offered to the reader as standard ones."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import astuple

from imu_cal_nav.recordings.bags.messages import IMU
from imu_cal_nav.recordings.bags.px4 import px4_converter
from imu_cal_nav.recordings.bags.storage import (
    Batch,
    Converter,
    Storage,
    Topic,
    uncompressed,
)
from imu_cal_nav.recordings.bags.wrapped import unwrapper
from imu_cal_nav.recordings.source import Request


def with_conversions(storages: list[Storage], place: str, request: Request) -> list[Storage]:
    """Offer a converted topic where the bag has no plain one of its type, or the user names it."""
    topics = {topic for storage in storages for topic in storage.counts}
    plain = {topic.msgtype for topic in topics}
    definitions = {k: text for storage in storages for k, text in storage.definitions.items()}
    texts = [value for value in astuple(request.options) if isinstance(value, str)]
    named = {name.strip("/") for text in texts for name in text.split(",")}
    converters: dict[Topic, Converter] = {}
    for topic in topics:
        definition = definitions.get(topic.msgtype, "")
        converter: Converter | None = px4_converter(topic, definition)
        if IMU not in plain or topic.name.strip("/") in {n.partition(".")[0] for n in named}:
            converter = converter or unwrapper(topic, definition)
        if converter:
            converter.offered = [
                each
                for each in converter.offered
                if each.msgtype not in plain or each.name.strip("/") in named
            ]
            converters[topic] = converter
    if not converters:
        return storages
    return [_Converted(storage, converters, place, request) for storage in storages]


class _Converted:
    def __init__(
        self, storage: Storage, converters: dict[Topic, Converter], place: str, request: Request
    ) -> None:
        self._storage, self._converters = storage, converters
        self._place, self._request = place, request
        self.definitions = storage.definitions
        self.counts: dict[Topic, int] = Counter()
        for topic, count in storage.counts.items():
            for each in (topic in converters and converters[topic].offered) or [topic]:
                self.counts[each] += count

    def batches(self, topics: Collection[Topic]) -> Iterator[tuple[Topic, Batch]]:
        sources = [
            source
            for source, converter in self._converters.items()
            if any(each in topics for each in converter.offered)
        ]
        for topic, batch in self._storage.batches([*topics, *sources]):
            if topic not in sources:
                yield topic, batch
                continue
            converted, unread = self._converters[topic].convert(uncompressed(batch))
            if unread:
                self._request.note(
                    f"{self._place}: {topic.name}: messages that fit no known layout of "
                    f"{topic.msgtype} are left out"
                )
            yield from (item for item in converted.items() if item[0] in topics)
