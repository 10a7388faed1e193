"""Following a log that another program writes, through its rotations and truncations.

No file is kept open, so the writer can rename or delete it on any system. A file is known by its
content, since its name and even its inode can pass to the next one.
"""

import zlib
from pathlib import Path
from typing import NamedTuple

from .log_files import LogFile, log_files, read_bytes

TORN_LINE = "(a line that was cut in two)"

_PAGE_BYTES = 2**18
_CHECKED_BYTES = 512
_LIST_EVERY = 20  # reads, at least, since a folder's time of change can be too coarse to tell


class Bookmark(NamedTuple):
    """The place in a log up to which its lines have been read. Offset 0 fits any file."""

    offset: int = 0
    checksum: int = 0  # of the bytes just before the offset
    modified_ns: int = 0
    inode: int = 0
    is_in_a_line: bool = False  # whose start is lost; the rest of a number is a wrong number


class _Page(NamedTuple):
    """The bytes on either side of a bookmark, and the state of their file."""

    before: bytes
    after: bytes
    modified_ns: int
    inode: int


class FollowedLog:
    """The reader that gives each new line of a log once."""

    def __init__(self, pattern: Path, bookmark: Bookmark) -> None:
        self.bookmark = bookmark
        self.has_more = False  # the last read stopped before the log's end
        self.lost_its_place = False  # the last read found the bookmark's file gone or truncated
        self._pattern = pattern
        self._ends_in_a_line = False
        self._newest: Path | None = None  # the bookmark's file, while it has no successor
        self._folder_ns = self._reads = 0

    def skip_to_end(self) -> None:
        """Pass over all the whole lines that the log holds."""
        if files := [file for file in log_files(self._pattern) if file.size]:
            while self._read_on(files[-1].path) or self.has_more:
                pass

    def read(self) -> list[str]:
        """Return the next whole lines, up to a page of them."""
        self.has_more = self.lost_its_place = False
        self._reads += 1
        folder_ns = self._pattern.parent.stat().st_mtime_ns
        is_same_folder = folder_ns == self._folder_ns and self._reads % _LIST_EVERY
        if self._newest and is_same_folder and (lines := self._read_on(self._newest)) is not None:
            return lines
        self._newest, self._folder_ns = None, folder_ns
        # The list comes first, so that a file is read to its end after its successor has begun.
        if not (files := self._from_bookmark_on(log_files(self._pattern))):
            return []
        current, *later = files
        if (lines := self._read_on(current.path)) is None:  # it was rotated just now
            return []
        if not later and self.bookmark.offset:
            self._newest = current.path
        elif later and not lines and not self.has_more:
            lines = self._read_first_of(later)
        self.has_more |= bool(later and lines)
        return lines

    def _from_bookmark_on(self, files: list[LogFile]) -> list[LogFile]:
        """Return the file that the bookmark is in, and those after it.

        If that file is gone, they are the files that were written since.
        """
        mark = self.bookmark
        recent = [file for file in files if file.modified_ns >= mark.modified_ns]
        same_inode = [file for file in files if file.inode and file.inode == mark.inode]
        for file in [*same_inode, *recent] if mark.offset else [*recent, *same_inode]:
            if _page_at(file.path, mark):
                return files[files.index(file) :]
        if files and mark.offset and files == log_files(self._pattern):  # no rotation is under way
            self.bookmark = Bookmark(0, 0, mark.modified_ns + 1, mark.inode, self._ends_in_a_line)
            self.lost_its_place = True
            return self._from_bookmark_on(files)
        return []

    def _read_first_of(self, later: list[LogFile]) -> list[str]:
        """Move on to the first of these files that has a whole line, and return its first lines."""
        mark, is_torn = self.bookmark, self._ends_in_a_line
        for file in later:
            self.bookmark = Bookmark(is_in_a_line=is_torn)
            lines = self._read_on(file.path) or []
            if self.bookmark.offset:
                return lines
        self.bookmark = mark
        return []

    def _read_on(self, path: Path) -> list[str] | None:
        """Return a file's lines after the bookmark, or None if the bookmark is not in it."""
        mark = self.bookmark
        if not (page := _page_at(path, mark)):
            return None
        self.has_more = len(page.after) == _PAGE_BYTES
        end = max(page.after.rfind(b"\n"), page.after.rfind(b"\r")) + 1
        self._ends_in_a_line = bool(page.after[end:].strip(b"\0\x1a \t"))
        # A writer that does not append leaves NULs at the start of a file that was truncated.
        whole = page.after[:end].lstrip(b"\0").splitlines()
        lines = [line.decode("utf-8-sig", "replace") for line in whole]
        if mark.is_in_a_line and lines:
            lines[0] = TORN_LINE
        is_in_a_line = False
        if self.has_more and not end:  # no reading is this long
            end, is_in_a_line = _PAGE_BYTES, mark.is_in_a_line or self._ends_in_a_line
        if end:
            checksum = zlib.crc32((page.before + page.after[:end])[-_CHECKED_BYTES:])
            self.bookmark = Bookmark(
                mark.offset + end, checksum, page.modified_ns, page.inode, is_in_a_line
            )
        return lines


def _page_at(path: Path, mark: Bookmark) -> _Page | None:
    """Return the page at a bookmark, or None if the bookmark is not in this file."""
    checked = min(mark.offset, _CHECKED_BYTES)
    try:
        status = path.stat()
        data = read_bytes(path, mark.offset - checked, checked + _PAGE_BYTES)
    except FileNotFoundError:
        return None
    if len(data) < checked or zlib.crc32(data[:checked]) != mark.checksum:
        return None
    return _Page(data[:checked], data[checked:], status.st_mtime_ns, status.st_ino)
