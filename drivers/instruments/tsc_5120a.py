"""The drivers for the phase streams of the TSC 5115A, 5120A and 5125A, and the 53100A's TSERVE."""

import math
from contextlib import closing
from typing import Literal, Self

from pydantic import Field, model_validator

from ...config.channel import ChannelSettings
from ...config.table import Positive
from ...formats.lines.plain import parse_line
from ...model.samples import BREAK, Reading
from ..counter import check_one_measurement
from ..sources.text import Columns, check_columns
from ..stream import Stream, StreamSettings
from ..transports.link import Link
from ..transports.settings import SocketResource

_RATES_HZ = (1, 10, 100, 1000)
_PROMPT_WITHIN_S = 2.0
_RESTART_S, _SILENT_S, _STARTS_WITHIN_S = 1.5, 10.0, 60.0
_OWN_SLOPE = (
    "this phase meter may add a frequency offset of its own, which enters the offset, the time "
    "error and MTIE but not the deviations; it may also count cycles of its reference and not of "
    "its input, so check carrier with a known frequency step"
)


class TscSettings(StreamSettings):
    control: SocketResource | None = None
    unit: Literal["cycles", "seconds"] = "cycles"
    carrier: Positive | None = None
    sign: Literal[1, -1] = -1
    columns: Columns = Field(default=["value"])

    @property
    def multiplier(self) -> float:
        return self.sign / (self.carrier or 1)

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if (self.unit == "cycles") != (self.carrier is not None):
            raise ValueError(
                'give carrier, the input\'s frequency in Hz, when unit is "cycles" only'
            )
        return self

    def check(self, channels: list[ChannelSettings]) -> None:
        super().check(channels)
        check_columns(self.columns, channels)
        measurement = check_one_measurement(channels)
        if measurement.kind != "phase":
            raise ValueError("it streams phase, so its channels' kind should be phase")
        if self.control and not any(math.isclose(measurement.tau0_s * r, 1) for r in _RATES_HZ):
            raise ValueError("its readings are 1, 0.1, 0.01 or 0.001 s apart: set tau0, or reduce")
        if self.setup and not self.control:
            raise ValueError("setup is sent to its command port: give control")

    def caveats(self, channel: ChannelSettings) -> list[str]:
        return [_OWN_SLOPE]


class TserveSettings(TscSettings):
    unit: Literal["cycles", "seconds"] = "seconds"
    sign: Literal[1, -1] = 1

    def caveats(self, channel: ChannelSettings) -> list[str]:
        return []


class Tsc(Stream[TscSettings]):
    """The driver for a TSC phase meter.

    With `control`, it starts the measurement at the first link, and again whenever the stream falls
    silent.
    """

    Settings = TscSettings
    _start_at_s = _heard_s = -math.inf

    def start(self, link: Link) -> None:
        super().start(link)
        if self._start_at_s > -math.inf:  # it may be measuring still
            self._start_at_s = max(self._start_at_s, self.now_s + _SILENT_S)

    def configure(self, link: Link) -> None:
        """Send nothing on the stream: `setup` goes to the command port, before each start."""

    def read(self, link: Link) -> list[Reading]:
        is_first = self._start_at_s == -math.inf and self.settings.control
        if not is_first and (readings := super().read(link)):
            # A new measurement has a new origin, and only the pause before it tells of it.
            paused = self.now_s > self._heard_s + _RESTART_S + self.measurement.tau0_s
            self._heard_s, self._start_at_s = self.now_s, self.now_s + _SILENT_S
            return [BREAK, *readings] if paused else readings
        if not self.settings.control or self.now_s < self._start_at_s:
            return []
        self._start_measuring(link, self.settings.control)
        link.skip_lines()  # which may be of the measurement before
        self._start_at_s = self.now_s + _STARTS_WITHIN_S
        return [BREAK]

    def parse(self, line: str) -> Reading | None:
        reading = parse_line(line, self.settings.columns)
        # Fast readings come in chunks, whose timing says nothing of single ones.
        return reading and reading._replace(counted=self.measurement.tau0_s < 0.5)

    def _start_measuring(self, data: Link, resource: str) -> None:
        settings = self.settings.model_copy(update={"resource": resource})
        rate = f"set phaserate {round(1 / self.measurement.tau0_s)}"
        with closing(Link(settings, transcript=data.transcript)) as control:
            for command in (rate, rate, *settings.setup, "start"):  # the first one may fail
                control.await_prompt(b"> ", _PROMPT_WITHIN_S)
                control.write(command)
            control.await_prompt(b"> ", _PROMPT_WITHIN_S)


class Tserve(Tsc):
    """The driver for the 53100A's TSERVE program, which differs only in its default settings."""

    Settings = TserveSettings
