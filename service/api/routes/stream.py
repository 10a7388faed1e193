"""The live stream, as server-sent events."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import Response, StreamingResponse
from pydantic import Field
from pydantic_core import to_json

from ....model.events import Alert
from ....model.mjd import mjd_of
from ....storage.series import catalogue
from ...runtime.lab import Lab
from ...runtime.status import status_of
from ..limits import limited
from ..parameters import Strict, TheLab, monitor_named, problems

_EVERY_S, _BEHIND_S = 0.25, 0.01
_STATUS_EVERY_S = 1.0
_MOST_AT_ONCE = 1000

router = APIRouter(prefix="/api/v1", tags=["Present"])


class StreamQuery(Strict):
    channel: str | None = Field(None, description="whose samples to send; by default, all")
    seconds: float | None = Field(None, ge=0, le=1e9, description="end after so long")


@dataclass
class _Feed:
    """The source of one reader's events.

    The journal is its queue, so a slow reader costs no memory and misses no sample.
    """

    lab: Lab
    channel: str | None
    sent_id: int
    behind: bool = False
    _alerts: list[Alert] | None = None
    _status_due_s: float = -math.inf

    def news(self) -> Iterator[bytes]:
        """Yield the events that the reader has not been sent yet."""
        if time.monotonic() >= self._status_due_s:
            self._status_due_s = time.monotonic() + _STATUS_EVERY_S
            yield self._event("status", status_of(self.lab))
        firing = self.lab.alert_log.all_firing()
        if firing != self._alerts:
            self._alerts = firing
            yield self._event("alerts", firing)
        journal, after_id = self.lab.journal, self.sent_id
        stored, self.sent_id = journal.samples(lambda store: store.since(after_id, _MOST_AT_ONCE))
        self.behind = self.sent_id - after_id >= _MOST_AT_ONCE
        names = {id_: name for id_, (name, _) in catalogue(journal).items()} if len(stored) else {}
        samples = [
            {"channel": name, "mjd": mjd_of(tag_ns), "slot": slot, "segment": segment, "value": x}
            for _, series, tag_ns, slot, segment, x, *_ in stored.tolist()
            if self.channel in (None, name := names[series])
        ]
        if samples:
            yield self._event("samples", samples)

    def _event(self, name: str, data: object) -> bytes:
        body = to_json(data, inf_nan_mode="null")
        return b"event: %s\nid: %d\ndata: %s\n\n" % (name.encode(), self.sent_id, body)


@router.get(
    "/stream",
    dependencies=[limited("streams")],
    response_class=Response,
    responses={200: {"content": {"text/event-stream": {}}}, **problems(404, 429)},
)
def stream(
    request: Request,
    lab: TheLab,
    query: Annotated[StreamQuery, Query()],
    last_event_id: Annotated[int | None, Header(ge=0, lt=2**63, description="go on from")] = None,
) -> Response:
    """Send live updates as server-sent events.

    They are `status` each second, `alerts` when those firing change, and `samples` as they are
    stored. A reader that comes back with `Last-Event-ID` misses no sample.
    """
    if query.channel is not None:
        monitor_named(lab, query.channel)
    newest = lab.journal.newest_sample_id()
    sent_id = newest if last_event_id is None else min(last_event_id, newest)
    feed = _Feed(lab, query.channel, sent_id)
    end_s = time.monotonic() + (math.inf if query.seconds is None else query.seconds)

    async def events() -> AsyncIterator[bytes]:
        while True:
            if news := await run_in_threadpool(b"".join, feed.news()):
                yield news
            if time.monotonic() >= end_s or request.app.state.stopping.is_set():
                return
            await asyncio.sleep(_BEHIND_S if feed.behind else _EVERY_S)

    headers = {"X-Accel-Buffering": "no"}  # or nginx would hold the events back
    return StreamingResponse(events(), headers=headers, media_type="text/event-stream")
