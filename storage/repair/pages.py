"""A journal's pages, read without SQLite, which writes to what it opens and stops at damage."""

import errno
import io
import os
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from ..folder import FILE_NAME, LOG_NAME, VITALS_NAME
from ..schema import check_format
from .records import Page, Record
from .wal import Log, read_log

_MAGIC = b"SQLite format 3\0"
_USUAL_PAGE_BYTES = 4096
_LOCK_BYTE = 2**30  # SQLite never writes the page that holds it


class Pages(ExitStack):
    """As they stand after the log's last commit. One that is absent or unreadable is blank.

    Closing it drops any locks that SQLite holds on the journal in this process.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._file, self._log_file = self._open(FILE_NAME), self._open(LOG_NAME)
        self._file_bytes = self._file.seek(0, os.SEEK_END)
        self.page_bytes = _USUAL_PAGE_BYTES
        if _is_header(header := self._in_file(1)):
            self.page_bytes = _page_bytes(header)
        self._log_file.seek(0)
        self._log = read_log(self._log_file, self.page_bytes)
        self._log_is_stale = self._is_behind()
        if self._log_is_stale:
            self._log = Log()
        self._in_file_count = self._file_bytes // self.page_bytes
        self.count = max([-(-self._file_bytes // self.page_bytes), *self._log.offsets])

    def check_format(self) -> None:
        if _is_header(header := self.read(1)):
            version, application_id = struct.unpack_from(">i4xi", header, 60)
            if version or self.roots() or Page(1, self.read).children():
                check_format(self._folder / FILE_NAME, version, application_id)

    def evident_damage(self) -> str | None:
        """What SQLite would pass over, or make worse. It takes a few pages, and the log."""
        if self._log_is_stale:
            return "its write-ahead log is older than it is"
        if self._log.is_damaged:
            return "its write-ahead log is damaged"
        if self._file_bytes == 0:
            was_emptied = all((self._folder / name).exists() for name in (FILE_NAME, VITALS_NAME))
            return "it is empty" if was_emptied or self._log.offsets else None
        header = self.read(1)
        if not (_is_header(header) and _is_header(self._in_file(1)) and _is_usable(header)):
            return "its header is damaged"
        stated = self._log.page_count or int.from_bytes(header[28:32])
        beyond = range(self._in_file_count + 1, min(stated, self.count + 2) + 1)
        absent = set(beyond) - set(self._log.offsets) - {_LOCK_BYTE // self.page_bytes + 1}
        if absent and absent - self.free():
            return "it has been cut short"
        return None if all(self.tree(1)) else "its list of tables is damaged"

    def read(self, number: int) -> bytes:
        if offset := self._log.offsets.get(number):
            return self._at(self._log_file, offset)
        return self._in_file(number)

    def free(self) -> set[int]:
        """They may still hold rows that were deleted."""
        free, header = set(), self.read(1)
        trunk = int.from_bytes(header[32:36]) if _is_header(header) else 0
        while 1 < trunk <= self.count and trunk not in free:
            following, count, *leaves = struct.unpack(f">{self.page_bytes // 4}I", self.read(trunk))
            if count > len(leaves) or max([following, *leaves[:count]]) > self.count:
                break
            free |= {trunk, *leaves[:count]}
            trunk = following
        return free

    def roots(self) -> dict[str, int]:
        """Of the tables whose definitions can be read."""
        rows = (r.values for r in self.tree(1) if r and r.shape == "tttit")
        return {name: root for kind, name, _, root, _ in rows if kind == "table"}

    def tree(
        self, root: int, read: Callable[[int], bytes] | None = None
    ) -> Iterator[Record | None]:
        """Its rows, and None for whatever is missing."""
        waiting, seen = [root], set()
        while waiting:
            page = Page(number := waiting.pop(), read or self.read)
            if not page.is_tree or number in seen or number in self._log.outdated:
                yield None
            if page.is_tree and number not in seen:
                seen.add(number)
                waiting += page.children()
                yield from page.records()

    def _is_behind(self) -> bool:
        """The log has the last word on each page, so its ids can never be below the file's."""
        if not (self._log.offsets and (root := self.roots().get("sqlite_sequence"))):
            return False
        logged, filed = (
            {r.values[0]: r.values[1] for r in self.tree(root, read) if r and r.shape == "ti"}
            for read in (self.read, self._in_file)
        )
        return any(logged[table] < filed.get(table, 0) for table in logged)

    def _open(self, name: str) -> BinaryIO:
        try:
            return self.enter_context((self._folder / name).open("rb"))
        except FileNotFoundError:
            return io.BytesIO()

    def _in_file(self, number: int) -> bytes:
        offset = (number - 1) * self.page_bytes
        is_there = 0 <= offset < self._file_bytes
        return self._at(self._file, offset) if is_there else bytes(self.page_bytes)

    def _at(self, file: BinaryIO, offset: int) -> bytes:
        try:
            data = os.pread(file.fileno(), self.page_bytes, offset)
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            data = b""
        return data.ljust(self.page_bytes, b"\0")


def _page_bytes(header: bytes) -> int:
    return 2**16 if (stated := int.from_bytes(header[16:18])) == 1 else stated


def _is_header(page: bytes) -> bool:
    """By the bytes that every SQLite file has."""
    is_sized = _page_bytes(page) in [2**power for power in range(9, 17)]
    return page[:16] == _MAGIC and is_sized and page[21:24] == b"@  " and not any(page[72:92])


def _is_usable(header: bytes) -> bool:
    schema_format, encoding = struct.unpack_from(">I8xI", header, 44)
    return {header[18], header[19]} <= {1, 2} and schema_format <= 4 and encoding <= 1
