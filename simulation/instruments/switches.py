"""Emulators of RF switches, each of which connects one of its ports to a counter."""

import re
from typing import ClassVar

from ..emulator import Emulator, EmulatorSetup
from ..options import BUSES, Fault
from .scpi import ScpiEmulator, ScpiError

_FAULTS: tuple[Fault, ...] = ("failed-selection", "power-cycle", "silence", "late-reply")


class SwitchEmulator(Emulator):
    """A switch with one common port. Its other ports are counted from 0."""

    faults = _FAULTS
    most_ports: ClassVar[int]
    default_port: int | None = 0  # where its relays rest without power
    port: int | None = None  # the one that is connected
    selections = 0

    def command_for(self, port: int) -> str:
        """Return the `select` of a channel on this port."""
        raise NotImplementedError

    def power_off(self) -> None:
        self.port = self.default_port

    def power_on(self) -> None:
        self.port = self.default_port

    def _move(self, port: int | None) -> bool:
        """Connect a port, unless selections are failing, and return whether it did."""
        if self.obeys:
            self.port, self.selections = port, self.selections + 1
        return self.obeys


class ScpiSwitchEmulator(ScpiEmulator, SwitchEmulator):
    """A multiplexer in a Keysight 34970A or 34980A, as one bank with channels from 111 up."""

    connections = ("socket", "serial", *BUSES)
    most_ports = 500
    _FIRST_CHANNEL = 111

    def __init__(self, setup: EmulatorSetup) -> None:
        handlers = {"ROUTe:CLOSe": self._close, "ROUTe:CLOSe?": self._is_closed}
        super().__init__(setup, "HEWLETT-PACKARD,34970A,0,EMULATED", handlers)

    def command_for(self, port: int) -> str:
        return f"ROUT:CLOS (@{self._FIRST_CHANNEL + port})"

    def reset(self) -> None:
        super().reset()
        self.port = self.default_port

    def _close(self, channels: str) -> None:
        for port in self._ports(channels):  # closing one opens the last
            self._move(port)

    def _is_closed(self, channels: str) -> str:
        return ",".join(f"{port == self.port:d}" for port in self._ports(channels))

    def _ports(self, channels: str) -> list[int]:
        if not re.fullmatch(r"\(@\d{1,4}(, *\d{1,4})*\)", channels):
            raise ScpiError('-104,"Data type error"')
        ports = [int(number) - self._FIRST_CHANNEL for number in re.findall(r"\d+", channels)]
        if not all(0 <= port < self.most_ports for port in ports):
            raise ScpiError('-222,"Data out of range"')
        return ports


class Hp59307AEmulator(SwitchEmulator):
    """The switch A of an HP 59307A. It only listens, and acts on each byte."""

    connections = ("prologix", "prologix-usb")
    faults = ("failed-selection", "power-cycle")
    most_ports = 4
    reads_lines = False
    _is_on_a = False

    def command_for(self, port: int) -> str:
        return f"A{port + 1}"

    def answer(self, line: str) -> str:
        for character in line:
            if character in "AB":
                self._is_on_a = character == "A"
            elif self._is_on_a:  # CR and LF too; that only their low bits count is a guess
                self._move((ord(character) - 1) % 4)
        return ""


class MiniCircuitsEmulator(SwitchEmulator):
    """The switch A of a Mini-Circuits RC-1SP6T, on its telnet port. State 0 connects nothing."""

    connections = ("socket",)
    most_ports = 6
    default_port = None

    def command_for(self, port: int) -> str:
        return f"SP6TA:STATE:{port + 1}"

    def connect(self) -> str:
        return "\n"

    def answer(self, line: str) -> str:
        line = line.strip().upper()
        if line == "SP6TA:STATE?":
            return f"{0 if self.port is None else self.port + 1}\r\n"
        match = re.fullmatch(r"SP6TA:STATE:([0-6])", line)
        has_moved = bool(match) and self._move(int(match[1]) - 1 if match[1] != "0" else None)
        return f"{has_moved:d}\r\n"


class TassEmulator(SwitchEmulator):
    """The board A of a TAPR TASS, which restores its relays when its power comes back."""

    connections = ("socket", "serial")
    most_ports = 8
    default_port = _saved_port = None
    _banner = ""

    def command_for(self, port: int) -> str:
        return f"<A{port + 1}S>"

    def power_on(self) -> None:
        self.port = self._saved_port
        self._banner = "TAPR TASS Control Software\r\nEMULATED\r\n"

    def poll_output(self) -> str:
        banner, self._banner = self._banner, ""
        return banner

    def answer(self, line: str) -> str:
        reply = ""
        for relay in map(int, re.findall(r"<A([1-8])S>", line.upper())):
            if self._move(relay - 1):  # a command that it cannot read gets no reply
                self._saved_port = self.port
                reply += f"\r\nBoard: A relay: {relay} command: S\r\n\r\n--- Relay State ---\r\n"
                reply += " ".join(f"{n}:{'ON ' if n == relay else 'OFF'}" for n in range(1, 9))
                reply += "\r\n"
        return reply


SWITCHES: dict[str, type[SwitchEmulator]] = {
    "keysight": ScpiSwitchEmulator,
    "hp-59307a": Hp59307AEmulator,
    "mini-circuits": MiniCircuitsEmulator,
    "tapr-tass": TassEmulator,
}
