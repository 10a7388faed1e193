"""The record of a conversation with an instrument, for a bug report or a test."""

import math
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from ...model.clock import Clock, host_clock
from ...model.samples import Reading

Mark = Literal[">", "<", "=", "#"]
"""What an entry holds: bytes that were sent or received, a reading made of them, or a remark."""

SILENCE, STATUS_BYTE = b"silence", b"status byte "  # the remarks that a replay needs

_MOST_BYTES = 10**7
_LINE = re.compile(r"(?P<seconds>\d{1,9}\.\d+)? *(?P<mark>[<>=#]) (?P<text>[ -~]*)")
_ESCAPES = re.compile(r"([^\\]|\\[\\nrt]|\\x[0-9a-fA-F]{2})*")


class Entry(NamedTuple):
    """One event of a conversation."""

    seconds: float | None  # since the start; a line that goes on from the last has none
    mark: str
    data: bytes


class Transcript:
    """A timed record of the bytes sent and received, and of the readings, up to about 10 MB."""

    def __init__(self, clock: Clock = host_clock) -> None:
        self._clock = clock
        self._began_s = clock().monotonic_s
        self._entries: list[Entry] = []
        self._bytes = 0
        self._is_full = False

    def note(self, mark: Mark, data: bytes) -> None:
        """Add an entry."""
        if not self._is_full:
            self._bytes += len(data)
            self._entries.append(Entry(self._clock().monotonic_s - self._began_s, mark, data))

    def note_readings(self, readings: list[Reading]) -> None:
        """Add the readings of one poll. A full record ends here, so that it can be replayed."""
        for text in reading_texts(readings):
            self.note("=", text.encode())
        self._is_full = self._bytes >= _MOST_BYTES

    def __iter__(self) -> Iterator[str]:
        """Yield lines of the time, the mark and the bytes, with Python's escapes."""
        for seconds, mark, data in self._entries:
            time = f"{seconds:.3f}"
            for line in data.splitlines(keepends=True):
                yield f"{time} {mark} {escaped(line)}\n"
                time = " " * len(time)


def reading_texts(readings: list[Reading]) -> list[str]:
    """Return each reading's value as a transcript shows it, in the instrument's own unit."""
    return [
        "rejected" if math.isnan(reading.value) else repr(reading.value)
        for reading in readings
        if not (reading.after_break and math.isnan(reading.value))
    ]


def escaped(data: bytes) -> str:
    """Return the bytes as printable ASCII. A last blank is escaped, as editors remove it."""
    text = data.decode("latin-1").encode("unicode_escape").decode()
    return re.sub(" $", r"\\x20", text)


def parse_entry(line: str) -> Entry | None:
    """Return the entry in a line of a transcript, or None if it holds none."""
    match = _LINE.fullmatch(line.strip())
    if not (match and _ESCAPES.fullmatch(match["text"])):
        return None
    data = match["text"].encode().decode("unicode_escape").encode("latin-1")
    return Entry(float(match["seconds"]) if match["seconds"] else None, match["mark"], data)
