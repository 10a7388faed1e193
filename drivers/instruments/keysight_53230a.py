"""The Keysight 53230A and 53220A.

The counter runs freely into its memory, which is emptied as it fills. A loop of READ? would
lose readings, and would bias every frequency, as it does the first after each INIT.
"""

import logging
import math
import re

from ...config.channel import ChannelSettings
from ...formats.lines.plain import parse_value
from ...model.samples import BREAK, Reading
from ..counter import (
    NO_REFERENCE,
    NO_SIGNAL,
    CounterSettings,
    identify,
    next_error,
    query_count,
    send_settings,
    send_setup,
)
from ..driver import InstrumentFault
from ..link_driver import LinkDriver
from ..polled import PolledCounter
from ..transports.link import Link
from ..transports.port import LinkError

log = logging.getLogger(__name__)

_LARGEST_COUNT = 1_000_000  # of triggers, and of samples for each
_WHOLE = re.compile(r"[+-]\d\.\d{14}E[+-]\d{3}")
_TIMEOUT_STEP_S = 0.001
_FETCH = 5000  # at once, so that a shared bus is not held for long
# In the questionable-data register.
_INTERVAL_TIMED_OUT, _REFERENCE_MISSING, _MEMORY_OVERFLOW = 4, 1024, 16384


class Keysight53230ASettings(CounterSettings):
    largest_level_v = 5.125
    least_gate_s = 1e-6
    dead_time_s = 0.01
    gap_free_drivers = ("keysight-53230a",)

    def check(self, channels: list[ChannelSettings]) -> None:
        if self.switch and channels[0].kind == "frequency":
            raise ValueError("its single frequency readings are biased, so it can scan only phase")
        super().check(channels)


class Keysight53220ASettings(Keysight53230ASettings):
    least_gate_s = 1e-4


class Keysight53230A(LinkDriver[Keysight53230ASettings]):
    Settings = Keysight53230ASettings
    reads_intervals = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.pause_s = min(max(self.measurement.tau0_s / 5, 0.02), 0.1)
        self._timeout_s = min(max(3 * self.measurement.tau0_s, 3), 2000)
        self._running = self._break_pending = self._awaits_first = False
        self._fetched = 0  # of this run, whether or not they arrived
        # Only intervals by the pulses can use both of its counts, which then last for ever.
        self._is_counted = self.measurement.kind == "frequency" or self.settings.pace == "timer"
        self._heard_s = 0.0
        self._readings: list[Reading] = []  # taken from its memory, and not yet handed on

    def start(self, link: Link) -> None:
        measurement = self.measurement
        gap_free = measurement.is_gap_free_frequency
        models = "53230A" if gap_free else "53230A|53220A"
        earlier, self.identity = self.identity, identify(link, models)
        # After a broken link, the readings are waiting in memory. A power cycle resets the count.
        self._running = (
            self._running
            and self.identity == earlier
            and query_count(link, "TRIG:COUN?") * query_count(link, "SAMP:COUN?") > 1
        )
        if not self._running:
            self._set_up(link)
        self._heard_s = self.now_s

    def read(self, link: Link) -> list[Reading]:
        if self._is_counted and self._fetched >= _LARGEST_COUNT:
            self._set_up(link)
        # R? would get no reply at all from a counter that is idle and empty.
        if waiting := query_count(link, "DATA:POIN?"):
            self._check_status(link)
            for left in range(waiting, 0, -_FETCH):
                self._fetch(link, min(left, _FETCH))
            self._heard_s = self.now_s
        elif self.now_s - self._heard_s > 2 * self._timeout_s + 5:
            # Even without a signal, a running counter gives 9.91E37 after each time-out.
            self._running = False
            raise InstrumentFault("it has stopped measuring, and is being set up again")
        readings, self._readings = self._readings, []
        if readings:
            self.fault = NO_SIGNAL if re.match(r"\+?9\.910*E\+0?37", readings[-1].text) else None
        return readings

    def _check_status(self, link: Link) -> None:
        """Raise if the reference is missing, and note a break if the memory overflowed."""
        # Reading the register clears it. If the reply is lost, nothing vouches for the memory.
        was_running, self._running = self._running, False
        status = query_count(link, "STAT:QUES:EVEN?")
        if status & _REFERENCE_MISSING and self.settings.reference == "external":
            raise InstrumentFault(NO_REFERENCE)
        self._running = was_running
        if status & _MEMORY_OVERFLOW:
            log.warning("%s: its memory overflowed, and readings were lost", self.settings.place)
            self._break_pending = True

    def _fetch(self, link: Link, count: int) -> None:
        """Move `count` readings from the counter's memory to `_readings`."""
        # R? removes what it sends, so if its reply is lost, so are those readings.
        broken, self._break_pending = self._break_pending, True
        biased = self._awaits_first and self.measurement.kind == "frequency"
        self._fetched += count
        readings = _parse_block(link.query(f"R? {count}"), count)
        self._break_pending = self._awaits_first = False
        if broken:
            self._readings.append(BREAK)
        # A pulse that never came leaves no mark in the count.
        self._readings += [r._replace(counted=self._is_counted) for r in readings[biased:]]

    def _set_up(self, link: Link) -> None:
        self._running = False
        if self.settings.reference == "external":
            _check_reference(link)
        send_settings(link, self._commands() + _timeout_commands(link, self._timeout_s))
        send_setup(link)
        link.write("INIT")
        self._running = self._break_pending = self._awaits_first = True
        self._fetched = 0

    def _commands(self) -> list[str]:
        settings, measurement = self.settings, self.measurement
        commands = [settings.reference_command]
        if measurement.kind == "phase":
            commands.append("CONF:TINT (@1),(@2)")
            delay_s = measurement.tau0_s if settings.pace == "timer" else 0
            triggers = _LARGEST_COUNT
        else:
            # The default mode and CONT average within the gate, and so do not measure ADEV.
            delay_s = measurement.tau0_s - measurement.tau_unit_s
            triggers = _LARGEST_COUNT if delay_s else 1
            commands += [
                f"CONF:FREQ {measurement.nominal_hz:.12g},(@1)",
                f"FREQ:MODE {'REC' if delay_s else 'RCON'}",
                "FREQ:GATE:SOUR TIME",
                f"FREQ:GATE:TIME {measurement.tau_unit_s:.12g}",
            ]
        return [
            *commands,
            *([f"TRIG:DEL {delay_s:.12g}"] if delay_s else []),
            *settings.input_commands(measurement),
            f"TRIG:COUN {triggers}",
            f"SAMP:COUN {1 if delay_s else _LARGEST_COUNT}",
        ]


class Keysight53220A(Keysight53230A):
    """The driver for the 53220A, which differs only in the settings that it allows."""

    Settings = Keysight53220ASettings


class ScannedKeysight(PolledCounter[Keysight53230ASettings]):
    """The driver for either model behind a switch, where it is asked for each interval."""

    models = "53230A|53220A"
    status_queries = (":STAT:QUES:EVEN?",)

    def set_up(self, link: Link) -> None:
        if self.settings.reference == "external":
            _check_reference(link)
        commands = [self.settings.reference_command, "CONF:TINT (@1),(@2)"]
        commands += self.settings.input_commands(self.measurement)
        send_settings(link, commands + _timeout_commands(link, self.reading_timeout_s))

    def fault_in_status(self, *status: int) -> str | None:
        if status[0] & _REFERENCE_MISSING and self.settings.reference == "external":
            return NO_REFERENCE
        return NO_SIGNAL if status[0] & _INTERVAL_TIMED_OUT else None


def _timeout_commands(link: Link, timeout_s: float) -> list[str]:
    """Return the command that sets the time-out, if it differs: it is written to flash."""
    if abs(parse_value(link.query("SYST:TIM?")) - timeout_s) < _TIMEOUT_STEP_S:
        return []
    return [f"SYST:TIM {timeout_s:.3f}"]


def _check_reference(link: Link) -> None:
    """Raise if the external reference is missing. This needs no reset, so it can be repeated."""
    for command in ("*CLS", "ROSC:SOUR EXT", "ROSC:EXT:CHEC ONCE"):
        link.write(command)
    if error := next_error(link):
        raise InstrumentFault(f"it finds no external reference: {error}")


def _parse_block(reply: str, count: int) -> list[Reading]:
    """Return the readings in an IEEE 488.2 block: #, a digit count, a length, and the data."""
    end = 2 + int(reply[1]) if re.match(r"#[1-9]", reply) else 0
    texts = [text.strip() for text in reply[end:].split(",")]
    if end and reply[2:end].isdigit() and 0 < int(reply[2:end]) == len(reply) - end:
        return [Reading(text, parse_value(text)) for text in texts]
    if end and len(texts) == count:  # bytes were lost or gained, but each reading has its place
        return [Reading(t, parse_value(t) if _WHOLE.fullmatch(t) else math.nan) for t in texts]
    raise LinkError(f"it sent a damaged block of readings: {reply[:40]!r}")
