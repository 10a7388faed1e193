"""Delivering alerts to a URL: in order, and at least once."""

import hashlib

import httpx

from ..config.hooks import HookSettings
from ..config.secret import Secret, http_url
from ..model.errors import TauwatchError, reason
from ..storage.cursor import Cursor
from ..storage.entries import Entries
from ..storage.journal import Journal

_TIMEOUT_S = 10.0
_IDLE_S = 0.25


class Outbox:
    """A URL's path often holds its secret, so only the host is ever shown or stored."""

    def __init__(self, journal: Journal, settings: HookSettings) -> None:
        url = settings.url.reveal() if isinstance(settings.url, Secret) else settings.url
        try:
            self._url = httpx.URL(http_url(url))
        except (ValueError, httpx.InvalidURL):
            raise TauwatchError("url should be such as http://127.0.0.1:9000/alerts") from None
        self.type = settings.type
        self.host = self._url.netloc.decode()
        self._alerts = Entries(journal, "alert")
        name = f"webhook {hashlib.sha256(url.encode()).hexdigest()}"
        self._cursor = Cursor(journal, name, start=self._before_firing_alerts())
        self._client = httpx.Client(timeout=_TIMEOUT_S)

    @property
    def pending(self) -> int:
        return self._alerts.count_after(self._cursor.position)

    def step(self) -> float:
        for entry in self._alerts.after(self._cursor.position, 100):
            try:
                with self._client.stream("POST", self._url, json=entry.body) as response:
                    if not response.is_success:
                        raise TauwatchError(f"{self.host} answered {response.status_code}")
            except httpx.HTTPError as error:
                raise TauwatchError(f"cannot reach {self.host}: {reason(error)}") from None
            self._cursor.advance(entry.id)
        return _IDLE_S

    def close(self) -> None:
        self._client.close()

    def _before_firing_alerts(self) -> int:
        """Where a new hook starts: it is told what is wrong now, but not the whole past."""
        latest = {entry.body["id"]: entry for entry in self._alerts.after(0)}.values()
        firing = [entry.id - 1 for entry in latest if entry.body["state"] == "firing"]
        return min(firing, default=max((entry.id for entry in latest), default=0))
