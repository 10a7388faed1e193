"""The HTTP client that the hooks and the heartbeat share."""

import logging
import re

import httpx

from ...config.tls import ClientSettings
from ...integrations.tls import connection_failure, tls_context
from ...model.errors import TauwatchError

_TIMEOUT_S = 10.0
# A /, ? or # ends a password early, and what comes before it is then taken for the host and port.
_CUT_PASSWORD = re.compile(r"^[^/]*//[^/?#]*[:@][^/?#]*[/?#].*@")

logging.getLogger("httpx").setLevel(logging.WARNING)  # below this it logs each URL


class Endpoint:
    """A URL that receives alerts or heartbeats.

    A URL often holds a secret, and an answer may quote it, so errors show neither.
    """

    def __init__(
        self, url: str, settings: ClientSettings, headers: dict[str, str] | None = None
    ) -> None:
        try:
            self.url = httpx.URL(url)
        except (ValueError, httpx.InvalidURL):
            raise TauwatchError("url should be such as http://127.0.0.1:9000/alerts") from None
        self.host = self.url.netloc.decode()
        if _CUT_PASSWORD.search(url):
            self.host = "the URL's host (in a password, write / as %2F, ? as %3F and # as %23)"
        context = tls_context(settings, url)
        self._client = httpx.Client(timeout=_TIMEOUT_S, headers=headers, verify=context)

    def call(self, body: bytes | None = None, headers: dict[str, str] | None = None) -> None:
        """POST the body, or GET if there is none. Raise unless the answer is a success."""
        method = "GET" if body is None else "POST"
        try:
            with self._client.stream(method, self.url, content=body, headers=headers) as response:
                if not response.is_success:
                    raise TauwatchError(f"{self.host} answered {response.status_code}")
        except httpx.ProtocolError:
            raise TauwatchError(f"{self.host} gave no answer in HTTP") from None
        except (httpx.HTTPError, UnicodeError) as error:  # the latter for a host such as `a..b`
            raise TauwatchError(f"cannot reach {self.host}: {connection_failure(error)}") from None

    def close(self) -> None:
        self._client.close()
