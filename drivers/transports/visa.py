"""The ports that use PyVISA, with guards against its busy loops, hangs and lost bytes."""

import logging
import select
import socket
import threading
import time
from contextlib import ExitStack, suppress
from typing import Any, Literal, cast

import pyvisa
from pyvisa import constants
from pyvisa.resources import GPIBInstrument, MessageBasedResource, SerialInstrument, USBInstrument
from pyvisa_py.protocols import rpc

from ...model.system import links
from .missing import explain
from .port import MESSAGE_AVAILABLE, POLL_S, Waiting
from .terminators import end_card_reads_at, end_usb_reads_at

_CHUNK_BYTES = 2**17
_SHORT_READ_S = 0.1
_CLOSED = "the instrument closed the connection"
_ONE_MANAGER = threading.Lock()  # PyVISA shares it among instruments, but makes it without a lock


class _VisaPort:
    """The base class of ports that PyVISA opens."""

    def __init__(self, name: str, timeout_s: float, backend: str = "@py") -> None:
        self._timeout_s = timeout_s
        try:
            with _ONE_MANAGER:
                manager = pyvisa.ResourceManager(backend)
            opened = manager.open_resource(name, open_timeout=int(1000 * timeout_s))
        except Exception as error:
            if message := explain(name, error):
                raise ConnectionError(message) from error
            raise
        self._resource = cast(MessageBasedResource, opened)
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._resource.timeout = 1000 * timeout_s
            self._set_up()
            on_failure.pop_all()

    def _set_up(self) -> None: ...

    def send(self, line: bytes) -> None:
        self._resource.write_raw(line)

    def clear(self) -> None: ...

    def status_byte(self) -> int | None: ...

    def stop_polling(self) -> bool:
        return False

    def close(self) -> None:
        library, session = cast(Any, self._resource.visalib), self._resource.session
        with suppress(Exception):
            self._resource.close()
        # Both would be kept for ever, and a dead instrument is reopened every few seconds.
        getattr(library, "sessions", {}).pop(session, None)
        library._last_status_in_session.pop(session, None)

    @property
    def _session(self) -> Any:
        return cast(Any, self._resource.visalib).sessions[self._resource.session]


class SocketPort(_VisaPort):
    """A raw TCP connection."""

    def _set_up(self) -> None:
        self._peer = peer = cast(socket.socket, self._session.interface)
        peer.setblocking(False)  # select does the waiting; a timeout would add a system call
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        links.keep_alive(peer)

    def send(self, line: bytes) -> None:
        if not select.select([], [self._peer], [], self._timeout_s)[1]:  # PyVISA's has no limit
            raise TimeoutError("the instrument takes no more commands")
        super().send(line)

    def receive(self, wait_s: float, due_within_s: float = 0) -> bytes:
        """Return the bytes that come within `wait_s`.

        This bypasses PyVISA, whose read spins on a closed connection and hides bytes from select.
        """
        if not select.select([self._peer], [], [], wait_s)[0]:
            return b""
        if not (data := self._peer.recv(_CHUNK_BYTES)):
            raise ConnectionError(_CLOSED)
        return data


class SerialPort(_VisaPort):
    """A serial port."""

    def __init__(
        self, name: str, timeout_s: float, baud_rate: int, stop_bits: Literal[1, 2] = 1
    ) -> None:
        self._baud_rate, self._stop_bits = baud_rate, stop_bits
        super().__init__(links.serial_resource(name), timeout_s)

    def _set_up(self) -> None:
        self._serial = serial = cast(SerialInstrument, self._resource)
        serial.baud_rate = self._baud_rate
        serial.stop_bits = constants.StopBits(10 * self._stop_bits)
        serial.end_input = constants.SerialTermination.none

    def receive(self, wait_s: float, due_within_s: float = 0) -> bytes:
        if not links.CAN_SELECT_SERIAL_PORTS:
            time.sleep(0 if self._serial.bytes_in_buffer else min(wait_s, POLL_S))
            return self._read_arrived(self._serial.bytes_in_buffer)
        if not select.select([self._session.interface], [], [], wait_s)[0]:
            return b""
        if not (count := self._serial.bytes_in_buffer):
            raise ConnectionError("the port is gone, or another program reads it")
        return self._read_arrived(count)

    def _read_arrived(self, count: int) -> bytes:
        """Read `count` bytes that have already arrived. A read that timed out would drop bytes."""
        return self._resource.read_bytes(count, chunk_size=count) if count else b""


class MessagePort(_VisaPort):
    """A port on GPIB, VXI-11 or USBTMC, which frame their own messages."""

    def __init__(
        self, name: str, timeout_s: float, backend: str, waiting: Waiting, last_byte: int
    ) -> None:
        """Open the port. A read ends at EOI, or at the `last_byte` of the terminator."""
        self._waiting, self._last_byte, self._backend = waiting, last_byte, backend
        super().__init__(name, timeout_s, backend)

    def _set_up(self) -> None:
        if self._waiting == "poll" and self._last_byte == ord("\n"):
            return  # IEEE 488.2 demands EOI
        self._resource.read_termination = chr(self._last_byte)
        if self._backend == "@py" and isinstance(self._resource, GPIBInstrument):
            end_card_reads_at(self._last_byte, self._session.interface)
        elif self._backend == "@py" and isinstance(self._resource, USBInstrument):
            end_usb_reads_at(self._last_byte, self._session.interface)

    def receive(self, wait_s: float, due_within_s: float) -> bytes:
        deadline_s = time.monotonic() + wait_s
        while self._waiting == "poll":
            if (status := self.status_byte()) is None:
                self._waiting = "block"
            elif status & MESSAGE_AVAILABLE:
                return self._read(self._timeout_s, must_come=True)
            elif time.monotonic() < deadline_s:
                time.sleep(POLL_S)
            else:
                return b""
        if self._waiting == "block":
            return self._read(due_within_s, must_come=False)
        if not (message := self._read(_SHORT_READ_S, must_come=False)):
            time.sleep(min(wait_s, POLL_S))  # the others' turn on the bus
        return message

    def clear(self) -> None:
        self._if_supported(self._resource.clear)

    def status_byte(self) -> int | None:
        return self._if_supported(self._resource.read_stb)

    def stop_polling(self) -> bool:
        if was_polling := self._waiting == "poll":
            self._waiting = "block"
        return was_polling

    def _read(self, timeout_s: float, must_come: bool) -> bytes:
        self._resource.timeout = 1000 * timeout_s
        try:
            return self._resource.read_raw().removesuffix(b"\n") + b"\n"
        except pyvisa.VisaIOError as error:
            if must_come or error.error_code != constants.StatusCode.error_timeout:
                raise
            return b""
        finally:
            self._resource.timeout = 1000 * self._timeout_s

    @staticmethod
    def _if_supported(operation: Any) -> Any:
        """Return the result of `operation`, or None if the backend lacks it."""
        try:
            return operation()
        except NotImplementedError:
            return None
        except pyvisa.VisaIOError as error:
            if error.error_code != constants.StatusCode.error_nonsupported_operation:
                raise
            return None


def _receive_record(peer: socket.socket, timeout_s: float, min_packages: int = 0) -> bytes:
    """Receive a VXI-11 record, with a deadline.

    pyvisa-py's own function would spin on a closed connection, and never end on a trickling one.
    """
    deadline_s = time.monotonic() + timeout_s

    def read(count: int) -> bytes:
        if time.monotonic() < deadline_s and (data := peer.recv(min(count, _CHUNK_BYTES))):
            return data
        raise ConnectionError(_CLOSED if time.monotonic() < deadline_s else "its reply has no end")

    return _their_receive_record(peer, timeout_s, read, min_packages)


def _call(self: rpc.RawTCPClient) -> None:
    """Make a VXI-11 call, and close the connection if it fails.

    pyvisa-py's own method leaves it open, and waits on it once more to close the link.
    """
    try:
        _their_call(self)
    except Exception:
        self.close()
        raise


_their_receive_record, rpc._recvrecord = rpc._recvrecord, _receive_record
_their_call, rpc.RawTCPClient.do_call = rpc.RawTCPClient.do_call, _call
logging.getLogger("pyvisa").setLevel(logging.CRITICAL)  # it logs a traceback for each failure
