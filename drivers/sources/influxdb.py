"""The driver that reads InfluxDB: another node's samples, or another logger's readings."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...config.channel import ChannelSettings
from ...integrations.influxdb.answers import Row
from ...integrations.influxdb.client import Influx
from ...integrations.influxdb.selection import PAGE, Selection
from ...integrations.influxdb.transport import Pauses
from ...model.mjd import FUTURE_NS, SECOND_NS
from ...model.samples import Reading
from ...storage.series import Series
from ..driver import Driver
from ..transports.transcript import Transcript
from .influxdb_layout import ORIGIN, Address, InfluxSourceSettings, is_whole_sample
from .readings_by_series import ReadingsBySeries

_READ_TWICE, _SHORTEST_REACH_NS = 8, 3 * SECOND_NS  # samples, at most, to share another's query
_MAX_GROUP = 64  # channels
_EVERY_S, _AT_FIRST_S = 1.0, 0.1
_TRIAL = 40  # readings


@dataclass
class _Progress:
    """The point up to which one channel has been read."""

    series: Series
    address: Address
    reach_ns: int
    next_ns: int
    seen_ns: int = -1  # a point up to here that is not whole is not being written
    is_described: bool = False


class InfluxSource(Driver[InfluxSourceSettings]):
    """The driver that continues each channel from its newest stored sample.

    Channels that have got about equally far share one query, so that dozens cost little more than
    one.
    """

    Settings = InfluxSourceSettings

    def __post_init__(self) -> None:
        super().__post_init__()
        self._influx: Influx | None = None
        self._pauses = Pauses(self.clock)  # they outlast a connection
        self._progress: dict[Series, _Progress] = {}
        self._last_poll = ReadingsBySeries({}, self.settings.reads_samples)

    def open(self, wait_s: float, transcript: Transcript | None) -> None:
        self._transcript = transcript
        self._influx = Influx(self.settings, self._pauses)
        Selection(self._influx, "phase").count("value", range(1))  # may we read at all?

    def poll(self) -> list[Reading]:
        if not (influx := self._influx):
            return []
        # Copies, so that a poll that fails moves none of them on.
        all_progress = [
            replace(self._progress.get(series) or self._initial_progress(influx, series, channel))
            for series, channel in self._last_poll.requested.items()
        ]
        rows: dict[Series, list[Row]] = defaultdict(list)
        for group in _groups(all_progress):
            self._read(influx, group, rows)
        readings = {series: self.settings.readings(some) for series, some in rows.items()}
        if self._transcript:
            for some in rows.values():
                self._transcript.note("<", "".join(f"{json.dumps(r)}\n" for r in some).encode())
        self._progress = {progress.series: progress for progress in all_progress}
        self.pause_s = _EVERY_S if all_progress else _AT_FIRST_S
        self._last_poll = ReadingsBySeries(readings, self.settings.reads_samples)
        return self._last_poll

    def parse_message(self, message: bytes) -> list[Reading]:
        return self.settings.readings([json.loads(line) for line in message.splitlines()])

    def close(self) -> None:
        if self._influx:
            self._influx.close()
        self._influx = None

    def _initial_progress(
        self, influx: Influx, series: Series, channel: ChannelSettings
    ) -> _Progress:
        settings, now_ns = self.settings, self.clock().utc_ns
        address = settings.address_of(series.channel, channel.kind)
        spacing_s = channel.tau0 if settings.reads_samples else channel.readings.tau0_s
        start_ns = settings.earliest_ns(now_ns)
        last = series.last() if settings.reads_samples else None
        if last := last or series.last_in_channel():  # read again, it shows how the next goes on
            start_ns = last.tag_ns + (not settings.reads_samples)
        elif self._transcript:  # a trial, which wants the newest
            points = Selection(influx, address.measurement, [address.tags])
            newest_ns = points.newest_ns(address.field, range(start_ns, now_ns + FUTURE_NS))
            start_ns = max(start_ns, (newest_ns or 0) - round(_TRIAL * channel.tau0 * SECOND_NS))
        reach_ns = max(round(_READ_TWICE * spacing_s * SECOND_NS), _SHORTEST_REACH_NS)
        return _Progress(series, address, reach_ns, start_ns)

    def _read(self, influx: Influx, group: list[_Progress], taken: dict[Series, list[Row]]) -> None:
        """Add up to about a page of the group's new rows to `taken`."""
        first, count = group[0].address, 0
        width = 1 + len(first.columns)
        points = Selection(influx, first.measurement, [progress.address.tags for progress in group])
        # A point dated later than this waits, or a garbled date would shut out the rest.
        span = range(group[0].next_ns, self.clock().utc_ns + FUTURE_NS)
        by_tags: dict[tuple[str, ...], list[_Progress]] = defaultdict(list)
        for progress in group:
            by_tags[tuple(progress.address.tags.values())].append(progress)
        for page in points.pages([*first.columns, *first.tags], span):
            rows: dict[tuple[str, ...], list[Row]] = defaultdict(list)
            for row in page:
                rows[tuple(row[width:])].append(row[:width])
            for tags, some in rows.items():
                for progress in by_tags.pop(tags, ()):
                    new = [row for row in some if row[0] >= progress.next_ns]
                    ready = self._complete_rows(progress, new)
                    taken[progress.series] += ready
                    count += len(ready)
                    if len(ready) == len(new):
                        by_tags[tags].append(progress)
            if count >= PAGE // 2 or not by_tags:
                return

    def _complete_rows(self, progress: _Progress, rows: list[Row]) -> list[Row]:
        """Return the rows before the first that may still be being written, and move past them."""
        ready = len(rows)
        for index, row in enumerate(rows if self.settings.reads_samples else ()):
            is_whole = is_whole_sample(row) and not (progress.is_described and row[ORIGIN] is None)
            if not is_whole and row[0] > progress.seen_ns:
                ready, progress.seen_ns = index, rows[-1][0]
                break
            progress.is_described = row[ORIGIN] is not None
        if ready:
            progress.next_ns = rows[ready - 1][0] + 1
        return rows[:ready]


def _groups(all_progress: list[_Progress]) -> Iterator[list[_Progress]]:
    """Yield the groups of channels that can share a query, each led by the one furthest behind."""
    group: list[_Progress] = []
    for progress in sorted(all_progress, key=lambda p: (p.address[:2], p.next_ns)):
        if group and (
            progress.address[:2] != group[0].address[:2]
            or progress.next_ns - group[0].next_ns > progress.reach_ns
            or len(group) == _MAX_GROUP
        ):
            yield group
            group = []
        group.append(progress)
    if group:
        yield group
