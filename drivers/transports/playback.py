"""The port that plays an instrument's side of a transcript, by the transcript's own time."""

from collections import deque

from ...model.clock import Instant
from ...model.mjd import SECOND_NS
from .transcript import SILENCE, STATUS_BYTE, Entry, Transcript, escaped

_START_NS = 1_700_000_000 * SECOND_NS  # a transcript has no date, and no reading depends on it


class Playback(Transcript):
    """A transcript that a link uses as its port. It raises at the end, or at a difference."""

    def __init__(self, entries: list[tuple[int, Entry]]) -> None:
        """Prepare to play these entries, each of which comes with its line's number."""
        self.seconds = 0.0
        self.difference: str | None = None
        self._behind_s = 0.0  # of the recording, so that each reply keeps its recorded delay
        self._script = deque(
            (number, entry)
            for number, entry in entries
            if entry.mark in "<>" or entry.data == SILENCE or _is_status(entry)
        )
        self._status = next((entry for _, entry in self._script if _is_status(entry)), None)
        super().__init__(self.clock)

    @property
    def entries_left(self) -> int:
        return len(self._script)

    def clock(self) -> Instant:
        """Return the time that the playback has reached."""
        return Instant(_START_NS + round(self.seconds * SECOND_NS), self.seconds)

    def skip_to_next_command(self) -> None:
        """Move the time on to the next entry, if that is for the driver to make."""
        if self._script and ((entry := self._script[0][1]).mark == ">" or _is_status(entry)):
            self.seconds = max(self.seconds, (entry.seconds or 0) + self._behind_s)

    def note_difference(self, instead: str) -> None:
        """Note that the driver did something other than the next entry, if there is one."""
        if (entry := self._next()) and not self.difference:
            recorded = f"the transcript has {entry.mark} {escaped(entry.data[:100])}"
            self.difference = f"line {self._script[0][0]}: {recorded}, but the driver {instead}"

    def send(self, line: bytes) -> None:
        entry = self._next()
        if not entry or (entry.mark, entry.data) != (">", line):
            self.note_difference(f"sent {escaped(line)}")
            raise ConnectionError
        self._behind_s = max(self._behind_s, self.seconds - (entry.seconds or 0))
        self._take()

    def receive(self, wait_s: float, due_within_s: float) -> bytes:
        if not (entry := self._next()):
            raise ConnectionError
        if entry.mark != ">":
            self._take()
        elif wait_s:  # polls do not wait in a replay, so this is for a reply that never comes
            self.note_difference("waited for a reply")
            raise ConnectionError
        return entry.data if entry.mark == "<" else b""

    def status_byte(self) -> int | None:
        if self._script and _is_status(self._script[0][1]):
            self._status = self._take()
        text = self._status.data.removeprefix(STATUS_BYTE) if self._status else b""
        return int(text) if text.isdigit() else None

    def clear(self) -> None: ...

    def stop_polling(self) -> bool:
        return False

    def close(self) -> None: ...

    def _next(self) -> Entry | None:
        """Return the next entry, after any status bytes. How many were polled is up to timing."""
        while self._script and _is_status(self._script[0][1]):
            self._status = self._script.popleft()[1]
        return self._script[0][1] if self._script else None

    def _take(self) -> Entry:
        _, entry = self._script.popleft()
        self.seconds = max(self.seconds, (entry.seconds or 0) + self._behind_s)
        return entry


def _is_status(entry: Entry) -> bool:
    return entry.mark == "#" and entry.data.startswith(STATUS_BYTE) and len(entry.data) < 20
