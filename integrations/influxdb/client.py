"""The InfluxDB client. It uses `/write` and `/query`, which versions 1, 2 and 3 all serve."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import NamedTuple

from ...config.influxdb import DatabaseSettings
from ...model.errors import TauwatchError
from ...model.mjd import SECOND_NS, tag_of
from .answers import Row, results_in, rows_of
from .transport import Pauses, StatusError, Transport

log = logging.getLogger(__name__)

_LARGEST_BODY = 8_000_000  # bytes; version 3 takes 10 MiB
_SMALLEST_BODY = 4096  # a 413 for so little is a fault of the server
_NOT_FOUND, _TOO_LARGE = 404, 413
_POINTS_AT_FAULT = (400, 422)
_NOT_SERVED = (400, 401, 403, 404, 405, 501)
_EXPIRY_MARGIN_NS = 60 * SECOND_NS  # the server's limit moves on while points are sent again

_TOO_WIDE = re.compile("file limit|parquet files|max-select-point", re.IGNORECASE)
_NOT_ALLOWED = re.compile(
    "database.*not found|permission|authoriz|not implemented|planning", re.IGNORECASE
)
_BAD_DATABASE_NAME = re.compile("^invalid character in database|^db name|namespace name")
_NEEDS_TLS = re.compile("HTTPS (port|server)|SSL certificate")  # a web server's own 400
# Versions 1 and 2 store the rest of the batch, and count the points that are too old. They name
# any other cause in preference to this one.
_TOO_OLD = re.compile(
    r"partial write: (?:points beyond retention policy dropped=(\d+)"
    r"|dropped (\d+) points outside retention policy(?!.* and [1-9]\d* points outside))"
)
# Cloud Serverless may refuse the whole batch, and names the oldest time that it takes.
_OLDEST_ACCEPTED = re.compile(r"retention period: minimum acceptable timestamp is ([^\s,]+)")


class Unreadable(TauwatchError):
    """The error of a query that the credentials or the server forbid, or that finds no database."""


class TooWide(TauwatchError):
    """The error of a query that the server would answer for a shorter span of time."""


class Written(NamedTuple):
    """The outcome of a write. All points were stored, except as it says."""

    refusal: str | None = None  # why some were refused, which the server may accept later
    expired: int = 0  # the number that were older than the database's retention

    @property
    def problem(self) -> str | None:
        """The reason why some points were not stored, or None if all were."""
        too_old = f"{self.expired} are older than the database's retention"
        return self.refusal or (too_old if self.expired else None)


def quoted(text: str, mark: str = '"') -> str:
    """Return text as an InfluxQL name, or as an InfluxQL string if `mark` is an apostrophe."""
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark).replace("\n", "\\n") + mark


class Influx:
    """A connection to one InfluxDB database."""

    def __init__(self, settings: DatabaseSettings, pauses: Pauses | None = None) -> None:
        self._url, self._database = settings.server_url, settings.database
        self._transport = Transport(settings, pauses or Pauses())
        self._largest_body = _LARGEST_BODY

    def write(self, lines: bytes) -> Written:
        """Write lines of points, in as many requests as the server's limit on size calls for.

        A fault of the server, and not of the points, raises an error.
        """
        outcomes = []
        while lines:
            part = _first_lines(lines, self._largest_body)
            outcomes.append(self._write_part(part))
            lines = lines[len(part) + 1 :]
        return _combined(outcomes)

    def query(self, statement: str, columns: Sequence[str]) -> list[Row]:
        """Return the named columns of every row of the answer, or raise. It never returns a part.

        `columns` may name tags that the statement groups by. The answer is asked for in chunks,
        since a server may cut short any other.
        """
        try:
            _, body = self._transport.call("/query", None, q=statement, epoch="ns", chunked="true")
        except StatusError as error:
            raise _query_error(error.message, error.status in _NOT_SERVED) from None
        rows: list[Row] = []
        unfinished = False
        try:
            for result in results_in(body):
                if "error" in result:
                    raise _query_error(f"InfluxDB answered: {result['error']!s:.300}", False)
                unfinished = result.get("partial", False)
                for series in result.get("series") or []:
                    rows += rows_of(series, columns)
                    unfinished = result.get("partial") or series.get("partial")
        except TauwatchError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError):
            raise TauwatchError(f"{self._url} answered a query as no InfluxDB would") from None
        if unfinished:
            raise TauwatchError("InfluxDB's answer broke off before its end")
        return rows

    def create(self) -> None:
        """Create the database if it is absent. This works only on 1.x, for an administrator."""
        with suppress(StatusError, TauwatchError):
            self._transport.call("/query", b"", q=f"CREATE DATABASE {quoted(self._database)}")

    def close(self) -> None:
        self._transport.close()

    def _write_part(self, lines: bytes) -> Written:
        try:
            status = self._write_or_create(lines)
        except StatusError as error:
            return self._recover(lines, error)
        if status != 204:  # a login page or another web server stored nothing
            raise TauwatchError(f"{self._url} answered {status}, as no InfluxDB would")
        return Written()

    def _write_or_create(self, lines: bytes) -> int:
        """Write the lines, after creating the database if need be, and return the HTTP status."""
        write = partial(self._transport.call, "/write", lines, precision="ns")
        try:
            return write()[0]
        except StatusError as error:
            if error.status != _NOT_FOUND:
                raise
        self.create()
        status, _ = write()
        log.info("created the InfluxDB database %s", self._database)
        return status

    def _recover(self, lines: bytes, error: StatusError) -> Written:
        """Store what it can of the lines that got this error, or raise if the server is at fault.

        The retention is looked for in the text, since it comes with 400, 403, 422 or 500.
        """
        text = error.explanation
        if error.status == _TOO_LARGE:
            return self._write_in_halves(lines, error)
        if too_old := _TOO_OLD.search(text):
            return Written(expired=int(too_old[1] or too_old[2]))
        if oldest := _OLDEST_ACCEPTED.search(text):
            return self._write_recent(lines, oldest[1]) or Written(str(error))
        if advice := self._advice(error):
            raise TauwatchError(f"{error.message}: {advice}") from None
        if error.status not in _POINTS_AT_FAULT:
            raise TauwatchError(error.message) from None
        # Version 3 refuses the whole batch for one field's type, which concerns one measurement.
        if "partial write" not in text and len(groups := _by_measurement(lines)) > 1:
            return _combined(map(self.write, groups))
        return Written(str(error))

    def _write_in_halves(self, lines: bytes, error: StatusError) -> Written:
        """Write lines that were too large for one request, and keep later requests as small."""
        if len(lines) <= _SMALLEST_BODY:
            self._largest_body = _LARGEST_BODY
            raise TauwatchError(f"{error.message}, even for {_SMALLEST_BODY} bytes") from None
        if b"\n" not in lines:
            return Written(str(error))
        self._largest_body = len(lines) // 2
        return self.write(lines)

    def _write_recent(self, lines: bytes, oldest_utc: str) -> Written | None:
        """Write only the lines from this time on, or return None if none is older."""
        try:
            oldest_ns = tag_of(datetime.fromisoformat(oldest_utc)) + _EXPIRY_MARGIN_NS
            times_ns = {line: int(line.rpartition(b" ")[2]) for line in lines.split(b"\n")}
        except (ValueError, TypeError):
            return None
        recent = [line for line, time_ns in times_ns.items() if time_ns >= oldest_ns]
        if len(recent) == len(times_ns):
            return None
        expired = Written(expired=len(times_ns) - len(recent))
        return _combined([expired, self.write(b"\n".join(recent))])

    def _advice(self, error: StatusError) -> str | None:
        """Return what to change, if a write's error is about the config or the server's set-up."""
        name, text = repr(self._database), error.explanation
        if "no dbrp mapping" in text:
            return f"create the bucket {name}; before InfluxDB 2.4, give it a DBRP mapping too"
        if "database not found" in text:
            return f"create the database {name}"
        if _BAD_DATABASE_NAME.search(text):
            return f"InfluxDB 3 cannot have a database called {name}, so choose another name"
        if _NEEDS_TLS.search(text):
            return "check that the URL begins with https://, and whether it wants a cert_file"
        return None


def _first_lines(lines: bytes, most_bytes: int) -> bytes:
    """Return as many whole lines as fit in `most_bytes`, but at least one."""
    if len(lines) <= most_bytes:
        return lines
    end = lines.rfind(b"\n", 0, most_bytes + 1)
    return lines[:end] if end >= 0 else lines.partition(b"\n")[0]


def _by_measurement(lines: bytes) -> list[bytes]:
    """Return the lines of each measurement. All have a tag, so a comma ends its name."""
    groups: dict[bytes, list[bytes]] = defaultdict(list)
    for line in lines.split(b"\n"):
        groups[line.partition(b",")[0]].append(line)
    return [b"\n".join(group) for group in groups.values()]


def _combined(outcomes: Iterable[Written]) -> Written:
    """Return the outcome of several writes together, with the first refusal among them."""
    total = Written()
    for outcome in outcomes:
        total = Written(total.refusal or outcome.refusal, total.expired + outcome.expired)
    return total


def _query_error(message: str, is_not_served: bool) -> TauwatchError:
    """Return the error of the type that the server's message calls for."""
    if _TOO_WIDE.search(message):
        return TooWide(message)
    return (Unreadable if is_not_served or _NOT_ALLOWED.search(message) else TauwatchError)(message)
