"""The comparison of the journal with InfluxDB, a page at a time, for `tauwatch verify`."""

from dataclasses import dataclass, field

import numpy as np

from ...config.influxdb import InfluxSettings
from ...model.mjd import AFTER_ALL, BEFORE_ALL, format_mjd
from ...model.samples import COPIED
from ...storage.event_log import Entry, EventLog, Topic
from ...storage.journal import Journal
from ...storage.samples.columns import Samples
from ...storage.series import Series, catalogue
from .answers import is_same_float
from .client import Influx
from .feeds import cursor_name, node_tag
from .owners import Owners
from .points import entry_lines, event_point
from .sample_lines import sample_lines
from .selection import PAGE, Selection
from .unsent_ranges import UnsentRanges

_FIELDS = ("value", "slot", "segment", "flags")
_EVENT_TAGS = ("type", "rule", "subject")
_MOST_REMARKS = 3


@dataclass
class AuditResult:
    """The counts of one channel's samples, or of its events, by what the audit found."""

    same: int = 0
    sent: int = 0  # they were missing, and have been read back since
    missing: int = 0
    different: int = 0
    waiting: int = 0  # for the running service
    not_ours: int = 0  # read from InfluxDB, or from before a hand-over
    extra: int = 0  # in InfluxDB alone
    remarks: list[str] = field(default_factory=list[str])

    def count_sent(self, count: int) -> None:
        """Move this many from `missing` to `sent`."""
        self.sent, self.missing = self.sent + count, self.missing - count

    def add_remark(self, text: str) -> None:
        """Keep a remark for the user, if it is new and among the first few."""
        if len(self.remarks) < _MOST_REMARKS and text not in self.remarks:
            self.remarks.append(text)


class Audit:
    """The comparison of one journal with InfluxDB. With `should_send`, it sends what is missing.

    Nothing is overwritten: only a point that has no value in InfluxDB is sent. `is_running` says
    whether the service runs, in which case the rows that it has not reached are left to it.
    """

    def __init__(
        self,
        journal: Journal,
        influx: Influx,
        settings: InfluxSettings,
        owners: Owners,
        should_send: bool,
        is_running: bool,
    ) -> None:
        self._journal = journal
        self._influx = influx
        self._settings = settings
        self._owners = owners
        self._unsent_ranges = UnsentRanges(journal, cursor_name(settings, "samples"))
        self._should_send = should_send
        self._is_running = is_running

    def samples(self, channel: str, span: range) -> AuditResult:
        """Compare the channel's samples whose tags are in `span`, bit for bit."""
        result, every_series = AuditResult(), catalogue(self._journal)
        for series in Series.all_of(self._journal, channel):
            points = Selection(self._influx, series.measurement.kind, [{"channel": channel}])
            for page in series.by_time(span.start, span.stop - 1, PAGE):
                absent = self._compare(series, points, page, result)
                if len(absent) and self._may_send(channel, result):
                    self._send(sample_lines(absent, every_series, self._owners.node), result)
                    self._compare(series, points, absent, again := AuditResult())
                    result.count_sent(again.same)
        return result

    def events(self, channel: str, span: range) -> AuditResult:
        """Check that InfluxDB has the channel's events and alerts. Their fields are not compared.

        The channel "" has the alerts about the service itself.
        """
        result, node = AuditResult(), node_tag(self._journal, channel, self._owners)
        for topic in ("event", "alert"):
            after, sent_through = 0, self._sent_through(topic)
            while entries := EventLog(self._journal, topic).page(channel, span, after, PAGE):
                after = entries[-1].id
                due = [entry for entry in entries if entry.id <= sent_through]
                result.waiting += len(entries) - len(due)
                since_ns = self._since_ns(channel)
                ours = [e for e in due if node or topic == "alert" or e.tag_ns >= since_ns]
                result.not_ours += len(due) - len(ours)
                absent = self._absent(topic, channel, ours)
                result.same += len(ours) - len(absent)
                result.missing += len(absent)
                # These points cannot clash with another node's, so they need no claim.
                is_free = node or not channel
                if absent and (self._should_send if is_free else self._may_send(channel, result)):
                    lines = (text for entry in absent for text in entry_lines(topic, entry, node))
                    self._send("\n".join(lines).encode(), result)
                    result.count_sent(len(absent) - len(self._absent(topic, channel, absent)))
        return result

    def _compare(
        self, series: Series, points: Selection, page: Samples, result: AuditResult
    ) -> Samples:
        """Add a page of samples to `result`, and return those that InfluxDB lacks."""
        is_copied = page["flags"] & COPIED > 0
        ours = page[~is_copied & (page["tag_ns"] >= self._since_ns(series.channel))]
        sent = ours[ours["id"] <= self._sent_through("samples")]
        result.not_ours += len(page) - len(ours)
        result.waiting += len(ours) - len(sent)
        if not (due := {tag_ns: rest for tag_ns, *rest in sent[["tag_ns", *_FIELDS]].tolist()}):
            return sent
        unmatched_ns, span = [], range(min(due), max(due) + 1)
        for tag_ns, *theirs in (row for rows in points.pages(_FIELDS, span) for row in rows):
            if tag_ns not in due or theirs[0] is None:
                unmatched_ns.append(tag_ns)
                continue
            fields = due.pop(tag_ns)
            same_value = is_same_float(fields[0], theirs[0])
            if same_value and fields[1:] == theirs[1:]:
                result.same += 1
                continue
            index = next(k for k in (1, 2, 3) if fields[k] != theirs[k]) if same_value else 0
            result.different += 1
            result.add_remark(
                f"MJD {format_mjd(tag_ns)}: {_FIELDS[index]} is {fields[index]!r} in the journal, "
                f"and {theirs[index]!r:.40} in InfluxDB"
            )
        result.missing += len(due)
        result.extra += len(unmatched_ns) - len(series.readings_in_channel(unmatched_ns))
        return sent[np.isin(sent["tag_ns"], list(due))]

    def _may_send(self, channel: str, result: AuditResult) -> bool:
        """Return whether the channel's missing points may be sent, by the service's own rule."""
        is_held_back = any(unsent.channel == channel for unsent in self._unsent_ranges.all())
        if self._should_send and not is_held_back:
            self._owners.update([channel])
        if self._owners.is_barred(channel, is_held_back):
            result.add_remark("it is held back for another node: see `tauwatch claim --help`")
            return False
        return self._should_send

    def _send(self, lines: bytes, result: AuditResult) -> None:
        if refusal := self._influx.write(lines).problem:
            result.add_remark(f"InfluxDB refused points: {refusal}")

    def _since_ns(self, channel: str) -> int:
        """Return the first tag of the channel that is this node's to send."""
        return self._owners.since_ns(channel) if self._owners.owns(channel) else BEFORE_ALL

    def _sent_through(self, feed: str) -> int:
        """Return the id of the feed's last row to compare. A running service sends the rest."""
        if not self._is_running:
            return AFTER_ALL
        query = "SELECT position FROM cursors WHERE name = ?"
        return self._journal.value(query, cursor_name(self._settings, feed)) or 0

    def _absent(self, topic: Topic, channel: str, entries: list[Entry]) -> list[Entry]:
        """Return those of the entries that have no point in InfluxDB."""
        if not entries:
            return []
        wanted = {
            entry.id: (entry.tag_ns, *(tags.get(key) or None for key in _EVENT_TAGS))
            for entry in entries
            for tags, _ in [event_point(topic, entry)]
        }
        lacking, tags_ns = set(wanted.values()), [entry.tag_ns for entry in entries]
        points = Selection(self._influx, "events", [{"channel": channel}] if channel else [])
        for rows in points.pages(["mjd", *_EVENT_TAGS], range(min(tags_ns), max(tags_ns) + 1)):
            lacking -= {(row[0], *(tag or None for tag in row[2:])) for row in rows}
        return [entry for entry in entries if wanted[entry.id] in lacking]
