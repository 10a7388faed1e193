"""The protocol of a port, which carries bytes to and from one instrument."""

from typing import Literal, Protocol

from ...model.errors import TauwatchError, reason

POLL_S = 0.01
MESSAGE_AVAILABLE = 16  # in the status byte of IEEE 488.2

Waiting = Literal["poll", "retry", "block"]
"""The way in which a reply is awaited on a bus.

A waiting read holds the bus, so the best way is to `poll` the status byte. Without one, short reads
are tried again, if a reply would show that its start was cut off, or else one read blocks.
"""


class LinkError(TauwatchError):
    """A failure after which the link must be closed: a late reply would answer the next query."""


class Port(Protocol):
    """A transport of bytes. Every call has a deadline, and none waits in a busy loop."""

    def send(self, line: bytes) -> None: ...

    def receive(self, wait_s: float, due_within_s: float) -> bytes:
        """Return the bytes that come within `wait_s`, or `due_within_s` if a read cannot repeat."""
        ...

    def clear(self) -> None:
        """Send a device clear, where the bus has one."""

    def status_byte(self) -> int | None:
        """Return the status byte from a serial poll, or None where the bus has none."""

    def stop_polling(self) -> bool:
        """Read without waiting for the status byte from now on, and return whether that is new."""
        ...

    def close(self) -> None: ...


class NamingFailures:
    """A context that turns any error into a `LinkError` that names the instrument's address."""

    def __init__(self, place: str) -> None:
        self._place = place

    def __enter__(self) -> None: ...

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, Exception):  # the VISA backends raise anything, bare Exception too
            raise LinkError(f"{self._place}: {reason(error)}") from error
