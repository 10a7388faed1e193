"""The delivery of alerts through a hook: in order, and at least once."""

import hashlib
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from ..config.hooks import HookSettings
from ..model.clock import Clock, host_clock
from ..model.errors import TauwatchError
from ..model.events import Alert
from ..model.mjd import SECOND_NS, mjd_of
from ..storage.cursor import Cursor
from ..storage.event_log import EventLog
from ..storage.folder import JournalError
from ..storage.journal import Journal
from .hooks.registry import open_hook
from .messages import Message, ToldIncidents, may_bring_others
from .silences import is_silenced

_IDLE_S = 0.25
_REMIND_EVERY_S = 30.0
_GATHER_NS = SECOND_NS  # how long a message to people waits for the other alerts of its incident
_RETRY_FRACTION = 0.25  # the wait before another try, as a part of the time for which it has failed


class _Change(NamedTuple):
    """An alert's firing or resolution, as the journal has it."""

    entry_id: int
    tag_ns: int
    alert: Alert


class Outbox:
    """The task that follows the journal's alerts with a cursor, and sends them through one hook.

    The cursor passes over an alert that a filter or a silence suppresses, and keeps its id. Such an
    alert is sent once nothing suppresses it, and its end is sent only if its start was.
    To people, an alert counts as sent once they have had a message on its incident.
    """

    def __init__(
        self,
        journal: Journal,
        settings: HookSettings,
        clock: Clock = host_clock,
        unsaved: Callable[[], Iterable[tuple[int, Alert]]] = tuple,
    ) -> None:
        self._unsaved = unsaved
        self._sent: set[tuple[str, str]] = set()  # but not yet noted in the journal
        self._journal = journal
        self._settings = settings
        self._clock = clock
        self._hook = open_hook(settings)
        self.type = settings.type
        self.host = self._hook.host
        name = f"{settings.type} {hashlib.sha256(self._hook.identity.encode()).hexdigest()}"
        name += f" {settings.duplicate_index}" if settings.duplicate_index else ""
        self._entries = EventLog(journal, "alert")
        self._read_id = 0
        changes = self._read_new_changes()
        # A new hook is told what is wrong now, but not the past.
        self._cursor = Cursor(journal, name, self._read_id, state=list(_still_firing(changes)))
        position = self._cursor.position
        passed = [change for change in changes if change.entry_id <= position]
        self._firing = _still_firing(passed)
        self._after_cursor = [change for change in changes if change.entry_id > position]
        self._told = ToldIncidents(self._told_before(passed))
        self._lingering_key = f"lingering alerts told to {name}"
        self._lingering_ids: set[str] = set(journal.recall(self._lingering_key) or [])
        self._unsent = (len(self._due()), self._read_id)  # in one, for other threads to read
        self._remind_at_s = self._retry_at_s = -math.inf
        self._failing_since_s: float | None = None
        self._failure = ""

    @property
    def pending(self) -> int:
        """The number of changes that wait to be sent or read."""
        count, through_id = self._unsent
        return count + self._entries.count_after(through_id)

    def step(self) -> float:
        """Send what is due, and return the seconds to wait before the next step."""
        unsaved = [_Change(0, *change) for change in self._unsaved()]
        try:
            self._after_cursor += self._read_new_changes()
        except JournalError:
            if not unsaved:  # those may be the alerts that say so
                raise
        due = self._due(unsaved)
        if self._is_gathering(due):
            self._unsent = (len(due), self._read_id)
            return _IDLE_S
        for index, change in enumerate(due):
            self._unsent = (len(due) - index, self._read_id)
            if (key := (change.alert.id, change.alert.state)) not in self._sent:
                self._send(change.alert, due[index + 1 :])
                self._sent.add(key)
            if self._hook.reaches_people:
                self._told.note(change.alert)
            if not unsaved:  # or else the journal is failing, and could not note it
                self._advance_cursor(change.entry_id, sent=change)
                self._sent.remove(key)
        self._unsent = (0, self._read_id)
        if self._after_cursor and not unsaved:
            self._advance_cursor(self._read_id)
        if not unsaved:
            self._tell_of_lingering()
        self._failing_since_s, self._retry_at_s = None, -math.inf
        self._remind()
        return _IDLE_S

    def close(self) -> None:
        self._hook.close()

    @property
    def _suppressed(self) -> set[str]:
        """The ids of the firing alerts that the cursor has passed without sending them."""
        return set(self._cursor.state or [])

    def _read_new_changes(self) -> list[_Change]:
        entries = self._entries.after(self._read_id)
        changes = [_Change(entry.id, entry.tag_ns, Alert(**entry.body)) for entry in entries]
        self._read_id = entries[-1].id if entries else self._read_id
        return changes

    def _due(self, unsaved: Iterable[_Change] = ()) -> list[_Change]:
        """Return the changes that should be sent now, oldest first."""
        now_ns, suppressed, due = self._clock().utc_ns, self._suppressed, []
        ahead = [*self._after_cursor, *unsaved]
        ends_ns = {c.alert.id: c.tag_ns for c in ahead if c.alert.state == "resolved"}
        announced = set(self._firing) - suppressed
        for change in [*(c for id_, c in self._firing.items() if id_ in suppressed), *ahead]:
            alert = change.alert
            span_ns = (change.tag_ns, ends_ns[alert.id]) if alert.id in ends_ns else (now_ns,)
            if alert.id in announced or (
                alert.state == "firing"
                and self._settings.wants(alert)
                and not self._is_silenced(alert, *span_ns)
            ):
                due.append(change)
                announced.add(alert.id)
        return due

    def _is_silenced(self, alert: Alert, *span_ns: int) -> bool:
        """Say whether a silence holds the alert back. Silences that cannot be read hold nothing."""
        try:
            return is_silenced(self._journal, alert, *span_ns)
        except JournalError:
            return False

    def _told_before(self, passed: list[_Change]) -> list[Alert]:
        """Return the alerts of the open incidents that people were told of before this start."""
        if not self._hook.reaches_people:
            return []
        suppressed = self._suppressed
        firing = [change.alert for id_, change in self._firing.items() if id_ not in suppressed]
        incidents = {alert.incident for alert in firing}
        ended = [c.alert for c in passed if c.alert.resolved_mjd and c.alert.incident in incidents]
        return [*filter(self._settings.wants, ended), *firing]

    def _is_gathering(self, due: list[_Change]) -> bool:
        """Say whether the next message to people should wait a moment for more of its alerts."""
        if not (self._hook.reaches_people and due and may_bring_others(due[0].alert)):
            return False
        return 0 <= self._clock().utc_ns - due[0].tag_ns < _GATHER_NS

    def _send(self, alert: Alert, waiting: list[_Change]) -> None:
        """Send `alert` to a program, or to people any message that it calls for."""
        if not self._hook.reaches_people:
            self._attempt(partial(self._hook.send, alert), alert)
        elif message := self._told.message_for(alert, [change.alert for change in waiting]):
            self._attempt(partial(self._hook.tell, message), alert)
            told = {(one.id, one.state) for one in message.alerts}
            self._sent |= told & {(c.alert.id, c.alert.state) for c in waiting}

    def _tell_of_lingering(self) -> None:
        """Tell people, once, of the alerts that have outlasted the rest of their incident."""
        now_ns = self._clock().utc_ns
        for message in self._told.lingering(mjd_of(now_ns)):
            alerts = [alert for alert in message.alerts if alert.id not in self._lingering_ids]
            if alerts := [alert for alert in alerts if not self._is_silenced(alert, now_ns)]:
                self._attempt(partial(self._hook.tell, Message(message.news, alerts)), alerts[0])
                self._lingering_ids &= set(self._firing)
                self._lingering_ids |= {alert.id for alert in alerts}
                self._journal.remember(self._lingering_key, sorted(self._lingering_ids))

    def _attempt(self, deliver: Callable[[], None], alert: Alert) -> None:
        """Deliver, or raise the last failure if that fails or the next try is not yet due."""
        now_s = self._clock().monotonic_s
        if now_s >= self._retry_at_s:
            try:
                deliver()
            except TauwatchError as error:
                what = f"{alert.state} {alert.rule} alert {alert.id}"
                self._failure = f"{error}, for the {what} ({alert.subject or 'tauwatch'})"
            else:
                self._failing_since_s = None
                return
            if self._failing_since_s is None:
                self._failing_since_s = now_s
            wait_s = _RETRY_FRACTION * (now_s - self._failing_since_s)
            self._retry_at_s = now_s + min(wait_s, self._hook.slowest_retry_s)
        raise TauwatchError(self._failure)

    def _advance_cursor(self, entry_id: int, sent: _Change | None = None) -> None:
        """Move the cursor up to this entry. Of the changes that it passes, only `sent` was sent."""
        passed = [change for change in self._after_cursor if change.entry_id <= entry_id]
        firing = _still_firing([*self._firing.values(), *passed])
        announced = set(self._firing) - self._suppressed | ({sent.alert.id} if sent else set())
        suppressed = [id_ for id_ in firing if id_ not in announced]
        self._cursor.advance(max(entry_id, self._cursor.position), state=suppressed)
        self._firing, self._after_cursor = firing, self._after_cursor[len(passed) :]

    def _remind(self) -> None:
        if self._hook.forgets and (now_s := self._clock().monotonic_s) >= self._remind_at_s:
            suppressed = self._suppressed
            if announced := [c.alert for id_, c in self._firing.items() if id_ not in suppressed]:
                self._hook.remind(announced)
            self._remind_at_s = now_s + _REMIND_EVERY_S


def _still_firing(changes: list[_Change]) -> dict[str, _Change]:
    """Return the latest change of each alert that has not resolved, by the alert's id."""
    latest = {change.alert.id: change for change in changes}
    return {id_: change for id_, change in latest.items() if change.alert.state == "firing"}
