"""rosbag2's sqlite3 files."""

import itertools
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings.bags.sqlite_salvage import salvaged_messages
from imu_cal_nav.recordings.bags.storage import Batch, Topic
from imu_cal_nav.recordings.source import CHUNK_ROWS, Request

MAGIC = b"SQLite format 3\0"

_WINDOW_ROWS = 1024  # their joined data stays in the cache
# One row of joined columns costs a fraction of what Python takes to fetch each message.
_WINDOW = """
    SELECT CAST(group_concat(data, '') AS BLOB), group_concat(timestamp),
        max(length(data))
    FROM messages NOT INDEXED WHERE id >= ? AND id < ? AND topic_id = ?"""
_ONE_BY_ONE = """
    SELECT CAST(data AS BLOB), timestamp
    FROM messages NOT INDEXED WHERE id >= ? AND id < ? AND topic_id = ?"""
_DEFINITIONS = """
    SELECT topic_type, encoded_message_definition
    FROM message_definitions WHERE encoding = 'ros2msg'"""
_NEXT = "SELECT min(id) FROM messages WHERE id >= ?"


class SqliteFile:
    """One .db3 file. Where SQLite finds it malformed, its pages are searched for messages."""

    def __init__(self, path: Path, place: str, request: Request) -> None:
        self._path, self._place, self._request = path, place, request
        try:
            with closing(self._connect()) as database:
                query = "SELECT id, name, type, serialization_format FROM topics"
                self._topics = {
                    key: Topic(*map(str, rest)) for key, *rest in database.execute(query)
                }
                counts = self._count(database)
                self.definitions = _definitions(database)
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise InputError(f"{place}: not a readable rosbag2 database: {error}") from error
        self._damaged = counts is None
        if counts is None:
            self._note_damage()
            counts = Counter(topic for _, topic, _, _ in salvaged_messages(path, ()))
        self.counts: dict[Topic, int] = Counter()
        for key, topic in self._topics.items():
            if counts.get(key):
                self.counts[topic] += counts[key]

    def batches(self, topics: Collection[Topic]) -> Iterator[tuple[Topic, Batch]]:
        """Stream the messages of those topics, each topic in the order of recording."""
        keys = [key for key, topic in self._topics.items() if topic in topics]
        start = 0
        if not self._damaged:
            try:
                with closing(self._connect()) as database:
                    while (first := database.execute(_NEXT, (start,)).fetchone()[0]) is not None:
                        window = first, first + _WINDOW_ROWS
                        found = [(key, _window(database, (*window, key))) for key in keys]
                        yield from ((self._topics[key], batch) for key, batch in found if batch)
                        start = window[1]
                return
            except sqlite3.DatabaseError:
                self._note_damage()
        rows = (r for r in salvaged_messages(self._path, keys) if r[1] in keys and r[0] >= start)
        while part := list(itertools.islice(rows, CHUNK_ROWS)):
            for key in keys:
                if own := [row for row in part if row[1] == key]:
                    yield self._topics[key], Batch.of([r[3] for r in own], [r[2] for r in own])

    def _connect(self) -> sqlite3.Connection:
        uri = self._path.resolve().as_uri()
        log = Path(f"{self._path}-wal")
        # An unfinished write-ahead log holds the last messages; `immutable` would pass it over.
        if log.exists() and log.stat().st_size:
            database = sqlite3.connect(f"{uri}?mode=ro", uri=True, check_same_thread=False)
            try:
                database.execute("SELECT count(*) FROM topics")
                return database
            except sqlite3.Error:
                database.close()
                self._request.note(
                    f"{log.name} cannot be read, so the last messages may be missing; "
                    "copy the bag to a writable folder"
                )
        database = sqlite3.connect(f"{uri}?immutable=1", uri=True, check_same_thread=False)
        # This lets SQLite open a file that is shorter than its header says. Nothing is written.
        database.execute("PRAGMA writable_schema = ON")
        return database

    def _count(self, database: sqlite3.Connection) -> dict[int, int] | None:
        """Return the messages by topic, or None if the table is malformed."""
        page_size, pages = (
            database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_size", "page_count")
        )
        with self._path.open("rb") as file:
            declared = int.from_bytes(file.read(32)[28:], "big")
        if declared > pages or self._path.stat().st_size % page_size:
            return None
        try:
            return _estimated_counts(database, set(self._topics))
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError:
            return None

    def _note_damage(self) -> None:
        self._request.note(
            f"{self._place}: the database is cut short or damaged; "
            "the messages that are still whole are read"
        )


def _definitions(database: sqlite3.Connection) -> dict[str, str]:
    try:
        return {str(msgtype): str(text) for msgtype, text in database.execute(_DEFINITIONS)}
    except sqlite3.Error:  # Humble has no such table
        return {}


def _estimated_counts(database: sqlite3.Connection, topics: set[int]) -> dict[int, int]:
    """Extrapolate from the first rows, since counting takes half as long as reading."""
    first = database.execute(_NEXT, (0,)).fetchone()[0] or 0
    last = database.execute("SELECT max(id) FROM messages").fetchone()[0] or 0
    start = first + CHUNK_ROWS
    query = "SELECT topic_id, count(*) FROM messages NOT INDEXED WHERE id < ? GROUP BY 1"
    factor = max((last - first + 1) / CHUNK_ROWS, 1)
    counts = {key: round(count * factor) for key, count in database.execute(query, (start,))}
    while unseen := ",".join(str(int(key)) for key in topics - counts.keys()):
        query = (
            f"SELECT topic_id, id FROM messages WHERE id >= ? AND topic_id IN ({unseen}) LIMIT 1"
        )
        if (found := database.execute(query, (start,)).fetchone()) is None:
            break
        counts[found[0]], start = 1, found[1]
    return counts


def _window(database: sqlite3.Connection, bounds: tuple[int, ...]) -> Batch | None:
    data, arrivals, longest = database.execute(_WINDOW, bounds).fetchone()
    if arrivals is None:
        return None
    count = arrivals.count(",") + 1
    if data and len(data) == count * longest:  # all are of one size
        arrival_ns = np.fromstring(arrivals, np.int64, count, sep=",")
        return Batch(np.frombuffer(data, np.uint8), np.full(count, longest), arrival_ns)
    rows = database.execute(_ONE_BY_ONE, bounds).fetchall()
    return Batch.of([row[0] or b"" for row in rows], [row[1] for row in rows])
