"""Files and the standard streams, on each operating system."""

import io
import os
import stat
import sys
import time
from contextlib import suppress
from pathlib import Path, PurePath
from typing import IO
from urllib.parse import quote

CAN_RENAME_OPEN_FILES = sys.platform != "win32"

_RENAME_WITHIN_S = 2.0
_RENAME_AGAIN_S = 0.05


def sync(path: Path) -> None:
    """Flush a file's content, or the names in a folder, to the disk."""
    if sys.platform == "win32" and path.is_dir():
        return  # a folder cannot be opened there, and NTFS logs each change to its names
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
        if sys.platform == "darwin":  # whose fsync leaves the data in the drive's cache
            import fcntl

            with suppress(OSError):  # a network share has no such call
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    finally:
        os.close(descriptor)


def rename(path: Path, target: Path) -> None:
    """Give a file another name, in place of any file that has it.

    Windows refuses while the file is open, as it is in a virus scanner, so it is given a moment.
    """
    deadline_s = time.monotonic() + _RENAME_WITHIN_S
    while True:
        try:
            path.replace(target)
            return
        except PermissionError:
            if CAN_RENAME_OPEN_FILES or time.monotonic() > deadline_s:
                raise
        time.sleep(_RENAME_AGAIN_S)


def give_to_owner_of(folder: Path, path: Path) -> None:
    """Give a file to a folder's owner, if we may. On Windows it inherits the folder's rights."""
    if sys.platform != "win32":
        with suppress(OSError):
            owner = folder.stat()
            os.chown(path, owner.st_uid, owner.st_gid)


def sqlite_uri(path: PurePath) -> str:
    """Return SQLite's URI for an absolute path.

    `Path.as_uri` takes the server of a Windows share for the URI's host, which SQLite refuses.
    """
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{text}" if text.startswith("/") else f"file:///{text}"


def is_seekable(file: IO[bytes]) -> bool:
    """Return whether a file can be read again from its start. Windows claims so of a pipe too."""
    if sys.platform == "win32" and isinstance(file, io.BufferedReader):
        return stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    return file.seekable()


def print_in_utf8() -> None:
    """Make the standard streams write UTF-8 on Windows, whose code pages lack most characters."""
    for stream in (sys.stdout, sys.stderr):
        if sys.platform == "win32" and isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
