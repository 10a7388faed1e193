"""Bytes to and from an instrument through PyVISA, with a deadline on every call.

pyvisa-py drops a partial line when a read times out, and spins on a socket whose peer has
closed. So on sockets and serial ports, only bytes that have already arrived are asked for.
"""

import re
import select
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast

import pyvisa
from pyvisa import constants, rname
from pyvisa.resources import MessageBasedResource, SerialInstrument, TCPIPSocket

from ..model.errors import TauwatchError, reason

_TIMEOUT_S = 5.0
_CHUNK_BYTES = 2**17
_SERIAL_POLL_S = 0.01
_LINE_END = re.compile(rb"\r\n?|\n")
# A peer that lost power sends no FIN. These find it out in half a minute.
_KEEPALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 4}
_ONE_MANAGER = threading.Lock()  # PyVISA shares it among instruments, but makes it without a lock


def check_resource(name: str) -> str:
    try:
        rname.parse_resource_name(name)
    except ValueError:
        raise ValueError(
            "should be a VISA resource, such as TCPIP::192.0.2.7::5025::SOCKET or "
            f"ASRL/dev/ttyUSB0::INSTR, not {name!r}"
        ) from None
    return name


class LinkError(TauwatchError):
    """After this, the link must be closed: a late reply would answer the next query."""


class Link:
    def __init__(self, resource: str, baud_rate: int) -> None:
        self._name = resource
        self._socket: socket.socket | None = None
        self._partial = b""
        with self._failures():
            with _ONE_MANAGER:
                manager = pyvisa.ResourceManager("@py")
            opened = manager.open_resource(resource, open_timeout=int(1000 * _TIMEOUT_S))
        self._resource = cast(MessageBasedResource, opened)
        try:
            with self._failures():
                self._set_up(baud_rate)
        except LinkError:
            self.close()
            raise

    @property
    def is_serial(self) -> bool:
        return isinstance(self._resource, SerialInstrument)

    def write(self, command: str) -> None:
        with self._failures():
            self._resource.write_raw(command.encode() + b"\n")

    def query(self, command: str, timeout_s: float = _TIMEOUT_S) -> str:
        self.write(command)
        deadline_s = time.monotonic() + timeout_s
        reply = bytearray()
        while not reply.endswith(b"\n"):
            if (left_s := deadline_s - time.monotonic()) <= 0:
                raise LinkError(f"{self._name}: no reply to {command} within {timeout_s:g} s")
            reply += self._receive(left_s)
        return reply.decode("ascii", "replace").strip()

    def read_lines(self, wait_s: float) -> list[str]:
        """The complete lines that have come, waiting at most `wait_s` for some bytes."""
        *lines, partial = _LINE_END.split(self._partial + self._receive(wait_s))
        self._partial = partial[:1024]  # what is this long is garbled, however it ends
        return [line.decode("ascii", "replace") for line in lines]

    @property
    def mid_line(self) -> bool:
        return bool(self._partial)

    def close(self) -> None:
        library, session = cast(Any, self._resource.visalib), self._resource.session
        with suppress(Exception):
            self._resource.close()
        # Both would be kept for ever, and a dead instrument is reopened every few seconds.
        library.sessions.pop(session, None)
        library._last_status_in_session.pop(session, None)

    def _set_up(self, baud_rate: int) -> None:
        resource = self._resource
        resource.timeout = 1000 * _TIMEOUT_S
        if isinstance(resource, SerialInstrument):
            resource.baud_rate = baud_rate
            resource.end_input = constants.SerialTermination.none
        elif isinstance(resource, TCPIPSocket):
            session = cast(Any, resource.visalib).sessions[resource.session]
            # With its own small chunks it reads ahead, and keeps bytes where select cannot see.
            session.max_recv_size = _CHUNK_BYTES
            self._socket = peer = cast(socket.socket, session.interface)
            peer.settimeout(_TIMEOUT_S)
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for option, value in _KEEPALIVE.items():
                if hasattr(socket, option):
                    peer.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)

    def _receive(self, wait_s: float) -> bytes:
        with self._failures():
            if self._socket:
                count = self._waiting_on_socket(self._socket, wait_s)
            elif isinstance(self._resource, SerialInstrument):
                count = self._waiting_on_serial(self._resource, wait_s)
            else:
                return self._read_message(wait_s)
            return self._resource.read_bytes(count, chunk_size=count) if count else b""

    def _waiting_on_socket(self, peer: socket.socket, wait_s: float) -> int:
        if not select.select([peer], [], [], wait_s)[0]:
            return 0
        if count := len(peer.recv(_CHUNK_BYTES, socket.MSG_PEEK)):
            return count
        raise ConnectionError("the instrument closed the connection")

    def _waiting_on_serial(self, port: SerialInstrument, wait_s: float) -> int:
        deadline_s = time.monotonic() + wait_s
        while not (count := port.bytes_in_buffer) and time.monotonic() < deadline_s:
            time.sleep(_SERIAL_POLL_S)
        return count

    def _read_message(self, wait_s: float) -> bytes:
        """GPIB, VXI-11 and USB frame their own messages."""
        self._resource.timeout = 1000 * wait_s
        try:
            return self._resource.read_raw()
        except pyvisa.VisaIOError as error:
            if error.error_code != constants.StatusCode.error_timeout:
                raise
            return b""

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # the backends raise anything, bare Exception included
            raise LinkError(f"{self._name}: {reason(error)}") from error
