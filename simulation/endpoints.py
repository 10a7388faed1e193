"""The places where a client finds an emulator: a port on loopback, or a pseudo-terminal."""

import os
import select
import socket
import tempfile
import tty
from pathlib import Path

from ..model.errors import TauwatchError, reason


class TcpEndpoint:
    """A TCP port that serves one client at a time, as an instrument's raw socket does."""

    def __init__(self, port: int) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise TauwatchError(f"cannot listen on port {port}: {reason(error)}") from None
        self.port: int = self._listener.getsockname()[1]
        self.awaited = [self._listener]

    def accept(self) -> int | None:
        """Return the file descriptor of a waiting client, or None."""
        if not select.select([self._listener], [], [], 0)[0]:
            return None
        client = self._listener.accept()[0]
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return client.detach()

    def release(self, client: int, hanging_up: bool) -> None:
        os.close(client)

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

    def accept(self) -> int | None:
        """Return the terminal's file descriptor if a client has it open, or None."""
        poll = select.poll()
        poll.register(self._terminal)
        return None if any(e & select.POLLHUP for _, e in poll.poll(0)) else self._terminal

    def release(self, client: int, hanging_up: bool) -> None:
        if hanging_up:
            self._unplug()
            self._plug_in()

    def close(self) -> None:
        self._unplug()
        self._folder.cleanup()

    def _plug_in(self) -> None:
        self._terminal, other_end = os.openpty()
        try:
            tty.setraw(other_end)
            self.path.symlink_to(os.ttyname(other_end))
        except OSError as error:
            os.close(self._terminal)
            self._folder.cleanup()
            raise TauwatchError(f"cannot create {self.path}: {reason(error)}") from None
        finally:
            os.close(other_end)

    def _unplug(self) -> None:
        self.path.unlink(missing_ok=True)
        os.close(self._terminal)
