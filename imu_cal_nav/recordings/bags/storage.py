"""What the three kinds of bag file have in common."""

import sys
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from imu_cal_nav.core.errors import require
from imu_cal_nav.core.samples import Stamps

Bytes = NDArray[np.uint8]
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MAX_MESSAGE_BYTES = 1 << 24


class Topic(NamedTuple):
    """A topic with its type, as in sensor_msgs/msg/Imu, and serialisation: cdr or ros1."""

    name: str
    msgtype: str
    encoding: str


class Batch(NamedTuple):
    """Serialised messages of one topic, end to end."""

    data: Bytes
    sizes: Stamps
    arrival_ns: Stamps

    @classmethod
    def of(cls, messages: Sequence[bytes], arrival_ns: Sequence[int] | Stamps) -> "Batch":
        """Pack separate messages."""
        sizes = np.fromiter(map(len, messages), np.int64, len(messages))
        data = np.frombuffer(b"".join(messages), np.uint8)
        return cls(data, sizes, np.asarray(arrival_ns, np.int64))

    @classmethod
    def joined(cls, batches: Sequence["Batch"]) -> "Batch":
        """Put batches end to end."""
        if len(batches) == 1:
            return batches[0]
        return cls(*(np.concatenate(parts) for parts in zip(*batches, strict=True)))

    def messages(self) -> list[bytes]:
        """Unpack the messages."""
        return [part.tobytes() for part in np.split(self.data, np.cumsum(self.sizes)[:-1])]


class Storage(Protocol):
    """One file of a bag."""

    counts: dict[Topic, int]  # of the topics that have messages; they may be estimates
    definitions: dict[str, str]  # the .msg text of each type, where the file has it

    def batches(self, topics: Collection[Topic]) -> Iterator[tuple[Topic, Batch]]:
        """Stream the messages of those topics, each topic in the order of recording."""


class Converter(Protocol):
    """Turns the messages of a topic of another type into those of standard ones."""

    offered: Sequence[Topic]

    def convert(self, batch: Batch) -> tuple[dict[Topic, Batch], int]:
        """Return the batches that are not empty, and how many messages could not be read."""


def rows_at(data: Bytes, starts: Stamps, size: int) -> Bytes:
    """Copy runs of `size` bytes into the rows of a matrix."""
    return np.lib.stride_tricks.sliding_window_view(data, size)[starts]


def ros2_type(name: str) -> str:
    """Spell sensor_msgs/Imu as ROS 2 does."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def zstd() -> Any:
    """Return the Zstandard module, which the standard library has from Python 3.14."""
    package = "compression" if sys.version_info >= (3, 14) else "backports"
    return require(f"{package}.zstd", "Reading a compressed bag", "backports.zstd")


def uncompressed(batch: Batch) -> Batch:
    """Undo rosbag2's compression of each message by itself."""
    if batch.data[:4].tobytes() != ZSTD_MAGIC:
        return batch
    library, messages = zstd(), []
    for data in batch.messages():
        try:
            messages.append(library.ZstdDecompressor().decompress(data, _MAX_MESSAGE_BYTES))
        except library.ZstdError:
            messages.append(data)
    return Batch.of(messages, batch.arrival_ns)
