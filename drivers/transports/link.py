"""The link that carries lines to and from one instrument, over the port that its settings name."""

import re
import time

from pyvisa import rname

from .playback import Playback
from .port import LinkError, NamingFailures, Port, Waiting
from .prologix import PrologixPort
from .settings import PortSettings
from .transcript import SILENCE, STATUS_BYTE, Transcript
from .visa import MessagePort, SerialPort, SocketPort

_LONGEST_LINE_BYTES, _LONGEST_REPLY_BYTES = 1024, 2**22
_QUIET_S = 0.1
_TRIAL_READ_S = 0.5
_IDENTITY = r"[A-Za-z]{2}[ -~]*$"


class NoReply(LinkError):
    """A query that was not answered within the timeout."""


class Link:
    """An open connection to one instrument. Any failure raises `LinkError`.

    `reply` and `read_lines` wait `wait_s` at most, and may return with nothing.
    """

    def __init__(
        self,
        settings: PortSettings,
        waiting: Waiting = "poll",
        wait_s: float = 0.1,
        transcript: Transcript | None = None,
    ) -> None:
        self.settings = settings
        self.transcript = transcript
        self._wait_s = wait_s
        self._due_within_s = settings.timeout
        self._unread = b""
        self._naming_failures = NamingFailures(settings.place)
        self._terminator = settings.read_termination.encode()
        # A socket or a serial port has no device clear, and its bytes come without being read for.
        self.is_bus = settings.is_bus
        with self._naming_failures:
            self._port = (
                transcript if isinstance(transcript, Playback) else _open(settings, waiting)
            )
        # A serial port can open in mid-line, and the rest of a number is a number.
        self._may_be_torn = settings.is_serial

    def write(self, command: str) -> None:
        """Send one command."""
        line = (command + self.settings.write_termination).encode()
        if self.transcript:
            self.transcript.note(">", line)
        with self._naming_failures:
            self._port.send(line)

    def ask(self, command: str, due_within_s: float) -> None:
        """Send a query without waiting. `reply` gives its answer."""
        if not self.is_bus:
            self._receive(0)
        if stray := self._unread.strip():
            raise LinkError(f"{self.settings.place}: it sent {_text(stray)[:40]!r} unasked")
        self.write(command)
        self._due_within_s = due_within_s

    def reply(self, wait_s: float | None = None) -> str | None:
        """Return the next line of an answer, or None if it is not yet complete."""
        self._unread = self._unread.lstrip(b"\r\n")
        if b"\n" not in self._unread:
            self._receive(self._wait_s if wait_s is None else wait_s)
        if len(self._unread) > _LONGEST_REPLY_BYTES:
            raise LinkError(f"{self.settings.place}: its reply has no end")
        line, ended, rest = self._unread.lstrip(b"\r\n").partition(b"\n")
        if not ended:
            return None
        self._unread = rest
        return _text(line).strip()

    def take_unread(self) -> str:
        """Return and drop all that has come without being read. On a bus, nothing comes so."""
        if not self.is_bus:
            self._receive(0, notes_silence=True)
        unread, self._unread = self._unread, b""
        return _text(unread).strip()

    def query(self, command: str) -> str:
        """Send a query, and return its answer within the timeout."""
        self.ask(command, self.settings.timeout)
        return self._await_reply(command, "")

    def identify(self) -> str:
        """Return the reply to *IDN?, skipping any replies that were due to an earlier link."""
        self.write("*IDN?")
        self._due_within_s = self.settings.timeout
        try:
            return self._await_reply("*IDN?", _IDENTITY)
        except NoReply:
            if not self._port.stop_polling():
                raise
            # Some instruments have a reply ready, and never say so in their status byte.
            self._due_within_s = _TRIAL_READ_S
            if re.match(_IDENTITY, line := self.reply(0) or ""):
                return line
            raise

    def read_lines(self) -> list[str]:
        """Return the complete lines that a stream has sent since the last call."""
        if self._may_be_torn:
            self._receive(_QUIET_S, notes_silence=True)
        else:
            self._receive(self._wait_s)
        return self._take_lines()

    def skip_lines(self) -> None:
        """Drop the complete lines that a stream has sent since the last call."""
        self._receive(self._wait_s, notes_silence=True)
        self._take_lines()

    def await_prompt(self, prompt: bytes, within_s: float) -> None:
        """Wait for `prompt`, or for `within_s` on a command line that does not show one."""
        deadline_s, self._unread = time.monotonic() + within_s, b""
        while prompt not in self._unread and (left_s := deadline_s - time.monotonic()) > 0:
            self._unread = self._unread[-len(prompt) :]
            if not self._receive(left_s, notes_silence=True):
                return

    def discard_input(self, quiet_s: float = 0.0) -> None:
        """Drop what has been received, and what comes until the link is quiet for `quiet_s`."""
        if self.is_bus:
            self.clear()
        else:
            deadline_s = time.monotonic() + quiet_s + self.settings.timeout
            while self._receive(quiet_s, notes_silence=True) and time.monotonic() < deadline_s:
                self._unread = b""
        self._unread = b""

    def query_with_echo(self, command: str) -> str:
        """Return the answer of an instrument that repeats the query first, after any prompt."""
        self.write(command)
        self._due_within_s = self.settings.timeout
        self._await_reply(command, f".*{re.escape(command)}$")
        return self._await_reply(command, "")

    def clear(self) -> None:
        """Send a device clear, where the bus has one."""
        with self._naming_failures:
            self._port.clear()

    def status_byte(self) -> int | None:
        """Return the status byte from a serial poll, or None where there is no such poll."""
        with self._naming_failures:
            status = self._port.status_byte()
        if self.transcript:
            self.transcript.note("#", STATUS_BYTE + str(status).encode())
        return status

    def close(self) -> None:
        self._port.close()

    def _take_lines(self) -> list[str]:
        data = self._unread
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        complete, line_end, partial = data.rpartition(b"\n")
        lines = _text(complete).split("\n") if line_end else []
        self._unread = partial[:_LONGEST_LINE_BYTES]  # this long, it is garbled however it ends
        if self._may_be_torn:
            self._may_be_torn = bool(partial) and not lines
            del lines[:1]
        return lines

    def _await_reply(self, command: str, pattern: str) -> str:
        """Return the first line that matches `pattern`, or raise LinkError at the timeout."""
        timeout_s = self.settings.timeout
        deadline_s, last = time.monotonic() + timeout_s, ""
        while (left_s := deadline_s - time.monotonic()) > 0:
            if (line := self.reply(left_s)) is not None and re.match(pattern, last := line):
                return line
        last = last or _text(self._unread).strip()
        instead = f", only {last[:40]!r}" if last else ""
        raise NoReply(
            f"{self.settings.place}: no reply to {command} within {timeout_s:g} s{instead}"
        )

    def _receive(self, wait_s: float, notes_silence: bool = False) -> bool:
        """Add what comes within `wait_s` to the unread bytes, and return whether anything came.

        `notes_silence` is for a read whose being empty changes what follows, as a replay must know.
        """
        with self._naming_failures:
            data = self._port.receive(wait_s, self._due_within_s)
        if self.transcript and data:
            self.transcript.note("<", data)
        elif self.transcript and notes_silence:
            self.transcript.note("#", SILENCE)
        self._unread += data
        if self._terminator != b"\n":
            self._unread = self._unread.replace(self._terminator, b"\n")
        return bool(data)


def _open(settings: PortSettings, waiting: Waiting) -> Port:
    name, timeout_s = settings.resource, settings.timeout
    last_byte, command_end = ord(settings.read_termination[-1]), settings.write_termination.encode()
    if settings.adapter:
        return PrologixPort(settings.adapter, name, timeout_s, waiting, last_byte, command_end)
    match rname.parse_resource_name(name):
        case rname.TCPIPSocket():
            return SocketPort(name, timeout_s)
        case rname.ASRLInstr():
            return SerialPort(name, timeout_s, settings.baud_rate, settings.stop_bits)
        case _:
            return MessagePort(name, timeout_s, settings.visa, waiting, last_byte)


def _text(data: bytes) -> str:
    return data.decode("ascii", "replace")
