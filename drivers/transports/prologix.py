"""GPIB through a Prologix or AR488 adapter, which the instruments on its bus use in turn.

The adapter is opened as a plain socket or serial port. pyvisa-py's own Prologix sessions lock a
call and not an exchange, throw away unread input, and spin once the adapter has hung up.
"""

import re
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from pyvisa import rname

from .port import MESSAGE_AVAILABLE, POLL_S, Waiting
from .visa import SerialPort, SocketPort

# First, or each change of address would be written to its EEPROM. The rest: be the controller,
# read only when told, end commands with EOI, and add an LF to replies at EOI.
_SET_UP = (b"savecfg 0", b"mode 1", b"auto 0", b"eoi 1", b"eot_enable 1", b"eot_char 10")
_NUMBER = re.compile(rb"(^|\n)\d+\r?\n$")
_EOS_CODES = {b"\r\n": "0", b"\r": "1", b"\n": "2", b"": "3"}  # by what it appends to a command
_GREETINGS = 4  # within the timeout
_VERSION = re.compile(rb"(Prologix |AR488 )?GPIB[^\r\n]*\r?\n")
_NO_ANSWER = "the Prologix adapter does not answer"
_TO_ESCAPE = re.compile(rb"[\r\n\x1b+]")
_TRIAL_MS, _POLL_MS, _READ_MS = 20, 100, 1000  # how long the adapter waits for each byte


class _Adapter:
    """The one connection to a Prologix adapter, which its instruments share."""

    def __init__(self, name: str) -> None:
        self.users = self.failures = 0
        self._name = name
        self._port: SocketPort | SerialPort | None = None
        self._version = b""
        self._state: dict[str, str] = {}
        self._queue: deque[object] = deque()
        self._queue_moved = threading.Condition()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Hold the adapter for one exchange, in order of asking, so that no instrument starves."""
        ticket = object()
        with self._queue_moved:
            self._queue.append(ticket)
            self._queue_moved.wait_for(lambda: self._queue[0] is ticket)
        try:
            yield
        except Exception:
            self.failures += 1
            self.close()  # whatever is still on its way must reach no one
            raise
        finally:
            with self._queue_moved:
                self._queue.popleft()
                self._queue_moved.notify_all()

    def send(self, line: bytes, timeout_s: float, address: str, eos: str) -> None:
        """Send a command, and wait until it is done. An AR488 has no room to queue many."""
        port = self._prepare(timeout_s, addr=address, eos=eos, read_tmo_ms=str(_READ_MS))
        port.send(line)
        self._finish(port, bytearray(), timeout_s)

    def fetch(self, line: bytes, timeout_s: float, address: str, within_ms: int) -> bytes:
        """Send a command, and return all that the adapter sends for it, which may be nothing."""
        port = self._prepare(timeout_s, addr=address, read_tmo_ms=str(within_ms))
        port.send(line)
        data, deadline_s = bytearray(), time.monotonic() + timeout_s
        # Until it has ended or timed out, since a command would cut a read short.
        while b"\n" not in data and time.monotonic() < deadline_s:
            if not (more := port.receive(within_ms / 1000 + POLL_S)):
                break
            data += more
        return self._finish(port, data, timeout_s)

    @property
    def reads_to_a_byte(self) -> bool:
        """Whether `++read 10` is safe. Some AR488 releases take that number for an address."""
        return bool(self._version) and not self._version.startswith(b"AR488")

    def close(self) -> None:
        if self._port:
            self._port.close()
        self._port, self._state = None, {}

    def _prepare(self, timeout_s: float, **state: str) -> SocketPort | SerialPort:
        """Open the adapter if it is closed, bring its settings to `state`, and return its port."""
        port = self._port or self._open(timeout_s)
        if changes := [f"++{k} {v}\n" for k, v in state.items() if self._state.get(k) != v]:
            port.send("".join(changes).encode())
            self._state |= state
        return port

    def _finish(self, port: SocketPort | SerialPort, data: bytearray, timeout_s: float) -> bytes:
        """Wait for the end of an exchange, and return `data` with the rest of what it gave."""
        # It answers in order, so nothing of this exchange can come after its version.
        port.send(b"++ver\n")
        deadline_s = time.monotonic() + timeout_s
        while not data.endswith(self._version):
            data += self._before(deadline_s, port)
        return bytes(data.removesuffix(self._version))

    def _open(self, timeout_s: float) -> SocketPort | SerialPort:
        match rname.parse_resource_name(self._name):
            case rname.PrlgxASRLIntfc(serial_device=device):
                self._port = SerialPort(f"ASRL{device}::INSTR", timeout_s, 115200)
            case rname.PrlgxTCPIPIntfc(host_address=host, port=number):
                self._port = SocketPort(f"TCPIP::{host}::{number}::SOCKET", timeout_s)
            case _:
                raise ValueError("not a Prologix adapter")
        self._version = self._await_version(self._port, timeout_s)
        for command in _SET_UP:
            # The reply to this query comes after any further versions that are on their way.
            self._port.send(b"++%b\n++eot_char\n" % command)
            data, deadline_s = b"", time.monotonic() + timeout_s
            while not _NUMBER.search(data):
                data = data[-1000:] + self._before(deadline_s, self._port)
        return self._port

    @staticmethod
    def _await_version(port: SocketPort | SerialPort, timeout_s: float) -> bytes:
        """Ask for the version until it comes. An AR488 restarts when its port is opened."""
        data = b""
        for _ in range(_GREETINGS):
            port.send(b"++ver\n")
            deadline_s = time.monotonic() + timeout_s / _GREETINGS
            while (left_s := deadline_s - time.monotonic()) > 0:
                data = data[-1000:] + port.receive(left_s)
                if version := _VERSION.search(data):
                    return version[0]
        raise TimeoutError(_NO_ANSWER)

    @staticmethod
    def _before(deadline_s: float, port: SocketPort | SerialPort) -> bytes:
        """Return the bytes that come before the deadline, or raise if it has passed."""
        if (left_s := deadline_s - time.monotonic()) <= 0:
            raise TimeoutError(_NO_ANSWER)
        return port.receive(left_s)


_ADAPTERS: dict[str, _Adapter] = {}


class PrologixPort:
    """The port of one GPIB address behind a Prologix adapter."""

    def __init__(
        self,
        adapter: str,
        resource: str,
        timeout_s: float,
        waiting: Waiting,
        last_byte: int,
        command_end: bytes,
    ) -> None:
        """Open the port. Replies end at EOI or at `last_byte`, and commands in `command_end`."""
        gpib = rname.GPIBInstr.from_string(resource)
        assert isinstance(gpib, rname.GPIBInstr)
        self._address = gpib.primary_address
        if gpib.secondary_address:
            self._address += f" {96 + int(gpib.secondary_address) % 96}"
        self._timeout_s, self._waiting = timeout_s, waiting
        self._last_byte, self._command_end = last_byte, command_end
        self._adapter = _ADAPTERS.setdefault(adapter, _Adapter(adapter))
        with self._adapter.turn():
            self._adapter.users += 1
            self._failures = self._adapter.failures

    def send(self, line: bytes) -> None:
        self._command(_TO_ESCAPE.sub(b"\x1b\\g<0>", line.removesuffix(self._command_end)))

    def receive(self, wait_s: float, due_within_s: float) -> bytes:
        deadline_s = time.monotonic() + wait_s
        while True:
            if self._waiting != "poll":  # no byte is dropped here, so any read can be repeated
                data = self._read(_TRIAL_MS)
            elif self.status_byte() & MESSAGE_AVAILABLE:
                data = self._read(_READ_MS)
            else:
                data = b""
            if data or time.monotonic() >= deadline_s:
                return data
            time.sleep(POLL_S)

    def clear(self) -> None:
        self._command(b"++clr")

    def status_byte(self) -> int:
        if not (reply := self._fetch(b"++spoll", _POLL_MS).strip()).isdigit():
            raise TimeoutError(f"nothing answers at GPIB address {self._address}")
        return int(reply)

    def stop_polling(self) -> bool:
        was_polling, self._waiting = self._waiting == "poll", "retry"
        return was_polling

    def close(self) -> None:
        with self._adapter.turn():
            self._adapter.users -= 1
            if not self._adapter.users:
                self._adapter.close()

    def _command(self, line: bytes) -> None:
        with self._turn():
            eos = _EOS_CODES[self._command_end]
            self._adapter.send(line + b"\n", self._timeout_s, self._address, eos)

    def _read(self, within_ms: int) -> bytes:
        """Return what the instrument sends. Without EOI, a read up to EOI ends by timing out."""
        to_byte = self._waiting != "poll" and self._adapter.reads_to_a_byte
        return self._fetch(b"++read %d" % self._last_byte if to_byte else b"++read eoi", within_ms)

    def _fetch(self, line: bytes, within_ms: int) -> bytes:
        with self._turn():
            return self._adapter.fetch(line + b"\n", self._timeout_s, self._address, within_ms)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Hold the adapter for one exchange, or raise if its link broke since this port opened."""
        with self._adapter.turn():
            if self._adapter.failures == self._failures:
                yield
                return
        raise ConnectionError("the link to the adapter broke")  # perhaps with a command of ours
