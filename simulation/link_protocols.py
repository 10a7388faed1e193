"""The protocols between a connection and its emulators: none, or that of a Prologix adapter."""

import re
from collections.abc import Mapping
from typing import Protocol

from .device import Device

_LINE = re.compile(rb"((?:\x1b.|[^\r\n\x1b])*)[\r\n]", re.DOTALL)
_ENDINGS = {"0": b"\r\n", "1": b"\r", "2": b"\n", "3": b""}


class LinkProtocol(Protocol):
    """The protocol that is spoken on a connection, as the server sees it."""

    def begin(self) -> None:
        """Start serving a new client."""

    def exchange(self, data: bytes) -> bytes:
        """Take what the client sent, if anything, and return what is ready for it."""
        ...

    def idle(self) -> None:
        """Let the instruments run while there is no client."""


class DirectLink:
    """A raw socket or a serial port, which passes the bytes on unchanged."""

    def __init__(self, device: Device, knows_clients: bool) -> None:
        """Serve a device. `knows_clients` is false on a serial port, where clients look alike."""
        self._device = device
        self._knows_clients = knows_clients
        self._has_begun = False

    def begin(self) -> None:
        if self._knows_clients and not self._device.emulator.keeps_output:
            self._device.clear()
        self._device.connect()
        self._has_begun = True

    def exchange(self, data: bytes) -> bytes:
        self._device.write(data)
        return self._device.read()

    def idle(self) -> None:
        if self._has_begun and not self._device.emulator.keeps_output:
            self._device.read()


class Prologix:
    """A Prologix GPIB adapter, with instruments on its bus by their addresses."""

    def __init__(self, bus: Mapping[int, Device]) -> None:
        self._bus = bus
        self._unfinished = b""
        self._settings = {"addr": "0", "auto": "1", "eoi": "1", "eos": "0", "mode": "1"}
        self._settings |= {"eot_char": "0", "eot_enable": "0", "read_tmo_ms": "500", "savecfg": "1"}

    def begin(self) -> None:
        self._unfinished = b""

    def exchange(self, data: bytes) -> bytes:
        self._unfinished, output = self._unfinished + data, b""
        while line := _LINE.match(self._unfinished):
            self._unfinished = self._unfinished[line.end() :]
            if line[1].startswith(b"++"):
                output += self._command(*line[1][2:].decode("latin-1").split() or [""])
            elif line[1]:
                output += self._write(re.sub(rb"\x1b(.)|\+", rb"\1", line[1], flags=re.DOTALL))
        self.idle()
        return output

    def idle(self) -> None:
        for device in self._bus.values():
            device.has_output()

    @property
    def _addressed(self) -> Device | None:
        address = self._settings["addr"]
        device = self._bus.get(int(address)) if address.isdecimal() else None
        return device if device and device.responds else None

    def _write(self, message: bytes) -> bytes:
        if device := self._addressed:
            message += _ENDINGS.get(self._settings["eos"], b"")
            ends = self._settings["eoi"] == "1" and not message.endswith(b"\n")
            device.write(message + b"\n" if ends and device.emulator.reads_lines else message)
        return self._command("read") if self._settings["auto"] == "1" else b""

    def _command(self, name: str, *arguments: str) -> bytes:
        device = self._addressed
        if name in self._settings and arguments:
            self._settings[name] = arguments[0]
        elif name in self._settings:
            return f"{self._settings[name]}\r\n".encode()
        elif name == "ver":
            return b"Prologix GPIB-ETHERNET Controller version EMULATED\r\n"
        elif name not in ("read", "spoll", "clr"):
            return b"Unrecognized command\r\n"
        elif device and name == "spoll":
            return f"{device.status_byte()}\r\n".encode()
        elif device and name == "clr":
            device.clear()
        elif device and (data := device.read()):
            marks_end = self._settings["eot_enable"] == "1" and device.emulator.sends_eoi
            return data + bytes([int(self._settings["eot_char"])]) if marks_end else data
        return b""
