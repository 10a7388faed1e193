"""Telling an outside watcher that tauwatch is alive."""

from collections.abc import Callable

import httpx

from ..config.schema import HealthSettings
from ..config.secret import revealed_url
from ..model.errors import TauwatchError, reason

_TIMEOUT_S = 10.0
_UNWELL_S = 1.0


class Heartbeat:
    """It is silent while the service is unwell. Its URL may be a secret, so only the host shows."""

    def __init__(self, settings: HealthSettings, is_well: Callable[[], bool]) -> None:
        try:
            self._url = httpx.URL(revealed_url(settings.heartbeat or ""))
        except httpx.InvalidURL:
            raise TauwatchError("should be a URL such as http://HOST:PORT/PATH") from None
        self._every_s = settings.heartbeat_every
        self._is_well = is_well
        self._client = httpx.Client(timeout=_TIMEOUT_S)

    def step(self) -> float:
        if not self._is_well():
            return _UNWELL_S
        host = self._url.netloc.decode()
        try:
            with self._client.stream("GET", self._url) as response:
                if not response.is_success:
                    raise TauwatchError(f"{host} answered {response.status_code}")
        except httpx.HTTPError as error:
            raise TauwatchError(f"cannot reach {host}: {reason(error)}") from None
        return self._every_s

    def close(self) -> None:
        self._client.close()
