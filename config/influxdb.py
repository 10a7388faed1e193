"""The keys for connecting to InfluxDB."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from .secret import Secret, http_url
from .table import Seconds, expecting
from .tls import TlsClientSettings


def _server_url(text: str) -> str:
    if "@" in text or "?" in text:
        raise ValueError("should hold no credentials: use username and password, or token")
    return http_url(text)


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError("should be text on one line")
    return text


ServerUrl = Annotated[str, AfterValidator(_server_url)]
InfluxName = Annotated[str, Field(min_length=1), AfterValidator(_one_line)]


class DatabaseSettings(TlsClientSettings):
    """The keys that writing to InfluxDB and reading from it have in common."""

    database: InfluxName
    username: str | None = None
    password: Secret | None = None
    token: Secret | None = None

    @property
    def server_url(self) -> str:
        raise NotImplementedError

    @property
    def uses_tls(self) -> bool:
        return self.server_url.lower().startswith("https:")

    @model_validator(mode="after")
    def _one_way_to_log_in(self) -> Self:
        if bool(self.username) != bool(self.password) or (self.password and self.token):
            raise ValueError("give both username and password, or token alone")
        return self


class InfluxSettings(DatabaseSettings):
    """The `[influxdb]` table, which says where samples, results and alerts are written."""

    url: ServerUrl
    results_every: Annotated[
        Seconds | Literal[False], expecting('a duration, such as "1min", or false')
    ] = 60.0
    claims_every: Seconds = 10.0

    @property
    def server_url(self) -> str:
        return self.url
