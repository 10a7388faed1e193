"""Which alerts are firing. Each change goes into the journal, from which the hooks are fed."""

import logging
import threading
import uuid
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..model.clock import Clock, host_clock
from ..model.errors import TauwatchError
from ..model.events import Alert
from ..model.mjd import mjd_of
from ..storage.entries import Entries
from ..storage.journal import Journal

log = logging.getLogger(__name__)

_REMEMBERED = 1000


class Episodes:
    def __init__(self, journal: Journal, clock: Clock = host_clock) -> None:
        self._entries = Entries(journal, "alert")
        self._clock = clock
        self._lock, self._saving = threading.Lock(), threading.Lock()
        self.unsaved: deque[tuple[int, Alert]] = deque()
        self._firing: dict[tuple[str, str], Alert] = {}
        self._resolved: list[Alert] = []
        for entry in self._entries.after(0):
            self._note(Alert(**entry.body))

    def firing(self, rule: str, subject: str) -> Alert | None:
        return self._firing.get((rule, subject))

    def all_firing(self) -> list[Alert]:
        """The newest first."""
        with self._lock:
            return [*self._firing.values()][::-1]

    def all(self) -> list[Alert]:
        """The firing ones, then those last resolved; in each, the newest first."""
        with self._lock:
            return [*self._resolved, *self._firing.values()][::-1]

    def fire(self, rule: str, subject: str, summary: str, **details: Any) -> None:
        """Nothing happens if it is firing already. Without `channels`, the subject is a channel."""
        if not self.firing(rule, subject):
            now_ns = self._clock().utc_ns
            id_, channel = str(uuid.uuid4()), "" if "channels" in details else subject
            head = id_, "firing", rule, channel, summary, mjd_of(now_ns)
            self._record(Alert(*head, subject=subject, **details), now_ns)

    def resolve(self, rule: str, subject: str, summary: str) -> None:
        if alert := self.firing(rule, subject):
            now_ns = self._clock().utc_ns
            ended = replace(alert, state="resolved", summary=summary, resolved_mjd=mjd_of(now_ns))
            self._record(ended, now_ns)

    def drop(self, rule: str, subject: str) -> None:
        summary = f"{subject} is no longer watched for this: the config has changed"
        self.resolve(rule, subject, summary)

    def save(self) -> None:
        """While the journal fails, changes wait in `unsaved`, where the hooks find them too."""
        if not self._saving.acquire(blocking=False):
            return
        try:
            with suppress(TauwatchError):
                while self.unsaved:
                    self._entries.add(self.unsaved[0][1].channel, *self.unsaved[0])
                    self.unsaved.popleft()
        finally:
            self._saving.release()

    def _record(self, alert: Alert, now_ns: int) -> None:
        if len(self.unsaved) >= _REMEMBERED:
            raise TauwatchError("too many alerts are waiting for the journal")
        self.unsaved.append((now_ns, alert))
        self._note(alert)
        log.warning("alert %s: %s", alert.state, alert.summary)
        self.save()

    def _note(self, alert: Alert) -> None:
        with self._lock:
            if alert.state == "firing":
                self._firing[alert.rule, alert.subject] = alert
            else:
                self._firing.pop((alert.rule, alert.subject), None)  # a salvage may have lost it
                self._resolved = [*self._resolved[1 - _REMEMBERED :], alert]
