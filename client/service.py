"""A running service, as a script sees it."""

import os
from datetime import datetime, timedelta
from urllib.parse import quote

from ..formats.record_stream import decoded_record
from ..model.errors import TauwatchError
from ..model.record import Record
from .connection import Connection

Time = float | str | datetime
Duration = float | str | timedelta


class Service:
    """A running tauwatch service. `connect` makes one. It only reads, and needs no closing."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def __repr__(self) -> str:
        return f"<tauwatch at {self._connection.url}>"

    def channels(self) -> list[str]:
        """Return the names of the channels."""
        return list(self._connection.document("status")["channels"])

    def record(
        self,
        channel: str,
        *,
        last: Duration | None = None,
        start: Time | None = None,
        end: Time | None = None,
        clean: bool = True,
    ) -> Record:
        """Return a span of a channel, as a record whose statistics are those of the dashboard.

        `start` and `end` are each an MJD, a datetime, or text such as "2026-12-21T12:00" or
        "3d ago". A time with no zone is UTC. In place of `start`, `last` counts back from `end` or
        from the newest sample: "1h", seconds, or a timedelta. The default is the longest window.

        The samples that the channel's statistics leave out are gaps, unless `clean` is False.
        """
        if isinstance(last, timedelta):
            last = last.total_seconds()
        given = {"last": last, "start": start, "end": end, "clean": clean}
        query = {name: str(value) for name, value in given.items() if value is not None}
        body = self._connection.get(f"channels/{quote(channel, safe='')}/record", query)
        try:
            return decoded_record(body)
        except TauwatchError as error:
            raise self._connection.error(str(error)) from None


def connect(
    url: str,
    token: str | None = None,
    *,
    timeout: float = 60.0,
    ca_file: str | os.PathLike[str] | None = None,
) -> Service:
    """Return the service at `url`, such as "http://localhost:8642", once it has answered.

    A private service needs its `token`. `timeout` is the longest wait for any part of an answer,
    in seconds. For HTTPS, `ca_file` holds the lab's own CA. Any failure raises `ValueError`.
    """
    connection = Connection(url, token, timeout, ca_file)
    connection.check_access()
    return Service(connection)
