"""The conversation with a switch: selecting a path, and making sure that it was in place."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ...config.selection import SwitchCommand
from ...model.clock import Clock
from ..polled_settings import SwitchSettings
from ..transports.link import Link
from ..transports.port import LinkError
from ..transports.transcript import Transcript

Steps = Iterator[float]
"""Work that is done in steps, so that no poll waits long. Each yields the pause before the next."""


class VisitFailed(Exception):
    """The reason why a visit gives no sample. `is_general` says that no other visit would."""

    def __init__(self, reason: str, is_general: bool = False) -> None:
        super().__init__(reason)
        self.is_general = is_general


class Switch:
    """A switch and its link, which is opened again when it is next needed after a failure.

    A selection that fails or is in doubt raises `VisitFailed`.
    """

    def __init__(
        self, settings: SwitchSettings, clock: Clock, wait_s: float, transcript: Transcript | None
    ) -> None:
        self._settings = settings
        self._clock = clock
        self._wait_s, self._transcript = wait_s, transcript
        self._link: Link | None = None
        with suppress(VisitFailed), self._linked():
            pass  # early, since a TASS restarts when its port is opened

    def select(self, path: list[SwitchCommand], deadline_s: float) -> Steps:
        """Send the path's commands, and then read it back."""
        with self._linked() as link:
            for step in path:
                yield from self._exchange(link, step.command, step.reply, deadline_s)
            yield from self._read_back(link, path, deadline_s)

    def skip_chatter(self) -> None:
        """Drop the rest of what the switch has said about the selection."""
        with self._linked() as link:
            link.take_unread()

    def confirm(self, path: list[SwitchCommand], deadline_s: float) -> Steps:
        """Check that the path is still in place, since a power cycle or a hand can move it."""
        with self._linked() as link:
            if said := link.take_unread():
                raise VisitFailed(f"the switch may have moved: it said {said[:40]!r} unasked")
            yield from self._read_back(link, path, deadline_s)

    def move_blindly(self, path: list[SwitchCommand]) -> None:
        """Send the path's commands without any check. No reading may rely on this."""
        with suppress(VisitFailed), self._linked() as link:
            for step in path:
                link.write(step.command)

    def close(self) -> None:
        if self._link:
            self._link.close()
        self._link = None

    @contextmanager
    def _linked(self) -> Iterator[Link]:
        """Yield the open link, and close it if it fails."""
        try:
            if self._link is None:
                self._link = Link(self._settings, "poll", self._wait_s, self._transcript)
                self._link.clear()
                for command in self._settings.setup:
                    self._link.write(command)
            yield self._link
        except LinkError as error:
            self.close()
            raise VisitFailed(f"its switch at {error}", is_general=True) from None

    def _read_back(self, link: Link, path: list[SwitchCommand], deadline_s: float) -> Steps:
        for step in path:
            if step.query:
                yield from self._exchange(link, step.query, step.answer, deadline_s)

    def _exchange(self, link: Link, command: str, pattern: str | None, deadline_s: float) -> Steps:
        """Send a command, and wait for a line that matches `pattern`, if one is given."""
        link.take_unread()
        link.write(command)
        last = None
        while pattern is not None:
            if (line := link.reply()) is not None and re.fullmatch(pattern, last := line):
                return
            if self._clock().monotonic_s >= deadline_s:
                if not self._settings.is_serial:  # where a late reply would come all the same
                    self.close()
                said = "did not answer" if last is None else f"answered {last[:40]!r} to"
                raise VisitFailed(f"the switch {said} {command}")
            if line is None:
                yield 0.0
