"""The alert log. Each change goes into the journal, from which the hooks are fed."""

import logging
import threading
import uuid
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..model.clock import Clock, host_clock
from ..model.errors import TauwatchError
from ..model.events import Alert
from ..model.mjd import mjd_of
from ..storage.event_log import EventLog, insert_entry
from ..storage.journal import Journal
from ..storage.write_queue import WriteQueue
from .incidents import OpenIncidents

log = logging.getLogger(__name__)

_REMEMBERED = 1000


class _Change(NamedTuple):
    tag_ns: int
    alert: Alert


class AlertLog:
    """The alerts that are firing, and the last thousand that were resolved."""

    def __init__(self, journal: Journal, clock: Clock = host_clock) -> None:
        self.writes = WriteQueue(journal, clock)  # what must be stored after an alert goes here too
        self._clock = clock
        self._lock = threading.RLock()
        self._firing: dict[tuple[str, str], Alert] = {}
        self._resolved: list[Alert] = []
        self._causes: dict[str, str] = {}  # by id, the summary with which each fired
        self._incidents = OpenIncidents()
        for entry in EventLog(journal, "alert").after(0):
            self._note(Alert(**entry.body))

    def now_ns(self) -> int:
        """Return the host's time, by which the alerts are dated."""
        return self._clock().utc_ns

    def firing(self, rule: str, subject: str) -> Alert | None:
        """Return the alert of this rule and subject, or None if it is not firing."""
        return self._firing.get((rule, subject))

    def all_firing(self) -> list[Alert]:
        """Return the firing alerts, the newest first."""
        with self._lock:
            return [*self._firing.values()][::-1]

    def all(self) -> list[Alert]:
        """Return the firing alerts and then the resolved ones, each with the newest first."""
        with self._lock:
            return [*self._resolved, *self._firing.values()][::-1]

    def cause(self, alert: Alert) -> str:
        """Return the summary with which the alert fired, which resolving it replaces."""
        return self._causes.get(alert.id, alert.summary)

    def fire(self, rule: str, subject: str, summary: str, **details: Any) -> None:
        """Fire an alert, unless it is firing. Without `channels`, `subject` is a channel."""
        if not self.firing(rule, subject):
            now_ns = self.now_ns()
            id_, channel = str(uuid.uuid4()), "" if "channels" in details else subject
            head = id_, "firing", rule, channel, summary, mjd_of(now_ns)
            alert = Alert(*head, subject=subject, **details)
            with self._lock:  # or two threads could each begin an incident for one cause
                self._record(replace(alert, incident=self._incidents.id_for(alert)), now_ns)

    def resolve(self, rule: str, subject: str, summary: str) -> None:
        """Resolve an alert, if it is firing."""
        if alert := self.firing(rule, subject):
            now_ns = self.now_ns()
            ended = replace(alert, state="resolved", summary=summary, resolved_mjd=mjd_of(now_ns))
            self._record(ended, now_ns)

    def drop(self, rule: str, subject: str, removed: str) -> None:
        """Resolve an alert whose limit or channel has left the config. `removed` says which."""
        summary = f"{subject} is no longer watched for this: {removed} was removed from the config"
        self.resolve(rule, subject, summary)

    def unsaved(self) -> Sequence[tuple[int, Alert]]:
        """Return the changes that the journal cannot take at present, each with its time.

        The hooks send these from memory. Any other change is sent only once it is stored.
        """
        return self.writes.pending(_Change) if self.writes.is_stalled else []

    def _record(self, alert: Alert, now_ns: int) -> None:
        if len(self.writes.pending(_Change)) >= _REMEMBERED:
            raise TauwatchError("too many alerts are waiting for the journal")
        self._note(alert)
        log.warning("alert %s: %s", alert.state, alert.summary)
        change = _Change(now_ns, alert)
        self.writes.put(lambda db: insert_entry(db, "alert", alert.channel, now_ns, alert), change)

    def _note(self, alert: Alert) -> None:
        with self._lock:
            self._incidents.note(alert)
            if alert.state == "firing":
                self._firing[alert.rule, alert.subject] = alert
                self._causes[alert.id] = alert.summary
            else:
                self._firing.pop((alert.rule, alert.subject), None)  # a salvage may have lost it
                self._resolved.append(alert)
                if len(self._resolved) > _REMEMBERED:
                    self._causes.pop(self._resolved.pop(0).id, None)
