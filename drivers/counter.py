"""The settings that bench counters share, and helpers for IEEE 488.2 and SCPI."""

import re
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, TypeVar

from pydantic import Field, WrapValidator, field_validator

from ..config.channel import ChannelSettings
from ..config.table import expecting
from ..formats.lines.plain import parse_value
from ..model.measurement import Measurement
from .driver import InstrumentFault, SettingsRefused
from .polled_settings import PolledSettings
from .transports.link import Link
from .transports.port import LinkError

NO_SIGNAL = "no signal: check its inputs, and the trigger level"
NO_REFERENCE = "it has lost its external reference"

_REFUSED = 16 | 32  # in the event status register

Value = TypeVar("Value")
PerInput = Value | Annotated[list[Value], Field(min_length=2, max_length=2)]
"""One value for both inputs, or a list of the first input's and the second's."""


def per_input(choices: str) -> WrapValidator:
    """Return the validator that words the error of a `PerInput` key."""
    return expecting(f"{choices}, or a list of two, for the first input and the second")


class CounterInput(NamedTuple):
    """The settings of one of a counter's inputs."""

    number: int  # from 1
    level_v: float
    slope: str
    impedance_ohm: int
    coupling: str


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
    if measurement.kind == "auxiliary":
        raise ValueError('it measures phase or frequency; use the driver "scpi" for anything else')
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


class CounterSettings(PolledSettings):
    """The keys of a bench counter.

    Time interval is from the first input to the second, and frequency is on the first.
    """

    reference: Literal["external", "internal"] = "external"
    level: Annotated[PerInput[float] | None, per_input("a number of volts")] = None
    impedance: Annotated[PerInput[Literal[50, 1_000_000]], per_input("50 or 1000000")] = 50
    coupling: Annotated[PerInput[Literal["dc", "ac"]], per_input('"dc" or "ac"')] = "dc"
    slope: Annotated[
        PerInput[Literal["positive", "negative"]], per_input('"positive" or "negative"')
    ] = "positive"

    largest_level_v: ClassVar[float] = 5.0  # of either sign
    pulse_level_v: ClassVar[float] = 1.0  # the default for phase
    least_gate_s: ClassVar[float] = 0.0
    gates_s: ClassVar[tuple[float, ...]] = ()  # if it has only these
    dead_time_s: ClassVar[float] = 0.2  # the least, with time to fetch a reading and start the next
    gap_free_drivers: ClassVar[tuple[str, ...]] = ()  # the models that need no dead time

    @field_validator("level")
    @classmethod
    def _level_in_range(cls, level: float | list[float] | None) -> float | list[float] | None:
        largest_v = cls.largest_level_v
        if not all(abs(_of_input(level or 0, number)) <= largest_v for number in (1, 2)):
            raise ValueError(f"should be from {-largest_v:g} to {largest_v:g} V")
        return level

    def check(self, channels: list[ChannelSettings]) -> None:
        super().check(channels)
        channels = self.counter_channels(channels)
        gap_free = self.driver in self.gap_free_drivers and not channels[0].readings.has_dead_time
        measurement = check_counter(channels, 0 if gap_free else self.dead_time_s)
        gate_s = measurement.tau_unit_s
        if measurement.kind == "frequency" and gate_s not in (self.gates_s or [gate_s]):
            raise ValueError(f"its gate is one of {', '.join(map(str, self.gates_s))} s")
        if measurement.kind == "frequency" and gate_s < self.least_gate_s:
            raise ValueError(f"its gate is at least {self.least_gate_s:g} s")

    def inputs(self, measurement: Measurement) -> list[CounterInput]:
        """Return the settings of each input that the measurement uses."""
        is_phase = measurement.kind == "phase"
        usual_v = self.pulse_level_v if is_phase else 0.0
        level = usual_v if self.level is None else self.level
        return [
            CounterInput(
                number,
                _of_input(level, number),
                _of_input(self.slope, number),
                _of_input(self.impedance, number),
                _of_input(self.coupling, number),
            )
            for number in ((1, 2) if is_phase else (1,))
        ]

    def input_commands(self, measurement: Measurement, trigger: str = "INP") -> list[str]:
        """Return the SCPI commands that set up the inputs.

        Send them after the choice of function, which turns auto-level back on.
        """
        return [
            command
            for number, level_v, slope, impedance_ohm, coupling in self.inputs(measurement)
            for command in (
                f"INP{number}:COUP {coupling.upper()}",
                f"INP{number}:IMP {impedance_ohm}",
                f"{trigger}{number}:SLOP {slope[:3].upper()}",
                f"{trigger}{number}:LEV:AUTO OFF",
                f"{trigger}{number}:LEV {level_v:g}",
            )
        ]

    @property
    def reference_command(self) -> str:
        """The SCPI command that selects the reference oscillator."""
        return f"ROSC:SOUR {self.reference[:3].upper()}"


def _of_input(setting: Any, number: int) -> Any:
    """Return one input's value of a `PerInput` key."""
    return setting[number - 1] if isinstance(setting, list) else setting


def identify(link: Link, models: str) -> str:
    """Return the instrument's identity, or raise InstrumentFault if it is another model.

    `models` is a pattern with a name for each, such as 53131A|53132A.
    """
    identity = link.identify()
    if not re.search(models, identity):
        raise InstrumentFault(f"expected {models.replace('|', ' or ')}, found {identity[:80]!r}")
    return identity


def check_events(link: Link, commands: str) -> None:
    """Raise SettingsRefused, naming `commands`, if the instrument has refused a command."""
    if query_count(link, "*ESR?") & _REFUSED:
        raise SettingsRefused(f"it refused {commands}")


def send_settings(link: Link, commands: list[str]) -> None:
    """Reset the instrument, send `commands`, and raise if SCPI's error queue has an error."""
    for command in ["*RST", "*CLS", *commands]:
        link.write(command)
    if error := next_error(link):
        raise SettingsRefused(f"it refused its settings: {error}")


def send_setup(link: Link, is_ieee488: bool = True) -> None:
    """Send the config's own `setup` commands. If it can tell, raise at one that it refuses."""
    for command in link.settings.setup:
        link.write(command)
        if is_ieee488:
            check_events(link, f"the setup command {command!r}")


def next_error(link: Link) -> str | None:
    """Take the oldest error from SCPI's error queue, or return None if that is empty."""
    error = link.query("SYST:ERR?")
    return error[:80] if parse_count(error.partition(",")[0].lstrip("-"), "SYST:ERR?") else None


def parse_count(reply: str, query: str) -> int:
    """Return the non-negative integer in a reply, or raise LinkError."""
    if not parse_value(reply := reply.strip()) >= 0:
        raise LinkError(f"the reply to {query} is garbled: {reply[:40]!r}")
    return int(float(reply))


def query_count(link: Link, query: str) -> int:
    """Send a query, and return its answer as a non-negative integer."""
    return parse_count(link.query(query), query)
