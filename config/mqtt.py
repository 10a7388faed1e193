"""The keys for connecting to an MQTT broker."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from .secret import Secret
from .table import Seconds
from .tls import TlsClientSettings

_URL = re.compile(r"(mqtts?)://(?:\[([\w:.%]+)\]|([\w.-]+))(?::(\d{1,5}))?/?", re.ASCII)
_PORTS = {"mqtt": 1883, "mqtts": 8883}


def broker_address(url: str) -> tuple[str, int]:
    """Return the host and port of a broker's URL, or raise ValueError."""
    if "@" in url:
        raise ValueError("should hold no credentials: use username and password")
    match = _URL.fullmatch(url)
    if not match or not 0 < (port := int(match[4] or _PORTS[match[1]])) < 65536:
        raise ValueError("should be a URL such as mqtt://HOST:1883, or mqtts://HOST:8883 for TLS")
    return match[2] or match[3], port


def _broker_url(url: str) -> str:
    broker_address(url)
    return url


def _topic(text: str) -> str:
    if not (re.fullmatch(r"[^$+#][^+#]{0,999}", text) and text.isprintable()):
        raise ValueError("should be one topic, such as lab/clocks, with no +, # or leading $")
    return text


BrokerUrl = Annotated[str, AfterValidator(_broker_url)]
Topic = Annotated[str, AfterValidator(_topic)]
ClientId = Annotated[str, Field(min_length=1, max_length=200)]


class BrokerSettings(TlsClientSettings):
    """The keys that [mqtt], the hook and the driver have in common."""

    tls_scheme = "mqtts"

    username: str | None = None
    password: Secret | None = None
    protocol: Literal["5", "3.1.1"] = "5"

    @property
    def broker_url(self) -> str:
        raise NotImplementedError

    @property
    def uses_tls(self) -> bool:
        return self.broker_url.startswith("mqtts:")

    @model_validator(mode="after")
    def _can_log_in(self) -> Self:
        if self.password and not self.username:
            raise ValueError("password needs a username")
        return self


class MqttSettings(BrokerSettings):
    """The `[mqtt]` table, which says where samples, results and alerts are published."""

    url: BrokerUrl
    prefix: Annotated[Topic, AfterValidator(lambda text: text.rstrip("/"))] = "tauwatch"
    client_id: ClientId | None = None
    results_every: Seconds = 30.0

    @property
    def broker_url(self) -> str:
        return self.url
