"""Serving emulated instruments, in a thread, over any kind of link."""

import select
import socket
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from ..model.clock import Clock, host_clock
from .device import Device
from .emulator import Emulator
from .endpoints import Client, TcpEndpoint, TerminalEndpoint
from .link_protocols import DirectLink, LinkProtocol, Prologix
from .options import Connection
from .vxi11 import Vxi11

FIRST_ADDRESS = 3  # on GPIB; any further instruments follow it

_TICK_S = 0.01


class EmulatorServer:
    """Serves emulators on one link. `settings` has the config keys that reach the first one."""

    def __init__(
        self,
        *emulators: Emulator,
        connection: Connection = "socket",
        port: int = 0,
        path: Path | None = None,
        clock: Clock = host_clock,
    ) -> None:
        self.devices = [Device(emulator, clock) for emulator in emulators]
        self._protocol = _protocol_for(connection, self.devices)
        self._client: Client | None = None
        self._unsent = b""
        self._stopping = False
        self._poll_ended = threading.Condition()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        with ExitStack() as stack:
            is_serial = connection in ("serial", "prologix-usb")
            self._endpoint = TerminalEndpoint(path) if is_serial else TcpEndpoint(port)
            stack.callback(self._endpoint.close)
            self._wakeup, self._waker = map(stack.enter_context, socket.socketpair())
            self.settings = _settings(connection, self._endpoint)
            if control := emulators[0].control:
                second = stack.enter_context(EmulatorServer(control, port=port and port + 1))
                self.settings["control"] = second.resource
            self._resources = stack.pop_all()
        self.resource = self.settings["resource"]

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._waker.send(b".")
        self._thread.join()
        self._resources.close()

    def hang_up(self) -> None:
        """Close the client's connection, once the client has been sent the waiting output."""
        self.devices[0].hanging_up = True
        self.wait_until_idle()

    def wait_until_idle(self) -> None:
        """Wait until the server's thread has dealt with all that has happened so far."""
        with self._poll_ended:
            for _ in range(2):
                self._waker.send(b".")
                self._poll_ended.wait(10)

    def _serve(self) -> None:
        busy = False
        while not self._stopping:
            awaited = self._endpoint.awaited if self._client is None else [self._client]
            sending = [self._client] if self._unsent and self._client is not None else []
            ready = select.select([self._wakeup, *awaited], sending, [], 0 if busy else _TICK_S)[0]
            if self._wakeup in ready:
                self._wakeup.recv(64)
            try:
                busy = self._poll(self._client in ready)
            except OSError:
                self._release(hanging_up=False)
            with self._poll_ended:
                self._poll_ended.notify_all()
        self._release(hanging_up=False)

    def _poll(self, has_input: bool) -> bool:
        """Accept a client, or exchange data with it.

        Return whether there may be more to do at once.
        """
        if self._client is None:
            self._protocol.idle()
            self._client = self._endpoint.accept()
            if self._client is not None:
                self._protocol.begin()
            self._hang_up_if_due()
            return self._client is not None
        received = self._client.recv(2**16) if has_input else b""
        if has_input and not received:
            raise ConnectionError
        if has_input or not self._unsent:
            self._unsent += self._protocol.exchange(received)
        if not (self._unsent and select.select([], [self._client], [], 0)[1]):
            self._hang_up_if_due()
            return False
        self._unsent = self._unsent[self._client.send(self._unsent[: 2**20]) :]
        return True

    def _hang_up_if_due(self) -> None:
        if not self._unsent and any(d.hanging_up and not d.is_sending for d in self.devices):
            self._release(hanging_up=True)

    def _release(self, hanging_up: bool) -> None:
        if self._client is not None:
            self._endpoint.release(self._client, hanging_up)
        self._client, self._unsent = None, b""
        for device in self.devices:
            device.hanging_up = False


def _protocol_for(connection: Connection, devices: list[Device]) -> LinkProtocol:
    if connection.startswith("prologix"):
        return Prologix(dict(enumerate(devices, FIRST_ADDRESS)))
    (device,) = devices
    return Vxi11(device) if connection == "vxi11" else DirectLink(device, connection == "socket")


def _settings(connection: Connection, endpoint: TcpEndpoint | TerminalEndpoint) -> dict[str, str]:
    """Return the config keys with which a driver reaches this endpoint."""
    if isinstance(endpoint, TerminalEndpoint):
        direct, adapter = f"ASRL{endpoint.path}::INSTR", f"PRLGX-ASRL::{endpoint.path}::INTFC"
    else:
        direct = f"TCPIP::127.0.0.1::{endpoint.port}::SOCKET"
        adapter = f"PRLGX-TCPIP::127.0.0.1::{endpoint.port}::INTFC"
        if connection == "vxi11":
            direct = f"TCPIP::127.0.0.1,{endpoint.port}::inst0::INSTR"
    if connection.startswith("prologix"):
        return {"resource": f"GPIB0::{FIRST_ADDRESS}::INSTR", "adapter": adapter}
    return {"resource": direct}
