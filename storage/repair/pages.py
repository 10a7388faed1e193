"""The rows on the pages of a SQLite file, read without SQLite, which stops at the first damage.

https://www.sqlite.org/fileformat2.html describes the layout. No tree is followed, so a damaged page
hides no other.
"""

import errno
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..folder import FILE_NAME, LOG_NAME
from .wal import Log

_TABLE_LEAF, _INDEX_LEAF, _INDEX_BRANCH = 13, 10, 2
_USUAL_PAGE_BYTES, _LONGEST_ROW_BYTES = 4096, 2**27
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by a value's serial type
_CONSTANTS = {0: None, 8: 0, 9: 1}
_FLOAT, _FIRST_BLOB = 7, 12

ReadPage = Callable[[int], bytes]


class Header(NamedTuple):
    """The fields of the journal's first bytes that a salvage needs."""

    is_sound: bool = False
    page_bytes: int = _USUAL_PAGE_BYTES
    version: int = 0
    application_id: int = 0


class Row(NamedTuple):
    """A row of some table or index, as it was found."""

    rowid: int | None  # None in an index, and in a table without rowids
    values: list[Any]
    is_doubtful: bool  # there is damage beside it, so use it only if it has a checksum


def read_header(folder: Path) -> Header:
    """Return the journal's header, or the usual values if it is absent or damaged."""
    data = _read(folder / FILE_NAME, 0, 100)
    magic, page_bytes, *versions, fixed = struct.unpack_from(">16sHBB4s", data)
    schema_format, encoding, version, application_id = struct.unpack_from(">I8xIi4xi", data, 44)
    page_bytes = 2**16 if page_bytes == 1 else page_bytes
    is_sqlite = magic == b"SQLite format 3\0" and fixed == b"\0@  " and not any(data[72:92])
    is_usable = {*versions} <= {1, 2} and schema_format <= 4 and encoding <= 1
    if is_sqlite and is_usable and page_bytes in [2**power for power in range(9, 17)]:
        return Header(True, page_bytes, version, application_id)
    return Header()


class Pages:
    """The journal's pages, as they stand after the log's last commit. An absent one is blank.

    Reading them drops any locks that SQLite holds on the journal in this process.
    """

    def __init__(self, folder: Path, page_bytes: int, log: Log) -> None:
        self._path, self._log = folder / FILE_NAME, log
        self._from_log = partial(_read, folder / LOG_NAME, size=page_bytes)
        self._page_bytes = page_bytes
        file_bytes = self._path.stat().st_size if self._path.exists() else 0
        self.count = log.page_count or max([-(-file_bytes // page_bytes), *log.offsets])
        self._free = self._read_free_list()
        self.bytes_in_use = (self.count - len(self._free)) * page_bytes

    def rows(self) -> Iterator[list[Row]]:
        """Yield the rows of each page, and then those of the log's damaged frames."""
        for number in range(2, self.count + 1):  # the list of free pages may be what is damaged
            yield _rows_on(self._read(number), self._read, is_doubtful=number in self._free)
        for offset in self._log.damaged_offsets:
            yield _rows_on(self._from_log(offset), self._read, is_doubtful=True)

    def _read(self, number: int) -> bytes:
        if offset := self._log.offsets.get(number):
            return self._from_log(offset)
        return _read(self._path, (number - 1) * self._page_bytes, self._page_bytes)

    def _read_free_list(self) -> set[int]:
        """Return the pages that are not in use. They may still hold rows that were deleted."""
        free, trunk = set(), int.from_bytes(self._read(1)[32:36])
        while 1 < trunk <= self.count and trunk not in free:
            words = struct.unpack(f">{self._page_bytes // 4}I", self._read(trunk))
            following, count, *leaves = words
            if count > len(leaves) or max([following, *leaves[:count]]) > self.count:
                break
            free |= {trunk, *leaves[:count]}
            trunk = following
        return free


def _read(path: Path, offset: int, size: int) -> bytes:
    """Return part of a file, with zeros for what is absent or on a bad sector."""
    try:
        with path.open("rb", buffering=0) as file:
            file.seek(offset)
            return file.read(size).ljust(size, b"\0")
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.EIO):
            raise
        return bytes(size)


def _rows_on(page: bytes, read: ReadPage, is_doubtful: bool) -> list[Row]:
    """Return the rows of a page. Its type and its count may be wrong, so it looks beyond them."""
    kind, count = struct.unpack_from(">B2xH", page)
    pointers = struct.iter_unpack(">H", page[12 if kind == _INDEX_BRANCH else 8 :])
    found: dict[int, Row | None] = {}
    misses = 0
    for index, (at,) in enumerate(pointers):
        is_listed = index < count and kind in (_TABLE_LEAF, _INDEX_LEAF, _INDEX_BRANCH)
        row = None
        with suppress(ValueError, LookupError, struct.error):
            row = Row(*_cell(page, at, kind, read), is_doubtful or not is_listed)
        if is_listed or row:
            found.setdefault(at, row)
        if (misses := 0 if row or is_listed else misses + 1) > 1:
            break
    rows = [found[at] for at in sorted(found)]
    return [
        row if following else row._replace(is_doubtful=True)  # its end may be damaged too
        for row, following in zip(rows, rows[1:] + rows[-1:], strict=True)
        if row
    ]


def _cell(page: bytes, at: int, kind: int, read: ReadPage) -> tuple[int | None, list[Any]]:
    """Return the rowid and the values of the cell at this offset."""
    size, at = _varint(page, at + 4 if kind == _INDEX_BRANCH else at)
    rowid, at = (None, at) if kind in (_INDEX_LEAF, _INDEX_BRANCH) else _varint(page, at)
    here = size
    if size > (most := len(page) - 35):  # it goes on in other pages
        least = (len(page) - 12) * 32 // 255 - 23
        here = least + (size - least) % (len(page) - 4)
        here = here if here <= most else least
    record, link = bytearray(page[at : at + here]), page[at + here : at + here + 4]
    while len(record) < size <= _LONGEST_ROW_BYTES and (number := int.from_bytes(link)):
        following = read(number)
        record, link = record + following[4:], following[:4]
    return rowid, _values(bytes(record[:size]))


def _values(record: bytes) -> list[Any]:
    values, at, start = [], 1, record[0]
    while at < record[0]:
        serial, at = _varint(record, at)
        if serial in _CONSTANTS:
            values.append(_CONSTANTS[serial])
            continue
        is_number = serial < _FIRST_BLOB
        size = (serial - _FIRST_BLOB) // 2
        if is_number:
            size = 8 if serial == _FLOAT else _INTEGER_BYTES[serial]
        data, start = record[start : start + size], start + size
        if serial == _FLOAT:
            values += struct.unpack(">d", data)
        elif is_number:
            values.append(int.from_bytes(data, signed=True))
        elif serial % 2 and b"\0" in data:
            raise ValueError("a text has been blanked")
        else:
            values.append(data.decode() if serial % 2 else data)
    if start != len(record) or not values:
        raise ValueError("its values do not fill it")
    return values


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Return the number at this offset, and where it ends."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 127
        if data[end] < 128:
            return value, end + 1
    raise ValueError("no number in a journal is this large")
