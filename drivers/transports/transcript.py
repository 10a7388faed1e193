"""The record of a conversation with an instrument, for a bug report or a test."""

import time
from collections.abc import Iterator
from typing import Literal

_MOST_BYTES = 10**7


class Transcript:
    """A timed record of the bytes sent and received, up to 10 MB."""

    def __init__(self) -> None:
        self._began_s = time.monotonic()
        self._entries: list[tuple[float, str, bytes]] = []
        self._bytes = 0

    def note(self, mark: Literal[">", "<", "#"], data: bytes) -> None:
        """Record bytes that were sent (>) or received (<), or a remark (#)."""
        self._bytes += len(data)
        if self._bytes < _MOST_BYTES:
            self._entries.append((time.monotonic() - self._began_s, mark, data))

    def __iter__(self) -> Iterator[str]:
        """Yield lines of the time, the mark and the bytes, with Python's escapes."""
        for seconds, mark, data in self._entries:
            for line in data.splitlines(keepends=True):
                escaped = line.decode("latin-1").encode("unicode_escape").decode()
                yield f"{seconds:.3f} {mark} {escaped}\n"
