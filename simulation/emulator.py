"""An emulated instrument, and the TCP port that it answers on."""

import select
import socket
import threading
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from ..model.clock import Clock, host_clock
from ..model.errors import TauwatchError, reason
from .signals import Signal

_TICK_S = 0.02


@dataclass(frozen=True)
class Bench:
    """What an emulator is set up with."""

    signal: Signal
    tau0_s: float = 1.0  # the period of the pulses that it times
    head_start_s: float = 0.0  # its clock leaps this far when it begins to measure
    first_tag_ns: int | None = None  # by default, such that the head start ends now
    clock: Clock = host_clock


class Emulator(ABC):
    def __init__(self, bench: Bench) -> None:
        self._bench = bench

    @abstractmethod
    def answer(self, line: str) -> str:
        """The reply to a line from the client, if any."""

    @abstractmethod
    def unasked(self) -> str:
        """What it sends by itself."""


class EmulatorServer:
    """Serves one client at a time on loopback, as an instrument's raw socket does."""

    def __init__(self, emulator: Emulator, port: int = 0) -> None:
        self._emulator = emulator
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise TauwatchError(f"cannot listen on port {port}: {reason(error)}") from None
        self.port: int = self._listener.getsockname()[1]
        self.resource = f"TCPIP::127.0.0.1::{self.port}::SOCKET"
        self._client: socket.socket | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self.hang_up()
        self._thread.join()
        self._listener.close()

    def hang_up(self) -> None:
        if client := self._client:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def _serve(self) -> None:
        while not self._stop.is_set():
            if select.select([self._listener], [], [], _TICK_S)[0]:
                with suppress(OSError), self._listener.accept()[0] as self._client:
                    self._converse(self._client)

    def _converse(self, client: socket.socket) -> None:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        partial, output = b"", ""
        while not self._stop.is_set():
            wait_s, output = 0 if output else _TICK_S, ""
            if select.select([client], [], [], wait_s)[0]:
                if not (received := client.recv(4096)):
                    return
                *lines, partial = (partial + received).split(b"\n")
                output = "".join(self._emulator.answer(line.decode("latin-1")) for line in lines)
            output += self._emulator.unasked()
            client.sendall(output.encode())
