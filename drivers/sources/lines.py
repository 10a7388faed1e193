"""The base class of drivers that get lines of text from a file, a program or a plug-in."""

import math
from typing import TypeVar

from ...formats.lines.plain import parse_lines
from ...model.samples import BREAK, Reading
from ..driver import Driver
from ..transports.transcript import Transcript
from .text import LineSettings

AnyLines = TypeVar("AnyLines", bound=LineSettings)


class LineSource(Driver[AnyLines]):
    """A driver whose lines are parsed as those of the `text` driver are."""

    may_have_restarted = False  # since the last reading, so the phase may have a new origin
    _transcript: Transcript | None = None

    def parse_message(self, message: bytes) -> list[Reading]:
        return parse_lines(message.decode(errors="replace").split("\n"), self.settings.columns)

    def readings_in(self, lines: list[str]) -> list[Reading]:
        """Return the readings in new lines, after a break if their source may have restarted."""
        if self._transcript and lines:
            self._transcript.note("<", "\n".join([*lines, ""]).encode())
        readings = parse_lines(lines, self.settings.columns)
        if any(not math.isnan(reading.value) for reading in readings):
            if self.may_have_restarted and not self.settings.tagged:
                readings.insert(0, BREAK)
            self.may_have_restarted, self.fault = False, None
        return readings
