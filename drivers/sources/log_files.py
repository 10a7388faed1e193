"""The files that make up a log: its daily files and their rotated copies, in order."""

import gzip
import re
import zlib
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

_ROTATED = re.compile(r"(?P<log>.+?)[._-](?P<suffix>old|\d[\d._T-]*)(\.gz)?")


class LogFile(NamedTuple):
    """One of a log's files, as it was when its folder was listed."""

    path: Path
    size: int
    modified_ns: int
    inode: int


def log_files(pattern: Path) -> list[LogFile]:
    """Return the files whose names match, by name, each preceded by its rotated copies.

    The name in `pattern` may have the wildcards * and ?.
    """
    paths, found = {path.name: path for path in pattern.parent.iterdir()}, []
    wanted = pattern.name.replace("[", "[[]")
    for name, path in paths.items():
        rotated = _ROTATED.fullmatch(name)
        is_copy = bool(rotated and fnmatch(rotated["log"], wanted))
        is_being_packed = name.endswith(".gz") and name.removesuffix(".gz") in paths
        if is_being_packed or not (is_copy or fnmatch(name, wanted)):
            continue
        try:
            status = path.stat()
        except FileNotFoundError:
            continue
        order = (_padded(name), True)
        if rotated and is_copy:
            order = (_padded(rotated["log"]), False, status.st_mtime_ns, _rank(rotated["suffix"]))
        found.append((order, LogFile(path, status.st_size, status.st_mtime_ns, status.st_ino)))
    return [file for _, file in sorted(found)]


def read_bytes(path: Path, offset: int, count: int) -> bytes:
    """Return up to `count` bytes from this offset. A `.gz` file is unpacked."""
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        try:
            file.seek(offset)
            return file.read(count)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise OSError(f"{path.name} is damaged; move it out of the folder") from None


def _padded(name: str) -> str:
    """Return a name with its numbers padded, so that 9 sorts before 10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


def _rank(suffix: str) -> int:
    """Return the order of copies that have the same time: `.2` is older than `.1`."""
    return -int(suffix) if re.fullmatch(r"\d{1,3}", suffix) else 0
