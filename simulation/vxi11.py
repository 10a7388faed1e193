"""The core channel of VXI-11, in front of an emulated instrument. There is no port mapper."""

import struct
import time

from .device import Device

_CREATE_LINK, _WRITE, _READ, _STATUS, _CLEAR, _DESTROY_LINK = 10, 11, 12, 13, 15, 23
_UNSUPPORTED, _TIMED_OUT = 8, 15
_COUNT_REACHED, _TERMINATOR, _END = 1, 2, 4
_END_FLAG = 8  # of a write: its last byte ends the message
_TERMINATOR_FLAG = 128  # of a read: it ends at the byte that it names
_LAST_FRAGMENT = 2**31
_LARGEST_BYTES = 2**16


class Vxi11:
    """The `LinkProtocol` that answers VXI-11's remote procedure calls for one device."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self.begin()

    def begin(self) -> None:
        self._received = b""
        self._since_s: float | None = None  # a call that waits for the instrument

    def exchange(self, data: bytes) -> bytes:
        self._received += data
        self.idle()
        end = 4 + int.from_bytes(self._received[:4]) % _LAST_FRAGMENT
        if len(self._received) < max(end, 44):
            return b""
        call = self._received[4:end]
        try:
            results = self._call(call)
        except struct.error:
            raise ConnectionError("not a VXI-11 call") from None
        if results is None:
            return b""
        self._received, self._since_s = self._received[end:], None
        reply = call[:4] + _words(1, 0, 0, 0, 0) + results
        return _words(_LAST_FRAGMENT + len(reply)) + reply

    def idle(self) -> None:
        self._device.has_output()

    def _call(self, call: bytes) -> bytes | None:
        """Execute a call, and return its encoded results, or None while it has to wait."""
        procedure, _, credential_bytes = struct.unpack_from(">3I", call, 20)
        arguments, device = call[40 + credential_bytes + -credential_bytes % 4 :], self._device
        if procedure == _CREATE_LINK:
            return _words(0, 1, 0, _LARGEST_BYTES)
        if procedure == _DESTROY_LINK:
            return _words(0)
        if procedure not in (_WRITE, _READ, _STATUS, _CLEAR):
            return _words(_UNSUPPORTED)
        words = struct.unpack_from(">4I", arguments)
        if not device.responds or (procedure == _READ and not device.has_output()):
            self._since_s = self._since_s or time.monotonic()
            timeout_ms = words[{_WRITE: 1, _READ: 2}.get(procedure, 3)]
            timed_out = time.monotonic() >= self._since_s + timeout_ms / 1000
            return _words(_TIMED_OUT, 0, 0) if timed_out else None
        if procedure == _WRITE:
            (count,) = struct.unpack_from(">I", arguments, 16)
            flags, message = words[3], arguments[20 : 20 + count]
            ends = flags & _END_FLAG and not message.endswith(b"\n")
            device.write(message + b"\n" if ends else message)
            return _words(0, count)
        if procedure == _READ:
            return self._read(words[1], *struct.unpack_from(">2I", arguments, 16))
        if procedure == _STATUS:
            return _words(0, device.status_byte())
        device.clear()
        return _words(0)

    def _read(self, most: int, flags: int, terminator: int) -> bytes:
        """Return the results of a read. One that neither EOI nor the terminator ends times out."""
        data = self._device.read(most)
        is_whole = not self._device.is_sending
        if is_whole and self._device.emulator.sends_eoi:
            error, reason = 0, _END
        elif flags & _TERMINATOR_FLAG and data[-1] == terminator:
            error, reason = 0, _TERMINATOR
        else:
            error, reason = _TIMED_OUT if is_whole else 0, _COUNT_REACHED
        return _words(error, reason, len(data)) + data + bytes(-len(data) % 4)


def _words(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}I", *numbers)
