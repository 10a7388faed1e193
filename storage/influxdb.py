"""Writing to InfluxDB, through the `/write` route that versions 1, 2 and 3 all serve."""

import json
import logging
from contextlib import suppress
from functools import partial
from typing import Any, cast

from influxdb_client.client.influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from ..config.schema import InfluxSettings
from ..model.errors import TauwatchError, reason

log = logging.getLogger(__name__)

_TIMEOUT_MS = 20_000
_POINTS_AT_FAULT = (400, 413, 422)


class Influx:
    """Not the client's `write_api`: 1.x lacks its route, and it drops batches without a word."""

    def __init__(self, settings: InfluxSettings) -> None:
        self._settings = settings
        token = settings.token.reveal() if settings.token else None
        if settings.password:
            token = f"{settings.username}:{settings.password.reveal()}"
        self._client = InfluxDBClient(
            settings.url,
            token=token,  # pyright: ignore[reportArgumentType]
            auth_basic=settings.password is not None,
            org="-",
            timeout=_TIMEOUT_MS,
        )

    def write(self, lines: str) -> str | None:
        """Returns the reason if points are refused, and raises if the server is at fault."""
        try:
            status = self._write_or_create(lines)
        except ApiException as error:
            if error.status in _POINTS_AT_FAULT:
                return _explanation(error)
            refusal = "refused the credentials" if error.status in (401, 403) else "answered"
            raise TauwatchError(f"InfluxDB {refusal}: {_explanation(error)}") from None
        except HTTPError as error:
            cause = reason(error.__cause__ or error)
            raise TauwatchError(f"cannot reach InfluxDB at {self._settings.url}: {cause}") from None
        if status != 204:  # a login page or another web server stored nothing
            raise TauwatchError(f"{self._settings.url} answered {status}, as no InfluxDB would")
        return None

    def close(self) -> None:
        self._client.close()

    def _write_or_create(self, lines: str) -> int:
        database = self._settings.database
        write = partial(self._post, "/write", lines, db=database, precision="ns")
        try:
            return write()
        except ApiException as error:
            if error.status != 404:
                raise
        quoted = database.replace("\\", "\\\\").replace('"', '\\"')
        with suppress(ApiException):  # it works on 1.x, for an administrator
            self._post("/query", "", q=f'CREATE DATABASE "{quoted}"')
        status = write()
        log.info("created the InfluxDB database %s", database)
        return status

    def _post(self, route: str, body: str, **parameters: str) -> int:
        _, status, _ = cast(Any, self._client.api_client).call_api(
            route,
            "POST",
            query_params=list(parameters.items()),
            header_params={"Content-Type": "text/plain; charset=utf-8"},
            body=body.encode(),
        )
        return status


def _explanation(error: ApiException) -> str:
    body = error.body.decode(errors="replace") if isinstance(error.body, bytes) else error.body
    with suppress(ValueError, TypeError, AttributeError):
        document = json.loads(body or "")
        body = document.get("error") or document.get("message")
    return " ".join(f"{error.status} {body or error.reason}".split())[:300]
