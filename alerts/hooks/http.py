"""The hooks that POST JSON: a webhook, and Prometheus Alertmanager."""

import hmac
import re
import time
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator

from ...config.hooks import HookSettings, url_label
from ...config.secret import Secret, UrlOrSecret, revealed_url
from ...config.tls import TlsClientSettings
from ...model.documents import as_json
from ...model.errors import TauwatchError
from ...model.events import Alert
from ...model.mjd import format_utc, tag_of
from ...model.reports import ScheduledReport
from .endpoint import Endpoint
from .hook import Hook, report_document

_ALERTS_PATH = "/api/v2/alerts"


class HttpSettings(HookSettings, TlsClientSettings):
    url: UrlOrSecret
    token: Secret | None = None

    @property
    def destination(self) -> str:
        return url_label(self.url)

    @property
    def uses_tls(self) -> bool:
        return isinstance(self.url, Secret) or self.url.lower().startswith("https:")


class WebhookSettings(HttpSettings):
    takes_reports = True

    secret: Secret | None = None


def _label_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z]\w*", text, re.ASCII):
        raise ValueError("a label's name starts with a letter, and has only letters, digits and _")
    return text


class AlertmanagerSettings(HttpSettings):
    labels: dict[Annotated[str, AfterValidator(_label_name)], str] = {}  # noqa: RUF012


class _HttpHook(Hook):
    def __init__(self, settings: HttpSettings) -> None:
        self.identity = revealed_url(settings.url)
        headers = {"Content-Type": "application/json"}
        if settings.token:
            if not re.fullmatch(r"[!-~]+", token := settings.token.reveal()):
                raise TauwatchError("token should be ASCII, without spaces")
            headers["Authorization"] = f"Bearer {token}"
        self._endpoint = Endpoint(self.identity, settings, headers)
        self.host = self._endpoint.host

    def close(self) -> None:
        self._endpoint.close()


class Webhook(_HttpHook):
    """The hook that posts each alert as JSON, signed if there is a secret."""

    Settings = WebhookSettings

    def __init__(self, settings: WebhookSettings) -> None:
        self._key = settings.secret and settings.secret.reveal().encode()
        super().__init__(settings)

    def send(self, alert: Alert) -> None:
        self._post(as_json(alert))

    def send_report(self, report: ScheduledReport, path: Path) -> None:
        self._post(report_document(report, path))

    def _post(self, body: bytes) -> None:
        headers = {}
        if self._key:
            now = str(int(time.time()))
            digest = hmac.new(self._key, f"{now}.".encode() + body, "sha256").hexdigest()
            headers = {"Tauwatch-Timestamp": now, "Tauwatch-Signature": f"sha256={digest}"}
        self._endpoint.call(body, headers)


class Alertmanager(_HttpHook):
    """The hook for Prometheus Alertmanager, which forgets an alert unless it is sent again."""

    Settings = AlertmanagerSettings
    forgets = True

    def __init__(self, settings: AlertmanagerSettings) -> None:
        super().__init__(settings)
        self.identity = settings.destination
        base = self._endpoint.url.path.rstrip("/").removesuffix(_ALERTS_PATH)
        self._endpoint.url = self._endpoint.url.copy_with(path=base + _ALERTS_PATH)
        self._labels = settings.labels

    def send(self, alert: Alert) -> None:
        self.remind([alert])

    def remind(self, firing: list[Alert]) -> None:
        self._endpoint.call(as_json([self._document(alert) for alert in firing]))

    def _document(self, alert: Alert) -> dict[str, Any]:
        """Return an alert in Alertmanager's form.

        Alertmanager knows an alert by its labels, so they hold nothing that changes.
        """
        fields = {key: value for key, value in vars(alert).items() if value not in (None, "", [])}
        labels = {"alertname": f"tauwatch-{alert.rule}", **self._labels}
        for key in ("id", "rule", "severity", "subject", "channel", "clock"):
            labels |= {key: fields.pop(key)} if key in fields else {}
        notes = {key: _as_text(value) for key, value in fields.items()}
        document = {"labels": labels, "annotations": notes, "startsAt": _utc(alert.fired_mjd)}
        if alert.resolved_mjd is not None:
            # It refuses an end before the start, which a step of the host's clock could give.
            document["endsAt"] = _utc(max(alert.fired_mjd, alert.resolved_mjd))
        return document


def _as_text(value: object) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _utc(mjd: float) -> str:
    return format_utc(tag_of(mjd), decimals=3)
