"""The keys of a hook."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo

from ..model.events import Alert, Severity
from .mqtt import BrokerSettings, BrokerUrl, Topic
from .secret import Secret, UrlOrSecret
from .table import FilePath, Seconds, Table, did_you_mean


class AnyHookSettings(Table):
    """The keys that every hook has."""

    channels: Annotated[list[str], Field(min_length=1)] | None = None
    severity: Severity = "warning"  # the least that passes
    _twins_before: int = 0

    @property
    def destination(self) -> str:
        """What tells it from the others of its type, whatever its filters and secrets become."""
        raise NotImplementedError

    @property
    def twins_before(self) -> int:
        """How many earlier hooks have the same destination, with other settings."""
        return self._twins_before

    def wants(self, alert: Alert) -> bool:
        if self.severity == "critical" and alert.severity != "critical":
            return False
        return not (self.channels and alert.channels) or bool({*self.channels} & {*alert.channels})


def _where(url: str | Secret) -> str:
    return url if isinstance(url, str) else url.file.name if url.file else f"${url.env}"


class HttpSettings(AnyHookSettings):
    url: UrlOrSecret
    token: Secret | None = None

    @property
    def destination(self) -> str:
        return _where(self.url)


class WebhookSettings(HttpSettings):
    type: Literal["webhook"]
    secret: Secret | None = None


def _label_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z]\w*", text, re.ASCII):
        raise ValueError("a label's name starts with a letter, and has only letters, digits and _")
    return text


class AlertmanagerSettings(HttpSettings):
    type: Literal["alertmanager"]
    labels: dict[Annotated[str, AfterValidator(_label_name)], str] = {}


def _text_or_secret(value: object, info: ValidationInfo) -> str | Secret:
    return value if isinstance(value, str) else Secret.model_validate(value, context=info.context)


class AppriseSettings(AnyHookSettings):
    type: Literal["apprise"]
    url: Annotated[str | Secret, PlainValidator(_text_or_secret)]

    @property
    def destination(self) -> str:
        return _where(self.url)


def _words(value: Any) -> list[str]:
    """The message does not quote them, since one may be a secret."""
    if value and isinstance(value, list) and all(type(w) is str and "\0" not in w for w in value):
        return value
    raise ValueError('no shell is used: give the program and each argument, as ["./page", "-v"]')


class CommandSettings(AnyHookSettings):
    type: Literal["command"]
    command: Annotated[list[str], PlainValidator(_words)]
    folder: FilePath = Field(default=".")  # pyright: ignore[reportAssignmentType]
    timeout: Annotated[Seconds, Field(le=86400)] = 30.0

    @property
    def destination(self) -> str:
        return "\0".join(self.command)


class MqttHookSettings(AnyHookSettings, BrokerSettings):
    type: Literal["mqtt"]
    url: BrokerUrl
    topic: Topic

    @property
    def broker_url(self) -> str:
        return self.url

    @property
    def destination(self) -> str:
        return f"{self.url} {self.topic}"


_Hook = (
    WebhookSettings | MqttHookSettings | CommandSettings | AppriseSettings | AlertmanagerSettings
)
_TYPES: dict[str, type[_Hook]] = {
    "webhook": WebhookSettings,
    "mqtt": MqttHookSettings,
    "command": CommandSettings,
    "apprise": AppriseSettings,
    "alertmanager": AlertmanagerSettings,
}


def _of_its_type(value: object, info: ValidationInfo) -> _Hook:
    if not isinstance(value, dict) or "type" not in value:
        raise ValueError(f"should be a table with a type, one of: {', '.join(_TYPES)}")
    if (name := str(value["type"])) not in _TYPES:
        raise ValueError(f"unknown type {name!r}; {did_you_mean(name, list(_TYPES))}")
    hook = _TYPES[name].model_validate(value, context=info.context)
    known = list(info.data.get("channels", hook.channels or []))
    if unknown := next((channel for channel in hook.channels or [] if channel not in known), None):
        raise ValueError(f"there is no channel {unknown!r}; {did_you_mean(unknown, known)}")
    twins = (info.context or {}).setdefault((name, hook.destination), [])
    twins.append(value)
    hook._twins_before = twins.index(value)
    return hook


HookSettings = Annotated[_Hook, PlainValidator(_of_its_type)]
