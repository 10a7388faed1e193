"""The driver for any instrument that answers a query with a number, such as a voltmeter."""

import math
import re
from decimal import Decimal
from typing import Annotated

from pydantic import AfterValidator

from ...config.channel import ChannelSettings
from ...config.table import Command
from ...formats.lines.plain import parse_value
from ...model.samples import Reading
from ..counter import Pace, check_one_measurement
from ..driver import InstrumentFault, ScaledSettings
from ..polled import Polled
from ..transports.link import Link
from ..transports.settings import LinkSettings


def _one_group(pattern: str) -> str:
    try:
        if re.compile(pattern).groups == 1:
            return pattern
    except re.error as error:
        raise ValueError(f"is not a regular expression: {error}") from None
    raise ValueError("should have one group in brackets, around the number")


class ScpiSettings(LinkSettings, ScaledSettings):
    query: Command
    pattern: Annotated[str, AfterValidator(_one_group)] = "(.*)"
    pace: Pace = "timer"
    ieee488: bool = True

    def check(self, channels: list[ChannelSettings]) -> None:
        super().check(channels)
        measurement = check_one_measurement(channels)
        if measurement.kind == "frequency" and measurement.gate_s is None:
            raise ValueError(
                "give its channel a gate, the time that one reading spans; "
                "make it equal to tau0 only if there is no dead time"
            )


class Scpi(Polled[ScpiSettings]):
    Settings = ScpiSettings

    def __post_init__(self) -> None:
        super().__post_init__()
        self.query, self.is_ieee488 = self.settings.query, self.settings.ieee488
        self.waiting = "poll" if self.is_ieee488 else "block"

    @property
    def pace(self) -> Pace:
        return self.settings.pace

    @property
    def no_reply_fault(self) -> str:
        return f"no reply to {self.query}: check the query, and the signal"

    def set_up(self, link: Link) -> None:
        if self.is_ieee488:
            link.write("*CLS")

    def parse(self, text: str) -> list[Reading]:
        if not text:
            raise InstrumentFault(self.no_reply_fault)
        match = re.fullmatch(self.settings.pattern, text)
        if not match or math.isnan(parse_value(number := (match[1] or "").strip())):
            return [Reading(text, math.nan)]
        return [Reading.of(text, Decimal(number))]
