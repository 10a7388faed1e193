"""SQLite's write-ahead log, read as bytes. SQLite itself silently drops all after a bad frame."""

import struct
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..folder import FILE_NAME, LOG_NAME

_HEADER_BYTES, _FRAME_HEADER_BYTES = 32, 24
_BYTE_ORDERS = {b"\x37\x7f\x06\x82": "<u4", b"\x37\x7f\x06\x83": ">u4"}
_FRAMES_AT_ONCE = 2048


@dataclass(frozen=True)
class Log:
    """The contents of the log, up to its last commit."""

    offsets: dict[int, int] = field(default_factory=dict)  # of each page's last good copy
    damaged_offsets: tuple[int, ...] = ()
    page_count: int = 0  # of the database; 0 if it is not known
    is_damaged: bool = False


def read_log(folder: Path, page_bytes: int) -> Log:
    """Check every frame of the journal's log.

    A bad frame in the last transaction is what a crash leaves, and no damage, unless SQLite's index
    of the log says that it was committed.
    """
    try:
        with (folder / LOG_NAME).open("rb") as file:
            return _read_frames(file, page_bytes, folder / f"{FILE_NAME}-shm")
    except FileNotFoundError:
        return Log()


def _read_frames(file: BinaryIO, page_bytes: int, index_path: Path) -> Log:
    frame_bytes = _FRAME_HEADER_BYTES + page_bytes
    header = file.read(_HEADER_BYTES)
    committed = _committed_frames(index_path, header)  # first, since more may be written
    order = _BYTE_ORDERS.get(header[:4], "=u4")
    heads, checks = [], []
    while count := len(block := file.read(_FRAMES_AT_ONCE * frame_bytes)) // frame_bytes:
        words = np.frombuffer(block, order, count * frame_bytes // 4).reshape(count, -1)
        head = words[:, :6].view(">u4").astype(np.uint32)
        # A frame's checksum goes on from the one before, so each can be checked by itself.
        before = heads[-1][-1, 4:] if heads else np.frombuffer(header, ">u4")[6:]
        sums = _checksums(np.delete(words, np.s_[2:6], 1), np.vstack([before, head[:-1, 4:]]))
        heads.append(head)
        checks.append((sums == head[:, 4:]).all(1) & (head[:, 0] > 0))
    if not heads:
        return Log()
    head, checked, stated = np.concatenate(heads), np.concatenate(checks), _words(header, ">u4")
    sums = _checksums(_words(header, order)[:, :6], np.zeros((1, 2)))
    has_header = header[:4] in _BYTE_ORDERS and bool((sums == stated[:, 6:]).all())
    # Frames with another salt are left from before the log last began again.
    is_current = head[:, 2:4] == (stated[0, 4:6] if has_header else head[checked.argmax(), 2:4])
    is_current = is_current.all(1)
    is_good, is_commit = checked & is_current, is_current & (head[:, 1] > 0)
    first_bad = int(np.append(is_good, False).argmin())
    goes_on = is_commit[first_bad:].sum() > 1 and (is_commit & is_good)[first_bad:].any()
    committed = min(committed, len(head))
    is_damaged = bool(goes_on) or not has_header or first_bad < committed
    commits = np.flatnonzero((is_commit & is_good)[: None if is_damaged else first_bad])
    count = max(committed if is_damaged else 0, int(commits.max(initial=-1)) + 1)
    starts = _HEADER_BYTES + _FRAME_HEADER_BYTES + frame_bytes * np.arange(count)
    pages, is_good = head[:count, 0], is_good[:count]
    offsets = dict(zip(pages[is_good].tolist(), starts[is_good].tolist(), strict=True))
    page_count = int(head[count - 1, 1]) if count and is_good[-1] else 0
    return Log(offsets, tuple(starts[~is_good].tolist()), page_count, is_damaged)


def _committed_frames(index_path: Path, log_header: bytes) -> int:
    """Return how many frames were committed, by the index that a kill leaves; 0 if none says."""
    # Without a buffer, since Windows refuses a read that reaches the bytes that SQLite has locked.
    with suppress(OSError, struct.error), index_path.open("rb", buffering=0) as file:
        frames, salt = struct.unpack("=16xI12x8s", file.read(40))
        return frames if salt == log_header[16:24] else 0
    return 0


def _words(data: bytes, order: str) -> NDArray[Any]:
    return np.frombuffer(data, order).reshape(1, -1)


def _checksums(words: NDArray[Any], seeds: NDArray[Any]) -> NDArray[Any]:
    """Return SQLite's checksum of each row of words."""
    first, second = seeds.T.astype(np.uint32)
    for even, odd in words.T.astype(np.uint32, order="C").reshape(-1, 2, len(words)):
        first += even + second
        second += odd + first
    return np.column_stack([first, second])
