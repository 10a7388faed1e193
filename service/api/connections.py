"""HTTP connections that time out, so that a stalled client keeps no place and fills no log."""

import asyncio
import logging
import socket
import struct
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol

from ...model.system import links

# The system would grow this buffer to megabytes, in which a slow reader's progress does not show.
_SEND_BUFFER_BYTES = 2**17
_CHECKS_IN_TIMEOUT = 4
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
_AT_A_STOP_S = 0.5
_LOG_AGAIN_S = 600.0


@dataclass(frozen=True)
class Timeouts:
    """How long a client may keep the server waiting. The server's own work has no limit."""

    request_s: float = 20.0  # for a whole request, with its body
    stall_s: float = 60.0  # for taking any more of an answer


class TimedConnection(H11Protocol):
    """Uvicorn's HTTP connection, with `Timeouts`. On its own it times out only after an answer."""

    def __init__(self, *arguments: Any, timeouts: Timeouts, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._timeouts = timeouts
        self._check_every_s = min(timeouts.request_s, timeouts.stall_s) / _CHECKS_IN_TIMEOUT
        self._waiting_since_s = self.loop.time()
        self._unsent_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:
        super().connection_made(transport)
        # Any unsent byte pauses the answer, so the unsent bytes only fall until it goes on.
        transport.set_write_buffer_limits(0)
        self._set_option(socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        self._timer = self.loop.call_later(self._check_every_s, self._check)
        if len(self.connections) > links.MOST_CONNECTIONS:
            self._reset()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def pause_writing(self) -> None:
        self._start_waiting()
        super().pause_writing()

    def resume_writing(self) -> None:
        self._start_waiting()
        super().resume_writing()

    def on_response_complete(self) -> None:
        self._start_waiting()
        super().on_response_complete()

    def shutdown(self) -> None:
        """Give an answer a moment to end, and then break it off, so that it holds up no stop."""
        super().shutdown()
        self._timer.cancel()
        self._timer = self.loop.call_later(_AT_A_STOP_S, self._reset)

    def send_400_response(self, msg: str) -> None:
        """Refuse what is not HTTP. Uvicorn would log a traceback if a request is under way."""
        if self.cycle:
            self.cycle.disconnected = True
        if self.conn.our_state in (h11.IDLE, h11.SEND_RESPONSE):
            super().send_400_response(msg)
        self.transport.close()

    def _start_waiting(self) -> None:
        self._waiting_since_s = self.loop.time()
        self._unsent_bytes = self.transport.get_write_buffer_size()

    def _check(self) -> None:
        """Close the connection if the client has kept it waiting for too long."""
        self._timer = self.loop.call_later(self._check_every_s, self._check)
        if self.transport.get_write_buffer_size() != self._unsent_bytes:
            self._start_waiting()
        waited_s = self.loop.time() - self._waiting_since_s
        if self._unsent_bytes and waited_s > self._timeouts.stall_s:
            self._reset()
        elif self._awaits_request() and waited_s > self._timeouts.request_s:
            self.transport.close()

    def _awaits_request(self) -> bool:
        return not self._unsent_bytes and self.conn.their_state in (h11.IDLE, h11.SEND_BODY)

    def _reset(self) -> None:
        """Break off. After an orderly close, an HTTP/1.0 client would take a part for the whole."""
        self._set_option(socket.SO_LINGER, _RESET_ON_CLOSE)
        self.transport.abort()

    def _set_option(self, option: int, value: int | bytes) -> None:
        with suppress(OSError):  # the client may have gone
            self.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, option, value)


class RepeatFilter(logging.Filter):
    """A filter for uvicorn's log that lets each warning through only once in ten minutes."""

    def __init__(self) -> None:
        super().__init__()
        self._logged_s: dict[str, float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.exc_info and record.exc_info[0] is asyncio.CancelledError:
            return False  # a stop has cut a request short, which another line says
        if record.levelno != logging.WARNING:
            return True
        message, now_s = str(record.msg), time.monotonic()
        if message in self._logged_s and now_s < self._logged_s[message] + _LOG_AGAIN_S:
            return False
        self._logged_s[message] = now_s
        return True
