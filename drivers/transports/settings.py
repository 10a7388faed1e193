"""The config keys that every instrument on a socket, a serial port or a bus has."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator
from pyvisa import rname

from ...config.quoting import describe_value
from ...config.schema import InstrumentSettings
from ...config.table import Command, Seconds, Table, expecting

_BUSES = (rname.GPIBInstr, rname.TCPIPInstr, rname.USBInstr)


def _no_query(commands: list[str]) -> list[str]:
    if any("?" in command for command in commands):
        raise ValueError("setup should hold no query: its reply would be taken for a reading")
    return commands


def _terminator(text: str) -> str:
    if not text.isascii() or not re.fullmatch(r"[^A-Za-z0-9.+-]{1,4}", text):
        raise ValueError(
            r'should be up to four characters that no number has, such as "\r", in double quotes'
        )
    return text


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


class PortSettings(Table):
    """The keys that reach anything on a socket, a serial port or a bus."""

    resource: AnyResource
    adapter: AdapterResource | None = None
    visa: str = "@py"
    baud_rate: Annotated[int, Field(gt=0, lt=10**8)] = 9600
    stop_bits: Literal[1, 2] = 1
    timeout: Annotated[Seconds, Field(le=600)] = 5.0
    setup: Annotated[list[Command], AfterValidator(_no_query)] = Field(default=[])
    read_termination: Annotated[str, AfterValidator(_terminator)] = "\n"
    write_termination: Annotated[
        Literal["\n", "\r", "\r\n", ""], expecting(r'"\n", "\r", "\r\n" or "", in double quotes')
    ] = "\n"

    @property
    def place(self) -> str:
        return f"{self.resource} on {self.adapter}" if self.adapter else self.resource

    @property
    def is_bus(self) -> bool:
        """Whether the link is GPIB, VXI-11 or USB."""
        return isinstance(rname.parse_resource_name(self.resource), _BUSES)

    @property
    def is_serial(self) -> bool:
        """Whether the link is a serial port, and not a bus behind one."""
        return isinstance(rname.parse_resource_name(self.resource), rname.ASRLInstr)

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
        if self.visa != "@py" and (self.adapter or not self.is_bus):
            raise ValueError("visa is for GPIB cards, VXI-11 and USB: leave it out here")
        if not (self.write_termination or self.is_bus):
            raise ValueError("write_termination can be empty only on a bus, which has EOI")
        return self


class LinkSettings(PortSettings, InstrumentSettings):
    """The keys of an instrument on a socket, a serial port or a bus."""
