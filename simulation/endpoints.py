"""The places where a client finds an emulator: a port on loopback, or a pseudo-terminal."""

import os
import select
import socket
import tempfile
from pathlib import Path
from typing import NamedTuple

from ..model.errors import TauwatchError, reason
from ..model.system.links import has_client, open_pseudo_terminal


class Terminal(NamedTuple):
    """Our end of a pseudo-terminal, with the methods of a socket."""

    descriptor: int

    def fileno(self) -> int:
        return self.descriptor

    def recv(self, most: int) -> bytes:
        return os.read(self.descriptor, most)

    def send(self, data: bytes) -> int:
        return os.write(self.descriptor, data)


Client = socket.socket | Terminal


class TcpEndpoint:
    """A TCP port that serves one client at a time, as an instrument's raw socket does."""

    def __init__(self, port: int) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise TauwatchError(f"cannot listen on port {port}: {reason(error)}") from None
        self.port: int = self._listener.getsockname()[1]
        self.awaited = [self._listener]

    def accept(self) -> Client | None:
        """Return the connection to a waiting client, or None."""
        if not select.select([self._listener], [], [], 0)[0]:
            return None
        client = self._listener.accept()[0]
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.setblocking(False)
        return client

    def release(self, client: Client, hanging_up: bool) -> None:
        if isinstance(client, socket.socket):
            client.close()

    def close(self) -> None:
        self._listener.close()


class TerminalEndpoint:
    """A pseudo-terminal behind a symbolic link, so that it keeps its name when unplugged."""

    awaited: tuple[()] = ()

    def __init__(self, path: Path | None) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="tauwatch-")
        self.path = (path or Path(self._folder.name, "tty")).absolute()
        if self.path.is_symlink() and not self.path.exists():  # left by one that was killed
            self.path.unlink()
        self._plug_in()

    def accept(self) -> Client | None:
        """Return the terminal if a client has it open, or None."""
        return Terminal(self._terminal) if has_client(self._terminal) else None

    def release(self, client: Client, hanging_up: bool) -> None:
        if hanging_up:
            self._unplug()
            self._plug_in()

    def close(self) -> None:
        self._unplug()
        self._folder.cleanup()

    def _plug_in(self) -> None:
        try:
            self._terminal = open_pseudo_terminal(self.path)
        except OSError as error:
            self._folder.cleanup()
            raise TauwatchError(f"cannot create {self.path}: {reason(error)}") from None

    def _unplug(self) -> None:
        self.path.unlink(missing_ok=True)
        os.close(self._terminal)
