"""The Keysight 53230A: time interval from input 1 to input 2, or frequency on input 1.

The counter runs freely into its memory, which is emptied as it fills. A loop of READ? would
lose readings, and would bias every frequency, as it does the first after each INIT.
"""

import time
from typing import Annotated, Literal

from pydantic import Field

from ..formats.lines import BREAK, parse_value
from ..model.errors import TauwatchError
from ..model.measurement import Measurement
from ..model.samples import Reading
from .driver import Driver, VisaSettings
from .link import Link, LinkError

_LARGEST_COUNT = 1_000_000  # of triggers, and of samples for each
_FETCH = 20_000
_REFERENCE_MISSING, _MEMORY_OVERFLOW = 1024, 16384  # in the questionable-data register


class Keysight53230ASettings(VisaSettings):
    reference: Literal["external", "internal"] = "external"
    level: Annotated[float, Field(ge=-5.125, le=5.125)] | None = None
    impedance: Literal[50, 1_000_000] = 50
    coupling: Literal["dc", "ac"] = "dc"
    slope: Literal["positive", "negative"] = "positive"

    def check(self, measurements: list[Measurement]) -> None:
        if len(set(measurements)) > 1:
            raise ValueError("its channels should agree in kind, tau0, gate and nominal")
        measurement = measurements[0]
        if measurement.kind == "frequency" and measurement.nominal_hz is None:
            raise ValueError("it reads in Hz, so its channel needs a nominal, such as 10e6")
        if measurement.tau0_s > 1000:
            raise ValueError("its channel's tau0 can be 1000 s at most")


class Keysight53230A(Driver):
    Settings = Keysight53230ASettings

    def __init__(self, settings: Keysight53230ASettings, measurement: Measurement) -> None:
        self._settings = settings
        self._measurement = measurement
        self.pause_s = min(max(measurement.tau0_s / 5, 0.02), 0.1)
        self._timeout_s = min(max(3 * measurement.tau0_s, 3), 2000)
        self._running = False
        self._fetched = 0
        self._heard_s = 0.0

    def start(self, link: Link) -> None:
        identity = link.query("*IDN?")
        if "53230A" not in identity:
            raise TauwatchError(f"expected a 53230A, found {identity[:80]!r}")
        was_running, self._running = self._running and identity == self.identity, False
        self.identity = identity
        # After a broken link, the readings are waiting in memory. A power cycle resets the count.
        if not (was_running and _number(link, "TRIG:COUN?") * _number(link, "SAMP:COUN?") > 1):
            self._set_up(link)
        self._running, self._heard_s = True, time.monotonic()

    def read(self, link: Link) -> list[Reading]:
        is_frequency = self._measurement.kind == "frequency"
        if is_frequency and self._fetched >= _LARGEST_COUNT:
            self._set_up(link)
        # R? would get no reply at all from a counter that is idle and empty.
        waiting = _number(link, "DATA:POIN?")
        if not waiting:
            # Even without a signal, a running counter gives 9.91E37 after each time-out.
            if time.monotonic() - self._heard_s > 2 * self._timeout_s + 5:
                raise self._stopped("the counter has stopped measuring")
            return []
        status = _number(link, "STAT:QUES:EVEN?")
        if status & _REFERENCE_MISSING and self._settings.reference == "external":
            raise self._stopped("the counter has lost its external reference")
        texts: list[str] = []
        while len(texts) < waiting:
            texts += _block(link.query(f"R? {min(waiting - len(texts), _FETCH)}")).split(",")
        new_run = self._fetched == 0
        self._fetched += len(texts)
        self._heard_s = time.monotonic()
        if new_run and is_frequency:
            del texts[0]
        readings = [Reading(text, parse_value(text)) for text in map(str.strip, texts)]
        return [BREAK, *readings] if new_run or status & _MEMORY_OVERFLOW else readings

    def _stopped(self, why: str) -> TauwatchError:
        self._running = False
        return TauwatchError(why)

    def _set_up(self, link: Link) -> None:
        for command in self._commands():
            link.write(command)
        if not (error := link.query("SYST:ERR?")).startswith(("+0", "0")):
            raise self._stopped(f"the counter refused its settings: {error}")
        link.write("INIT")
        self._fetched = 0

    def _commands(self) -> list[str]:
        settings, measurement = self._settings, self._measurement
        commands = ["*RST", "*CLS", f"ROSC:SOUR {settings.reference[:3].upper()}"]
        if settings.reference == "external":
            commands.append("ROSC:EXT:CHEC ONCE")
        triggers = samples = _LARGEST_COUNT
        if measurement.kind == "phase":
            commands.append("CONF:TINT (@1),(@2)")
            inputs, default_level_v = (1, 2), 1.0
        else:
            # The default mode and CONT average within the gate, and so do not measure ADEV.
            dead_time_s = measurement.tau0_s - measurement.tau_unit_s
            commands += [
                f"CONF:FREQ {measurement.nominal_hz:.12g},(@1)",
                f"FREQ:MODE {'REC' if dead_time_s else 'RCON'}",
                "FREQ:GATE:SOUR TIME",
                f"FREQ:GATE:TIME {measurement.tau_unit_s:.12g}",
                f"TRIG:DEL {dead_time_s:.12g}",
            ]
            triggers, samples = (triggers, 1) if dead_time_s else (1, samples)
            inputs, default_level_v = (1,), 0.0
        level_v = default_level_v if settings.level is None else settings.level
        for number in inputs:  # after CONF, which turns auto-level back on
            commands += [
                f"INP{number}:COUP {settings.coupling.upper()}",
                f"INP{number}:IMP {settings.impedance}",
                f"INP{number}:SLOP {settings.slope[:3].upper()}",
                f"INP{number}:LEV:AUTO OFF",
                f"INP{number}:LEV {level_v:g}",
            ]
        return [
            *commands,
            f"SYST:TIM {self._timeout_s:g}",
            f"TRIG:COUN {triggers}",
            f"SAMP:COUN {samples}",
        ]


def _number(link: Link, query: str) -> int:
    reply = link.query(query)
    if not parse_value(reply) >= 0:
        raise LinkError(f"the reply to {query} is not a count: {reply[:40]!r}")
    return int(float(reply))


def _block(reply: str) -> str:
    """The content of an IEEE 488.2 definite-length block: #, a digit count, a length, the rest."""
    if reply[:1] == "#" and reply[1:2].isdigit():
        end = 2 + int(reply[1])
        if reply[2:end].isdigit() and 0 < int(reply[2:end]) == len(reply) - end:
            return reply[end:]
    raise LinkError(f"the counter sent a damaged block of readings: {reply[:40]!r}")
