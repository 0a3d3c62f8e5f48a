"""Find messages in the leaf pages of a broken database (sqlite.org/fileformat2.html).

After a power loss the inner pages that lead to the messages may never have reached the disk, and
SQLite then reads none of them.
"""

import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

_TABLE_LEAF = 0x0D
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type
_Message = tuple[int, int, int, bytes]  # row id, topic id, arrival, data


def salvaged_messages(path: Path, topics: Collection[int]) -> Iterator[_Message]:
    """Yield every whole message in the order of its row id, with the data of those topics only."""
    with path.open("rb") as file:
        header = file.read(100)
        page_size = int.from_bytes(header[16:18], "big")
        page_size = 65536 if page_size == 1 else page_size
        pages = _Pages(file, page_size, page_size - header[20])
        firsts = [
            (first[0], number)
            for number in range(2, path.stat().st_size // page_size + 1)
            if (first := next(pages.messages(number, ()), None))
        ]
        last = -1
        for _, number in sorted(firsts):
            for message in pages.messages(number, topics):
                if message[0] > last:  # a freed page may hold an old copy
                    last = message[0]
                    yield message


class _Pages:
    def __init__(self, file: BinaryIO, size: int, usable: int) -> None:
        self._file, self._size, self._usable = file, size, usable

    def messages(self, number: int, topics: Collection[int]) -> Iterator[_Message]:
        page = self._page(number)
        if page[0] != _TABLE_LEAF:
            return
        count = min(int.from_bytes(page[3:5], "big"), len(page) // 2 - 4)
        for at in struct.unpack_from(f">{count}H", page, 8):
            try:
                yield self._message(page, at, topics)
            except (IndexError, KeyError, ValueError):
                continue  # a row of another table, or a broken one

    def _page(self, number: int) -> bytes:
        self._file.seek((number - 1) * self._size)
        return self._file.read(self._usable)

    def _message(self, page: bytes, at: int, topics: Collection[int]) -> _Message:
        total, at = _varint(page, at)
        row_id, start = _varint(page, at)
        header_size, at = _varint(page, start)
        kinds: list[int] = []
        while at < start + header_size and len(kinds) < 5:
            kind, at = _varint(page, at)
            kinds.append(kind)
        own_id, *integers, blob = kinds
        numbers = []
        for kind in integers:
            cell = page[at : at + _INTEGER_BYTES[kind]]
            numbers.append(kind - 8 if kind >= 8 else int.from_bytes(cell, "big", signed=True))
            at += len(cell)
        topic, arrival = numbers
        if own_id != 0 or blob % 2 or at - start + (blob - 12) // 2 != total:
            raise ValueError
        data = self._payload(page, start, total)[at - start :] if topic in topics else b""
        return row_id, topic, arrival, data

    def _payload(self, page: bytes, start: int, total: int) -> bytes:
        """Return a row's bytes, following its overflow pages."""
        local = total
        if total > self._usable - 35:
            least = (self._usable - 12) * 32 // 255 - 23
            local = least + (total - least) % (self._usable - 4)
            local = local if local <= self._usable - 35 else least
        data, link = page[start : start + local], page[start + local : start + local + 4]
        while len(data) < total:
            number = int.from_bytes(link, "big")
            overflow = self._page(number) if number and total < 1 << 24 else b""
            if len(overflow) < self._usable:
                raise ValueError
            data, link = data + overflow[4:], overflow[:4]
        return data[:total]


def _varint(page: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | page[index] & 0x7F
        if page[index] < 0x80:
            return value, index + 1
    return value << 8 | page[at + 8], at + 9
