"""HTTP requests to InfluxDB, with its credentials, and the pauses that it asks for."""

import logging
import re
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime

from ...config.influxdb import DatabaseSettings
from ...model.clock import Clock, host_clock
from ...model.errors import TauwatchError
from ...model.mjd import SECOND_NS
from ..tls import connection_failure, tls_context
from .answers import explanation_in

log = logging.getLogger(__name__)

_HEADERS = {
    "Content-Type": "text/plain; charset=utf-8",
    "Accept": "application/json",
    "Accept-Encoding": "identity",  # gzip costs both ends more time than it saves on a LAN
}
_TIMEOUT_S = 20.0
_TOO_MANY_REQUESTS, _UNAVAILABLE = 429, 503
_DEFAULT_PAUSE_S, _LONGEST_PAUSE_S = 10.0, 3600.0
_MOST_WAITS = 3  # for one request, where the caller waits
_LONGEST_SHOWN = 300  # characters of the server's explanation


class StatusError(Exception):
    """An answer whose HTTP status is not a success. Its text is the status and the explanation."""

    def __init__(self, status: int, explanation: str) -> None:
        self.status = status
        self.explanation = " ".join(explanation.split())
        shown = self.explanation.removeprefix(f"{status} ")[:_LONGEST_SHOWN]
        super().__init__(f"{status} {shown}".strip())
        verb = "refused the credentials" if status in (401, 403) else "answered"
        self.message = f"InfluxDB {verb}: {self}"


class Pauses:
    """The pauses that the server has asked for. Each route has its own, as it has its own quota.

    A request during a pause fails at once. With `sleep`, which suits a command, it waits instead.
    """

    def __init__(
        self, clock: Clock = host_clock, sleep: Callable[[float], None] | None = None
    ) -> None:
        self._clock = clock
        self._sleep = sleep
        self._pauses: dict[str, tuple[float, str]] = {}  # by route: the end, and the message
        self.tries = 1 + _MOST_WAITS if sleep else 1

    def begin(self, route: str, error: StatusError, retry_after: str) -> str:
        """Begin the pause that this header asks for, and return a message that says so."""
        pause_s = min(self._seconds(retry_after), _LONGEST_PAUSE_S)
        message = f"{error.message}; it is left alone for {pause_s:.0f} s"
        self._pauses[route] = self._clock().monotonic_s + pause_s, message
        return message

    def observe(self, route: str) -> None:
        """Return once the route may be used, or raise if that would mean a wait."""
        end_s, message = self._pauses.get(route, (None, ""))
        if end_s is not None and (left_s := end_s - self._clock().monotonic_s) > 0:
            if not self._sleep:
                raise TauwatchError(message)
            log.warning("%s", message)
            self._sleep(left_s)
        self._pauses.pop(route, None)

    def _seconds(self, retry_after: str) -> float:
        """Return the length of the pause. Retry-After holds either seconds or a date."""
        if re.fullmatch(r"[0-9]+(\.[0-9]+)?", retry_after):
            return float(retry_after)
        with suppress(ValueError, OverflowError):
            end_s = parsedate_to_datetime(retry_after).timestamp()
            if (pause_s := end_s - self._clock().utc_ns / SECOND_NS) > 0:
                return pause_s
        return _DEFAULT_PAUSE_S


class Transport:
    """The HTTP connection to one database. It follows no redirect, and uses no proxy."""

    def __init__(self, settings: DatabaseSettings, pauses: Pauses) -> None:
        import httpx  # slow to import, and every command that reads a config imports this module

        self._url, self._database = settings.server_url, settings.database
        self._pauses = pauses
        headers = dict(_HEADERS)
        secret = settings.password or settings.token
        self._secret = secret.reveal() if secret else ""
        if settings.token:
            if not self._secret.isascii():
                raise TauwatchError("token should be ASCII")
            headers["Authorization"] = f"Token {self._secret.strip()}"
        self._client = httpx.Client(
            auth=(settings.username, self._secret) if settings.username else None,
            headers=headers,
            verify=tls_context(settings, self._url),
            timeout=_TIMEOUT_S,
            trust_env=False,
        )

    def call(self, route: str, body: bytes | None, **parameters: str) -> tuple[int, bytes]:
        """POST the body, or GET if there is none, and return the answer's status and body.

        It raises `StatusError` unless that is a success, or `TauwatchError` if there is no answer
        or the server asks for a pause.
        """
        message = ""
        for _ in range(self._pauses.tries):
            self._pauses.observe(route)
            status, content, retry_after = self._request(route, body, parameters)
            if 200 <= status < 300:
                return status, content
            error = StatusError(status, self._without_secrets(explanation_in(content)))
            if not (status == _TOO_MANY_REQUESTS or (status == _UNAVAILABLE and retry_after)):
                raise error
            message = self._pauses.begin(route, error, retry_after)
        raise TauwatchError(message)

    def close(self) -> None:
        self._client.close()

    def _request(
        self, route: str, body: bytes | None, parameters: dict[str, str]
    ) -> tuple[int, bytes, str]:
        """Make one request, and return the answer's status, body and Retry-After."""
        import httpx

        try:
            response = self._client.request(
                "GET" if body is None else "POST",
                self._url.rstrip("/") + route,
                params={"db": self._database, **parameters},
                content=body,
            )
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            cause = self._without_secrets(connection_failure(error))[:_LONGEST_SHOWN]
            raise TauwatchError(f"cannot reach InfluxDB at {self._url}: {cause}") from None
        content = response.content
        if not (content or response.is_success):
            content = response.reason_phrase.encode()
        return response.status_code, content, response.headers.get("Retry-After", "")

    def _without_secrets(self, text: str) -> str:
        """Return the text without the credentials, which a proxy's error page may quote."""
        if self._secret:
            text = text.replace(self._secret, "***")
        return re.sub(r"\bBasic [\w+/=]{8,}", "Basic ***", text)
