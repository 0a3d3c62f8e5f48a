"""Count the messages that we and each installed library get from a bag after a power loss."""

import importlib.util
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path

from rosbags.rosbag2 import Reader

from benchmarks.bags import make_bag
from imu_cal_nav.recordings.reader import open_recording

SECONDS, RATE = 300, 200
PAGE_BYTES = 4096  # a file system loses whole pages


def page_at(data: bytes, share: float) -> int:
    """Return where the page begins that lies so far into the file."""
    return int(len(data) * share) // PAGE_BYTES * PAGE_BYTES


def without_a_page(data: bytes) -> bytes:
    """Put zeros in place of one page."""
    start = page_at(data, 0.3)
    return data[:start] + bytes(PAGE_BYTES) + data[start + PAGE_BYTES :]


DAMAGE: dict[str, Callable[[bytes], bytes]] = {
    "Cut at 5 %": lambda data: data[: page_at(data, 0.05)],
    "Cut at 70 %": lambda data: data[: page_at(data, 0.7)],
    "A page lost at 30 %": without_a_page,
}


def by_us(path: Path) -> Iterator[int]:
    """Yield numbers of messages as they are read. We decode them too; the others do not."""
    yield from map(len, open_recording(path, aids=False).imu_chunks())


def by_rosbags(path: Path) -> Iterator[int]:
    """Open the file itself, since a recorder that loses power leaves no metadata.yaml."""
    with Reader(path) as reader:
        yield from (1 for _ in reader.messages())


def by_mcap(path: Path) -> Iterator[int]:
    """Read from the front, with no use of the index."""
    from mcap.reader import NonSeekingReader

    with path.open("rb") as file:
        yield from (1 for _ in NonSeekingReader(file).iter_messages(log_time_order=False))


def by_sql(path: Path) -> Iterator[int]:
    """The pragma lets SQLite open a file that is shorter than its header says."""
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")
        yield from (1 for _ in database.execute("SELECT data FROM messages NOT INDEXED"))


def count(parts: Iterator[int]) -> int:
    """Count the messages that come before the end, or before any error."""
    total = 0
    with suppress(Exception):
        for messages in parts:
            total += messages
    return total


READERS = {
    "sqlite3": {"ours": by_us, "rosbags": by_rosbags, "sqlite3": by_sql},
    "mcap+zstd": {"ours": by_us, "rosbags": by_rosbags, "mcap": by_mcap},
}


def main() -> None:
    """Print a Markdown table."""
    print(f"| Storage | Reader | Whole, CPU s | {' | '.join(DAMAGE)} |")
    print("|---" * (3 + len(DAMAGE)) + "|")
    for storage, readers in READERS.items():
        with tempfile.TemporaryDirectory() as folder:
            make_bag(Path(folder, "bag"), SECONDS, RATE, storage)
            (whole,) = Path(folder, "bag").glob("bag.*")
            damaged = Path(folder, whole.name)
            for name, read in readers.items():
                if name != "ours" and importlib.util.find_spec(name) is None:
                    continue
                if sum(read(whole)) != SECONDS * RATE:
                    raise SystemExit(f"{name} does not read the whole {storage} bag")
                start = time.process_time()
                sum(read(whole))
                cells = [f"{time.process_time() - start:.2f}"]
                for damage in DAMAGE.values():
                    damaged.write_bytes(damage(whole.read_bytes()))
                    cells.append(f"{count(read(damaged)):,}")
                print(f"| {storage} | {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
