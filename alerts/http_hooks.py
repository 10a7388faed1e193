"""The hooks that POST JSON: a webhook, and Prometheus Alertmanager."""

import hmac
import logging
import re
import time
from datetime import UTC, datetime, timedelta
from typing import Any

import httpx

from ..config.hooks import AlertmanagerSettings, HttpSettings, WebhookSettings
from ..config.secret import revealed_url
from ..model.errors import TauwatchError, reason
from ..model.events import Alert
from ..storage.mqtt.broker import as_json
from .hook import Hook

_TIMEOUT_S = 10.0
_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
_ALERTS_PATH = "/api/v2/alerts"

logging.getLogger("httpx").setLevel(logging.WARNING)  # below this it logs each URL


class _HttpHook(Hook):
    """A URL's path often holds its secret, and an answer may quote it, so neither is shown."""

    def __init__(self, settings: HttpSettings) -> None:
        self.identity = revealed_url(settings.url)
        try:
            self._url = httpx.URL(self.identity)
        except (ValueError, httpx.InvalidURL):
            raise TauwatchError("url should be such as http://127.0.0.1:9000/alerts") from None
        self.host = self._url.netloc.decode()
        headers = {"Content-Type": "application/json"}
        if settings.token:
            if not re.fullmatch(r"[!-~]+", token := settings.token.reveal()):
                raise TauwatchError("token should be ASCII, without spaces")
            headers["Authorization"] = f"Bearer {token}"
        self._client = httpx.Client(timeout=_TIMEOUT_S, headers=headers)

    def close(self) -> None:
        self._client.close()

    def _post(self, body: bytes, headers: dict[str, str] | None = None) -> None:
        try:
            with self._client.stream("POST", self._url, content=body, headers=headers) as response:
                if not response.is_success:
                    raise TauwatchError(f"{self.host} answered {response.status_code}")
        except httpx.ProtocolError:
            raise TauwatchError(f"{self.host} gave no answer in HTTP") from None
        except httpx.HTTPError as error:
            raise TauwatchError(f"cannot reach {self.host}: {reason(error)}") from None


class Webhook(_HttpHook):
    def __init__(self, settings: WebhookSettings) -> None:
        self._key = settings.secret and settings.secret.reveal().encode()
        super().__init__(settings)

    def send(self, alert: Alert) -> None:
        body, headers = as_json(alert), {}
        if self._key:
            now = str(int(time.time()))
            digest = hmac.new(self._key, f"{now}.".encode() + body, "sha256").hexdigest()
            headers = {"Tauwatch-Timestamp": now, "Tauwatch-Signature": f"sha256={digest}"}
        self._post(body, headers)


class Alertmanager(_HttpHook):
    forgets = True

    def __init__(self, settings: AlertmanagerSettings) -> None:
        super().__init__(settings)
        self.identity = settings.destination
        base = self._url.path.rstrip("/").removesuffix(_ALERTS_PATH)
        self._url = self._url.copy_with(path=base + _ALERTS_PATH)
        self._labels = settings.labels

    def send(self, alert: Alert) -> None:
        self.remind([alert])

    def remind(self, firing: list[Alert]) -> None:
        self._post(as_json([self._document(alert) for alert in firing]))

    def _document(self, alert: Alert) -> dict[str, Any]:
        """The labels are what Alertmanager knows an alert by, so they hold nothing that changes."""
        fields = {key: value for key, value in vars(alert).items() if value not in (None, "", [])}
        labels = {"alertname": f"tauwatch-{alert.rule}", **self._labels}
        for key in ("id", "rule", "severity", "subject", "channel", "clock"):
            labels |= {key: fields.pop(key)} if key in fields else {}
        notes = {key: ", ".join(v) if isinstance(v, list) else str(v) for key, v in fields.items()}
        document = {"labels": labels, "annotations": notes, "startsAt": _utc(alert.fired_mjd)}
        if alert.resolved_mjd is not None:
            # It refuses an end before the start, which a step of the host's clock could give.
            document["endsAt"] = _utc(max(alert.fired_mjd, alert.resolved_mjd))
        return document


def _utc(mjd: float) -> str:
    return (_MJD_ZERO + timedelta(days=mjd)).isoformat(timespec="milliseconds")
