"""Requests to a service's API. Every failure is one short sentence, which never holds the token."""

import json
import os
import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import httpx

from ..config.tls import TlsClientSettings
from ..integrations.tls import connection_failure, tls_context
from ..model.errors import TauwatchError

_RETRY_AFTER_S = 1.0  # while the service has too many downloads
_LONGEST_DETAIL = 500  # characters
# The advice on TLS names a key of the config, which here is an argument.
_NOISE_IN_CAUSE = re.compile(r"\[Errno -?\d+\] | in \[tls\]")
_NOT_TAUWATCH = "it does not answer as a tauwatch service does; is the URL right?"


class NoAnswer(TauwatchError):
    """The error that says that the service could not be reached, or stopped answering."""


class Connection:
    """The address of a service, and the token to send it."""

    def __init__(
        self,
        url: str,
        token: str | None,
        timeout_s: float,
        ca_file: str | os.PathLike[str] | None = None,
    ) -> None:
        self.url = _base_url(url)
        self._token = token.strip() if token else ""  # one from a file ends in a newline
        if not (self._token.isascii() and self._token.isprintable()):
            raise TauwatchError("the token should be ASCII, on one line")
        self._timeout_s = timeout_s
        trusted = TlsClientSettings.model_construct(ca_file=Path(ca_file) if ca_file else None)
        self._tls = tls_context(trusted, self.url)

    def check_access(self) -> None:
        """Raise an error unless a tauwatch service answers, and lets this caller read."""
        rights = self.document("access")
        if not (isinstance(rights, dict) and "read" in rights):
            raise self.error(_NOT_TAUWATCH)
        if not rights["read"]:
            raise self._token_error()

    def document(self, route: str, query: Mapping[str, str] | None = None) -> Any:
        """Return the JSON that a route under /api/v1 gives."""
        body = self.get(route, query)
        try:
            return json.loads(body)
        except ValueError:
            raise self.error(_NOT_TAUWATCH) from None

    def get(self, route: str, query: Mapping[str, str] | None = None) -> bytes:
        """Return what a route under /api/v1 gives. It waits for a busy service."""
        deadline_s = time.monotonic() + self._timeout_s
        response = self._send(route, query)
        while response.status_code == 429 and time.monotonic() + _RETRY_AFTER_S < deadline_s:
            time.sleep(_RETRY_AFTER_S)
            response = self._send(route, query)
        if response.status_code != 200:
            raise self._refusal(response)
        return response.content

    def error(self, cause: str, type_: type[TauwatchError] = TauwatchError) -> TauwatchError:
        """Return an error that names the service. A proxy's page may have repeated the token."""
        cause = cause.replace(self._token, "[token]") if self._token else cause
        return type_(f"{self.url}: {' '.join(cause.split())[:_LONGEST_DETAIL]}")

    def _send(self, route: str, query: Mapping[str, str] | None) -> httpx.Response:
        # Redirects and the environment's proxies are not followed, so the token goes nowhere else.
        try:
            return httpx.get(
                f"{self.url}/api/v1/{route}",
                params=query,
                headers={"Authorization": f"Bearer {self._token}"} if self._token else {},
                timeout=self._timeout_s,
                verify=self._tls,
                trust_env=False,
            )
        except httpx.TimeoutException:
            cause = f"no answer within {self._timeout_s:g} s"
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            cause = f"no answer: {_NOISE_IN_CAUSE.sub('', connection_failure(error))}"
        raise self.error(cause, NoAnswer)

    def _refusal(self, response: httpx.Response) -> TauwatchError:
        if response.status_code == 401:
            return self._token_error()
        if response.is_redirect:
            return self.error("it redirects to another address: connect to that one")
        try:
            detail = str(response.json()["detail"])
        except (ValueError, LookupError, TypeError):
            detail = f"it answers {response.status_code} {response.reason_phrase}"
        if detail == "Not Found":  # of a route, and not of a channel
            detail = "it has no such route: is the URL right, and is the service of this release?"
        return self.error(detail, NoAnswer if response.is_server_error else TauwatchError)

    def _token_error(self) -> TauwatchError:
        return self.error(
            "it refused the token" if self._token else "it is private: give its token"
        )


def _base_url(text: str) -> str:
    """Return the URL without the view that the dashboard's address bar adds to it.

    An error does not quote the text, which may be the token in the wrong place.
    """
    try:
        url = httpx.URL(text)
    except (httpx.InvalidURL, TypeError):
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host or (url.port or 0) > 65535:
        raise TauwatchError("the URL should be such as http://HOST:8642")
    if url.userinfo:
        raise TauwatchError("the URL should hold no user or password: give the token on its own")
    return str(url.copy_with(query=None, fragment=None)).rstrip("/")
