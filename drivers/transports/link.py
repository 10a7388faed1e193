"""The link that carries lines to and from one instrument, over the port that its settings name."""

import re
import time
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator
from pyvisa import rname

from ...config.quoting import describe_value
from ...config.schema import InstrumentSettings
from ...config.table import Seconds
from .port import LinkError, NamingFailures, Port, Waiting
from .prologix import PrologixPort
from .transcript import Transcript
from .visa import MessagePort, SerialPort, SocketPort

_BUSES = (rname.GPIBInstr, rname.TCPIPInstr, rname.USBInstr)
_LONGEST_LINE_BYTES, _LONGEST_REPLY_BYTES = 1024, 2**22
_QUIET_S = 0.1


def _resource(examples: str, *types: type[rname.ResourceName]) -> AfterValidator:
    """Return a validator that accepts only VISA resource names of these types."""

    def check(name: str) -> str:
        if re.search(r"^(PRLGX-)?TCPIP.*@|://.*@", name, re.IGNORECASE):
            raise ValueError(f"should be a VISA resource with no password, such as {examples}")
        try:
            if isinstance(rname.parse_resource_name(name), types):
                return name
        except ValueError:
            pass
        given = describe_value(name)
        raise ValueError(f"should be a VISA resource, such as {examples}, not {given}")

    return AfterValidator(check)


_SOCKET = "TCPIP::192.0.2.7::5025::SOCKET"
_SERIAL = "ASRL/dev/ttyUSB0::INSTR"
_GPIB = "GPIB0::3::INSTR"
SocketResource = Annotated[str, _resource(_SOCKET, rname.TCPIPSocket)]
BusResource = Annotated[str, _resource(_GPIB, *_BUSES)]
StreamResource = Annotated[
    str, _resource(f"{_SOCKET} or {_SERIAL}", rname.TCPIPSocket, rname.ASRLInstr)
]
AnyResource = Annotated[
    str, _resource(f"{_SOCKET}, {_SERIAL} or {_GPIB}", rname.TCPIPSocket, rname.ASRLInstr, *_BUSES)
]
AdapterResource = Annotated[
    str,
    _resource(
        "PRLGX-TCPIP::192.0.2.7::1234::INTFC or PRLGX-ASRL::/dev/ttyUSB0::INTFC",
        rname.PrlgxTCPIPIntfc,
        rname.PrlgxASRLIntfc,
    ),
]


class LinkSettings(InstrumentSettings):
    """The keys of an instrument on a socket, a serial port or a bus."""

    resource: AnyResource
    adapter: AdapterResource | None = None
    visa: str = "@py"
    baud_rate: Annotated[int, Field(gt=0, lt=10**8)] = 9600
    stop_bits: Literal[1, 2] = 1
    timeout: Annotated[Seconds, Field(le=600)] = 5.0

    @property
    def place(self) -> str:
        return f"{self.resource} on {self.adapter}" if self.adapter else self.resource

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        parsed = rname.parse_resource_name(self.resource)
        if isinstance(parsed, rname.GPIBInstr):
            addresses = [parsed.primary_address, parsed.secondary_address or "0"]
            if not all(map(str.isdecimal, addresses)) or int(addresses[0]) > 30:
                raise ValueError("a GPIB address is a number from 0 to 30")
        elif self.adapter:
            raise ValueError(f"behind an adapter, resource should be such as {_GPIB}")
        if self.visa == "@py" and "::hislip" in self.resource.lower():
            raise ValueError("pyvisa-py can hang on HiSLIP: use inst0, a socket, or another visa")
        if self.visa != "@py" and (self.adapter or not isinstance(parsed, _BUSES)):
            raise ValueError("visa is for GPIB cards, VXI-11 and USB: leave it out here")
        return self


class Link:
    """An open connection to one instrument. Any failure raises `LinkError`.

    `reply` and `read_lines` wait `wait_s` at most, and may return with nothing.
    """

    def __init__(
        self,
        settings: LinkSettings,
        waiting: Waiting = "poll",
        wait_s: float = 0.1,
        transcript: Transcript | None = None,
    ) -> None:
        self.settings = settings
        self.transcript = transcript
        self._wait_s = wait_s
        self._due_within_s = settings.timeout
        self._unread = b""
        self._naming_failures = NamingFailures(settings.place)
        with self._naming_failures:
            self._port = _open(settings, waiting)
        # A serial port can open in mid-line, and the rest of a number is a number.
        self._may_be_torn = isinstance(self._port, SerialPort)

    @property
    def is_bus(self) -> bool:
        """Whether the link is GPIB, VXI-11 or USB.

        A socket or serial port has no device clear, and its bytes come whether or not they are read
        for.
        """
        return not isinstance(self._port, SocketPort | SerialPort)

    def write(self, command: str) -> None:
        """Send one command."""
        line = command.encode() + b"\n"
        if self.transcript:
            self.transcript.note(">", line)
        with self._naming_failures:
            self._port.send(line)

    def ask(self, command: str, due_within_s: float) -> None:
        """Send a query without waiting. `reply` gives its answer."""
        if not self.is_bus:
            self._unread += self._receive(0)
        if stray := self._unread.strip():
            raise LinkError(f"{self.settings.place}: it sent {_text(stray)[:40]!r} unasked")
        self.write(command)
        self._due_within_s = due_within_s

    def reply(self, wait_s: float | None = None) -> str | None:
        """Return the next line of an answer, or None if it is not yet complete."""
        self._unread = self._unread.lstrip(b"\r\n")
        if b"\n" not in self._unread:
            self._unread += self._receive(self._wait_s if wait_s is None else wait_s)
        if len(self._unread) > _LONGEST_REPLY_BYTES:
            raise LinkError(f"{self.settings.place}: its reply has no end")
        line, ended, rest = self._unread.lstrip(b"\r\n").partition(b"\n")
        if not ended:
            return None
        self._unread = rest
        return _text(line).strip()

    def query(self, command: str) -> str:
        """Send a query, and return its answer within the timeout."""
        self.ask(command, self.settings.timeout)
        return self._await_reply(command, "")

    def identify(self) -> str:
        """Return the reply to *IDN?, skipping any replies that were due to an earlier link."""
        self.write("*IDN?")
        self._due_within_s = self.settings.timeout
        return self._await_reply("*IDN?", r"[A-Za-z]{2}[ -~]*$")

    def read_lines(self) -> list[str]:
        """Return the complete lines that a stream has sent since the last call."""
        data = self._unread + self._receive(_QUIET_S if self._may_be_torn else self._wait_s)
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        complete, line_end, partial = data.rpartition(b"\n")
        lines = _text(complete).split("\n") if line_end else []
        self._unread = partial[:_LONGEST_LINE_BYTES]  # this long, it is garbled however it ends
        if self._may_be_torn:
            self._may_be_torn = bool(partial) and not lines
            del lines[:1]
        return lines

    def await_prompt(self, prompt: bytes, within_s: float) -> None:
        """Wait for `prompt`, or for `within_s` on a command line that does not show one."""
        deadline_s, seen = time.monotonic() + within_s, b""
        while prompt not in seen and (left_s := deadline_s - time.monotonic()) > 0:
            seen = seen[-len(prompt) :] + self._receive(left_s)

    def clear(self) -> None:
        """Send a device clear, where the bus has one."""
        with self._naming_failures:
            self._port.clear()

    def status_byte(self) -> int | None:
        """Return the status byte from a serial poll, or None where there is no such poll."""
        with self._naming_failures:
            status = self._port.status_byte()
        if self.transcript:
            self.transcript.note("#", f"status byte {status}".encode())
        return status

    def close(self) -> None:
        self._port.close()

    def _await_reply(self, command: str, pattern: str) -> str:
        """Return the first line that matches `pattern`, or raise LinkError at the timeout."""
        timeout_s = self.settings.timeout
        deadline_s, last = time.monotonic() + timeout_s, ""
        while (left_s := deadline_s - time.monotonic()) > 0:
            if (line := self.reply(left_s)) is not None and re.match(pattern, last := line):
                return line
        last = last or _text(self._unread).strip()
        instead = f", only {last[:40]!r}" if last else ""
        raise LinkError(
            f"{self.settings.place}: no reply to {command} within {timeout_s:g} s{instead}"
        )

    def _receive(self, wait_s: float) -> bytes:
        with self._naming_failures:
            data = self._port.receive(wait_s, self._due_within_s)
        if data and self.transcript:
            self.transcript.note("<", data)
        return data


def _open(settings: LinkSettings, waiting: Waiting) -> Port:
    name, timeout_s = settings.resource, settings.timeout
    if settings.adapter:
        return PrologixPort(settings.adapter, name, timeout_s, waiting)
    match rname.parse_resource_name(name):
        case rname.TCPIPSocket():
            return SocketPort(name, timeout_s)
        case rname.ASRLInstr():
            return SerialPort(name, timeout_s, settings.baud_rate, settings.stop_bits)
        case _:
            return MessagePort(name, timeout_s, settings.visa, waiting)


def _text(data: bytes) -> str:
    return data.decode("ascii", "replace")
