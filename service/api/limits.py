"""Bounds on how many heavy requests run at once."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

from fastapi import Depends, HTTPException, Request

# How many run at once, and how many more may wait. Waiting takes no thread from the status.
_LIMITS = {
    "plots": (2, 60),
    "analyses": (2, 30),
    "overviews": (1, 60),
    "downloads": (2, 0),
    "uploads": (1, 4),
    "streams": (64, 0),
}


class Limit:
    """The places for one kind of request: those that run, and those that may wait."""

    def __init__(self, running: int, waiting: int) -> None:
        self.running = asyncio.Semaphore(running)
        self.free_places = running + waiting


def new_limits() -> dict[str, Limit]:
    """Return a fresh limit for each kind of request."""
    return {name: Limit(*sizes) for name, sizes in _LIMITS.items()}


def busy(detail: str, retry_after_s: int) -> HTTPException:
    """Return the 429 error that tells a caller when to try again."""
    return HTTPException(429, detail, {"Retry-After": str(retry_after_s)})


def limited(name: str, streams_body: bool = False) -> Any:
    """Return a route's dependency, which holds a place until the whole answer has been sent."""

    async def take_turn(request: Request) -> AsyncIterator[None]:
        limit: Limit = request.app.state.limits[name]
        if limit.free_places == 0:
            raise busy(f"too many {name} at once: ask for fewer, or try again shortly", 2)
        limit.free_places -= 1
        try:
            async with limit.running:
                # Looking for a disconnect would swallow the first piece of an unread body.
                if not streams_body and await request.is_disconnected():
                    raise busy("the caller has stopped waiting", 2)
                yield
        finally:
            limit.free_places += 1

    return Depends(take_turn)
