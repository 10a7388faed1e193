"""Secrets, and the URLs that may hold one."""

import os
import re
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import PlainValidator, ValidationInfo, model_validator

from ..model.errors import TauwatchError
from ..model.text import read_text
from .table import FilePath, Table


def http_url(text: str) -> str:
    """Return the text if it is an HTTP or HTTPS URL, or raise ValueError without quoting it."""
    try:
        parts = urlsplit(text)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return text
    except ValueError:
        pass
    raise ValueError("should be a URL such as http://HOST:PORT")


class Secret(Table):
    """The place where a secret is kept: an environment variable or a file.

    It is read only by what needs it, so `export` runs without it.
    """

    env: str | None = None
    file: FilePath | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_source(cls, data: Any) -> Any:
        if not isinstance(data, dict) or len(data) != 1:
            raise ValueError('keep secrets out of this file: { env = "NAME" } or { file = "PATH" }')
        return data

    def reveal(self) -> str:
        """Read and return the secret."""
        text = read_text(self.file) if self.file else os.environ.get(self.env or "", "")
        if not (text := text.strip("\n")) or not text.isprintable():
            # A name that is not in capitals may be the secret itself, written in the wrong place.
            name = (
                self.env if re.fullmatch(r"[A-Z_][A-Z0-9_]*", self.env or "") else "that env names"
            )
            place = self.file or f"the environment variable {name}"
            raise TauwatchError(f"{place} should hold the secret, on one line")
        return text


def _url_or_secret(value: object, info: ValidationInfo) -> str | Secret:
    if isinstance(value, dict):
        return Secret.model_validate(value, context=info.context)
    return http_url(value if isinstance(value, str) else "")


UrlOrSecret = Annotated[str | Secret, PlainValidator(_url_or_secret)]


def revealed_url(url: str | Secret) -> str:
    """Return the URL, read from its secret if it is one, and checked."""
    try:
        return http_url(url.reveal() if isinstance(url, Secret) else url)
    except TauwatchError:
        raise
    except ValueError as error:
        raise TauwatchError(f"url {error}") from None
