"""Deciding who may read from the API, and who may change things."""

import hmac
import ipaddress
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import SplitResult, urlsplit

from fastapi import HTTPException

from ...config.schema import ServiceSettings
from ...model.errors import TauwatchError

_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via")
_READ_ONLY = "the service is read-only from here: set token in the config's [service] table"

Headers = Mapping[str, str]


@dataclass(frozen=True)
class Rights:
    """The actions that a caller is allowed."""

    read: bool
    write: bool
    needs_token: bool  # the one in the config, for whatever is refused
    token: str | None  # for this run, if the config has none and the caller is on this host


class Access:
    """Checks a request's headers against the service's token.

    With no token in the config, each run makes one up, and tells it only to callers on this host.
    Another site's page cannot read that answer, nor get it by giving its name our address.
    """

    def __init__(self, settings: ServiceSettings) -> None:
        self._configured = settings.token is not None
        self._token = settings.token.reveal() if settings.token else secrets.token_urlsafe()
        if not self._token.isascii() or self._token != self._token.strip():
            raise TauwatchError("token should be ASCII, with no space at either end")
        self._private = settings.private
        self._on_loopback = _is_loopback(settings.listen.host)

    def rights(self, headers: Headers) -> Rights:
        """Return what the caller may do, with this run's token if the caller may have it."""
        if self._configured:
            known = self._has_token(headers)
            return Rights(known or not self._private, known, True, None)
        local = self._is_local(headers) and _is_same_origin(headers)
        return Rights(True, local, False, self._token if local else None)

    def check_read(self, headers: Headers) -> None:
        """Refuse a request without the token, if the service is private."""
        if self._private and not self._has_token(headers):
            raise _unauthorised("this service is private: send its token")

    def check_write(self, headers: Headers) -> None:
        """Refuse a change that comes from another site's page, or that lacks the token."""
        if not _is_same_origin(headers):
            raise HTTPException(403, "another site's page cannot change anything here")
        if not (self._configured or self._is_local(headers)):
            raise HTTPException(403, _READ_ONLY)
        if not self._has_token(headers):
            source = "in the config" if self._configured else "that /api/v1/access gives"
            raise _unauthorised(f"a change needs the token {source}")

    def _has_token(self, headers: Headers) -> bool:
        scheme, _, given = headers.get("authorization", "").partition(" ")
        matches = hmac.compare_digest(given.strip().encode(), self._token.encode())
        return scheme.lower() == "bearer" and matches

    def _is_local(self, headers: Headers) -> bool:
        """Return whether the service is on loopback, and was addressed there without a proxy."""
        proxied = any(name in headers for name in _PROXY_HEADERS)
        host = _split_url(f"//{headers.get('host', '')}").hostname or ""
        return self._on_loopback and not proxied and _is_loopback(host)


def _unauthorised(advice: str) -> HTTPException:
    detail = f"{advice}, as the header Authorization: Bearer TOKEN"
    return HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _is_same_origin(headers: Headers) -> bool:
    """Return whether the request came from our own page, or from no page at all.

    Browsers set these headers, and a page cannot. Other programs send neither.
    """
    if site := headers.get("sec-fetch-site"):
        return site in ("same-origin", "none")
    if (origin := headers.get("origin")) is None:
        return True
    return _split_url(origin).netloc in (headers.get("host"), headers.get("x-forwarded-host"))


def _split_url(url: str) -> SplitResult:
    """Return the URL's parts, which are all empty if it is malformed."""
    try:
        return urlsplit(url)
    except ValueError:
        return urlsplit("")
