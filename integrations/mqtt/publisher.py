"""The task that feeds an MQTT broker from the journal."""

import logging
import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from ...config.mqtt import MqttSettings
from ...model.clock import Clock, host_clock
from ...model.documents import as_json
from ...model.events import Alert
from ...model.mjd import mjd_of
from ...model.samples import IMPORTED
from ...storage.cursor import Cursor
from ...storage.event_log import EventLog
from ...storage.journal import Journal
from ...storage.samples.columns import ALL_COLUMNS
from ...storage.series import catalogue
from .broker import Broker, Connection, Outgoing, stable_client_id

log = logging.getLogger(__name__)

Levels = tuple[str, ...]
Documents = Mapping[Levels, Callable[[], dict[str, Any] | None]]
"""The function that makes each retained document, by its topic. It gives None until ready."""

STATUS = ("status",)

_IDLE_S = 0.5
_BATCH = 100  # far below the 1,000 messages that a broker commonly queues for a subscriber
_READ_AT_ONCE = 10_000  # samples, since a read unpacks a block of every channel
_DOCUMENTS_AT_ONCE = 8
_ALERT_ESSENTIALS = ("id", "state", "rule", "subject", "severity")
_RETAINED = "mqtt retained"
_ESCAPES = str.maketrans({character: f"%{ord(character):02X}" for character in "%+#/"})


def try_broker(settings: MqttSettings) -> tuple[str, list[str]]:
    """Publish one test message. Return a line that says where, and the broker's caveats.

    This does not disturb a service that is using the broker.
    """
    topic = _topic(settings.prefix, "check")
    with Connection(Broker(settings)) as connection:
        connection.publish([Outgoing(topic, b"ok")])
    return f"published one message to {topic}", connection.limits.caveats()


class Publisher:
    """The task that publishes alerts, samples and retained documents to a broker.

    It starts with what arrives after it is first configured, and from then on skips nothing.
    """

    def __init__(
        self,
        journal: Journal,
        settings: MqttSettings,
        documents: Callable[[], Documents],
        clock: Clock = host_clock,
    ) -> None:
        self._journal = journal
        self._settings = settings
        self._documents = documents
        self._clock = clock
        self._broker = Broker(settings)
        self._connection: Connection | None = None
        self._alerts = EventLog(journal, "alert")
        # The names leave out the broker, so that mending its URL loses nothing.
        self._alert_cursor = Cursor(journal, "mqtt alerts", self._alerts.newest_id())
        self._sample_cursor = Cursor(journal, "mqtt samples", journal.newest_sample_id(), state={})
        # The samples that have been read but not published, and the id at which that read ended.
        self._unsent, self._read_id = np.zeros(0, ALL_COLUMNS), 0
        self._due: list[Levels] = []
        self._refresh_at_s = -math.inf
        self._warnings: set[str] = set()
        self.host = self._broker.host
        self.reached = False

    @property
    def pending_samples(self) -> int:
        """The number of samples that the cursor has not reached yet."""
        return max(0, self._journal.newest_sample_id() - self._sample_cursor.position)

    def step(self) -> float:
        """Publish a batch of each kind, and return the seconds to wait before the next step."""
        try:
            connection = self._connection or self._connect()
            is_behind = self._publish_alerts(connection) | self._publish_samples(connection)
            self._publish_documents(connection)
            connection.receive(0)  # keeps it alive, and shows if it is not
        except Exception:
            self.close()
            raise
        return 0.0 if is_behind else _IDLE_S

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _connect(self) -> Connection:
        # With the same id it ousts a connection that the broker still believes in, whose will
        # would otherwise come later.
        client_id = self._settings.client_id or stable_client_id(self._settings.prefix)
        offline = Outgoing(self._topic("state"), b"offline", retain=True)
        self._connection = self._broker.connect_with_will(client_id, offline)
        for caveat in self._connection.limits.caveats():
            self._warn_once(caveat)
        self._connection.publish([offline._replace(payload=b"online")])
        self._refresh_at_s = -math.inf  # the broker may have lost what it retained
        self.reached = True
        return self._connection

    def _publish_alerts(self, connection: Connection) -> bool:
        """Publish the next batch of alerts, and return whether more may be waiting."""
        if entries := self._alerts.after(self._alert_cursor.position, _BATCH):
            topic, messages = self._topic("alerts"), []
            for alert in (Alert(**entry.body) for entry in entries):
                essentials = {key: getattr(alert, key) for key in _ALERT_ESSENTIALS}
                messages.append(
                    self._fitted(connection, Outgoing(topic, as_json(alert)), essentials)
                )
            connection.publish(messages)
            self._alert_cursor.advance(entries[-1].id)
            self._due = [STATUS, *(levels for levels in self._due if levels != STATUS)]
        return len(entries) == _BATCH

    def _publish_samples(self, connection: Connection) -> bool:
        """Publish the next batch of samples, and return whether more may be waiting.

        Each channel's count is stored with the cursor, so a sample that is sent again keeps its
        `seq`.
        """
        cursor = self._sample_cursor
        if not len(self._unsent):
            found = self._journal.samples(lambda store: store.since(cursor.position, _READ_AT_ONCE))
            samples, self._read_id = found
            self._unsent = samples[samples["flags"] & IMPORTED == 0]
        if self._read_id <= cursor.position:
            return False
        batch, rest = self._unsent[:_BATCH], self._unsent[_BATCH:]
        every_series, counts, messages = catalogue(self._journal), dict(cursor.state), []
        for _, series, tag_ns, slot, segment, value, flags, reading in batch.tolist():
            channel, measurement = every_series[series]
            counts[channel] = counts.get(channel, 0) + 1
            sample = {"channel": channel, "seq": counts[channel], "kind": measurement.kind}
            sample |= {"value": value, "mjd": mjd_of(tag_ns), "tag_ns": tag_ns, "slot": slot}
            sample |= {"segment": segment, "flags": flags, "reading": reading}
            if measurement.kind == "auxiliary":
                sample["unit"] = measurement.unit
            messages.append(Outgoing(self._topic("channels", channel, "samples"), as_json(sample)))
        connection.publish(messages)
        cursor.advance(int(batch["id"][-1]) if len(rest) else self._read_id, state=counts)
        self._unsent = rest
        return max(len(batch), self.pending_samples) >= _BATCH

    def _publish_documents(self, connection: Connection) -> None:
        """Publish the retained documents that are due.

        It takes a few at a time, so that working them out holds up no alert or sample.
        """
        now = self._clock()
        if now.monotonic_s >= self._refresh_at_s:
            documents = self._documents()
            self._withdraw_removed(connection, documents)
            self._due = list(dict.fromkeys([*self._due, *documents]))
            self._refresh_at_s = now.monotonic_s + self._settings.results_every
        if not self._due:
            return
        documents, messages, later = self._documents(), [], []
        self._due = [levels for levels in self._due if levels in documents]  # a reload removes some
        for levels in self._due[:_DOCUMENTS_AT_ONCE]:
            if (document := documents[levels]()) is None:
                later.append(levels)
            else:
                date = {"published_mjd": mjd_of(now.utc_ns)}
                message = Outgoing(self._topic(*levels), as_json(document | date), retain=True)
                messages.append(self._fitted(connection, message, date))
        self._due = self._due[_DOCUMENTS_AT_ONCE:] + later
        connection.publish(messages)

    def _withdraw_removed(self, connection: Connection, documents: Documents) -> None:
        """Clear the retained topics that are no longer among `documents`.

        Otherwise the last results of a channel that has left the config would stand for ever.
        """
        before = {tuple(levels) for levels in self._journal.recall(_RETAINED) or []}
        if before != set(documents):
            gone = before - set(documents)
            connection.publish(Outgoing(self._topic(*levels), b"", retain=True) for levels in gone)
            self._journal.remember(_RETAINED, list(documents))

    def _fitted(
        self, connection: Connection, message: Outgoing, essentials: dict[str, Any]
    ) -> Outgoing:
        """Return the message, or its essentials and an error if it is too large for the broker.

        Left waiting, it would hold up the samples. Left out, an older one would stay retained.
        """
        if not (problem := connection.limits.size_problem(message.topic, message.payload)):
            return message
        self._warn_once(f"{problem}, so a short notice is published in its place")
        return message._replace(payload=as_json(essentials | {"error": "too large for the broker"}))

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warnings:
            self._warnings.add(warning)
            log.warning("mqtt: %s", warning)

    def _topic(self, *levels: str) -> str:
        return _topic(self._settings.prefix, *levels)


@cache
def _topic(prefix: str, *levels: str) -> str:
    """Return the topic of these levels under the prefix, with MQTT's special signs escaped."""
    return "/".join([prefix, *(level.translate(_ESCAPES) for level in levels)])
