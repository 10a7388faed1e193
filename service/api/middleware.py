"""The checks before a route runs: the token, a limit on the body's size, and security headers."""

from typing import Annotated

from fastapi import Depends, Request
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .open_files import LARGEST_FILE_BYTES

_LARGEST_BODY_BYTES = 2**15
_HEADERS = {
    # plotly.js styles its plots inline. No script runs but the files that we serve.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}

_bearer = HTTPBearer(scheme_name="token", auto_error=False)


async def _check_read(request: Request) -> None:
    request.app.state.access.check_read(request.headers)


async def _check_write(
    request: Request, _for_the_schema: Annotated[object, Depends(_bearer)]
) -> None:
    request.app.state.access.check_write(request.headers)


may_read, may_write = Depends(_check_read), Depends(_check_write)


class Guard:
    """Middleware that limits the size of a request's body, and adds the security headers.

    The size is checked here because a body is read before its route's token is checked.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app, headers = self._app, Headers(raw=scope.get("headers", []))
        # A file is not read before its token has been checked.
        is_file = scope.get("path") == "/api/v1/files"
        largest_bytes = LARGEST_FILE_BYTES if is_file else _LARGEST_BODY_BYTES
        too_large = int(headers.get("content-length", 0)) > largest_bytes
        if too_large or "transfer-encoding" in headers:
            detail = f"the body needs a Content-Length, of {largest_bytes} bytes at most"
            app = JSONResponse({"detail": detail}, 413)
        await app(scope, receive, send_with_headers)
