"""The rows on a page of a SQLite file, as https://www.sqlite.org/fileformat2.html lays them out."""

import struct
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

INDEX_BRANCH, TABLE_BRANCH, INDEX_LEAF, TABLE_LEAF = 2, 5, 10, 13

_LONGEST_ROW_BYTES = 2**26
_signed = partial(int.from_bytes, signed=True)
_Finish = Callable[[bytes], Any]
_SERIAL_TYPES: dict[int, tuple[str, str, _Finish | None]] = {
    0: ("n", "0s", lambda _: None),
    1: ("i", "b", None),
    2: ("i", "h", None),
    3: ("i", "3s", _signed),
    4: ("i", "i", None),
    5: ("i", "6s", _signed),
    6: ("i", "q", None),
    7: ("f", "d", None),
    8: ("i", "0s", lambda _: 0),
    9: ("i", "0s", lambda _: 1),
}
_NONSENSE = (ValueError, LookupError, struct.error)


class Record(NamedTuple):
    shape: str  # a letter for each value: null, integer, float or text
    rowid: int | None  # None in an index
    values: list[Any]


class Page:
    """`read` gives any page by its number, since a long row goes on in others."""

    def __init__(self, number: int, read: Callable[[int], bytes]) -> None:
        self._read = read
        self._data = data = read(number)
        self._head = head = 100 if number == 1 else 0
        self.kind, count = struct.unpack_from(">B2xH", data, head)
        self._is_branch = self.kind in (INDEX_BRANCH, TABLE_BRANCH)
        first = head + (12 if self._is_branch else 8)
        self._cells_from = first + 2 * count
        is_known = self._is_branch or self.kind in (INDEX_LEAF, TABLE_LEAF)
        self.is_tree = is_known and self._cells_from <= len(data)
        self._cells = struct.unpack_from(f">{count}H", data, first) if self.is_tree else ()

    def children(self) -> list[int]:
        places = [*self._cells, self._head + 8] if self._is_branch else []
        return [int.from_bytes(self._data[at : at + 4]) for at in places]

    def first_record(self) -> Record | None:
        return self._record(self._cells[0]) if self._cells else None

    def records(self) -> list[Record | None]:
        """None for each that is damaged, or lies just before one: its end may be damaged too."""
        if self.kind == TABLE_BRANCH:
            return []
        found = [self._record(at) for at in sorted(self._cells)]
        return [after and one for one, after in zip(found, found[1:] + found[-1:], strict=True)]

    def _record(self, at: int) -> Record | None:
        if at < self._cells_from:
            return None
        try:
            size, at = _varint(self._data, at + 4 * self._is_branch)
            rowid, at = _varint(self._data, at) if self.kind == TABLE_LEAF else (None, at)
            payload = self._payload(at, size)
            shape, layout, finishes = _layout(payload[: payload[0]])
            values = list(layout.unpack(payload))
            for index, finish in finishes:
                values[index] = finish(values[index])
        except _NONSENSE:
            return None
        return Record(shape, rowid, values)

    def _payload(self, at: int, size: int) -> bytes:
        page_bytes = len(self._data)
        if size <= (most := page_bytes - 35):
            return self._data[at : at + size]
        least = (page_bytes - 12) * 32 // 255 - 23
        here = least + (size - least) % (page_bytes - 4)
        end = at + (here if here <= most else least)
        payload, link = bytearray(self._data[at:end]), self._data[end : end + 4]
        while len(payload) < size <= _LONGEST_ROW_BYTES and (number := int.from_bytes(link)):
            page = self._read(number)
            payload, link = payload + page[4:], page[:4]
        return bytes(payload[:size])


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """And where it ends."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 127
        if data[end] < 128:
            return value, end + 1
    raise ValueError("no number in a journal is this large")


def _text(data: bytes) -> str:
    if 0 in data:
        raise ValueError("it has been blanked")
    return data.decode()


@lru_cache(4096)
def _layout(header: bytes) -> tuple[str, struct.Struct, list[tuple[int, _Finish]]]:
    at, columns = 1, []
    while at < len(header):
        serial, at = _varint(header, at)
        is_text = serial >= 13 and serial % 2
        columns.append(("t", f"{serial // 2 - 6}s", _text) if is_text else _SERIAL_TYPES[serial])
    letters, codes, finishes = zip(*columns, strict=True)
    layout = struct.Struct(f">{len(header)}x{''.join(codes)}")
    return "".join(letters), layout, [(i, finish) for i, finish in enumerate(finishes) if finish]
