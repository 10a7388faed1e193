"""The driver for any instrument that answers a query with a number, such as a voltmeter."""

import re
from typing import Annotated

from pydantic import AfterValidator

from ...config.channel import ChannelSettings
from ...config.table import Command
from ...model.samples import Reading
from ..counter import check_one_measurement, parse_count
from ..driver import InstrumentFault, ScaledSettings
from ..polled import Polled
from ..polled_settings import Pace, PolledSettings
from ..queries import QueryRound, reading_in
from ..transports.link import Link


def _one_group(pattern: str) -> str:
    try:
        if re.compile(pattern).groups == 1:
            return pattern
    except re.error as error:
        raise ValueError(f"is not a regular expression: {error}") from None
    raise ValueError("should have one group in brackets, around the number")


class ScpiSettings(PolledSettings, ScaledSettings):
    query: Command | None = None  # unless each channel has its own
    pattern: Annotated[str, AfterValidator(_one_group)] = "(.*)"
    pace: Pace = "timer"
    ieee488: bool = True
    echo: bool = False  # it repeats each query before it answers

    picking_keys = ("query", "column")

    def check(self, channels: list[ChannelSettings]) -> None:
        super().check(channels)
        measurement = check_one_measurement(channels)
        if not (self.query or all(channel.query for channel in channels)):
            raise ValueError("give it a query, or give one to each of its channels")
        if any(isinstance(channel.column, str) for channel in channels):
            raise ValueError("the columns of a reply have no names: give each its number, from 1")
        if self.echo and self.ieee488:
            raise ValueError("echo needs ieee488 = false")
        is_for_telemetry = measurement.kind == "auxiliary" and not any(c.select for c in channels)
        if self.sends_rounds(channels) and not is_for_telemetry:
            raise ValueError("echo and column are for auxiliary channels without select")
        if measurement.kind == "frequency" and measurement.gate_s is None:
            raise ValueError(
                "give its channel a gate, the time that one reading spans; "
                "make it equal to tau0 only if there is no dead time"
            )

    def sends_rounds(self, channels: list[ChannelSettings]) -> bool:
        """Say whether it is read by a `QueryRound`, and not as a counter is."""
        return self.echo or any(channel.query or channel.column for channel in channels)


class Scpi(Polled[ScpiSettings]):
    Settings = ScpiSettings

    def __post_init__(self) -> None:
        super().__post_init__()
        self.query, self.is_ieee488 = self.settings.query or "", self.settings.ieee488
        self.waiting = "poll" if self.is_ieee488 else "block"
        self._round = QueryRound(
            self._ask, self.query, self.settings.pattern, self.measurement.tau0_s
        )

    @property
    def pace(self) -> Pace:
        return self.settings.pace

    @property
    def no_reply_fault(self) -> str:
        return f"no reply to {self.query}: check the query, and the signal"

    def set_up(self, link: Link) -> None:
        if self.is_ieee488:
            link.write("*CLS")

    def read(self, link: Link) -> list[Reading]:
        if not self.settings.sends_rounds(self.channels):
            return super().read(link)
        readings = self._round.read(link, self.channels, self.now_s)
        self.pause_s, self.fault = self._round.pause_s, self._round.fault
        return readings

    def _ask(self, link: Link, query: str) -> str:
        """Send one query of a round, and return its reply."""
        if self.is_ieee488:
            reply, _, events = link.query(f"{query};*ESR?").rpartition(";")
            self.check_for_reset(parse_count(events, query))
            return reply.strip()
        return link.query_with_echo(query) if self.settings.echo else link.query(query)

    def parse(self, text: str) -> list[Reading]:
        if not text:
            raise InstrumentFault(self.no_reply_fault)
        return [reading_in(text, self.settings.pattern)]
