"""The InfluxDB client. It uses `/write` and `/query`, which versions 1, 2 and 3 all serve."""

import json
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, cast

from ...config.influxdb import DatabaseSettings
from ...model.errors import TauwatchError, reason

log = logging.getLogger(__name__)

Row = Sequence[Any]

_HEADERS = {"Content-Type": "text/plain; charset=utf-8", "Accept": "application/json"}
_TIMEOUT_MS = 20_000
_LARGEST_BODY = 8_000_000  # bytes; version 3 takes 10 MiB
_POINTS_AT_FAULT = (400, 413, 422)
_NOT_SERVED = (400, 401, 403, 404, 405, 501)
_TOO_WIDE = re.compile("file limit|parquet files|max-select-point", re.IGNORECASE)
_NOT_ALLOWED = re.compile(
    "database.*not found|permission|authoriz|not implemented|planning", re.IGNORECASE
)
_MINUS_ZERO = re.compile(rb"-0[,\]]")


class Unreadable(TauwatchError):
    """The error of a query that the credentials or the server forbid, or that finds no database."""


class TooWide(TauwatchError):
    """The error of a query that the server would answer for a shorter span of time."""


class _StatusError(Exception):
    """An answer whose HTTP status is not a success."""

    def __init__(self, status: int, explanation: str) -> None:
        super().__init__(" ".join(f"{status} {explanation}".split())[:300])
        self.status = status
        verb = "refused the credentials" if status in (401, 403) else "answered"
        self.message = f"InfluxDB {verb}: {self}"


def quoted(text: str, mark: str = '"') -> str:
    """Return text as an InfluxQL name, or as an InfluxQL string if `mark` is an apostrophe."""
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark).replace("\n", "\\n") + mark


class Influx:
    """A connection to one InfluxDB database.

    It avoids the library's `write_api`, which drops batches silently and needs a route that version
    1 lacks.
    """

    def __init__(self, settings: DatabaseSettings) -> None:
        # Slow to import, and every command that reads a config imports this module.
        from influxdb_client.client.influxdb_client import InfluxDBClient

        self._url, self._database = settings.server_url, settings.database
        token = settings.token.reveal() if settings.token else None
        if token and not token.isascii():
            raise TauwatchError("token should be ASCII")
        self._secret = settings.password.reveal() if settings.password else token
        if settings.password:
            token = f"{settings.username}:{self._secret}"
        self._client = InfluxDBClient(
            self._url,
            token=token,  # pyright: ignore[reportArgumentType]
            auth_basic=settings.password is not None,
            org="-",
            timeout=_TIMEOUT_MS,
        )

    def write(self, lines: bytes) -> str | None:
        """Write lines of points, and return the server's reason if it refuses any, or else None.

        A fault of the server, and not of the points, raises an error.
        """
        if len(lines) > _LARGEST_BODY and (cut := lines.rfind(b"\n", 0, _LARGEST_BODY)) > 0:
            first, rest = self.write(lines[:cut]), self.write(lines[cut + 1 :])
            return first or rest
        try:
            status = self._write_or_create(lines)
        except _StatusError as error:
            if error.status in _POINTS_AT_FAULT:
                return str(error)
            raise TauwatchError(error.message) from None
        if status != 204:  # a login page or another web server stored nothing
            raise TauwatchError(f"{self._url} answered {status}, as no InfluxDB would")
        return None

    def query(self, statement: str, columns: Sequence[str]) -> list[Row]:
        """Return the named columns of every row of the answer, or raise. It never returns a part.

        `columns` may name tags that the statement groups by. The answer is asked for in chunks,
        since a server may cut short any other.
        """
        try:
            _, body = self._call("GET", "/query", None, q=statement, epoch="ns", chunked="true")
        except _StatusError as error:
            raise _query_error(error.message, error.status in _NOT_SERVED) from None
        rows: list[Row] = []
        unfinished = False
        try:
            for result in _results(body):
                if "error" in result:
                    raise _query_error(f"InfluxDB answered: {result['error']!s:.300}", False)
                unfinished = result.get("partial", False)
                for series in result.get("series") or []:
                    rows += _rows(series, columns)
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
        with suppress(_StatusError):
            self._call("POST", "/query", b"", q=f"CREATE DATABASE {quoted(self._database)}")

    def close(self) -> None:
        self._client.close()

    def _write_or_create(self, lines: bytes) -> int:
        """Write the lines, after creating the database if need be, and return the HTTP status."""
        write = partial(self._call, "POST", "/write", lines, precision="ns")
        try:
            return write()[0]
        except _StatusError as error:
            if error.status != 404:
                raise
        self.create()
        status, _ = write()
        log.info("created the InfluxDB database %s", self._database)
        return status

    def _call(
        self, method: str, route: str, body: bytes | None, **parameters: str
    ) -> tuple[int, bytes]:
        """Make one HTTP request, and return the status and the body of its answer."""
        from influxdb_client.rest import ApiException
        from urllib3.exceptions import HTTPError

        try:
            response = cast(Any, self._client.api_client).call_api(
                route,
                method,
                query_params=[("db", self._database), *parameters.items()],
                header_params=dict(_HEADERS),
                body=body,
                _preload_content=False,
                _return_http_data_only=True,
            )
            return response.status, response.data
        except ApiException as error:
            explanation = _explanation(error.body) or error.reason or ""
            if self._secret:  # a proxy's error page may quote the request
                explanation = str(explanation).replace(self._secret, "***")
            explanation = re.sub(r"\bBasic [\w+/=]{8,}", "Basic ***", str(explanation))
            raise _StatusError(error.status or 0, explanation) from None
        except HTTPError as error:
            cause = reason(error.__cause__ or error)
            raise TauwatchError(f"cannot reach InfluxDB at {self._url}: {cause}") from None


def _results(body: bytes) -> Iterator[dict[str, Any]]:
    """Yield the results in a chunked answer, which has one JSON document on each line."""
    for line in filter(bytes.strip, body.split(b"\n")):
        # The server writes the float -0.0 as -0. The hook for that is slow, and seldom needed.
        document = json.loads(
            line, parse_int=_int_or_minus_zero if _MINUS_ZERO.search(line) else None
        )
        yield from [document] if "error" in document else document["results"]


def _int_or_minus_zero(text: str) -> float:
    return -0.0 if text == "-0" else int(text)


def _rows(series: dict[str, Any], columns: Sequence[str]) -> list[Row]:
    """Return a series' rows with exactly these columns, each a field or a tag."""
    rows, given = series.get("values") or [], series["columns"]
    if given == list(columns):
        return rows
    named = ((series.get("tags") or {}) | dict(zip(given, row, strict=True)) for row in rows)
    return [[row.get(column) for column in columns] for row in named]


def _query_error(message: str, is_not_served: bool) -> TauwatchError:
    """Return the error of the type that the server's message calls for."""
    if _TOO_WIDE.search(message):
        return TooWide(message)
    return (Unreadable if is_not_served or _NOT_ALLOWED.search(message) else TauwatchError)(message)


def _explanation(body: Any) -> str | None:
    """Return the message in the body of an error, which may be JSON or plain text."""
    text = body.decode(errors="replace") if isinstance(body, bytes) else body
    with suppress(ValueError, TypeError, AttributeError):
        document = json.loads(text or "")
        return document.get("error") or document.get("message")
    return text
