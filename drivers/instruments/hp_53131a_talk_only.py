"""The driver for the HP 53131A and 53132A on RS-232.

There they only print, so they are set up on the front panel.
"""

import math

from ...config.channel import ChannelSettings
from ...formats.lines.hp_53131a import parse_printed
from ...model.samples import Reading
from ..counter import check_counter
from ..stream import Stream, StreamSettings
from .hp_53131a import OVERSAMPLED


class TalkOnlySettings(StreamSettings):
    def check(self, channels: list[ChannelSettings]) -> None:
        super().check(channels)
        check_counter(channels, dead_time_s=0.001)

    def caveats(self, channel: ChannelSettings) -> list[str]:
        return [OVERSAMPLED] if channel.kind == "frequency" else []


class TalkOnly(Stream[TalkOnlySettings]):
    Settings = TalkOnlySettings
    reads_intervals = True

    def parse(self, line: str) -> Reading | None:
        if not (line := line.strip()):
            return None
        if not (printed := parse_printed(line)):
            return Reading(line, math.nan)
        kind, number = printed
        if kind != self.measurement.kind:
            self.fault = f"it prints {line!r}, but its channel's kind is {self.measurement.kind}"
            return Reading(line, math.nan)
        self.fault = None
        return Reading.of(line, number)
