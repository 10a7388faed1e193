"""The keys that reach InfluxDB."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from .secret import Secret, http_url
from .table import Seconds, Table


class InfluxSettings(Table):
    url: Annotated[str, AfterValidator(http_url)]
    database: Annotated[str, Field(min_length=1)]
    username: str | None = None
    password: Secret | None = None
    token: Secret | None = None
    results_every: Seconds = 60.0

    @model_validator(mode="after")
    def _one_way_to_log_in(self) -> Self:
        if "@" in self.url or "?" in self.url:
            raise ValueError("url should hold no credentials: use username and password, or token")
        if bool(self.username) != bool(self.password) or (self.password and self.token):
            raise ValueError("give both username and password, or token alone")
        return self
