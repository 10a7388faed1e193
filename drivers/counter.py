"""The settings that bench counters share, and helpers for IEEE 488.2 and SCPI."""

import re
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ..config.channel import ChannelSettings
from ..formats.lines.plain import parse_value
from ..model.measurement import Measurement
from .driver import InstrumentFault
from .transports.link import Link, LinkSettings
from .transports.port import LinkError

NO_SIGNAL = "no signal: check its inputs, and the trigger level"
NO_REFERENCE = "it has lost its external reference"

_REFUSED = 16 | 32  # in the event status register

Pace = Literal["pulses", "timer"]


def check_one_measurement(channels: list[ChannelSettings]) -> Measurement:
    """Return the one measurement that all the channels ask for, or raise ValueError."""
    measurement, *others = {channel.readings for channel in channels}
    if others:
        raise ValueError("its channels should agree in kind, gate, nominal and spacing")
    return measurement


def check_counter(channels: list[ChannelSettings], dead_time_s: float) -> Measurement:
    """Return the channels' measurement, or raise ValueError if a counter cannot make it.

    `dead_time_s` is the least that the counter needs between two frequency readings.
    """
    measurement = check_one_measurement(channels)
    if any(channel.heterodyne and channel.heterodyne.reads == "period" for channel in channels):
        raise ValueError("it reads the frequency of a beat, not its period")
    if measurement.tau0_s > 1000:
        raise ValueError("its readings can be 1000 s apart at most")
    if measurement.kind == "frequency":
        if measurement.nominal_hz is None:
            raise ValueError("it reads in Hz, so its channel needs a nominal, such as 10e6")
        if measurement.tau0_s - measurement.tau_unit_s < dead_time_s - 1e-12:
            raise ValueError(
                f"it needs {dead_time_s:g} s between frequency readings: give its channel a gate, "
                "and a tau0 at least that much longer, such as gate = 1 and tau0 = 2"
            )
    return measurement


class CounterSettings(LinkSettings):
    """The keys of a bench counter.

    Time interval is from the first input to the second, and frequency is on the first.
    """

    reference: Literal["external", "internal"] = "external"
    level: Annotated[float, Field(ge=-5, le=5)] | None = None
    impedance: Literal[50, 1_000_000] = 50
    coupling: Literal["dc", "ac"] = "dc"
    slope: Literal["positive", "negative"] = "positive"
    pace: Pace = "pulses"

    gates_s: ClassVar[tuple[float, ...]] = ()  # if it has only these
    dead_time_s: ClassVar[float] = 0.2  # the least, with time to fetch a reading and start the next
    gap_free_drivers: ClassVar[tuple[str, ...]] = ()  # the models that need no dead time

    def check(self, channels: list[ChannelSettings]) -> None:
        super().check(channels)
        gap_free = self.driver in self.gap_free_drivers and not channels[0].readings.has_dead_time
        measurement = check_counter(channels, 0 if gap_free else self.dead_time_s)
        gate_s = measurement.tau_unit_s
        if measurement.kind == "frequency" and gate_s not in (self.gates_s or [gate_s]):
            raise ValueError(f"its gate is one of {', '.join(map(str, self.gates_s))} s")

    def level_v(self, measurement: Measurement) -> float:
        """Return the trigger level: as configured, or else 1 V for phase and 0 V for frequency."""
        if self.level is not None:
            return self.level
        return 1.0 if measurement.kind == "phase" else 0.0

    def input_commands(self, measurement: Measurement, trigger: str = "INP") -> list[str]:
        """Return the SCPI commands that set up the inputs.

        Send them after the choice of function, which turns auto-level back on.
        """
        return [
            command
            for number in ((1, 2) if measurement.kind == "phase" else (1,))
            for command in (
                f"INP{number}:COUP {self.coupling.upper()}",
                f"INP{number}:IMP {self.impedance}",
                f"{trigger}{number}:SLOP {self.slope[:3].upper()}",
                f"{trigger}{number}:LEV:AUTO OFF",
                f"{trigger}{number}:LEV {self.level_v(measurement):g}",
            )
        ]

    @property
    def reference_command(self) -> str:
        """The SCPI command that selects the reference oscillator."""
        return f"ROSC:SOUR {self.reference[:3].upper()}"


def identify(link: Link, models: str) -> str:
    """Return the instrument's identity, or raise InstrumentFault if it is another model.

    `models` is a pattern with a name for each, such as 53131A|53132A.
    """
    identity = link.identify()
    if not re.search(models, identity):
        raise InstrumentFault(f"expected {models.replace('|', ' or ')}, found {identity[:80]!r}")
    return identity


def check_events(link: Link, commands: str) -> None:
    """Raise InstrumentFault, naming `commands`, if the instrument has refused a command."""
    if query_count(link, "*ESR?") & _REFUSED:
        raise InstrumentFault(f"it refused {commands}")


def send_settings(link: Link, commands: list[str]) -> None:
    """Reset the instrument, send `commands`, and raise if SCPI's error queue has an error."""
    for command in ["*RST", "*CLS", *commands]:
        link.write(command)
    error = link.query("SYST:ERR?")
    if parse_count(error.partition(",")[0].lstrip("-"), "SYST:ERR?"):
        raise InstrumentFault(f"it refused its settings: {error[:80]}")


def parse_count(reply: str, query: str) -> int:
    """Return the non-negative integer in a reply, or raise LinkError."""
    if not parse_value(reply := reply.strip()) >= 0:
        raise LinkError(f"the reply to {query} is garbled: {reply[:40]!r}")
    return int(float(reply))


def query_count(link: Link, query: str) -> int:
    """Send a query, and return its answer as a non-negative integer."""
    return parse_count(link.query(query), query)
