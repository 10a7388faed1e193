"""SQLite's write-ahead log, read as bytes. SQLite itself silently drops all after a bad frame."""

from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

_HEADER_BYTES, _FRAME_HEADER_BYTES = 32, 24
_BYTE_ORDERS = {b"\x37\x7f\x06\x82": "<u4", b"\x37\x7f\x06\x83": ">u4"}
_FRAMES_AT_ONCE = 2048


@dataclass(frozen=True)
class Log:
    offsets: dict[int, int] = field(default_factory=dict)  # of each page's last good copy
    outdated: frozenset[int] = frozenset()  # pages whose last copy is bad
    page_count: int = 0  # of the database, after the last commit
    is_damaged: bool = False


def read_log(file: BinaryIO, page_bytes: int) -> Log:
    """A bad frame in the last transaction is no damage: that is what a crash leaves."""
    frame_bytes = _FRAME_HEADER_BYTES + page_bytes
    header = file.read(_HEADER_BYTES)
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
    is_damaged = bool(goes_on) or not has_header
    commits = np.flatnonzero((is_commit & is_good)[: None if is_damaged else first_bad])
    if len(commits) == 0:
        return Log(is_damaged=is_damaged)
    offsets, outdated = {}, set()
    for index, page in enumerate(head[: commits[-1] + 1, 0].tolist()):
        if is_good[index]:
            offsets[page] = _HEADER_BYTES + index * frame_bytes + _FRAME_HEADER_BYTES
            outdated.discard(page)
        else:
            outdated.add(page)
    return Log(offsets, frozenset(outdated), int(head[commits[-1], 1]), is_damaged)


def _words(data: bytes, order: str) -> NDArray[Any]:
    return np.frombuffer(data, order).reshape(1, -1)


def _checksums(words: NDArray[Any], seeds: NDArray[Any]) -> NDArray[Any]:
    """Of each row."""
    first, second = seeds.T.astype(np.uint32)
    for even, odd in words.T.astype(np.uint32, order="C").reshape(-1, 2, len(words)):
        first += even + second
        second += odd + first
    return np.column_stack([first, second])
