"""The keys for TLS: the `[tls]` table, and the same keys in a table that names one server."""

from typing import ClassVar, Self

from pydantic import ValidationInfo, model_validator

from .secret import Secret
from .table import FilePath, Table

_CONTEXT_KEY = "tls"


class TlsSettings(Table):
    """The certificates to trust, and the client certificate to show."""

    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    key_password: Secret | None = None

    @model_validator(mode="after")
    def _key_has_its_certificate(self) -> Self:
        if (self.key_file or self.key_password) and not self.cert_file:
            raise ValueError("a key needs its cert_file")
        return self


def share_tls(settings: TlsSettings, info: ValidationInfo) -> TlsSettings:
    """Pass the `[tls]` table on to the tables that are validated after it, and return it."""
    if info.context is not None:
        info.context[_CONTEXT_KEY] = settings
    return settings


class ClientSettings(Table):
    """A table that names a server, and so follows `[tls]`.

    It carries a copy of `[tls]`, so a reload that changes that table restarts its worker.
    """

    _shared_tls: TlsSettings = TlsSettings()

    @property
    def shared_tls(self) -> TlsSettings:
        """The `[tls]` table."""
        return self._shared_tls

    @model_validator(mode="after")
    def _take_shared_tls(self, info: ValidationInfo) -> Self:
        self._shared_tls = (info.context or {}).get(_CONTEXT_KEY, self._shared_tls)
        return self


class TlsClientSettings(ClientSettings, TlsSettings):
    """A table that names a server, and may have certificates of its own in place of `[tls]`."""

    tls_scheme: ClassVar[str] = "https"

    @property
    def uses_tls(self) -> bool:
        """Whether its URL asks for TLS, or may do so."""
        raise NotImplementedError

    @model_validator(mode="after")
    def _certificates_are_used(self) -> Self:
        if (self.ca_file or self.cert_file) and not self.uses_tls:
            raise ValueError(f"certificates are for TLS: begin the URL with {self.tls_scheme}://")
        return self
